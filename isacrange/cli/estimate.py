"""`isacrange estimate`."""

from functools import partial
from pathlib import Path
from typing import Any

from isacrange.cli.common.batch import report_results
from isacrange.cli.common.flags import fill_from_profile, split_off, takes
from isacrange.settings import options as o


@takes(
    *(o.FILES, "Common", o.ROI_OR_AUTO, o.ESTIMATOR, o.COUNT, o.PER_FRAME, o.REMOVE_STATIC),
    *("Search", o.PFA, o.MAX_SPEED, o.INSTRUMENT, o.PENCILS_FILTER, *o.CORRECTIONS, o.PROFILE),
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
    from isacrange.chain.estimates import Estimator
    from isacrange.core.options import Options
    from isacrange.jobs.estimate import estimates_of

    fill_from_profile(given, o.ROI)
    options = Options(**split_off(given, o.ROI, o.COUNT, o.PFA, o.REMOVE_STATIC, o.MAX_SPEED))
    estimator = Estimator(given.pop("method"), given.pop("filter"), options, given["instrument"])
    results = split_off(given, *o.RESULTS)
    report_results(
        partial(estimates_of, estimator=estimator), "estimates", paths, given | {"options": options}, **results
    )
