"""What `plot` is asked to draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from isacrange.chain.source import Source
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.core.options import Options
from isacrange.core.target import Target
from isacrange.estimation.view import View
from isacrange.jobs.roi import estimate_frames
from isacrange.report.pictures.axis import Roi
from isacrange.storage.recording import Recording
from isacrange.tracking.combining import Combined


@dataclass
class Subject:
    """The files to draw, and what the pictures have in common, worked out once."""

    files: Sequence[Source]
    roi_m: Roi
    title: str
    filters: str | Sequence[str] | None = None
    frame: int | None = None
    remove_static: bool = False
    x_limits: tuple[float, float] | None = None
    """What the user wants to see, which may reach past the ROI."""
    window_s: float | None = None

    @property
    def first(self) -> Source:
        return self.files[0]

    @cached_property
    def found(self) -> Combined:
        frames = self.first if self.frame is None else only_frame(self.first, self.frame)
        return estimate_frames(frames, Options(self.roi_m))

    @property
    def movers(self) -> list[Target]:
        return self.found.movers

    @cached_property
    def one(self) -> Source:
        return only_frame(self.first, int(self.first.indices[0]) if self.frame is None else self.frame)

    @cached_property
    def view(self) -> View:
        return next(self.views(self.one))[1]

    @cached_property
    def symbols(self) -> tuple[Array, Array] | None:
        source = self.first.stored
        if not isinstance(source, Recording) or self.first.header.symbols == 1:
            return None
        tx, rx = source.frame(int(self.one.indices[0]))
        return None if tx.ndim > 2 else (tx, rx.reshape(-1, *tx.shape)[0])

    @property
    def of_one(self) -> str:
        return f"{self.title}, frame {self.one.indices[0]}"

    def views(self, frames: Source) -> Iterator[tuple[float, View]]:
        return ((time_s, View(sums, frames.header.grid, self.roi_m)) for time_s, sums in frames.channels())


def only_frame(frames: Source, number: int) -> Source:
    if number not in frames.indices:
        raise UsageError(
            f"{frames.header.path} has no usable frame {number}: choose {frames.indices[0]} to {frames.indices[-1]}"
        )
    row = frames.indices.tolist().index(number)
    return frames.part(slice(row, row + 1))
