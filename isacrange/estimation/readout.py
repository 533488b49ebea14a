"""Reading the ranges of still echoes off their fit, and the zero that they count from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, centred, power, wrapped
from isacrange.estimation.echoes import Echoes, apart, chains
from isacrange.estimation.fitting import refine
from isacrange.estimation.floor import Floor
from isacrange.estimation.pencil import lag_window, pencil, polish_bins, profile_bins
from isacrange.estimation.search import LINK_BINS, by_pencil
from isacrange.estimation.still import StillFit
from isacrange.waveform.timing import STRONG_DB, nearest_peak

_RESPONSE_MARGIN_BINS = 12


@dataclass(frozen=True)
class Reading:
    """Each echo's delay and amplitude as they are reported, and the covariance of the delays."""

    echoes: Echoes
    covariance: Array

    def zero(self, subcarriers: int, real: Array, *, anywhere: bool = False) -> int | None:
        """Which `real` echo is the direct path: the earliest strong one near the lock, or `anywhere`."""
        delay, strength = wrapped(self.echoes.delay, subcarriers), power(self.echoes.amplitude)
        near = real & (delay > -LINK_BINS) & (delay < (subcarriers / 4 if anywhere else 1))
        strong = np.flatnonzero(near & (strength > strength[near].max(initial=0) * 10 ** (-STRONG_DB / 10)))
        return int(strong[delay[strong].argmin()]) if len(strong) else None

    def spreads(self, zero: int | None) -> Array:
        """The standard deviation of each delay from echo `zero`, which keeps its own."""
        own = abs(self.covariance.diagonal())
        if zero is None:
            return np.sqrt(own)
        return np.sqrt(np.where(np.arange(len(own)) == zero, own, abs(own + own[zero] - 2 * self.covariance[zero])))


def read(fit: StillFit, method: str) -> Reading:
    """`ml` is the fit itself. `pencil` starts it again from a matrix pencil, and `bare-pencil` stops at that start."""
    if not len(fit.echoes):
        return Reading(fit.echoes, np.zeros((0, 0)))
    noise = np.sqrt(fit.noise_at_echoes())
    covariance = fit.covariance * np.outer(noise, noise)
    if fit.skirt.height:
        return Reading(_with_own_skirts(fit), covariance)
    if method != "ml" and not fit.floor.ratio.any():
        start = fit.moved(replace(fit.echoes, delay=_pencil_delays(fit)))
        if method == "bare-pencil" or (start := refine(start)).cost < fit.cost:
            return Reading(start.echoes, covariance)
    return Reading(fit.echoes, covariance)


def with_joining(reading: Reading, fit: StillFit, errors: Array) -> Reading:
    """Add how far each of the channel's relative `errors` would move the delays."""
    if not (len(fit.echoes) and len(errors)):
        return reading
    response, floor, here = fit.response, fit.floor, fit.step(0)[0].delay
    floors = (
        Floor(replace(response, b=response.b * np.exp(error / 100)), floor.ratio, floor.noise, floor.skirts)
        for error in errors.astype(complex)
    )
    moves = 100 * np.array([StillFit(each, fit.echoes, fit.skirt).step(0)[0].delay - here for each in floors])
    return Reading(reading.echoes, reading.covariance + moves.T @ moves)


def _pencil_delays(fit: StillFit) -> Array:
    delay, n = fit.echoes.delay.copy(), fit.response.n
    for members in chains(delay, n, LINK_BINS):
        found = by_pencil(fit, members, len(members))
        # Near the noise a pencil can miss what the search holds.
        if found is not None and apart(np.sort(wrapped(found, n, delay[members[0]])), delay[members], n).max() < 0.5:
            delay[members] = np.sort(wrapped(found, n, delay[members[0]]))
    return delay


def _with_own_skirts(fit: StillFit) -> Echoes:
    """The peak of each echo together with its skirt. All are then read alike, so a radio's own delay cancels."""
    response = fit.response
    sums = fit.left + response.p * (fit.echoes.amplitude[:, None] * fit.atoms + fit.skirts())
    rate = 2 * np.pi * centred(response.n)
    delay, value = np.array(
        [nearest_peak(own, rate, start) for own, start in zip(sums, fit.echoes.delay, strict=True)]
    ).T
    return Echoes(delay.real, fit.echoes.doppler, value / response.weight)


def as_one_path(reading: Reading, fit: StillFit, inside: Callable[[Array], Array]) -> Reading:
    """The fit of one path to all that lies inside the ROI, for a user who says that a real sweep holds one.

    Close multipath that cannot be resolved moves this peak less than it moves any one of the echoes that draw it.
    """
    own, response = inside(fit.echoes.delay), fit.response
    if not own.any():
        return reading
    sums, places = (
        fit.residual + response.p * (fit.echoes.amplitude[own] @ fit.atoms[own]),
        np.arange(8 * response.n) / 8,
    )
    near = inside(places) & (apart(places[:, None], fit.echoes.delay[own], response.n).min(axis=1) < LINK_BINS)
    start = places[np.argmax(power(np.fft.ifft(sums, len(places))) * near)]
    delay, amplitude = reading.echoes.delay.copy(), reading.echoes.amplitude * ~own
    index = np.argmin(np.where(own, apart(delay, start, response.n), np.inf))
    delay[index], amplitude[index] = nearest_peak(sums / response.weight, 2 * np.pi * centred(response.n), start)
    return Reading(replace(reading.echoes, delay=delay, amplitude=amplitude), reading.covariance)


def from_response(
    reading: Reading, fit: StillFit, response: Array, window: tuple[float, float], *, polish: bool
) -> Reading:
    """As the paper reads a filter: a pencil on the response's bins up to the ROI's end, told only the number of echoes.

    The error bars come from what the echoes leave on those bins, and so include the filter's own sidelobes.
    """
    n, delay = len(response), wrapped(reading.echoes.delay, len(response), len(response) / 2 - LINK_BINS)
    members = np.flatnonzero(delay <= window[1] + 1)
    if not len(members):
        return reading
    members = members[np.argsort(delay[members])]
    first = min(-4.0, delay[members[0]] - _RESPONSE_MARGIN_BINS)
    last = max(window[1], delay[members[-1]] + _RESPONSE_MARGIN_BINS)
    lags = lag_window(max(first, min(last - n + 2, -1)), min(last, delay[members[-1]] + 1024), n)
    if 2 * len(members) > len(lags):
        return reading
    bins = profile_bins(response, lags)
    found = pencil(bins, lags, n, len(members))
    # An echo that the filter's sidelobes bury gives the pencil nothing to find, and is read from where it was detected.
    nearest = found[abs(found - delay[members, None]).argmin(axis=1)]
    found = np.where(
        (abs(nearest - delay[members]) < 0.5) & (np.diff(nearest, prepend=np.inf) != 0), nearest, delay[members]
    )
    delay[members] = polish_bins(bins, lags, n, found) if polish else found
    shapes = profile_bins(np.exp(-2j * np.pi * np.outer(delay[members], centred(n))), lags).T
    left = bins - shapes @ np.linalg.lstsq(shapes, bins)[0]
    worse = power(left).sum() / (len(lags) - 1.5 * len(members)) * fit.response.weight / fit.variance
    return Reading(replace(reading.echoes, delay=delay), reading.covariance * max(worse, 1))
