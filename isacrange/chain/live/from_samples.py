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

from isacrange.chain.live.alignment import ABSURD, Chunk, Piece, are_absurd
from isacrange.chain.live.backlog import Arrival, Backlog, Lookout
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.formats.base import Samples
from isacrange.storage.header import Header
from isacrange.waveform.clipping import is_clipped
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.stream import FrameFinder, Realign
from isacrange.waveform.timing import Lock

_PIECE_BYTES = 1 << 20
_PATIENCE = 8  # periods


def arrivals(
    chunks: Iterable[Chunk],
    header: Header,
    tx: Array,
    numerology: Numerology,
    realign: Realign | None,
    *,
    shared_clock: bool,
) -> Generator[Arrival, None, None]:
    """Times count in samples, so those that the other radio lost are missing from them."""
    finder, lookout = FrameFinder(tx, numerology, realign, shared_clock=shared_clock), Lookout()
    index, last, length = -1, None, numerology.frame_samples
    absurd = clipped = False

    def why_none() -> str:
        if absurd:
            return f"{header.path} holds NaN or absurd values: check --sample-type"
        return f"no whole frame came from {header.path}: check --tx, --profile, --sample-rate and --sample-type"

    def locks() -> Iterator[tuple[Lock, float]]:
        nonlocal absurd, clipped
        arrived = time.monotonic()
        for first, samples, arrived in chunks:
            if are_absurd(samples):  # bytes that are no samples
                rails = samples[..., None].view(np.float32)
                absurd, samples = True, np.where((abs(rails) < ABSURD).all(-1), samples, 0)
            elif not clipped and is_clipped(samples):
                clipped = True
                notes.warn(f"the samples of {header.path} clip, which hides weak targets: lower the receive gain")
            yield from ((lock, arrived) for lock in finder.feed(first, samples))
            if finder.misses >= _PATIENCE and absurd and last is None:
                raise IsacError(why_none())
            if finder.misses >= _PATIENCE:
                check = "" if last is not None else ": check --tx, --profile, --sample-rate and --sample-type"
                lookout.lost(f"no leakage of the transmitted frame shows in {header.path}{check}")
        yield from ((lock, arrived) for lock in finder.finish())

    for lock, arrived in locks():
        index += 1 if last is None else max(math.ceil((lock.start - last) / length - 0.01), 1)
        last = lock.start
        lookout.found()
        yield Arrival(header, index, (lock.start + length / 2) / numerology.sample_rate_hz, arrived, tx, lock.rx, True)
    if last is None:
        raise IsacError(why_none())


def file_chunks(segments: list[Samples], numerology: Numerology) -> Iterator[Chunk]:
    end, step = 0, max(numerology.frame_samples, 1 << 16)
    for each in segments:
        first = max(round(each.start_s * numerology.sample_rate_hz), end + bool(end))
        for offset in range(0, each.count, step):
            yield first + offset, each.read(offset, min(step, each.count - offset)), time.monotonic()
        end = first + each.count


def pieces_of(stream: BinaryIO, frame_bytes: int) -> Generator[Piece, None, None]:
    """A pipe is emptied as fast as it fills, and what waits too long is dropped. Of a file, nothing is."""
    if (descriptor := _live_descriptor(stream)) is None:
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
        if not (data := os.read(descriptor, _PIECE_BYTES)):
            break
        backlog.put((offset, data, time.monotonic()), len(data))
        offset += len(data)
