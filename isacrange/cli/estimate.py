"""`isacrange estimate`."""

from pathlib import Path
from typing import Any

from isacrange.cli.common.batch import report_results
from isacrange.cli.common.flags import fill_from_profile, split_off, takes
from isacrange.settings import options as o


@takes(
    *(o.FILES, "Common", o.ROI_OR_AUTO, o.ESTIMATOR, o.COUNT, o.PER_FRAME, o.REMOVE_STATIC),
    *("Search", o.PFA, o.MAX_SPEED, o.INSTRUMENT, o.PENCILS_FILTER, o.RESPONSE_ONLY, *o.CORRECTIONS, o.PROFILE),
    *("Results", *o.RESULTS),
)
def command(paths: list[Path], **given: Any) -> None:
    """Find the targets' ranges and speeds.

    Takes recordings or filtered files. Each figure comes with its standard
    deviation. SNR is for one subcarrier of one symbol, so a clear target can have a negative one.

    \b
    Examples:
      isacrange estimate rec.h5 --roi 50:250 --json
      isacrange estimate out.h5 --method matrix-pencil
    """
    from isacrange.core.arguments import options_of
    from isacrange.jobs.estimate import Method, estimate_file
    from isacrange.jobs.roi import parse_roi

    fill_from_profile(given, o.ROI)
    options_of(roi=parse_roi(given["roi_m"]), count=given["count"], pfa=given["pfa"])
    Method.named(given["method"], response_only=given["response_only"], remove_static=given["remove_static"])
    results = split_off(given, *o.RESULTS)
    report_results(estimate_file, "estimates", paths, given, **results)
