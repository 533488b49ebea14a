"""The grid of 5G NR with the normal cyclic prefix (3GPP TS 38.211, sections 4.2 to 4.4 and 5.3.1)."""

import numpy as np

from isacrange.arrays import Array

SLOT_SYMBOLS, BLOCK_SUBCARRIERS, MOST_BLOCKS = 14, 12, 275
_TICK_S = 1 / 30.72e6


def spacing_hz(numerology: int) -> float:
    return 15e3 * 2**numerology


def symbol_starts_s(numerology: int, count: int) -> Array:
    """When each symbol's prefix begins, from the start of a subframe.

    A symbol takes (2048 + 144)/2^µ ticks. The first of every half millisecond has a prefix that is 16 ticks longer.

    >>> (1e6 * symbol_starts_s(1, 15)[[1, 2, 14]]).round(3).tolist()
    [36.198, 71.875, 500.0]
    """
    symbols = np.arange(count)
    longer = -(-symbols // (SLOT_SYMBOLS // 2 * 2**numerology))
    return ((2048 + 144) / 2**numerology * symbols + 16 * longer) * _TICK_S
