from typing import Annotated

import typer

from isacrange.cli import options as o
from isacrange.cli.batch import report_results


def command(
    paths: o.Files,
    roi: o.RoiOrAuto = None,
    pfa: o.Pfa = 1e-3,
    patience: Annotated[
        int, typer.Option(metavar="N", min=0, help="Missed frames in a row that a track survives.")
    ] = 5,
    remove_static: o.RemoveStatic = False,
    profile: o.ProfileName = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
    output: o.ResultsOutput = None,
    force: o.Force = False,
    skip_existing: o.SkipExisting = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Follow targets from frame to frame.

    With --roi auto, the ROI follows the tracks, and the whole range is searched again when one is missed.

    \b
    Example:
      isacrange track rec.h5 --roi auto -o tracks.csv
    """
    from isacrange.estimation.targets import Question
    from isacrange.stages.estimating import parse_roi
    from isacrange.stages.tracking import track_file

    roi = o.from_profile(profile, "roi_m", roi)
    Question(parse_roi(roi), pfa=pfa)
    report_results(
        track_file,
        "tracks",
        paths,
        {"roi_m": roi, "pfa": pfa, "patience": patience, "remove_static": remove_static},
        output=output,
        as_json=as_json,
        as_csv=as_csv,
        force=force,
        skip_existing=skip_existing,
        jobs=jobs,
        scheduler=scheduler,
    )
