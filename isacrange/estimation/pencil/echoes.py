"""Which of the pencil's poles are echoes, with their delays and error bars. Everything is in bins."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from isacrange.core.arrays import Array, centred, hann, power, steering
from isacrange.estimation.detection.threshold import threshold_for
from isacrange.estimation.pencil.loewner import lags_between
from isacrange.estimation.pencil.poles import Poles, Window, inverse_of
from isacrange.estimation.pencil.surroundings import in_clutter
from isacrange.estimation.readout.places import PULL_BINS
from isacrange.estimation.readout.ranges import NEAR_BINS, off_the_lock, under_ripple
from isacrange.estimation.view import MOST_SLACK_BINS
from isacrange.waveform.timing import STRONG_SHARE, nearest_peak

_EARLY_BINS = 8  # a radio's filters ring before the leakage
_CORE_BINS = 240  # a longer ROI is read in pieces, so that the work grows in step with it
_MARGIN_BINS = 12
_MOST_TILT = 2.0  # the logarithm of the ratio of the powers in the two halves of the band
_DAMPED = 5.0  # standard deviations
_BESIDE_BINS = np.array([0, -4, -3, 3, 4])
_SMEAR_BINS, _SMEAR_SHARES = np.array([1.2, 3.5, 8.0]), np.array([np.inf, 10**-1.4, 1e-3, 0.0])
"""A radio's filters and ripple put up to this share of an echo's power within each distance of it."""


@dataclass(frozen=True)
class Echo:
    delay: float
    deviation: float
    snr: float
    """Its power over that of the noise and the sidelobes, on one tone of the response."""

    forced: bool
    """Whether it does not stand out."""

    power: float
    """On one tone of the response."""

    is_smeared: bool = False
    """Whether the instrument's filters and ripple show round it."""


def pencil_echoes(
    response: Array,
    roi: tuple[float, float],
    *,
    pfa: float,
    count: int | None = None,
    from_leakage: bool = False,
    rippled: bool = False,
    clear: float = 0.0,
) -> list[Echo]:
    """The echoes inside the `roi`, for a response of shape (channels, N).

    With a `count`, further poles are `forced` until there are that many. With `from_leakage`, delays count from the
    peak at 0. The pencil reads the bins up to the ROI's end or, if the filter has kept more `clear`, up to there.
    `rippled` says that the instrument is known to smear every echo.
    """
    n = response.shape[1]
    (near, far) = roi
    far = min(far, n - _EARLY_BINS) if from_leakage and n > 4 * _EARLY_BINS else far  # the rest rings before zero
    threshold = threshold_for(pfa, max(far - near, 1), looks=len(response))
    edges = np.linspace(0, far, max(math.ceil(far / _CORE_BINS), 1) + 1)
    pieces = []
    for start, end in pairwise(edges):
        if end >= near or (from_leakage and not start):
            window = Window(response, window_lags(n, start, end, max(far, clear), is_only=len(edges) == 2))
            pieces.append((window, window.shortest(threshold), max(start, near) if start else near, end))
    zero = _direct_path(_echoes(*pieces[0][:2], threshold, rippled)) if from_leakage else None

    def inside(window: Window, poles: Poles, start: float, end: float) -> list[Echo]:
        kept = []
        for echo in _echoes(window, poles, threshold, rippled):
            echo = _counted_from(zero, echo)
            # Noise may move an echo that lies on the ROI's edge past it. The zero of range does not move.
            slack = 0.0 if echo.forced or not echo.delay else min(3 * echo.deviation, MOST_SLACK_BINS)
            low = start - slack * (start == near)
            high = end + slack * (end == far)
            delay = (echo.delay - low) % n + low
            if delay < high:
                kept.append(replace(echo, delay=delay))
        return kept

    by_piece = [[echo for echo in inside(*piece) if not echo.forced] for piece in pieces]
    wanted = [index for index, piece in enumerate(pieces) if piece[3] >= near]
    index = max(wanted, key=lambda piece: power(pieces[piece][1].residual).max())
    window, poles, *core = pieces[index]
    for order in range(len(poles.delays), window.most_poles + 1):
        if sum(map(len, by_piece)) >= (count or 0):
            break
        poles = poles if order == len(poles.delays) else window.of_order(order, poles)
        by_piece[index] = max(by_piece[index], inside(window, poles, *core), key=len)
    # A pole that noise can have made could lie anywhere.
    anywhere = (far - near) / math.sqrt(12)
    least = 3 * threshold / (n * len(response))
    echoes = (echo for of_piece in by_piece for echo in of_piece)
    return [replace(echo, deviation=anywhere) if echo.forced and echo.snr < least else echo for echo in echoes]


def window_lags(n: int, start: float, end: float, clear: float, *, is_only: bool) -> Array:
    """The bins that are read for the piece from `start` to `end`. Those up to `clear` hold no filter's sidelobes."""
    first = math.floor(start) - _MARGIN_BINS if start else -min(_EARLY_BINS, n // 4)
    last = min(clear, max(2 * _CORE_BINS, end) if is_only else end + _MARGIN_BINS)
    return lags_between(first, max(last, _MARGIN_BINS), n)


def _direct_path(echoes: list[Echo]) -> Echo | None:
    """The earliest strong echo near the lock."""
    near = [echo for echo in echoes if abs(echo.delay) < 1]
    ripple_shows = any(echo.is_smeared for echo in echoes)
    if not near:
        if ripple_shows and any(abs(echo.delay) < NEAR_BINS for echo in echoes):
            return Echo(0.0, PULL_BINS, 0.0, False, 0.0)  # a wall hides it, and only the lock tells where it is
        return None
    strongest = max(near, key=lambda echo: echo.power)
    least = strongest.power * STRONG_SHARE
    strong = (echo for echo in near if echo.power > least and not echo.forced)
    first = min(strong, key=lambda echo: echo.delay, default=strongest)
    if ripple_shows:
        return replace(first, deviation=math.sqrt(first.deviation**2 + off_the_lock(first.delay)))
    return first


def _counted_from(zero: Echo | None, echo: Echo) -> Echo:
    if zero is None or echo.delay == zero.delay:
        return replace(echo, delay=0.0) if zero else echo
    return replace(echo, delay=echo.delay - zero.delay, deviation=math.hypot(echo.deviation, zero.deviation))


def _echoes(window: Window, poles: Poles, threshold: float, rippled: bool) -> list[Echo]:
    """Each group of poles that is about as strong at one end of the band as at the other."""
    if not len(poles.delays):
        return []
    n = window.n
    noise = poles.rss / poles.freedom
    variances = abs(inverse_of(window.linearised(poles)[0]).diagonal()) / 2  # for a noise of 1
    stand_out = window.statistics(poles) > threshold
    tones = window.tones(poles.delays, np.arange(n))
    energies = power(poles.gains).sum(1) * power(tones).mean(0)
    damped = abs(poles.delays.imag) > _DAMPED * np.sqrt(variances * noise)
    early = (poles.delays.real < -1) & (energies < energies.max())
    no_echo = rippled | (stand_out & (damped | early))
    clutter, drowned = in_clutter(window, poles, stand_out & damped, threshold)
    stand_out &= ~drowned

    def drawn(chosen: Array) -> Array:
        return (tones[:, chosen] @ poles.gains[chosen]).T

    groups = [group for group in _groups(poles.delays.real, energies, no_echo) if abs(_tilt(drawn(group))) < _MOST_TILT]
    others = np.setdiff1d(np.arange(len(energies)), [pole for group in groups for pole in group])
    echoes = []
    lone = np.array([group[0] for group in groups if len(group) == 1], int)
    polished = poles
    if len(lone):
        polished, variances[lone] = window.undamped(poles, lone)
    for members in groups:
        delay = float(polished.delays[members[0]].real)
        channels = drawn(members)
        if len(members) == 1:
            level = max(_noise_in_quadrature(window, polished, channels), clutter[members[0]])
            variance = variances[members[0]] * level
        else:
            channels = channels + drawn(others[abs(poles.delays[others].real - delay) < _SMEAR_BINS[-1]])
            delay, variance = _peak(channels, delay, max(noise, clutter[members[0]]))
        strength = float(power(channels).mean())
        snr = strength / (noise * n * n / window.used)
        echoes.append(Echo(delay, math.sqrt(variance), snr, not stand_out[members].any(), strength, len(members) > 1))
    if not any(echo.is_smeared for echo in echoes):
        return echoes
    added = under_ripple(np.array([echo.delay for echo in echoes]), np.array([echo.power for echo in echoes]))
    return [
        replace(echo, deviation=math.sqrt(echo.deviation**2 + more)) for echo, more in zip(echoes, added, strict=True)
    ]


def _tilt(channels: Array) -> float:
    low, high = (power(half).mean() + 1e-300 for half in np.array_split(channels, 2, axis=1))
    return math.log(high / low)


def _peak(channels: Array, start: float, noise: float) -> tuple[float, float]:
    """Where an echo that is no point has its peak in the untapered range profile, and the variance of that.

    An echo as strong as the smear beside the peak may hide under it, and pull it.
    """
    n = channels.shape[1]
    beam = (channels @ steering(-start, n)).conj() @ channels
    delay = nearest_peak(beam, 2 * np.pi * centred(n), start)[0]
    top, *beside = power(steering(-delay - _BESIDE_BINS, n) @ (beam * hann(n)))
    return delay, PULL_BINS**2 * (noise * n / float(power(channels).sum()) + float(np.mean(beside) / top))


def _groups(delays: Array, energies: Array, no_echo: Array) -> list[Array]:
    """The poles that draw each echo, its strongest first.

    A pole that is `no_echo`, being damped or before zero delay, shows that an echo near it is no point. Near the
    strongest echo, it shows that none is. Weaker poles beside such an echo are its smear. Every other pole stands
    alone, however close its neighbours.
    """
    gaps = abs(delays[:, None] - delays)
    order = np.argsort(-energies)
    smeared = ((gaps < _SMEAR_BINS[-1]) & no_echo).any(axis=1)
    smeared |= smeared[order[0]]
    free = np.ones(len(delays), bool)
    groups = []
    for lead in order:
        if free[lead]:
            shares = _SMEAR_SHARES[np.searchsorted(_SMEAR_BINS, gaps[lead])] if smeared[lead] else 0.0
            members = free & (energies / (energies[lead] + 1e-300) < shares) | (np.arange(len(free)) == lead)
            groups.append(order[members[order]])
            free &= ~members
    return groups


def _noise_in_quadrature(window: Window, poles: Poles, channels: Array) -> float:
    """The residual's variance on one bin, as far as it can turn the phase of an echo with these `channels`.

    A filter's own sidelobes change only an echo's size on each tone, and so do not move it.
    """
    bins = np.zeros(channels.shape, complex)
    bins[:, window.lags % window.n] = poles.residual.T
    residual = np.fft.fft(bins) * np.exp(-1j * np.angle(channels))
    share = 2 * np.sum(residual.imag**2) / (power(residual).sum() + 1e-300)
    return max(float(share), 0.01) * poles.rss / poles.freedom
