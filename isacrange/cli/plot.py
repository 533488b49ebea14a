"""`isacrange plot`."""

from pathlib import Path
from typing import Any

from isacrange.cli.common.flags import split_off, takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o

_PICTURE = o.OUTPUT.saying(
    "A .png, .svg or .pdf file, or .csv for the drawn points. Default: draw in the terminal.", required=False
)


@takes(
    o.FILES.saying("Several files are drawn over one another."),
    _PICTURE,
    o.KIND,
    o.FILTERS,
    o.FRAME,
    o.WINDOW_LENGTH,
    o.ROI_OR_AUTO,
    o.REMOVE_STATIC,
    *o.CORRECTIONS,
    *o.LOOK,
    o.FORCE,
)
def command(paths: list[Path], output: Path | None, force: bool, **given: Any) -> None:
    """Draw echoes against range, speed or time.

    \b
    Examples:
      isacrange plot rec.h5 -o rec.png
      isacrange plot rec.h5 --kind profile --filter mf,roi-mmf
      isacrange plot rec.h5 --kind waterfall --size 3.5x2.5 -o column.pdf
    """
    from isacrange.jobs.plot import build_panels, look_of, plot_file
    from isacrange.report.terminal import drawn

    if output:
        print_path(plot_file(paths, output, force=force, **given))
    else:
        look = look_of(**split_off(given, *o.LOOK))
        print(drawn(build_panels(paths, look=look, **given), look), end="")
