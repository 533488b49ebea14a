"""One frame of symbols, as every source yields it."""

import time
from dataclasses import KW_ONLY, dataclass, field

from isacrange.core.arrays import Array
from isacrange.core.channel import Channel
from isacrange.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame: `tx` of shape ([ports,] symbols, N), and `rx` of shape ([antennas,] symbols, N).

    `time_s` is its time, `index` its number in its source, and `grid` holds all that is known of its cells.
    """

    tx: Array
    rx: Array
    time_s: float
    grid: Grid
    index: int = 0
    _: KW_ONLY
    repeats: bool = False
    """Whether further frames will bring the very same array `tx`."""
    arrived: float = field(default_factory=time.monotonic, repr=False)
    dropped: int = 0
    """How many frames of a live source have gone by unsensed before it."""
    channel: Channel | None = field(default=None, repr=False)
    """Where the source has estimated it already."""
