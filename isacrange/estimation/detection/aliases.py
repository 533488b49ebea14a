"""Aliases: other places that fit an echo nearly as well, because the antennas, times or tones repeat."""

import math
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
_MAIN_LOBE_BINS = 0.6


def _maxima(places: Array, pattern: Array, most: int | None = _MOST_LOBES) -> Array:
    """The highest grating lobes of a pattern that is 1 at place 0, in ascending order."""
    before = pattern[:-2]
    top = pattern[1:-1]
    after = pattern[2:]
    lobes = np.flatnonzero((top > _LOBE) & (top >= before) & (top > after) & (places[1:-1] > _MAIN_LOBE_BINS))
    highest_first = np.argsort(-top[lobes].round(2), kind="stable")
    lobes = np.sort(lobes[highest_first[:most]])
    to_vertex = (after - before)[lobes] / (2 * (2 * top - before - after)[lobes])
    return places[lobes + 1] + to_vertex * (places[1] - places[0])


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
    in_space = [
        _lobes(positions.tobytes(), 2 * widest, None)
        for positions, widest in zip(sampling.positions.T, limits.widest, strict=True)
    ]
    times = sampling.times[sampling.in_time > 0]
    fastest = min((1 + limits.doubted) * limits.fastest, (_MOST_LOBES + 1) * sampling.speed_bins)
    return [*in_space, _lobes(times.tobytes(), fastest), range_lobes(sampling.in_tones)]


def _aliases(fit: Fit, index: int, axis: int, lobes: Array, limits: Limits, slack: float = 0.0) -> tuple[Array, Array]:
    """An echo's own place along an axis and its aliases within the limits, and the energy that each would explain."""
    places = _alias_places(fit, index, axis, lobes, limits, slack)
    if len(places) == 1:
        return places, np.ones(1)
    aliases = fit.echoes[np.full(len(places), index)]
    aliases.parameters[:, axis] = places
    other_gains = fit.echoes.gains.copy()
    other_gains[index] = 0
    residual = fit.covariance.whiten(fit.atoms.residual(other_gains, fit.covariance.noise)).residual
    fit.budget.passes -= len(places) + len(other_gains)
    energies = np.empty(len(places))
    for batch in np.array_split(np.arange(len(places)), math.ceil(len(places) / _TRIED_TOGETHER)):
        matched, unit = Atoms(fit.cube, aliases[batch]).energies(residual, fit.covariance)
        energies[batch] = matched / (unit + fit.covariance.ridge)
    return places, energies


def _alias_places(fit: Fit, index: int, axis: int, lobes: Array, limits: Limits, slack: float) -> Array:
    """The echo's own place comes first. Only a direction that no antenna can see is given up for an alias."""
    places = fit.echoes.parameters[index, axis] + np.r_[0, lobes, -lobes]
    is_own = np.arange(len(places)) == 0
    if axis == RANGE:
        n = fit.cube.sampling.n
        places = wrapped(places, n, n / 2 - 1)
        return places[is_own | (places < limits.period - 1)]
    if axis == SPEED:
        return places[is_own | (abs(places) <= _fastest_alias(places[0], limits))]
    unsure = np.inf
    if not limits.measured:
        unsure = 0.01 + 2 * np.sqrt(fit.variance / (fit.test_statistic()[index] + 1e-300))
    visible = abs(places) <= limits.widest[axis] + max(min(_BEYOND_ENDFIRE, unsure), slack)
    return places[visible if visible.any() else is_own]


def _fastest_alias(speed: float, limits: Limits) -> float:
    """What stands still is not taken for something very fast."""
    if abs(speed) < _ONE_PLACE or limits.doubted == 1:
        return limits.fastest
    return limits.doubted * max(limits.fastest, abs(speed))


def _with_lobes(fit: Fit, lobes: list[Array]) -> list[tuple[int, int]]:
    """The echoes and axes that have aliases."""
    waves = np.flatnonzero(fit.echoes.antenna == ALL_ANTENNAS).tolist()
    return [(index, axis) for axis in fit.cube.sampling.free if len(lobes[axis]) for index in waves]


def best_aliases(fit: Fit, lobes: list[Array], limits: Limits, threshold: float) -> Echoes | None:
    """The echoes, each at its best alias, or None if they are there. Of equals, the one nearest to 0 is taken.

    A farther range must be better by a whole detection `threshold`, since a range's error bar does not span its
    aliases. So must a speed past the limit.
    """
    parameters = fit.echoes.parameters.copy()
    for index, axis in _with_lobes(fit, lobes):
        if fit.budget.spent or fit.held[index]:  # a spread hides its echo's own place, and not its aliases
            continue
        places, energies = _aliases(fit, index, axis, lobes[axis], limits)
        if axis == SPEED:
            too_fast = abs(places) > max(limits.fastest, abs(places).min())
            energies = energies - threshold * fit.variance * too_fast
        if axis == RANGE:
            margin = threshold * fit.variance
            misfit = 1e-4
        else:
            margin = _TIE * fit.variance
            misfit = _MISFIT if limits.measured else 1e-6
        equals = places[energies >= energies.max() * (1 - misfit) - margin]
        parameters[index, axis] = equals[abs(equals).argmin()]
    moved = fit.cube.sampling.apart(parameters, fit.echoes.parameters).diagonal().max(axis=0) > _ONE_PLACE
    if not moved.any():
        return None
    return replace(fit.echoes, parameters=parameters, gains=fit.echoes.gains * ~moved[:, None])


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
    count = len(fit.echoes)
    sampling = fit.cube.sampling
    if count < 2 or not sampling.has_gaps:
        return []
    gaps = sampling.apart(fit.echoes.parameters, fit.echoes.parameters)
    same_place = (np.delete(gaps, SPEED, axis=2) < _ONE_PLACE).all(axis=2) & (fit.echoes.antenna == ALL_ANTENNAS)
    gram = abs(fit.gram[:count, :count])
    alike = same_place & (gram > _LOBE * np.sqrt(np.outer(gram.diagonal(), gram.diagonal())))
    return [np.flatnonzero(group) for group in np.unique(same_place[alike.sum(1) > 1], axis=0)]


def ambiguities(
    fit: Fit, index: int, lobes: list[Array], limits: Limits, margin: float, deviation: Array
) -> list[Array]:
    """The elevations, angles and speeds, other than its own, that fit an echo to within `margin`."""
    by_axis = [np.zeros(0)] * RANGE
    for axis in range(RANGE):
        if not (len(lobes[axis]) and (index, axis) in _with_lobes(fit, lobes)):
            continue
        place = fit.echoes.parameters[index, axis]
        places, energies = _aliases(fit, index, axis, lobes[axis], limits, min(4 * deviation[axis], 1))
        equals = places[energies >= energies.max() * (1 - _MISFIT) - margin]
        if axis == SPEED:  # past the limit, only an alias that is not far faster than the echo itself
            equals = equals[abs(equals) <= max(limits.fastest, limits.doubted * abs(place))]
        by_axis[axis] = equals[abs(equals - place) > _ONE_PLACE]
    return by_axis


def blind_speeds(fit: Fit, index: int, limits: Limits) -> Array:
    """The speeds at which a weak echo that seems to stand still fits better. Of equal fits, standing still wins."""
    if SPEED not in fit.cube.sampling.free:
        return np.zeros(0)
    lobes = grating_lobes(fit.cube.sampling, limits)[SPEED]
    if not len(lobes) or fit.test_statistic()[index] > _WEAK * fit.covariance.noise:
        return np.zeros(0)
    speeds, energies = _aliases(fit, index, SPEED, lobes, replace(limits, doubted=1.0))
    return speeds[energies > energies[0] + fit.covariance.noise / 10]
