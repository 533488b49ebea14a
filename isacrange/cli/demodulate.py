"""`isacrange demodulate`."""

from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o


@takes(o.FILE, o.OUTPUT, o.ADVANCE, o.FORCE)
def command(**given: Any) -> None:
    """Turn a capture's raw IQ samples into symbols again.

    \b
    Example:
      isacrange capture --emulate --frames 3 --keep-raw -o raw.h5
      isacrange demodulate raw.h5 --advance 0.8us -o again.h5
    """
    from isacrange.jobs.demodulate import demodulate_file

    print_path(demodulate_file(**given))
