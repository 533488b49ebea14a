"""Aliases: other places that fit an echo nearly as well, because the antennas, times or tones repeat."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.estimation.detection.neighbours import LINK_BINS
from isacrange.estimation.detection.scan import Limits
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import ALL_ANTENNAS, RANGE, SPEED, Echoes, Sampling, apart
from isacrange.estimation.model.fit import Fit
from isacrange.waveform.doppler import over_speeds, speed_grid

_LOBE = 0.5  # a grating lobe repeats at least this share of an echo's amplitude
_MOST_LOBES = 16  # to each side, in speed and in range; the widest array has 2000 in angle
_TRIED_TOGETHER = 64
_BEYOND_ENDFIRE = 0.1  # in bins: how far noise or the antennas' errors may move an echo past the widest angle
_MISFIT = 0.01  # no real echo is a point to better than this share of its energy
_ONE_PLACE = 0.3  # bins
_WEAK = 300.0  # noise variances; the search for movers finds a stronger echo at its own speed
_TIE = 2.0  # noise variances


def _maxima(places: Array, size: Array, most: int | None = _MOST_LOBES) -> Array:
    """The highest grating lobes of a pattern that is 1 at place 0, in ascending order."""
    before, top, after = size[:-2], size[1:-1], size[2:]
    found = np.flatnonzero((top > _LOBE) & (top >= before) & (top > after) & (places[1:-1] > 0.6))
    found = np.sort(found[np.argsort(-top[found].round(2), kind="stable")[:most]])
    shift = (after - before)[found] / (2 * (2 * top - before - after)[found])
    return places[found + 1] + shift * (places[1] - places[0])


@lru_cache(maxsize=8)
def _lobes(cells: bytes, reach: float, most: int | None = _MOST_LOBES) -> Array:
    places = np.frombuffer(cells)
    if len(places) < 2 or not places.any():
        return np.zeros(0)
    if len(places) * reach > 1 << 14:
        pattern = over_speeds(np.ones((len(places), 1)), places, 2 * reach + 2, fine=8)[:, 0]
        return _maxima(speed_grid(2 * reach + 2, 8), abs(pattern) / len(places), most)
    offsets = np.arange(0, reach + 1, 1 / 8)
    return _maxima(offsets, abs(np.exp(2j * np.pi * np.outer(offsets, places)).mean(axis=1)), most)


def range_lobes(weights: Array) -> Array:
    """The distances in range at which uneven tones with these weights repeat an echo."""
    n = len(weights)
    if weights.sum() > 0.9 * np.sqrt(n * weights @ weights):  # so even that no lobe can be high
        return np.zeros(0)
    fine = abs(np.fft.ifft(weights, 8 * n, norm="forward")[: 4 * n + 2])
    return _maxima(np.arange(len(fine)) / 8, fine / weights.sum())


@lru_cache(maxsize=4)
def grating_lobes(sampling: Sampling, limits: Limits) -> list[Array]:
    """For each axis, the distances at which an echo within the limits is repeated."""
    times = sampling.times[sampling.in_time > 0]
    fastest = min((1 + limits.doubted) * limits.fastest, (_MOST_LOBES + 1) * sampling.speed_bins)
    in_range = range_lobes(sampling.in_tones)
    in_space = (
        _lobes(each.tobytes(), 2 * widest, None)
        for each, widest in zip(sampling.positions.T, limits.widest, strict=True)
    )
    return [*in_space, _lobes(times.tobytes(), fastest), in_range]


def _aliases(fit: Fit, index: int, axis: int, lobes: Array, limits: Limits, slack: float = 0.0) -> tuple[Array, Array]:
    """An echo's own place along an axis and its aliases within the limits, and the energy that each would explain."""
    echo, n = fit.echoes[[index]], fit.cube.sampling.n
    places = echo.parameters[0, axis] + np.r_[0, lobes, -lobes]
    if axis == RANGE:
        places = wrapped(places, n, n / 2 - 1)
        places = places[(places < limits.period - 1) | (np.arange(len(places)) == 0)]
    else:
        unsure = (
            np.inf if limits.measured else 0.01 + 2 * np.sqrt(fit.variance / (fit.test_statistic()[index] + 1e-300))
        )
        slack = max(min(_BEYOND_ENDFIRE, unsure), slack)
        allowed = abs(places) <= (limits.widest[axis] + slack if axis < SPEED else _fastest_alias(places[0], limits))
        places = places[allowed | ((np.arange(len(places)) == 0) & (axis == SPEED or not allowed.any()))]
    if len(places) == 1:
        return places, np.ones(1)
    aliases, gains, energy = echo[np.zeros(len(places), int)], fit.echoes.gains.copy(), np.empty(len(places))
    aliases.parameters[:, axis], gains[index] = places, 0
    residual = fit.covariance.whiten(fit.atoms.residual(gains, fit.covariance.noise)).residual
    fit.budget.passes -= len(places) + len(gains)
    for part in np.array_split(np.arange(len(places)), -(-len(places) // _TRIED_TOGETHER)):
        matched, unit = Atoms(fit.cube, aliases[part]).energies(residual, fit.covariance)
        energy[part] = matched / (unit + fit.covariance.ridge)
    return places, energy


def _fastest_alias(speed: float, limits: Limits) -> float:
    """What stands still is not taken for something very fast."""
    if abs(speed) < _ONE_PLACE:
        return limits.fastest
    return limits.doubted * max(limits.fastest, abs(speed) * (limits.doubted > 1))


def _with_lobes(fit: Fit, lobes: list[Array]) -> list[tuple[int, int]]:
    """The echoes and axes that have aliases."""
    waves = np.flatnonzero(fit.echoes.antenna == ALL_ANTENNAS).tolist()
    return [(index, axis) for axis in fit.cube.sampling.free if len(lobes[axis]) for index in waves]


def best_aliases(fit: Fit, lobes: list[Array], limits: Limits, threshold: float) -> Echoes | None:
    """The echoes, each at its best alias, or None if they are there. Of equals, the one nearest to 0 is taken.

    A farther range must be better by a whole detection `threshold`, since a range's error bar does not span its
    aliases. So must a speed past the limit.
    """
    places = fit.echoes.parameters.copy()
    for index, axis in _with_lobes(fit, lobes):
        if not (fit.budget.spent or fit.held[index]):  # a spread hides its echo's own place, and not its aliases
            aliases, energy = _aliases(fit, index, axis, lobes[axis], limits)
            margin = (threshold if axis == RANGE else _TIE) * fit.variance
            if axis == SPEED:
                energy = energy - threshold * fit.variance * (abs(aliases) > max(limits.fastest, abs(aliases).min()))
            misfit = 1e-4 if axis == RANGE else max(_MISFIT * limits.measured, 1e-6)
            equal = aliases[energy >= energy.max() * (1 - misfit) - margin]
            places[index, axis] = equal[abs(equal).argmin()]
    moved = fit.cube.sampling.apart(places, fit.echoes.parameters).diagonal().max(axis=0) > 0.3
    return replace(fit.echoes, parameters=places, gains=fit.echoes.gains * ~moved[:, None]) if moved.any() else None


def beside_echoes(fit: Fit, peaks: Echoes, lobes: Array) -> Echoes:
    """The peaks, each at its alias in range that lies beside an echo, if it has one. It may be that echo's spread."""
    if not (len(lobes) and len(fit.echoes)):
        return peaks
    n = fit.cube.sampling.n
    places = peaks.ranges[:, None] + np.r_[0, lobes, -lobes]
    beside = apart(places[..., None], fit.echoes.ranges, n).min(axis=2) < LINK_BINS
    parameters = peaks.parameters.copy()
    parameters[:, RANGE] = wrapped(places[np.arange(len(peaks)), beside.argmax(axis=1)], n, n / 2 - 1)
    return replace(peaks, parameters=parameters)


def split_echoes(fit: Fit) -> list[Array]:
    """Groups of echoes that may be one, drawn from its sidelobes in speed: they share a range, and look alike."""
    count, sampling = len(fit.echoes), fit.cube.sampling
    if count < 2 or not sampling.has_gaps:
        return []
    gram, gaps = abs(fit.gram[:count, :count]), sampling.apart(fit.echoes.parameters, fit.echoes.parameters)
    beside = (np.delete(gaps, SPEED, axis=2) < _ONE_PLACE).all(axis=2) & (fit.echoes.antenna == ALL_ANTENNAS)
    alike = beside & (gram > _LOBE * np.sqrt(np.outer(gram.diagonal(), gram.diagonal())))
    return [np.flatnonzero(each) for each in np.unique(beside[alike.sum(1) > 1], axis=0)]


def ambiguities(
    fit: Fit, index: int, lobes: list[Array], limits: Limits, margin: float, deviation: Array
) -> list[Array]:
    """The elevations, angles and speeds, other than its own, that fit an echo to within `margin`."""
    found = [np.zeros(0)] * RANGE
    for axis in range(RANGE):
        if len(lobes[axis]) and (index, axis) in _with_lobes(fit, lobes):
            aliases, energy = _aliases(fit, index, axis, lobes[axis], limits, min(4 * deviation[axis], 1))
            equal = aliases[energy >= energy.max() * (1 - _MISFIT) - margin]
            own = fit.echoes.parameters[index, axis]
            if axis == SPEED:  # past the limit, only an alias that is not far faster than the echo itself
                equal = equal[abs(equal) <= max(limits.fastest, limits.doubted * abs(own))]
            found[axis] = equal[abs(equal - own) > 0.3]
    return found


def blind_speeds(fit: Fit, index: int, limits: Limits) -> Array:
    """The speeds at which a weak echo that seems to stand still fits better. Of equal fits, standing still wins."""
    lobes = grating_lobes(fit.cube.sampling, limits)[SPEED] if SPEED in fit.cube.sampling.free else np.zeros(0)
    if not len(lobes) or fit.test_statistic()[index] > _WEAK * fit.covariance.noise:
        return np.zeros(0)
    speeds, energy = _aliases(fit, index, SPEED, lobes, replace(limits, doubted=1.0))
    return speeds[energy > energy[0] + fit.covariance.noise / 10]
