"""The range-time waterfall: each frame's range profile as one row."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.readout.profiles import range_doppler
from isacrange.estimation.view import View
from isacrange.report.panels import Panel
from isacrange.report.pictures.axis import edges, levels

_ROWS = 500


def row(view: View, lags: Array, *, remove_static: bool) -> Array:
    """The power at each delay, at whichever speed it is highest."""
    return range_doppler(view, lags, still=view.sums if remove_static else None)[0].max(axis=0)


def panel(title: str, times_s: Array, rows: Array, ranges_m: Array) -> Panel:
    """Each moment shows the frame that is nearest to it. The gaps between a radio's bursts stay blank."""
    step = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1.0
    ends = times_s[0] - step / 2, times_s[-1] + step / 2
    even = ends[0] + (ends[1] - ends[0]) * (np.arange(_ROWS) + 0.5) / _ROWS
    nearest, (level, floor) = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, even), levels(rows, 40)
    blind = abs(even - times_s[nearest]) > max(step, (even[1] - even[0]) / 2)
    image = np.where(blind[:, None], np.nan, level[nearest])
    return Panel(title, "range (m)", "time (s)", [], edges(ranges_m), ends, None, image, floor)
