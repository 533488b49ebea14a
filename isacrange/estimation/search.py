"""Finding every echo on the whole delay axis: add the strongest residual peak, refit all, prune."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, bridge, divide, power, steering, wrapped
from isacrange.estimation.fitting import Fit, fit_amplitudes, refine
from isacrange.estimation.model import Echoes, Observation
from isacrange.estimation.pencil import lag_window, pencil, profile_bins
from isacrange.estimation.thresholds import noise, quiet_level, significance

_ZOOM = np.linspace(-0.3, 0.3, 9)
_WORTH_A_TRY = 0.6  # a peak beside a fitted echo understates what refitting both would gain
_PRUNING_TRIES = 4
_SHORT_BAND = 128
_LONGEST_ROW = 24
_DIRECT_BINS = 6


def _floor(image: Array) -> Array:
    """By what factor a range-Doppler map's floor is raised at each place, where that is more than chance.

    A background's noise lifts one Doppler row, and an unsteady leakage one range column.
    """
    blocks, n = (size // 2 for size in image.shape)
    rows, columns = np.sort(image[:, ::2])[:, n // 2], np.sort(image[::2].T)[:, blocks // 2]
    common = float(np.median(rows)) + 1e-30
    rows = np.where(rows > common * (1 + 8 / n**0.5), rows / common, 1)
    columns = np.where((blocks >= 16) & (columns > common * (1 + 12 / blocks**0.5)), columns / common, 1)
    return np.maximum(rows[:, None], columns)


def strongest_peak(
    observation: Observation, residual: Array, inside: tuple[float, float] | None = None, *, levelled: bool = True
) -> tuple[Echoes, float, float]:
    """The place and energy of the residual's highest peak, and by what factor the floor is raised there."""
    blocks, n = residual.shape
    if blocks == 1:
        image = power(np.fft.ifft(residual, 4 * n))
    else:
        from scipy import fft

        scaled = (residual / max(abs(residual).max(), 1e-300)).astype(np.complex64)
        image = power(fft.fft(fft.ifft(scaled, 2 * n), 2 * blocks, axis=0))
    floor = _floor(image) if levelled and blocks > 1 else np.broadcast_to(np.float32(1), image.shape)
    delays = np.arange(image.shape[1]) * n / image.shape[1]
    score = (
        image / floor * (1 - 1e-4 * ((delays + 1) % n) / n).astype(image.dtype)
    )  # of equal aliases, the nearest wins
    if inside:
        score *= (delays - inside[0]) % n <= max(inside[1] - inside[0], 0.5)
    row, column = np.unravel_index(np.argmax(score), score.shape)
    near = delays[column] + _ZOOM
    dopplers = np.zeros(1)
    if blocks > 1:
        sums = observation.sums
        dopplers = np.fft.fftfreq(2 * blocks, sums.block / sums.symbols)[row] + _ZOOM
    turns = np.exp(-2j * np.pi * np.outer(dopplers, observation.times))
    zoomed = power(turns @ residual @ steering(near, n).conj().T)
    i, j = np.unravel_index(np.argmax(zoomed), zoomed.shape)
    return Echoes.at(near[j], dopplers[i]), float(zoomed[i, j] / observation.weight), float(floor[row, column])


def shows_motion(observation: Observation, level: float, window: tuple[float, float]) -> bool:
    """Whether a peak outlasts taking out each subcarrier's mean: `level` high in the window, or more elsewhere."""
    b, p = observation.sums.b, observation.sums.p
    freedom = observation.cells - int(p.any(axis=0).sum())
    if not freedom:
        return False
    change = b - p * divide(b.sum(0), p.sum(0))
    cost = observation.cost(change)

    def height(inside: tuple[float, float] | None, levelled: bool = True) -> float:
        _, energy, raised = strongest_peak(observation, change, inside, levelled=levelled)
        variance = max((cost - energy) / max(freedom - 2, 1), observation.noise_floor)
        return significance(energy, variance * raised, freedom)

    if height(None, levelled=False) <= level:  # the usual case, and the cheap one
        return False
    anywhere = height(None)
    return anywhere > 1.5 * level or (anywhere > level and height(window) > level)


def most_echoes(observation: Observation) -> int:
    """Where the search gives up. A network analyser's noise is so low that it would go on fitting ripple,
    and each echo costs far more once it has a Doppler.
    """
    return min(40 if observation.is_sweep or observation.blocks > 1 else 96, observation.cells // 3)


def decompose(observation: Observation, level: float, start: Echoes | None = None) -> Fit:
    """All the echoes that stand `level` noise variances high. `start` is a first guess, such as the last frame's."""
    fit, scatter = _grow(observation, level, start, np.inf), observation.sums.scatter_variance
    if observation.subcarriers <= _SHORT_BAND and 0 < 3 * scatter < noise(fit)[0]:
        # Echoes can fill a short profile and leave no quiet part. Repeated symbols show the noise all the same.
        fuller = _grow(observation, level, start, scatter)
        return fuller if noise(fuller)[0] < 2 * scatter else fit
    return fit


def _grow(observation: Observation, level: float, start: Echoes | None, most_noise: float) -> Fit:
    most = most_echoes(observation)
    fit = refine(observation, start[:most] if start else Echoes.at([]), steps=8)
    while len(fit.echoes) < most:
        peak, energy, raised = strongest_peak(fit.observation, fit.residual)
        # Echoes not yet found inflate the mean residual, but not the quiet part of the profile.
        quiet = max(min(2 * quiet_level(fit.observation, fit.residual), most_noise), observation.noise_floor)
        if observation.blocks > 1:
            quiet = max(quiet, min(fit.cost / fit.freedom, observation.sums.scatter_variance))
        if energy < _WORTH_A_TRY * level * raised * min(noise(fit)[0], quiet):
            break
        trial = refine(fit.observation, fit.echoes + peak, steps=12 if len(fit.echoes) < 12 else 4, patience=0.03)
        trial = _better_stretch(trial, observation.stretch)
        variance, freedom = noise(trial)
        if significance(fit.cost - trial.cost, raised * min(variance, quiet), freedom) < 0.9 * level:
            break
        fit = trial
    if len(fit.echoes) >= most:
        return fit
    return _untangle(_prune(refine(fit.observation, fit.echoes), level), level)


def _better_stretch(fit: Fit, physical: float) -> Fit:
    """Real targets change range within a frame, but many simulators only turn the phase. Let the data choose."""
    if not physical or abs(fit.echoes.doppler).max() < 0.05:
        return fit
    other = fit_amplitudes(replace(fit.observation, stretch=physical - fit.observation.stretch), fit.echoes)
    return other if other.cost < fit.cost - 3 * noise(other)[0] else fit


def _untangle(fit: Fit, level: float) -> Fit:
    """In a tight row of targets the greedy order can leave two echoes on one and none on the next: start it afresh."""
    observation, n = fit.observation, fit.observation.subcarriers
    for members in fit.clusters():
        row = fit.echoes[members]
        delay = np.sort(wrapped(row.delay, n, row.delay[0]))
        longest = 9 if observation.is_sweep or len(fit.echoes) > _LONGEST_ROW else _LONGEST_ROW
        # The leakage's own shape is no row, and with Dopplers its clutter is too dear to try.
        direct = observation.apart(delay, 0).min() < 0.2 if observation.blocks > 1 else False
        direct = not observation.is_sweep and (direct or observation.precedes_zero(delay))
        if direct or not 3 <= len(row) <= longest or np.diff(delay).min() > 0.9:
            continue
        others = fit.echoes[np.setdiff1d(np.arange(len(fit.echoes)), members)]
        price = level * noise(fit)[0]
        for start in _fresh_starts(fit, row, delay):
            trial = refine(observation, others + start)
            if trial.cost + price * len(start) < fit.cost + price * len(row) - 0.1 * price / level:
                return _untangle(_prune(trial, level), level)
    return fit


def _fresh_starts(fit: Fit, row: Echoes, delay: Array) -> Iterator[Echoes]:
    """Other ways to place a row's echoes: evenly, and where a pencil puts them."""
    observation, doppler = fit.observation, float(np.median(row.doppler))
    for count in range(len(row) - 2, len(row) + 1):
        yield Echoes.at(np.linspace(delay[0], delay[-1], count), doppler)
    if observation.is_sweep or len(fit.echoes) > _LONGEST_ROW:
        return
    own = fit.isolated(row, doppler)
    p, n = observation.sums.p.sum(0), observation.subcarriers
    lags = lag_window(delay[0] - len(row) - 2, delay[-1] + len(row) + 2, n)
    bins = profile_bins(bridge(divide(own, p), p), lags)
    for count in range(max(len(row) // 2, 2), min(len(row) + 2, len(lags) // 2) + 1):
        yield Echoes.at(pencil(bins, lags, n, count), doppler)


def _prune(fit: Fit, level: float) -> Fit:
    """Drop each echo that the others, refitted, can do without."""
    while len(fit.echoes):
        variance, freedom = noise(fit)
        evidence = fit.evidence() / variance
        order = np.argsort(evidence)
        direct = fit.observation.apart(fit.echoes.delay[order], 0) < _DIRECT_BINS
        if fit.observation.blocks > 1 and direct.sum() > 3:
            # Trials with a Doppler are dear, and how many echoes draw the leakage's surroundings matters little.
            order = order[~direct | (direct.cumsum() == 1)]
        for index in order[:_PRUNING_TRIES]:
            if evidence[index] > 30 * level:
                return fit
            trial = refine(fit.observation, fit.echoes[np.arange(len(evidence)) != index])
            if significance(trial.cost - fit.cost, variance, freedom) < level:
                fit = trial
                break
        else:
            break
    return fit
