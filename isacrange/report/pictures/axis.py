"""The range axis that the pictures share, and the levels of their images."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.core.target import Target
from isacrange.estimation.view import View

Roi = tuple[float, float] | None
_MOST_LAGS = 2000


def lags_of(
    view: View, roi_m: Roi, targets: Sequence[Target] = (), *, margin: float = 0.0, fine: int = 8, shown_m: Roi = None
) -> Array:
    """Evenly spaced delays in bins across `shown_m` or the ROI; else from before 0 m to past the last target."""
    near, far = -3.0, view.n - 3.0
    if shown_m:
        near, far = sorted(view.bins_of(edge) for edge in shown_m)
        near = min(max(near, -view.n), view.n)
        far, margin = min(max(far, near + 0.1), 2 * view.n), 0.0
    elif roi_m:
        near, far = (min(view.bins_of(edge), view.window[1]) for edge in roi_m)
    elif targets:
        places = [view.bins_of(target.range_m) for target in targets]
        near, far = min(min(places), 0) - 3, min(max(1.3 * max(places) + 5, 16), far)
    near, far = near - margin * (far - near), far + margin * (far - near)
    fine = int(np.clip(fine * 40 / (far - near), fine, 32))
    fine = int(np.clip(_MOST_LAGS / (far - near), 1, fine))
    return np.arange(np.floor(near * fine), np.ceil(far * fine) + 1) / fine


def metres(view: View, lags: Array) -> Array:
    return lags * view.bin_m + view.grid.range_offset_m


def edges(places: Array) -> tuple[float, float]:
    """The outer edges of cells that have these middles."""
    half = (places[-1] - places[0]) / (2 * len(places) - 2) if len(places) > 1 else 0.5
    return float(places[0] - half), float(places[-1] + half)


def levels(image: Array, deepest_db: float) -> tuple[Array, float]:
    """Powers in dB under their peak, and the level to draw as black, which is just over the noise."""
    level = decibels(image) - decibels(image.max())
    return level, float(np.clip(np.percentile(level, 40) + 3, -deepest_db, -20))
