"""The grid of 5G NR with the normal cyclic prefix (3GPP TS 38.211, sections 4.2 to 4.4 and 5.3.1)."""

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, power

SLOT_SYMBOLS, BLOCK_SUBCARRIERS, MOST_BLOCKS = 14, 12, 275
_TICK_S = 1 / 30.72e6
_FOUND = 8.0  # noise variances, over the highest that noise gives
_FAST_MPS = 100.0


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


def is_rotated(tx: Array, rx: Array, carrier_hz: float, starts_s: Array) -> bool | None:
    """Whether symbols of shape (symbols, N) keep the rotation. None where a very fast target explains them as well.

    The longer prefixes turn the phase in steps, which no echo does. So the strongest is sharper once they are undone.
    """
    profiles = np.fft.ifft(rx * tx.conj(), 2 * tx.shape[1])
    noise = float(np.median(power(profiles).sum(0)))
    plain, plain_hz = _strongest(profiles, starts_s)
    undone, undone_hz = _strongest(profiles * rotation(carrier_hz, starts_s).conj()[:, None], starts_s)
    if not undone > (_FOUND + np.log(profiles.size)) * noise:
        return False
    plain_mps, undone_mps = (each * LIGHT_MPS / 2 / carrier_hz for each in (plain_hz, undone_hz))
    unsure = 0.004 * plain + 10 * noise
    if undone > plain + unsure:
        return True if undone_mps < _FAST_MPS else None  # a carrier that is a little off leaves a speed
    if undone > plain - unsure and plain_mps > max(_FAST_MPS, 3 * undone_mps):
        return None
    return False


def _strongest(profiles: Array, starts_s: Array) -> tuple[float, float]:
    """The height of the highest peak, and the least Doppler shift that is nearly as high."""
    column = power(np.fft.fft(profiles, 2 * len(starts_s), axis=0)).max(axis=0).argmax()
    hertz = np.linspace(-0.5, 0.5, 32 * len(starts_s), endpoint=False) / np.median(np.diff(starts_s))
    heights = power(np.exp(-2j * np.pi * np.outer(hertz, starts_s)) @ profiles[:, column])
    return float(heights.max()), float(abs(hertz[heights > 0.95 * heights.max()]).min())
