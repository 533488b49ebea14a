"""The grid of 5G NR with the normal cyclic prefix (3GPP TS 38.211, sections 4.2 to 4.4 and 5.3.1)."""

import numpy as np

from isacrange.arrays import Array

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
