"""Whether a full band is in ascending order, or has its upper half first, as an FFT gives it.

A channel runs on smoothly across the middle of its band, and not from one edge round to the other. Each half is in
order either way, so the halves give the channel's covariance, and that says which of the two joins is the smooth one.
"""

from enum import Enum, auto

import numpy as np
from scipy import fft

from isacrange.arrays import Array, hann, power

_SURE_NATS, _LIKELY_NATS = 20.0, 5.0
_ROWS = 4
_MOST_TONES = 1024  # to each side of a join
_ECHO = 4.0  # times the profile's median
_FOUND, _STRONG = 10.0, 1000.0  # noise variances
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
    rows = _strongest_speeds(channels)
    first, second = np.split(rows, [(rows.shape[1] + 1) // 2], axis=1)
    if second.shape[1] < 8 or not rows.any():
        return BandOrder.EITHER
    length = min(second.shape[1], _MOST_TONES)
    as_given = first[:, -length:], second[:, :length]
    swapped = second[:, -length:], first[:, :length]
    covariance = _covariance(np.vstack([*as_given, *swapped]))
    nats = _cost_of_joining(*as_given, covariance) - _cost_of_joining(*swapped, covariance)
    if abs(nats) > _SURE_NATS:
        return BandOrder.FFT if nats > 0 else BandOrder.ASCENDING
    peak, swapped_peak = _peaks_over_noise(rows[0])
    if max(peak, swapped_peak) < _FOUND + np.log(channels.size):
        return BandOrder.EITHER
    if nats > _LIKELY_NATS:
        return BandOrder.UNKNOWN
    if nats < -_LIKELY_NATS:
        return BandOrder.ASCENDING
    if peak > _STRONG:
        return BandOrder.EITHER
    # A weak echo's skirts do not show, but the wrong order lowers its peak.
    return BandOrder.ASCENDING if peak > swapped_peak + _LIKELY_NATS else BandOrder.UNKNOWN


def _strongest_speeds(channels: Array) -> Array:
    """The rows of the Doppler spectrum that have the highest peaks in range, from the highest down."""
    rows = fft.fft(channels / (abs(channels).max() or 1), axis=-2).reshape(-1, channels.shape[-1])
    heights = power(fft.fft(rows, 2 * rows.shape[1])).max(axis=1)
    best = np.argsort(-heights)[:_ROWS]
    return rows[best[heights[best] >= heights.max() / 10]].astype(complex)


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
    peaks = power(fft.fft([row, fft.fftshift(row)], 16 * len(row))).max(axis=1)
    taper = hann(len(row))
    noise = np.median(power(fft.fft(row * taper))) / np.log(2) / np.mean(taper**2)
    return peaks / max(noise, _NOISE_FREE * peaks.max())
