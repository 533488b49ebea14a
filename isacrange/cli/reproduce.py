"""`isacrange reproduce`."""

from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_path, progress_bar
from isacrange.settings import options as o


@takes(
    o.OUTPUT.saying("The folder to write.", metavar="DIR"),
    o.RUNS.saying("Random frames for each point of a figure."),
    o.FRAMES.saying("Frames in the emulated experiment.", default=100),
    *(o.PICTURE_FORMAT, o.SEED, o.FORCE, *o.WORKERS),
)
def command(output: Path, **given: Any) -> None:
    """Make the table and the figures of the paper again.

    \b
    Example:
      isacrange reproduce -o paper
    """
    from isacrange.jobs.reproduce import reproduce

    stated = {key: value for key, value in given.items() if value is not None}
    with progress_bar("reproduce", 100) as advance:
        paths = reproduce(output, progress=lambda done, total: advance(100 * done // total), **stated)
    print(paths[0].read_text("utf-8"))
    for path in paths:
        print_path(path)
