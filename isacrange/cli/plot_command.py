from pathlib import Path
from typing import Annotated, Any

import typer

from isacrange.cli import options as o
from isacrange.cli.output import print_path


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Several files give overlaid profiles.", show_default=False)
    ],
    output: Annotated[
        Path | None, o.text("-o", "--output", metavar="FILE", help=".png, .svg or .pdf. Default: the terminal.")
    ] = None,
    kind: Annotated[
        o.Text, o.text("--kind", metavar="LIST", help="profile, doppler, tracks, constellation. Default: what suits.")
    ] = None,
    filters: Annotated[
        o.Text, o.text("--filter", metavar="NAMES", help="Which to overlay for a recording. Default: all.")
    ] = None,
    frame: Annotated[
        int | None, o.text("--frame", metavar="N", help="Default: all for profiles, else the first.")
    ] = None,
    roi: o.RoiOrAuto = None,
    remove_static: o.RemoveStatic = False,
    force: o.Force = False,
) -> None:
    """Draw profiles, Doppler, tracks or the constellation.

    \b
    Examples:
      isacrange plot rec.h5 -o rec.png
      isacrange plot rec.h5 --kind profile --filter mf,roi-mmf
    """
    from isacrange.stages.plotting import build_panels, plot_file

    options: dict[str, Any] = {
        "kind": kind,
        "roi_m": roi,
        "filters": filters,
        "frame": frame,
        "remove_static": remove_static,
    }
    if output:
        print_path(plot_file(paths, output, force=force, **options))
        return
    from rich.console import Console

    from isacrange.report.terminal import render

    console = Console()
    with console.capture() as drawn:
        for panel in build_panels(paths, **options):
            console.print(render(panel, console.width), end="\n\n")
    print(drawn.get(), end="")
