"""Whether a full band is in ascending order, or has its upper half first, as an FFT gives it.

A channel runs on smoothly across the middle of its band, and not from one edge round to the other. Each half is in
order either way, so the halves give the channel's covariance, and that says which of the two joins is the smooth one.
"""

from enum import Enum, auto

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, hann, power

_SURE_NATS, _LIKELY_NATS = 20.0, 5.0
_ROWS = 4
_FEWEST_TONES, _MOST_TONES = 4, 1024  # to each side of a join
_ECHO = 4.0  # times the profile's median
_FOUND, _STRONG = 8.0, 1000.0  # noise variances
_FALLEN = 0.5
_NOISE_FREE = 1e-8


class BandOrder(Enum):
    ASCENDING = auto()
    FFT = auto()
    EITHER = auto()
    """No echo shows, or every echo lies on a whole bin. Both orders then give the same ranges."""
    UNKNOWN = auto()


def order_of(channels: Array) -> BandOrder:
    """For channels of shape ([antennas,] symbols, N), as they were given.

    >>> h = np.exp(-2j * np.pi * np.arange(64) * 5.3 / 64)[None]
    >>> order_of(h).name, order_of(np.fft.ifftshift(h)).name
    ('ASCENDING', 'FFT')
    """
    rows, has_echo = _clearest_speeds(channels)
    first, second = np.split(rows, [(rows.shape[1] + 1) // 2], axis=1)
    if not has_echo:
        return BandOrder.EITHER
    if second.shape[1] < _FEWEST_TONES:
        return BandOrder.UNKNOWN
    length = min(second.shape[1], _MOST_TONES)
    as_given = first[:, -length:], second[:, :length]
    swapped = second[:, -length:], first[:, :length]
    covariance = _covariance(np.vstack([*as_given, *swapped]))
    nats = _cost_of_joining(*as_given, covariance) - _cost_of_joining(*swapped, covariance)
    peak, swapped_peak = _peaks_over_noise(rows[0])
    if max(peak, swapped_peak) < _STRONG:  # its skirts hardly show, but the wrong order lowers its peak too
        return BandOrder.ASCENDING if nats < 0 and peak > swapped_peak + _LIKELY_NATS else BandOrder.UNKNOWN
    if nats > _LIKELY_NATS:
        falls_off = _power_at_join(*swapped) < _FALLEN * _power_at_join(*as_given)  # and so joins all too easily
        return BandOrder.FFT if nats > _SURE_NATS and not falls_off else BandOrder.UNKNOWN
    return BandOrder.ASCENDING if nats < -_LIKELY_NATS else BandOrder.EITHER


def _power_at_join(before: Array, after: Array) -> float:
    tones = max(before.shape[1] // 4, 1)
    return float(power(before[:, -tones:]).sum() + power(after[:, :tones]).sum())


def _clearest_speeds(channels: Array) -> tuple[Array, bool]:
    """The rows of the Doppler spectrum whose peaks in range stand out most, and whether anything is more than noise."""
    n = channels.shape[-1]
    rows = fft.fft(channels / (abs(channels).max() or 1), axis=-2).reshape(-1, n)
    both = np.array([rows, fft.fftshift(rows, axes=1)])  # so that the choice favours neither order
    peaks = power(fft.fft(both, 2 * n)).max(axis=(0, 2))
    floors = _noise_of(both).min(axis=0) + _NOISE_FREE * peaks.max() + 1e-300
    contrasts = peaks / np.maximum(floors, np.median(floors))
    best = np.argsort(-contrasts)[:_ROWS]
    best = best[contrasts[best] >= contrasts.max() / 10]
    has_echo = peaks.max() > (_FOUND + np.log(channels.size)) * np.median(floors)
    return rows[best].astype(complex) / np.sqrt(floors[best, None]), bool(has_echo)


def _covariance(pieces: Array) -> Array:
    """Between tones up to twice a piece's length apart, from the pieces' mean range profile."""
    length = pieces.shape[1]
    taper = hann(length)
    profile = power(fft.fft(pieces * taper, 8 * length)).mean(axis=0) / (taper @ taper)
    noise = max(float(np.median(profile)) / np.log(2), _NOISE_FREE * profile.max())
    return fft.ifft(np.where(profile > _ECHO * noise, profile, noise))[: 2 * length]


def _cost_of_joining(before: Array, after: Array, covariance: Array) -> float:
    """By how many nats the two are less likely as one run of tones than as two, but for a constant."""
    from scipy.linalg import solve_toeplitz

    def cost(rows: Array) -> float:
        return float(np.vdot(rows.T, solve_toeplitz(covariance[: rows.shape[1]], rows.T)).real)

    return cost(np.hstack([before, after])) - cost(before) - cost(after)


def _peaks_over_noise(row: Array) -> Array:
    """The highest of the range profile, for the row as it is and with its halves swapped."""
    both = np.array([row, fft.fftshift(row)])
    peaks = power(fft.fft(both, 16 * len(row))).max(axis=1)
    return peaks / max(float(_noise_of(both).min()), _NOISE_FREE * peaks.max())


def _noise_of(rows: Array) -> Array:
    """The level of each row's range profile between its echoes."""
    taper = hann(rows.shape[-1])
    return np.median(power(fft.fft(rows * taper)), axis=-1) / np.log(2) / np.mean(taper**2)
