"""The filters that weight each subcarrier by its own power alone: matched, reciprocal and Wiener."""

from collections.abc import Callable

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.filters.base import Filter, FilterSettings


def _pointwise(gain_of: Callable[[Array, float], Array], *, uses_snr: bool = False) -> Filter:
    """The filter with w = x·gain_of(|x|², SNR), where |x|² has a mean of 1 over the occupied cells."""

    def gains(tx: Array, settings: FilterSettings) -> Array:
        powers = power(tx)
        powers /= max(powers.sum() / max(int(np.count_nonzero(powers)), 1), np.finfo(powers.dtype).tiny)
        return gain_of(powers, settings.snr)

    def variance_factor(powers: Array, subcarriers: int, settings: FilterSettings, interference: float) -> float:
        gain = gain_of(powers, settings.snr)
        return float((np.mean(gain**2 * powers) + interference * np.var(gain * powers)) / np.mean(gain * powers) ** 2)

    return Filter(variance_factor, gains=gains, uses_snr=uses_snr)


MATCHED = _pointwise(lambda powers, snr: np.ones_like(powers))
RECIPROCAL = _pointwise(lambda powers, snr: divide(np.float32(1), powers))
WIENER = _pointwise(lambda powers, snr: 1 / (powers + 1 / snr), uses_snr=True)
