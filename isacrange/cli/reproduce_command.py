from pathlib import Path
from typing import Annotated

import typer

from isacrange.cli import options as o
from isacrange.cli.output import print_path, progress_bar


def command(
    output: Annotated[Path, o.text("-o", "--output", metavar="DIR", help="The folder to write.")],
    runs: Annotated[int, typer.Option(metavar="N", help="For each Monte Carlo point.")] = 2000,
    frames: Annotated[int, typer.Option(metavar="N", help="For the emulated experiment.")] = 100,
    picture_format: Annotated[str, typer.Option("--format", metavar="png|svg|pdf", help="Of the figures.")] = "png",
    seed: o.Seed = None,
    force: o.Force = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Regenerate the paper's table and figures.

    \b
    Example:
      isacrange reproduce -o paper
    """
    from isacrange.stages.reproducing import reproduce

    with progress_bar("reproduce", 100) as advance:
        paths = reproduce(
            output,
            runs=runs,
            frames=frames,
            seed=seed or 0,
            picture_format=picture_format,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=lambda done, total: advance(100 * done // total),
        )
    print(paths[0].read_text("utf-8"))
    for path in paths:
        print_path(path)
