"""Reading the ranges of still echoes off a fit, and the zero that they count from."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from isacrange.core.arrays import Array, divide, power, steering, wrapped
from isacrange.estimation.detection.neighbours import LINK_BINS
from isacrange.estimation.model.cube import ALL_ANTENNAS, RANGE, apart
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout.places import PULL_BINS, Places
from isacrange.waveform.hidden_path import RADIOS_MISFIT
from isacrange.waveform.timing import STRONG_SHARE

NEAR_BINS = 3.5
"""How far a radio's ripple reaches."""
_NEIGHBOURHOOD_BINS = 8.0
_MUCH_WEAKER = 0.01
_FEW = 2.0  # Student's k/(k − 1), for a variance from about two complex numbers; the neighbours' fits take the rest
_MOST_RIPPLE_BINS = 0.1  # no instrument's ripple pulls an echo by more


@dataclass(frozen=True)
class Reading:
    """Each echo's range and power as they are reported, and the covariance of the ranges, in bins."""

    ranges: Array
    powers: Array
    covariance: Array


def read(fit: Fit, places: Places) -> Reading:
    count = len(fit.echoes)
    ranges = places.parameters[:, RANGE].copy()
    root = np.sqrt(places.noise) * ~places.held  # the error of a peak has nothing to do with the fit's
    covariance = fit.crb[-count:, -count:] * np.outer(root, root) if count else np.zeros((0, 0))
    np.fill_diagonal(covariance, places.deviations[:, RANGE] ** 2)
    return Reading(ranges, places.powers, covariance)


def direct_path(fit: Fit, reading: Reading, eligible: Array, *, anywhere: bool = False) -> Array:
    """Each echo's weight in the zero: the leakage, or the earliest strong echo near the lock or `anywhere`."""
    n = fit.cube.sampling.n
    weights = (fit.echoes.antenna != ALL_ANTENNAS).astype(float)
    if not weights.any():
        ranges = wrapped(reading.ranges, n)
        near = eligible & (ranges > -LINK_BINS) & (ranges < (n / 4 if anywhere else 1))
        strong = np.flatnonzero(near & (reading.powers > reading.powers[near].max(initial=0) * STRONG_SHARE))
        weights[strong[ranges[strong].argsort()[:1]]] = 1
    return weights / max(weights.sum(), 1)


def under_ripple(ranges: Array, powers: Array) -> Array:
    """The variance of each range, from the ripple of the echoes beside it."""
    is_near = abs(ranges[:, None] - ranges) < NEAR_BINS
    is_other = ~np.eye(len(ranges), dtype=bool)
    return PULL_BINS**2 * RADIOS_MISFIT * divide((is_near & is_other) @ powers, powers)


def off_the_lock(delay: float) -> float:
    """The variance of a zero that is no point. Where it peaks away from the lock, it may be a wall and the leakage."""
    return max(delay**2 - _MOST_RIPPLE_BINS**2, 0.0)


def doubt_of_zero(reading: Reading, places: Places, zero: Array, eligible: Array, subcarriers: int) -> float:
    """The zero's variance from receivers whose leakages differ, and from walls beside it where the ripple shows."""
    ranges = wrapped(reading.ranges, subcarriers)
    place = float(zero @ ranges)
    strength = float(zero @ reading.powers)
    between_receivers = float(zero @ (ranges - place) ** 2)
    if not (eligible & places.held & (abs(ranges) < NEAR_BINS)).any():
        return between_receivers
    if not zero.any():
        return PULL_BINS**2  # a wall hides the leakage, and only the lock tells where that is
    stronger = reading.powers * (eligible & (zero == 0) & (reading.powers > strength))
    from_walls = float(under_ripple(np.r_[place, ranges], np.r_[strength, stronger])[0]) + off_the_lock(place)
    return between_receivers + from_walls


def without_shared_ripple(reading: Reading, places: Places, zero: Array) -> Reading:
    """What spreads the direct path and all other echoes alike is the radio's, and moves no range.

    That is the even part of its spread, and all of it that another echo shows too.
    """
    shared = places.ripple * (places.ripple < _MOST_RIPPLE_BINS**2)
    shapes = {index: _shape(peak) for index, peak in places.peaks.items() if len(peak.cube.sampling.times) == 1}
    shown = np.zeros(len(shared))
    for index, other in product(shapes, repeat=2):
        if zero[index] and not zero[other]:
            pair = [index, other]
            unshared = _FEW * PULL_BINS**2 * power(shapes[other] - shapes[index])[1:].mean()
            shown[pair] = np.maximum(shown[pair], places.pull[pair] - unshared)
    of_zero = np.maximum(shared, shown)
    of_others = np.maximum(np.minimum(places.pull, zero @ of_zero), shown)
    return replace(reading, covariance=reading.covariance - np.diag(np.where(zero > 0, of_zero, of_others)))


def _shape(peak: Fit) -> Array:
    """An echo's profile at the whole bins round its peak, over that at the peak."""
    beam = peak.beams[0]
    sums = beam.conj() @ peak.cube.b.reshape(len(beam), -1)
    values = steering(-peak.echoes.ranges[0] - np.array([0, -2, -1, 1, 2]), len(sums)) @ sums
    return np.asarray(values / values[0])


def with_joining(reading: Reading, moves: Array) -> Reading:
    """Add how far the errors of a band that was joined from hops would move the ranges; see `Fit.moved_by`."""
    return replace(reading, covariance=reading.covariance + moves[..., RANGE].T @ moves[..., RANGE])


def with_hidden_echoes(reading: Reading, eligible: Array, subcarriers: int) -> Reading:
    """Where much weaker echoes stand beside one, another like them may stand too close to be seen, and pull it."""
    powers = reading.powers
    near = apart(reading.ranges[:, None], reading.ranges, subcarriers) < _NEIGHBOURHOOD_BINS
    shares = divide(powers, powers[:, None]) * (near & eligible & eligible[:, None])
    hidden = np.where(shares < _MUCH_WEAKER, shares, 0).max(axis=1, initial=0)
    return replace(reading, covariance=reading.covariance + np.diag(PULL_BINS**2 * hidden))
