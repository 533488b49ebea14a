"""How many symbols to add up at a time."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.grid import Grid

_EVEN = 0.02  # 5G's longer prefix moves a symbol by 1.5 % of its length


def uneven(steps_s: Array, usual_s: float) -> Array:
    """Whether each step in time differs from the usual one."""
    return abs(steps_s - usual_s) > _EVEN * usual_s


def block_size(
    grid: Grid,
    sent: Array,
    steps: tuple[float, Array] | None = None,
    most: int | None = None,
    fastest_mps: float | None = None,
) -> int:
    """Up to `most`, or as many as suit the fastest target, for symbols of which those that are `sent` hold anything.

    `steps` is the usual step of their own times, and whether each step is `uneven`. A block holds only evenly spaced
    symbols, and does not span the edge of a gap, so that its time is that of its signal.
    """
    if not grid.has_speeds:
        return min(most or len(sent), len(sent))
    edges = np.flatnonzero(np.diff(np.trim_zeros(sent.astype(int), "b"))) + 1
    if steps:
        grid, edges = grid.changed(symbol_duration_s=steps[0]), np.r_[edges, np.flatnonzero(steps[1]) + 1]
    most = min(most, len(sent)) if most else grid.block(len(sent), fastest_mps)
    return next(size for size in range(most, 0, -1) if not (edges % size).any())
