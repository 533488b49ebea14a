"""The grid of 5G NR with the normal cyclic prefix (3GPP TS 38.211, sections 4.2 to 4.4 and 5.3.1)."""

import numpy as np

from isacrange.arrays import Array, power
from isacrange.waveform.numerology import LIGHT_MPS

SLOT_SYMBOLS, BLOCK_SUBCARRIERS, MOST_BLOCKS = 14, 12, 275
_TICK_S = 1 / 30.72e6


def spacing_hz(numerology: int) -> float:
    return 15e3 * 2**numerology


def prefixes_s(numerology: int, count: int) -> Array:
    """A prefix takes 144/2^µ ticks, and the first of every half millisecond 16 more."""
    longer = np.arange(count) % (SLOT_SYMBOLS // 2 * 2**numerology) == 0
    return (144 / 2**numerology + 16 * longer) * _TICK_S


def window_starts_s(numerology: int, count: int) -> Array:
    """When each symbol's prefix ends, from the start of a subframe.

    >>> (1e6 * window_starts_s(1, 15)[[0, 1, 14]]).round(3).tolist()
    [2.865, 38.542, 502.865]
    """
    return np.cumsum(prefixes_s(numerology, count)) + np.arange(count) / spacing_hz(numerology)


def rotation(carrier_hz: float, starts_s: Array) -> Array:
    """What the transmitter multiplies each symbol by, for these starts of their windows (section 5.4)."""
    return np.exp(-2j * np.pi * (carrier_hz * starts_s % 1)).astype(np.complex64)


def still_rotated(tx: Array, rx: Array, carrier_hz: float, starts_s: Array) -> bool:
    """Whether the strongest echo in symbols of shape (symbols, N) is sharper in speed once the rotation is undone.

    The longer prefixes make that so. Where they do not, a speed over 100 m/s that the rotation explains does.
    """
    profiles = np.fft.ifft(rx * tx.conj(), 2 * tx.shape[1])
    energy = power(profiles).sum(0)
    series, step_s = profiles[:, energy.argmax()], float(np.median(np.diff(starts_s)))
    hertz = np.linspace(-0.5, 0.5, 32 * len(series), endpoint=False) / step_s
    waves = np.exp(-2j * np.pi * np.outer(hertz, starts_s))
    plain, undone = (power(waves @ each) for each in (series, series * rotation(carrier_hz, starts_s).conj()))
    noise = float(np.median(energy))
    gain, unsure = undone.max() - plain.max(), 0.004 * plain.max()
    if undone.max() < 100 * noise:
        return False
    speeds = [abs(hertz[each.argmax()]) * LIGHT_MPS / 2 / carrier_hz for each in (plain, undone)]
    return bool(gain > unsure + 10 * noise or (gain > -unsure and speeds[0] > max(100, 3 * speeds[1])))
