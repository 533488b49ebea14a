"""`isacrange estimate`."""

from pathlib import Path
from typing import Any

from isacrange.cli.common.batch import report_results
from isacrange.cli.common.flags import fill_from_profile, split_off, takes
from isacrange.settings import options as o


@takes(
    o.FILES,
    o.ROI_OR_AUTO,
    o.COUNT,
    o.PER_FRAME,
    o.REMOVE_STATIC,
    o.PFA,
    o.MAX_SPEED,
    o.INSTRUMENT,
    o.ESTIMATOR,
    o.RESPONSE_ONLY,
    *o.CORRECTIONS,
    o.PROFILE,
    *o.RESULTS,
)
def command(paths: list[Path], **given: Any) -> None:
    """Find the targets' ranges and speeds.

    Takes recordings or filtered files, and gives the same answer for both. Each figure comes with its standard
    deviation. SNR is for one subcarrier of one symbol, so a clear target can have a negative one.

    \b
    Example:
      isacrange estimate out.h5 --roi 50:250 --json
    """
    from isacrange.estimation.targets import Options
    from isacrange.jobs.estimate import estimate_file, parse_roi

    fill_from_profile(given, o.ROI)
    Options(
        parse_roi(given["roi_m"]),
        given["count"],
        given["pfa"],
        given["method"].lower(),
        given["remove_static"],
        given["response_only"],
    )
    results = split_off(given, *o.RESULTS)
    report_results(estimate_file, "estimates", paths, given, **results)
