"""The offset between two sites' carriers. It shows as a speed that several paths share, the first among them."""

import numpy as np

from isacrange.core.arrays import Array, chance_level, hann, local_peaks, mean_power, power, wrapped
from isacrange.waveform.doppler import best_speed, over_speeds, speed_grid, speed_span

_SIDELOBES = 10**-2.7  # a Hann taper's highest are at 31 dB
_MOST_PATHS = 16
_SURE = 5.0  # standard deviations
_ALIKE = 0.1  # of the speed: a weak mover beside a path pulls it


def measure(tx: Array, rx: Array, windows: Array) -> tuple[float, float]:
    """The offset in subcarrier spacings, or 0; and its standard deviation in bins of speed."""
    tx, rx = tx.reshape(-1, *tx.shape[-2:])[0], rx.reshape(-1, *rx.shape[-2:])[:2]
    if len(filled := np.flatnonzero(tx.any(axis=1))) < 4 or not np.isfinite(rx).all():
        return 0.0, 0.0
    series, noise = _paths(tx[filled], rx[:, filled])
    extent = np.sqrt(12) * windows[filled].std()
    times = (windows[filled] - windows[filled].mean()) / extent
    if len(series) < 2:
        return 0.0, 0.0
    speed, deviation = _speed(series[0], times, noise)
    if abs(speed) < _SURE * deviation:
        return 0.0, 0.0
    speeds, deviations = np.array([(speed, deviation), *(_speed(each, times, noise) for each in series[1:])]).T
    shared = abs(speeds - speed) < 4 * np.hypot(deviations, deviation) + min(_ALIKE * abs(speed), 0.1)
    if np.count_nonzero(shared & (abs(speeds) > _SURE * deviations)) < 2:
        return 0.0, 0.0
    weights = shared / deviations**2
    return float(weights @ speeds / weights.sum() / extent), float(weights.sum() ** -0.5)


def without(rx: Array, windows: Array, offset: float) -> Array:
    return rx * np.exp(-2j * np.pi * offset * (windows - windows.mean())).astype(np.complex64)[:, None]


def _paths(tx: Array, rx: Array) -> tuple[Array, float]:
    """Each path's gains, shape (paths, antennas, symbols), the first one first; and the noise in one of them."""
    from scipy import fft

    band, taper = np.flatnonzero(tx.any(axis=0)), np.zeros(tx.shape[1], np.float32)
    taper[band[0] : band[-1] + 1] = hann(band[-1] + 1 - band[0])
    profiles = fft.ifft(rx * (tx.conj() * taper), 2 * tx.shape[1])
    energy, steps = mean_power(profiles), np.diff(np.flatnonzero(tx[np.count_nonzero(tx, axis=1).argmin()]))
    period = len(energy) / (np.median(steps) if len(steps) else 1)  # pilots on a comb repeat each path
    delays, noise = wrapped(np.arange(len(energy)), len(energy), 3 * len(energy) / 8), float(np.median(energy))
    high = energy > max(noise * chance_level(len(tx), len(energy)), _SIDELOBES * energy.max())
    tops = np.flatnonzero(local_peaks(energy) & high & (abs(delays - 3 * period / 8) < period / 2))
    return np.moveaxis(profiles[..., tops[np.argsort(delays[tops])][:_MOST_PATHS]], -1, 0).astype(complex), noise


def _speed(gains: Array, times: Array, noise: float) -> tuple[float, float]:
    """In bins, with its Cramér-Rao bound."""
    span = speed_span(times)
    heights = power(over_speeds(gains.T.astype(np.complex64), times, span, 4)).sum(1)
    speed = best_speed(gains, times, speed_grid(span, 4), heights)
    for _ in range(3):
        turned = gains * np.exp(-2j * np.pi * speed * times)
        energy = power(total := turned.sum(1)).sum() + 1e-300
        speed += float(np.clip(np.vdot(total, turned @ times).imag * 6 / np.pi / energy, -0.25, 0.25))
    return speed, float(np.sqrt(1.5 * max(noise * len(times) / energy, 1e-12)) / np.pi)
