from typing import Annotated

import typer

from isacrange.cli import options as o
from isacrange.cli.batch import report_results


def command(
    paths: o.Files,
    count: Annotated[
        int | None, o.text("--count", metavar="K", help="Report the K strongest. Default: as many as there are.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="pencil, ml or bare-pencil.")] = "pencil",
    roi: o.RoiOrAuto = None,
    pfa: o.Pfa = 1e-3,
    per_frame: Annotated[bool, o.flag("--per-frame", "One result for each frame. Default: one for all.")] = False,
    remove_static: o.RemoveStatic = False,
    response_only: Annotated[
        bool, o.flag("--response-only", "Read the filter's response alone, as the paper does.")
    ] = False,
    profile: o.ProfileName = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
    output: o.ResultsOutput = None,
    force: o.Force = False,
    skip_existing: o.SkipExisting = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Find the targets' ranges and velocities.

    Takes filtered files, or recordings, which it filters with roi-ls on the way.

    \b
    Example:
      isacrange estimate out.h5 --roi 50:250 --json
    """
    from isacrange.estimation.targets import Question
    from isacrange.stages.estimating import estimate_file, parse_roi

    roi = o.from_profile(profile, "roi_m", roi)
    Question(parse_roi(roi), count, pfa, method.lower(), remove_static, response_only)
    options = {
        "roi_m": roi,
        "count": count,
        "method": method,
        "pfa": pfa,
        "per_frame": per_frame,
        "remove_static": remove_static,
        "response_only": response_only,
    }
    report_results(
        estimate_file,
        "estimates",
        paths,
        options,
        output=output,
        as_json=as_json,
        as_csv=as_csv,
        force=force,
        skip_existing=skip_existing,
        jobs=jobs,
        scheduler=scheduler,
    )
