"""The range axis that the pictures share."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.estimation import View

Span = tuple[float, float] | None
_MOST_LAGS = 2000


def lags_of(
    view: View, roi_m: Span, targets: Sequence[Target] = (), *, margin: float = 0.0, fine: int = 8, shown_m: Span = None
) -> Array:
    """Evenly spaced delays in bins across `shown_m` or the ROI; else from before 0 m to past the last target."""
    near = -3.0
    far = view.n - 3.0
    if shown_m:
        near, far = sorted(view.bins_of(edge) for edge in shown_m)
        near = min(max(near, -view.n), view.n)
        far = min(max(far, near + 0.1), 2 * view.n)
        margin = 0.0
    elif roi_m:
        near, far = (min(view.bins_of(edge), view.window[1]) for edge in roi_m)
    elif targets:
        delays = [view.bins_of(target.range_m) for target in targets]
        near = min(min(delays), 0) - 3
        far = min(max(1.3 * max(delays) + 5, 16), far)
    beyond = margin * (far - near)
    near -= beyond
    far += beyond
    fine = int(np.clip(fine * 40 / (far - near), fine, 32))
    fine = int(np.clip(_MOST_LAGS / (far - near), 1, fine))
    return np.arange(np.floor(near * fine), np.ceil(far * fine) + 1) / fine


def metres(view: View, lags: Array) -> Array:
    return lags * view.bin_m + view.grid.range_offset_m
