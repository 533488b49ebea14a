"""Frames that pass only once: those of a radio, of a pipe, or of a user's generator."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from isacrange.chain.sources.arrays import InMemory
from isacrange.chain.sources.base import Source
from isacrange.chain.stages.channel import block_for
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.core.frame import Frame
from isacrange.storage.header import header_of


@dataclass(frozen=True)
class Stream(Source):
    first: Frame
    waiting: Iterator[Frame]
    """The first one too."""

    @staticmethod
    def of(frames: Iterator[Frame]) -> "Stream":
        """It waits for the first frame, which says what the others will be."""
        first = next(frames, None)
        if first is None:
            raise UsageError("there are no frames: give at least one")
        return Stream(header_of(first.grid, first.rx.shape), first, chain([first], frames))

    def frames(self) -> Iterator[Frame]:
        return self.waiting

    def block(self, fastest_mps: float | None, most: int | None = None) -> int:
        return block_for(self.first, fastest_mps)

    def beginning(self, most: int) -> InMemory:
        return InMemory(self.header, np.zeros(1, int), [self.first])

    @property
    def used(self) -> Array:
        return np.asarray(self.first.tx.reshape(-1, self.header.subcarriers).any(axis=0))

    @property
    def timed(self) -> bool:
        return not self.grid.carrier_assumed
