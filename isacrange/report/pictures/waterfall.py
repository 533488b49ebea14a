"""The range-time waterfall: each frame's range profile as one row."""

import numpy as np

from isacrange.core.image import Image
from isacrange.report.panels import Panel
from isacrange.report.pictures.axis import edges, levels, of_movers

_ROWS = 500


def panel(title: str, image: Image) -> Panel:
    """Each moment shows the frame that is nearest to it. The gaps between a radio's bursts stay blank."""
    times_s = image.y
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1.0
    first_s = times_s[0] - step_s / 2
    last_s = times_s[-1] + step_s / 2
    rows_s = first_s + (last_s - first_s) * (np.arange(_ROWS) + 0.5) / _ROWS
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, rows_s)
    blind = abs(rows_s - times_s[nearest]) > max(step_s, (rows_s[1] - rows_s[0]) / 2)
    level_db, floor_db = levels(image.power, 40)
    shown_db = np.where(blind[:, None], np.nan, level_db[nearest])
    limits = edges(image.x), (first_s, last_s)
    return Panel(of_movers(title, image), "range (m)", "time (s)", [], *limits, None, shown_db, floor_db)
