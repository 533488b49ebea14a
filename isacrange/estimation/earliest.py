"""The first strong path of a channel, and the turn that brings it to zero delay."""

import numpy as np

from isacrange.core.arrays import Array, bridge, centred, divide, hann, power, steering, wrapped
from isacrange.core.channel import Channel, occupied_band
from isacrange.estimation.detection.aliases import range_lobes
from isacrange.waveform.timing import STRONG_DB, nearest_peak

_OVER_RINGING_DB = 14.0  # a Wi-Fi card's filters ring before a path, from 16 dB under it


def first_path(channel: Array, weights: Array, within_db: float = STRONG_DB) -> tuple[float, complex]:
    """The delay and value of the first strong peak, up to an eighth of the alias-free axis before the strongest."""
    n = len(channel)
    period = range_lobes(weights).min(initial=np.inf)
    places = wrapped(np.arange(8 * n) / 8, n)
    strongest = places[np.argmax(power(np.fft.ifft(channel * (weights > 0), 8 * n)) * (abs(places) < period / 2))]
    tapered = bridge(channel * steering(-strongest, n), weights) * hann(n)
    profile = power(np.fft.ifft(tapered, 8 * n))
    lags = np.arange(-int(min(n, period)), 9)
    least = min(max(profile.max() * 10 ** (-within_db / 10), 30 * np.median(profile)), profile[lags].max())
    height, before, after = (profile[lags + shift] for shift in (0, -1, 1))
    peaks = lags[(height >= least) & (height >= before) & (height >= after)]
    delay, value = nearest_peak(tapered, 2 * np.pi * centred(n), peaks[0] / 8 if len(peaks) else 0.0)
    return strongest + delay, value


def turn_against(subcarriers: int, band: slice, delay: float, phase: float) -> Array:
    """What takes this delay and phase out of the occupied band."""
    turn = np.ones(subcarriers, complex)
    turn[band] = steering(-delay, len(turn[band])) * np.exp(-1j * phase)
    return turn


def to_first_path(sums: Channel) -> tuple[Array, float]:
    """The turn and the size that bring a packet to unit power, with its first path near zero delay."""
    band = occupied_band(p := sums.p.sum(0, float))
    channels = divide(sums.b.sum(-2, complex), p).reshape(-1, len(p))
    delay, value = first_path(channels[power(channels).sum(1).argmax(), band], p[band], _OVER_RINGING_DB)
    return turn_against(len(p), band, delay, float(np.angle(value))), (
        sums.energy() / len(channels) / p.sum()
    ) ** 0.5 or 1.0


def at_first_path(sums: Channel) -> Channel:
    return sums.turned(*to_first_path(sums))
