"""The range profile: the power of the echoes against range."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.image import RangeProfile
from isacrange.core.target import Target
from isacrange.filters import FILTERS
from isacrange.report.panels import Panel, Series

_NAMED = 8


def panel(
    title: str,
    curves: Sequence[RangeProfile],
    roi_m: tuple[float, float] | None,
    targets: Sequence[Target],
    threshold_db: Array | None = None,
    *,
    as_in_paper: bool = False,
) -> Panel:
    """The threshold and the targets' marks go with the last curve."""
    series = [_series(curve) for curve in curves]
    ranges_m = curves[-1].range_m
    low_db = min(np.percentile(curve.power_db, 12) for curve in curves)
    high_db = max(curve.power_db.max() for curve in curves)
    if threshold_db is not None:
        series.append(Series(ranges_m, threshold_db, "detection threshold", "threshold"))
        low_db = max(min(low_db, threshold_db.min()), low_db - 50)
    if targets:
        series.append(_marks(targets, curves[-1]))
    bottom_db = max(low_db - 8, -170)
    top_db = 6 if as_in_paper else high_db + 0.15 * (high_db - bottom_db)
    y_label = "power (dB)" if as_in_paper else "relative power (dB)"
    y_limits = bottom_db, max(top_db, bottom_db + 10)
    return Panel(title, "range (m)", y_label, series, (ranges_m[0], ranges_m[-1]), y_limits, roi_m)


def _series(curve: RangeProfile) -> Series:
    """A filter has the same colour in every picture."""
    colour = list(FILTERS).index(curve.label) if curve.label in FILTERS else None
    label = curve.label
    if curve.dynamic_range_db is not None:
        label += f": {curve.dynamic_range_db:.1f} dB dynamic range"
    return Series(curve.range_m, curve.power_db, label, colour=colour)


def _marks(targets: Sequence[Target], curve: RangeProfile) -> Series:
    """Only the strongest get their range written beside them."""
    ranges_m = np.array([target.range_m for target in targets])
    digits = max(2 - int(np.log10(curve.range_m[-1] - curve.range_m[0]) // 1), 1)
    least_db = sorted(target.snr_db for target in targets)[-_NAMED:][0]
    texts = tuple(
        f"{round(target.range_m, digits) + 0.0:.{digits}f} m" if target.snr_db >= least_db else "" for target in targets
    )
    return Series(ranges_m, np.interp(ranges_m, curve.range_m, curve.power_db), "targets", "target", texts=texts)
