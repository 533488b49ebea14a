"""The frames of a recording, or of a filtered file."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from isacrange.chain.sources.base import Stored
from isacrange.chain.sources.hops import Hops
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.frame import Frame
from isacrange.filters.base import FilteredFrame
from isacrange.storage import hdf5
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import SPOILED, Header, leakage_db
from isacrange.storage.recording import Recording, open_recording


@dataclass(frozen=True)
class File(Stored):
    contents: Recording | Filtered

    @property
    def timed(self) -> bool:
        return self.grid.symbol_duration_s is not None or self.grid.own_times or "frame_time_s" in self.contents.file

    @property
    def leakage_db(self) -> float | None:
        return leakage_db(self.contents.file, self.contents.header)


@dataclass(frozen=True)
class RecordingFile(File):
    contents: Recording

    def frames(self) -> Iterator[Frame]:
        return (read() for read in self.readers())

    def readers(self) -> Iterator[Callable[[], Frame]]:
        return (partial(self._frame, int(row)) for row in self.rows)

    def _frame(self, row: int) -> Frame:
        tx, rx = self.contents.frame(row)
        time_s = float(self.header.times_s[row])
        return Frame(tx, rx, time_s, self.header.grid_of(row), row, repeats=self.contents.repeats)

    def block(self, fastest_mps: float | None, most: int | None = None) -> int:
        return self.contents.block(most, fastest_mps)

    @property
    def used(self) -> Array:
        return np.asarray(self.contents.used.any(axis=0))


@dataclass(frozen=True)
class HopsFile(File):
    """A recording of hops, which make one wide frame."""

    hops: Hops

    def frames(self) -> Iterator[Frame]:
        tx, rx, channel = self.hops.as_one_symbol()
        yield Frame(tx, rx, float(self.times_s[0]), self.grid, channel=channel)

    def block(self, fastest_mps: float | None, most: int | None = None) -> int:
        return 1


@dataclass(frozen=True)
class FilteredFile(File):
    """It holds each frame's channel and response, and no symbols."""

    contents: Filtered

    def filtered(self) -> Iterator[FilteredFrame]:
        return self.contents.frames(self.rows)

    @property
    def indices(self) -> Array:
        return self.contents.indices[self.rows].astype(int)

    @property
    def used(self) -> Array:
        return np.asarray(next(self.contents.frames()).channel.p.any(axis=0))


def of_recording(recording: Recording, *, keep_flagged: bool = False) -> File:
    rows = _usable_rows(recording.header, keep_flagged)
    if recording.carriers_hz is None:
        return RecordingFile(recording.header, rows, recording)
    hops = Hops(recording, rows)
    return HopsFile(hops.header, np.zeros(1, int), recording, hops)


@contextmanager
def open_file(path: str | Path) -> Iterator[File]:
    with hdf5.open_ours(Path(path), "recording", "filtered") as (file, attrs):
        if attrs["kind"] == "recording":
            yield of_recording(Recording(file, attrs))
        else:
            filtered = Filtered(file, attrs)
            yield FilteredFile(filtered.header, np.arange(filtered.header.frames), filtered)


def read_frames(path: str | Path, *, keep_flagged: bool = False) -> Iterator[Frame]:
    """The frames of a recording, read one at a time. Those that clipped or lost samples need `keep_flagged`.

    >>> import isacrange, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [frame.rx.shape for frame in read_frames(isacrange.simulate_recording(f"{folder}/rec.h5", frames=2))]
    [(8, 256), (8, 256)]
    """
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"path must be the name of a recording, not {type(path).__name__}")
    with open_recording(Path(path)) as recording:  # now, so that a wrong file fails at this call
        if recording.carriers_hz is not None:
            raise IsacError(f"{path} holds hops, which make one wide band and no frames: give it to estimate_file")
    return _as_stored(Path(path), keep_flagged)


def _as_stored(path: Path, keep_flagged: bool) -> Iterator[Frame]:
    """In the file's own precision, and each with arrays of its own."""
    with open_recording(path) as recording:
        header = recording.header
        for row in _usable_rows(header, keep_flagged).tolist():
            tx = recording.stored("tx", row)
            rx = recording.stored("rx", row)
            yield Frame(tx, rx, float(header.times_s[row]), header.grid_of(row), row)


def _usable_rows(header: Header, keep_flagged: bool) -> Array:
    """The frames less those flagged as clipped or broken, unless that leaves none."""
    spoiled = header.quality & SPOILED != 0
    keeps_all = keep_flagged or spoiled.all()
    if spoiled.any():
        fate = "used all the same" if keeps_all else "left out"
        notes.warn(f"{header.path}: {spoiled.sum()} of {header.frames} frames are clipped or broken, and are {fate}")
    return np.arange(header.frames) if keeps_all else np.flatnonzero(~spoiled)
