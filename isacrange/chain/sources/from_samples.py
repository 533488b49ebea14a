"""Frames from what another radio hears: IQ samples on a pipe, or in a file."""

import math
import os
import select
import stat
import sys
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import BinaryIO

import numpy as np

from isacrange.chain.sources.alignment import ABSURD, Chunk, Piece, are_absurd
from isacrange.chain.sources.backlog import Backlog, Lookout
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid
from isacrange.formats.base import Samples
from isacrange.waveform.clipping import is_clipped
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.stream import FrameFinder, Realign
from isacrange.waveform.timing import Lock

_PIECE_BYTES = 1 << 20
_PATIENCE = 8  # periods


_WHAT_TO_CHECK = "check --tx, --profile, --sample-rate and --sample-type"


class Framer:
    """Finds the frames in chunks of samples. Times count in samples, so those that the other radio lost are missing."""

    def __init__(
        self, grid: Grid, tx: Array, numerology: Numerology, realign: Realign | None, *, shared_clock: bool
    ) -> None:
        self._grid = grid
        self._tx = tx
        self._numerology = numerology
        self._finder = FrameFinder(tx, numerology, realign, shared_clock=shared_clock)
        self._lookout = Lookout()
        self._last_start: float | None = None
        self._index = 0
        self._sensed = 0
        self._was_absurd = False
        self._has_clipped = False

    def frames(self, chunks: Iterable[Chunk]) -> Iterator[Frame]:
        arrived = time.monotonic()
        for first, samples, arrived in chunks:
            for lock in self._finder.feed(first, self._screened(samples)):
                yield self._frame(lock, arrived)
            if self._finder.misses >= _PATIENCE:
                self._report_loss()
        for lock in self._finder.finish():
            yield self._frame(lock, arrived)
        if not self._sensed:
            raise self._no_frames()

    def _screened(self, samples: Array) -> Array:
        """With 0 for bytes that are no samples."""
        if are_absurd(samples):
            self._was_absurd = True
            rails = samples[..., None].view(np.float32)
            return np.where((abs(rails) < ABSURD).all(-1), samples, 0)
        if not self._has_clipped and is_clipped(samples):
            self._has_clipped = True
            notes.warn(f"the samples of {self._grid.origin} clip, which hides weak targets: lower the receive gain")
        return samples

    def _frame(self, lock: Lock, arrived: float) -> Frame:
        length = self._numerology.frame_samples
        if self._last_start is not None:
            self._index += max(math.ceil((lock.start - self._last_start) / length - 0.01), 1)
        self._last_start = lock.start
        self._lookout.found()
        time_s = (lock.start + length / 2) / self._numerology.sample_rate_hz
        dropped = self._index - self._sensed
        self._sensed += 1
        return Frame(self._tx, lock.rx, time_s, self._grid, self._index, repeats=True, arrived=arrived, dropped=dropped)

    def _report_loss(self) -> None:
        if self._was_absurd and not self._sensed:
            raise self._no_frames()
        why = f"no leakage of the transmitted frame shows in {self._grid.origin}"
        self._lookout.lost(why if self._sensed else f"{why}: {_WHAT_TO_CHECK}")

    def _no_frames(self) -> IsacError:
        if self._was_absurd:
            return IsacError(f"{self._grid.origin} holds NaN or absurd values: check --sample-type")
        return IsacError(f"no whole frame came from {self._grid.origin}: {_WHAT_TO_CHECK}")


def file_chunks(segments: list[Samples], numerology: Numerology) -> Iterator[Chunk]:
    step = max(numerology.frame_samples, 1 << 16)
    earliest = 0
    for segment in segments:
        first = max(round(segment.start_s * numerology.sample_rate_hz), earliest)
        for offset in range(0, segment.count, step):
            yield first + offset, segment.read(offset, min(step, segment.count - offset)), time.monotonic()
        earliest = first + segment.count + 1  # a gap, so that no frame is sought across two segments


def pieces_of(stream: BinaryIO, frame_bytes: int) -> Generator[Piece, None, None]:
    """A pipe is emptied as fast as it fills, and what waits too long is dropped. Of a file, nothing is."""
    descriptor = _live_descriptor(stream)
    if descriptor is None:
        return _file_pieces(stream)
    backlog = Backlog(max(frame_bytes, _PIECE_BYTES // 16))
    return backlog.filled_by(partial(_drain, descriptor, backlog), must_finish=False)


def _live_descriptor(stream: BinaryIO) -> int | None:
    with suppress(OSError, AttributeError):
        return None if stat.S_ISREG(os.fstat(stream.fileno()).st_mode) else stream.fileno()
    return None


def _file_pieces(stream: BinaryIO) -> Generator[Piece, None, None]:
    offset = 0
    while data := stream.read(_PIECE_BYTES):
        yield offset, data, time.monotonic()
        offset += len(data)


def _drain(descriptor: int, backlog: Backlog) -> None:
    if sys.platform == "linux":  # a longer pipe holds what comes while this thread waits for its turn
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIECE_BYTES)
    offset = 0
    while backlog.wanted:
        if os.name == "posix" and not select.select([descriptor], [], [], 0.1)[0]:
            continue
        data = os.read(descriptor, _PIECE_BYTES)
        if not data:
            break
        backlog.put((offset, data, time.monotonic()), len(data))
        offset += len(data)
