"""`isacrange track`."""

from pathlib import Path
from typing import Any

from isacrange.cli.common.batch import report_results
from isacrange.cli.common.flags import fill_from_profile, split_off, takes
from isacrange.settings import options as o


@takes(
    o.FILES,
    o.ROI_OR_AUTO,
    o.REMOVE_STATIC,
    o.PFA,
    o.MAX_SPEED,
    o.INSTRUMENT,
    o.PATIENCE,
    *o.CORRECTIONS,
    o.PROFILE,
    *o.RESULTS,
)
def command(paths: list[Path], **given: Any) -> None:
    """Follow targets from frame to frame.

    It also finds movers that are too weak for any single frame. With --roi auto, the whole range is searched in
    every frame.

    \b
    Example:
      isacrange track rec.h5 --roi auto -o tracks.csv
    """
    from isacrange.core.options import Options
    from isacrange.jobs.track import tracks_of

    fill_from_profile(given, o.ROI)
    options = Options(**split_off(given, o.ROI, o.PFA, o.REMOVE_STATIC, o.MAX_SPEED, o.PATIENCE))
    results = split_off(given, *o.RESULTS)
    report_results(tracks_of, "tracks", paths, given | {"options": options}, **results)
