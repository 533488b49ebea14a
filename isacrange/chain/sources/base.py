"""What the chain asks of a source."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid
from isacrange.storage.header import Header


@dataclass(frozen=True)
class Source:
    """Frames in order, all on the header's grid."""

    header: Header

    def frames(self) -> Iterator[Frame]:
        raise NotImplementedError

    def readers(self) -> Iterator[Callable[[], Frame]]:
        """For each frame, a function that gives it. A file's frame is then read by the thread that works on it."""
        return map(_reader_of, self.frames())

    def block(self, fastest_mps: float | None, most: int | None = None) -> int:
        """How many symbols to add up at a time."""
        raise NotImplementedError

    def beginning(self, most: int) -> "Stored":
        """Up to so many of the first frames, which are not used up by a look at them."""
        raise NotImplementedError

    @property
    def used(self) -> Array:
        """Which subcarriers the first frame fills."""
        raise NotImplementedError

    @property
    def grid(self) -> Grid:
        return self.header.grid

    @property
    def name(self) -> str:
        """Empty for a user's arrays."""
        return self.grid.origin

    @property
    def timed(self) -> bool:
        """Whether the frames' times are known, and not merely counted."""
        return True

    @property
    def leakage_db(self) -> float | None:
        """How strong the path is that ranges count from, if that is known."""
        return None

    def on(self, grid: Grid) -> Self:
        return replace(self, header=replace(self.header, grid=grid))

    def about(self, message: str) -> str:
        """With the source's name in front."""
        return f"{self.name}: {message}" if self.name else message


@dataclass(frozen=True)
class Stored(Source):
    """Frames that can be gone through more than once."""

    rows: Array
    """Which of the header's frames are used."""

    @property
    def indices(self) -> Array:
        """Each frame's number in its recording."""
        return self.rows

    @property
    def times_s(self) -> Array:
        return self.header.times_s[self.rows]

    @property
    def in_order(self) -> bool:
        return bool((np.diff(self.times_s) > 0).all())

    def beginning(self, most: int) -> Self:
        return self.part(slice(most))

    def part(self, rows: slice) -> Self:
        return replace(self, rows=self.rows[rows])


def _reader_of(frame: Frame) -> Callable[[], Frame]:
    return lambda: frame
