"""Point echoes, in the units that the estimator works in.

Delay counts bins of 1/(NΔf), and Doppler counts cycles per frame. Frequency u and time t both run from −1/2 to 1/2,
and an echo is α·exp(−j2π·delay·u)·exp(j2π·doppler·t).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.arrays import Array, wrapped


@dataclass(frozen=True)
class Echoes:
    """Parallel arrays, one entry for each echo."""

    delay: Array
    doppler: Array
    amplitude: Array

    @staticmethod
    def at(delay: Any, doppler: Any = 0.0) -> "Echoes":
        """Echoes at these places, with amplitudes yet to be fitted."""
        delay = np.array(delay, float, ndmin=1)
        return Echoes(delay, np.zeros_like(delay) + doppler, np.zeros(len(delay), complex))

    def __len__(self) -> int:
        return len(self.delay)

    def __getitem__(self, index: Any) -> "Echoes":
        return Echoes(self.delay[index], self.doppler[index], self.amplitude[index])

    def __add__(self, other: "Echoes") -> "Echoes":
        return Echoes(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


def apart(first: Any, second: Any, subcarriers: int) -> Array:
    """The distance between delays, on an axis that wraps."""
    return abs(wrapped(first - second, subcarriers))


def chains(delay: Array, subcarriers: int, reach: float) -> list[Array]:
    """The indices of each run of echoes that follow one another within `reach` bins, in order of delay."""
    order = np.argsort(delay % subcarriers)
    ends = np.flatnonzero((np.roll(delay[order], -1) - delay[order]) % subcarriers > reach) + 1
    if not len(ends):
        return [order] if len(order) else []
    return np.split(np.roll(order, -ends[0]), (ends - ends[0])[1:])
