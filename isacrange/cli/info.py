"""`isacrange info`."""

from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_facts
from isacrange.settings import options as o


@takes(o.FILE, o.JSON)
def command(as_json: bool, **given: Any) -> None:
    """Say what a file holds, and how to import it.

    \b
    Example:
      isacrange info rec.h5
    """
    from isacrange.jobs.info import describe_file

    print_facts(describe_file(**given), as_json)
