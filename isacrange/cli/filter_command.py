from pathlib import Path
from typing import Annotated, Any

import typer

from isacrange.cli import options as o
from isacrange.cli.batch import successes
from isacrange.cli.output import print_path


def command(
    paths: o.Files,
    output: Annotated[
        o.Text,
        o.text(
            "-o", "--output", metavar="PATH", help="A file or a folder. Default: NAME.filtered.h5 beside each input."
        ),
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="mf, rf, wiener, roi-mmf or roi-ls.")] = "roi-mmf",
    roi: o.RoiOrAuto = None,
    regularisation: o.Regularisation = None,
    snr: Annotated[
        o.Text, o.text("--snr", metavar="DB", help="For wiener and --lambda auto. Default: measured.")
    ] = None,
    calibration: Annotated[
        Path | None, o.text("--calibration", metavar="FILE", help="Remove the radio's response and range offset.")
    ] = None,
    background: Annotated[
        Path | None, o.text("--background", metavar="FILE", help="Subtract a recording of the empty scene.")
    ] = None,
    block: Annotated[
        int | None, o.text("--block", metavar="N", help="Symbols summed at a time; fewer suit faster targets.")
    ] = None,
    keep_flagged: Annotated[bool, o.flag("--keep-flagged", "Use clipped and broken frames too.")] = False,
    profile: o.ProfileName = None,
    force: o.Force = False,
    skip_existing: o.SkipExisting = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Take the payload out of recordings.

    Prints the name of each file written.

    \b
    Example:
      isacrange filter rec.h5 --method roi-mmf --roi 50:250 -o out.h5
    """
    from isacrange.filters import filter_name
    from isacrange.stages import batches, estimating, filtering  # noqa: F401 (loaded before workers fork)

    roi = o.from_profile(profile, "roi_m", roi)
    estimating.parse_roi(roi)
    options = {
        "method": filter_name(method),
        "roi_m": roi,
        "regularisation": o.from_profile(profile, "regularisation", regularisation) or 0.1,
        "snr_db": snr,
        "calibration": calibration,
        "background": background,
        "block": block,
        "keep_flagged": keep_flagged,
        "force": force,
        "skip_existing": skip_existing,
    }
    files = batches.expand(paths, "recording")
    options["threads"] = jobs if len(files) == 1 else 1
    outputs = batches.outputs_for(files, output, "filtered", many=files != paths or len(files) > 1)
    tasks = [batches.Task(batches.filtered_of, *pair, options) for pair in zip(files, outputs, strict=True)]
    failures: list[Any] = []
    for written in successes("filter", tasks, jobs, scheduler, failures):
        print_path(written)
    if failures:
        raise typer.Exit(1)
