"""Where antennas stand: each place is across and up, in metres."""

import math
from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array

LIGHT_MPS = 299_792_458.0
Place = tuple[float, float]
_SAME_M = 1e-9
_FLAT = 1e-3  # places that stray less than this share of their length from a line lie on it


def by_polarisation(places: Sequence[Place] | Array) -> Array | None:
    """Indices of shape (polarisations, places). Where a place repeats, that is the next polarisation.

    None unless every place repeats equally often.

    >>> by_polarisation([(0, 0), (0, 0), (1, 0), (1, 0)]).tolist()
    [[0, 2], [1, 3]]
    """
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, place in enumerate(places):
        groups.setdefault(tuple(round(coordinate / _SAME_M) for coordinate in place), []).append(index)
    return np.array(list(groups.values())).T if len(set(map(len, groups.values()))) == 1 else None


def flattened(places: Array) -> Array:
    """The places themselves or, if they lie on one line, their distances along it and a height of 0."""
    _, sizes, directions = np.linalg.svd(places - places.mean(0))
    if len(sizes) > 1 and sizes[1] > _FLAT * sizes[0]:
        return places
    line = directions[0] * np.sign(directions[0, int(abs(directions[0, 0]) < _FLAT)]) if sizes[0] else np.array([1, 0])
    return np.c_[places @ line, np.zeros(len(places))]


def tilt(places: Array) -> float:
    """The sine of the angle by which places on one line rise; 0 for any others."""
    along = flattened(places)
    return float(np.ptp(places[:, 1]) / np.ptp(along[:, 0])) if np.ptp(along[:, 0]) and not along[:, 1].any() else 0.0


def panel(rows: int, columns: int, polarisations: int, step_m: float) -> list[Place]:
    """A panel around 0, in Sionna's order: down each column in turn, and one polarisation after the other.

    >>> panel(2, 2, 1, 2.0)
    [(-1.0, 1.0), (-1.0, -1.0), (1.0, 1.0), (1.0, -1.0)]
    """
    return polarisations * [
        (step_m * (column - (columns - 1) / 2), step_m * ((rows - 1) / 2 - row))
        for column in range(columns)
        for row in range(rows)
    ]


def nominal_places(count: int, carrier_hz: float | None) -> list[float]:
    """Half a wavelength apart, for antennas whose true places are unknown."""
    step_m = LIGHT_MPS / (2 * max(carrier_hz or 5e9, 1e6))
    return [index * step_m for index in range(count)]


def sine_deviation(phase_rad: float, positions_m: Sequence[float], carrier_hz: float) -> float:
    """What an independent error of this size in each antenna's phase does to the sine of an angle."""
    return float(phase_rad * LIGHT_MPS / (2 * np.pi * carrier_hz * np.std(positions_m) * math.sqrt(len(positions_m))))
