"""Finding what moves to and fro: lines in the spectrum of each range's gain over time."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.motion import arcs
from isacrange.motion.spectrum import Times, axes_of

_ROUNDS = 8
_TRIED = 6
_HARMONICS = 12
_BETWEEN = 3  # a high peak is narrow, so a search between the cells tries more than they number
_DEEP = 1.5  # radians
_SAME_PLACE = 0.5  # the share of two echoes' power that they have in common
_WANDER = 0.2  # of a rate: a breath's length varies by less
_LEFT = 0.03  # of a mover's energy
_LEAST = 1e-11  # of the channel's power: the noise of single precision


@dataclass(frozen=True)
class Line:
    delay: float
    """In bins."""
    rate_hz: float
    rate_std_hz: float
    height: float
    """Its energy over the noise."""
    series: Array
    """Its motion: in radians if `measured`, and else with an amplitude of 1."""
    measured: bool
    amplitude: float
    pattern: Array
    energy: float


@dataclass(frozen=True)
class Ranges:
    """Echoes at the `delays` that are searched, as rows of unit norm: shape (antennas, delays, features)."""

    delays: Array
    echoes: Array
    fine: int

    def gains(self, samples: Array, which: slice | list[int] = slice(None)) -> Array:
        """From shape (times, antennas, features) to (times, antennas, delays)."""
        return np.asarray((samples.swapaxes(0, 1) @ self.echoes[:, which].conj().swapaxes(1, 2)).swapaxes(0, 1))


def find_lines(times_s: Array, samples: Array, ranges: Ranges, band_hz: tuple[float, float], pfa: float) -> list[Line]:
    """The strongest first. Each is taken out with its harmonics before the next is looked for."""
    times = Times(times_s)
    found = list[Line]()
    least = _LEAST * float(power(samples).mean())
    mean = samples.mean(0)
    left = times.steady(samples.reshape(len(samples), -1))
    drift = samples - left.reshape(samples.shape) - mean
    band_hz = max(band_hz[0], 1.5 / times.length_s), min(band_hz[1], times.repeat_hz / 2)
    for _ in range(_ROUNDS):
        now = left.reshape(samples.shape)
        best = _strongest(times, now, ranges, band_hz, pfa, least)
        if best is None:
            break
        line = _measured(times, now, drift, ranges, band_hz, *best)
        found += [line] * (not any(_is_part(line, each) for each in found))
        count = int(np.clip(len(times_s) // 16, 1, _HARMONICS))
        if line.measured and line.amplitude > _DEEP:  # its harmonics are too many to count
            left = left - np.outer(left @ line.pattern.conj(), line.pattern / power(line.pattern).sum())
        left = left - times.fitted(left, [*(line.rate_hz * np.arange(1, count + 1)), best[0]])
    return found


def _threshold(chance: float, looks: float) -> float:
    """For the sum of two periodograms, each over a level that is known from so many looks."""
    from scipy.special import gammainccinv

    return float(looks * np.expm1(gammainccinv(2, chance) / looks))


def _strongest(
    times: Times, samples: Array, ranges: Ranges, band_hz: tuple[float, float], pfa: float, least: float
) -> tuple[float, float] | None:
    """The rate of the highest line that noise does not explain, and its height."""
    inside = np.flatnonzero((times.rates_hz >= band_hz[0]) & (times.rates_hz <= band_hz[1]))
    series = axes_of(ranges.gains(samples, slice(None, None, ranges.fine // 2)).reshape(len(samples), -1))
    if not len(inside):
        return None
    heights = np.empty((len(inside), series.shape[1]), np.float32)
    for first in range(0, series.shape[1], 32):
        spectra = times.periodogram(series[:, first : first + 32].reshape(len(series), -1))
        spectra = spectra[inside] / (np.median(spectra[4:], axis=0) + least)
        heights[:, first : first + 32] = spectra[:, ::2] + spectra[:, 1::2]
    chance = pfa / (_BETWEEN * heights.size)
    best = heights.max(1)
    tops = np.flatnonzero((best >= np.r_[0, best[:-1]]) & (best >= np.r_[best[1:], 0]))
    for row in tops[np.argsort(-best[tops])][:_TRIED]:
        own = series[:, heights[row].argmax()]
        rate_hz = times.refined(own, times.rates_hz[inside[row]])
        noise, looks = times.noise(own - times.fitted(own, [2 * rate_hz, 3 * rate_hz]), rate_hz)
        height = float(power(times.fitted(own, [rate_hz])).sum(0) @ (1 / (noise + least))) / 2
        if height > _threshold(chance, looks):
            return rate_hz, height
    return None


def _measured(
    times: Times,
    samples: Array,
    drift: Array,
    ranges: Ranges,
    band_hz: tuple[float, float],
    rate_hz: float,
    height: float,
) -> Line:
    """A line's range, and from the gains there its first harmonic."""
    waves = np.linalg.qr(times.waves([rate_hz]))[0]
    amounts = ranges.gains(np.tensordot(waves.T, samples, 1))
    top = int(power(amounts).sum((0, 1)).argmax())
    beam = np.linalg.svd(amounts[..., top])[2][0].conj()
    points, slow = (ranges.gains(each, [top])[..., 0] @ beam for each in (samples, drift))
    angles = arcs.on_ring(points + slow)
    if angles is None:
        rate_hz, angles = arcs.on_long_arc(times, points + slow, rate_hz, band_hz[0], _DEEP)
        angles = arcs.on_short_arc(times, points, rate_hz) if angles is None else angles
        series = axes_of(times.fitted(points, [rate_hz]))[:, 0]
        series = (points * np.exp(-1j * np.angle(series @ points))).real if angles is None else angles
    else:  # a long arc's points are mostly harmonics
        spectrum = times.periodogram(times.steady(series := angles)[:, None])[:, 0]
        rate_hz = times.rates_hz[(spectrum * (times.rates_hz >= band_hz[0]) * (times.rates_hz <= band_hz[1])).argmax()]
    series = times.steady(series)[:, None]
    rate_hz = times.refined(series, rate_hz)
    energy = float(power(times.fitted(series, [rate_hz])).sum())
    rest = series - times.fitted(series, [2 * rate_hz, 3 * rate_hz])
    deviation = np.sqrt(times.noise(rest, rate_hz)[0][0] / energy) / (2 * np.pi * times.seconds.std())
    amplitude = float(np.sqrt(2 * energy / len(series)))
    pattern = (beam.conj()[:, None] * ranges.echoes[:, top]).ravel()
    shown = series[:, 0] / (amplitude if angles is None else 1)
    line = Line(ranges.delays[top], rate_hz, deviation, height, shown, angles is not None, amplitude, pattern, 0.0)
    return replace(line, energy=float(power(times.fitted(points, [rate_hz, 2 * rate_hz, 3 * rate_hz])).sum()))


def _is_part(line: Line, mover: Line) -> bool:
    """Whether it is what a mover's wandering rate left, or the mover's own rate by another path."""
    ratio = line.rate_hz / mover.rate_hz
    off = abs(ratio - max(round(ratio), 1))
    if abs(np.vdot(line.pattern, mover.pattern)) ** 2 > _SAME_PLACE:
        return off < _WANDER or line.energy < _LEFT * mover.energy
    return off < _WANDER and line.energy < _LEFT * mover.energy and line.height < 1e-2 * mover.height
