"""The range profile: the power of the echoes against range."""

from collections.abc import Mapping, Sequence

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.core.grid import GridSpec
from isacrange.core.target import Target
from isacrange.estimation.readout.profiles import detection_level, dynamic_range_db, range_profile, response_of
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.view import View
from isacrange.filters import FILTERS
from isacrange.filters.base import FilteredFrame
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures.axis import Roi, lags_of, metres

_NAMED = 8


def panel(
    title: str,
    frames: Mapping[str, FilteredFrame],
    grid: GridSpec,
    roi_m: Roi,
    targets: Sequence[Target],
    scene: SceneEstimate | None = None,
    *,
    as_in_paper: bool = False,
    tapered: bool = True,
    several_files: bool = False,
    shown_m: Roi = None,
) -> Panel:
    """Profiles overlaid, against the strongest echo. `scene` gives the threshold, and the direct path to take out.

    `as_in_paper` draws whole bins only, and goes on past the ROI to show where a filter's notch ends.
    """
    series: list[Series] = []
    peak, zero = 0.0, scene.zero[0] if scene else 0.0
    direct = None
    if scene and scene.still and grid.from_leakage and roi_m and roi_m[0] > 0 and not several_files:
        direct = response_of(scene.still, zero, scene.view.n)
        title += ", direct path removed"
    for label, frame in frames.items():
        view = View(frame.sums, grid, roi_m)
        lags = lags_of(view, roi_m, targets, margin=0.06, shown_m=shown_m)
        near, far = map(view.bins_of, roi_m) if roi_m else (0, lags[-1])
        whole = np.arange(-3, min(max(1.5 * far + 5, 24), view.n - 3))
        profile = range_profile(frame, view.band, whole, tapered=tapered)
        echoes = [0.0, *(view.bins_of(target.range_m) for target in targets)]
        span = dynamic_range_db(profile, whole, (near, far), echoes) if len(frames) > 1 and targets else None
        if as_in_paper:
            lags, peak = whole, peak or profile.max()
        else:
            profile = range_profile(frame, view.band, lags + zero, without=direct)
            peak = peak or max(range_profile(frame, view.band, np.arange(view.n)).max(), profile.max())
        colour = list(FILTERS).index(label) if label in FILTERS else None
        label = label if span is None else f"{label}: {span:.1f} dB dynamic range"
        series.append(Series(metres(view, lags), decibels(profile) - decibels(peak), label, colour=colour))
    x, y = series[-1].x, series[-1].y
    low, high = min(np.percentile(each.y, 12) for each in series), max(each.y.max() for each in series)
    if scene and scene.still:
        level = decibels(detection_level(scene.still, lags + zero)) - decibels(peak)
        series.append(Series(x, level, "detection threshold", "threshold"))
        low = max(min(low, level.min()), low - 50)
    if targets:
        series.append(_marks(targets, x, y))
    low, label = max(low - 8, -170), "power (dB)" if as_in_paper else "relative power (dB)"
    top = 6 if as_in_paper else high + 0.15 * (high - low)
    return Panel(title, "range (m)", label, series, (x[0], x[-1]), (low, max(top, low + 10)), roi_m)


def _marks(targets: Sequence[Target], x: Array, y: Array) -> Series:
    ranges = np.array([target.range_m for target in targets])
    digits = max(2 - int(np.log10(x[-1] - x[0]) // 1), 1)
    least = sorted(target.snr_db for target in targets)[-_NAMED:][0]
    texts = tuple(f"{round(each.range_m, digits) + 0.0:.{digits}f} m" * (each.snr_db >= least) for each in targets)
    return Series(ranges, np.interp(ranges, x, y), "targets", "target", texts=texts)
