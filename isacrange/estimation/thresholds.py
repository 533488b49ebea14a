"""The thresholds that give a stated false-alarm probability."""

import math
from functools import lru_cache

WORTH_A_TRY = 0.6
"""The share of the threshold from which a peak is fitted and then judged. On a grid, and beside another echo, a
peak understates what a fit will gain."""


@lru_cache(maxsize=64)
def threshold(pfa: float, delay_bins: float, doppler_bins: float = 0.0) -> float:
    """The energy, in noise variances, that noise's highest peak in a continuous search passes with chance `pfa`.

    From the expected number of excursions of a χ² field: Rice's formula along delay, the Euler characteristic over
    delay and Doppler.
    """
    expected = -math.log1p(-pfa)
    level = 10.0
    for _ in range(20):
        tries = 1 + (delay_bins + doppler_bins) * math.sqrt(math.pi * level / 3)
        tries += delay_bins * doppler_bins * math.pi / 6 * max(2 * level - 1, 0)
        level = max(math.log(tries / expected), 0.1)
    return level


def allowing_for(level: float, freedom: float) -> float:
    """The threshold that keeps the same chance when the noise variance is estimated with this many degrees."""
    return freedom * math.expm1(min(level / freedom, 50))
