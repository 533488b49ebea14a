"""The same pencil for a stack of responses whose number of echoes is known, as the paper's simulation has it."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.pencil.echoes import window_lags
from isacrange.estimation.pencil.loewner import pencil
from isacrange.estimation.pencil.poles import POLISH_STEPS, Window

_FILLINGS = 2
_LAST_STEP = 0.3  # a step of this worth is under an error bar, and leaves next to nothing for another


def known_echoes(responses: Array, far: float, count: int) -> tuple[Array, Array]:
    """The delays of `count` echoes in each row, before and after the polish, for an ROI that ends at the bin `far`.

    It reads the bins that `pencil_echoes` reads, and polishes by the same steps, but does not search for the order.
    """
    n = responses.shape[-1]
    window = Window(responses[:, None], window_lags(n, 0, far, far, is_only=True))
    eigenvalues = pencil(window.bins[..., 0], window.lags, n, count)
    if len(window.holes):
        for _ in range(_FILLINGS):
            eigenvalues = pencil(window.filled(window.fit(eigenvalues))[..., 0], window.lags, n, count)
    delays = eigenvalues.copy()
    rows = np.arange(len(delays))
    for _ in range(2 * POLISH_STEPS):  # as many as the damped and the real polish have together
        step = window.real_step(window.fit(delays[rows]), slice(None))
        delays[rows] += step.bins
        unsettled = step.worth > _LAST_STEP
        if not unsettled.any():
            break
        rows = rows[unsettled]
        window = window.of_rows(unsettled)
    return eigenvalues, delays
