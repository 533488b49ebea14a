"""Frames from what another radio hears: IQ samples on a pipe, or in a file."""

import math
import os
import select
import stat
import sys
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import BinaryIO

import numpy as np

from isacrange.arrays import Array
from isacrange.errors import IsacError
from isacrange.formats.base import Samples
from isacrange.formats.iq.interleaved import as_samples
from isacrange.live.backlog import Arrival, Backlog, Lookout
from isacrange.storage.header import Header
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.stream import FrameFinder
from isacrange.waveform.timing import Lock

Chunk = tuple[int, Array, float]
"""The number of its first sample, its samples, and when they arrived."""

_PIECE_BYTES = 1 << 20
_PATIENCE = 8  # periods


def arrivals(
    chunks: Iterable[Chunk], header: Header, tx: Array, numerology: Numerology, *, shared_clock: bool
) -> Generator[Arrival, None, None]:
    """Times count in samples, so those that the other radio lost are missing from them."""
    finder, lookout = FrameFinder(tx, numerology, shared_clock=shared_clock), Lookout()
    index, last, length = -1, None, numerology.frame_samples

    def locks() -> Iterator[tuple[Lock, float]]:
        arrived = time.monotonic()
        for first, samples, arrived in chunks:
            if not abs(samples[..., None].view(np.float32)).max(initial=0) < 1e12:
                raise IsacError(f"{header.path} holds NaN or absurd values from sample {first} on: check --sample-type")
            yield from ((lock, arrived) for lock in finder.feed(first, samples))
            if finder.misses >= _PATIENCE:
                check = "" if last is not None else ": check --tx, --profile and --sample-type"
                lookout.lost(f"no leakage of the transmitted frame shows in {header.path}{check}")
        yield from ((lock, arrived) for lock in finder.finish())

    for lock, arrived in locks():
        index += 1 if last is None else max(math.ceil((lock.start - last) / length - 0.01), 1)
        last = lock.start
        lookout.found()
        yield Arrival(header, index, (lock.start + length / 2) / numerology.sample_rate_hz, arrived, tx, lock.rx, True)
    if last is None:
        raise IsacError(f"no whole frame came from {header.path}: check --tx, --profile and --sample-type")


def file_chunks(segments: list[Samples], numerology: Numerology) -> Iterator[Chunk]:
    end, step = 0, max(numerology.frame_samples, 1 << 16)
    for each in segments:
        first = max(round(each.start_s * numerology.sample_rate_hz), end + bool(end))
        for offset in range(0, each.count, step):
            yield first + offset, each.read(offset, min(step, each.count - offset)), time.monotonic()
        end = first + each.count


def stream_chunks(stream: BinaryIO, rails: np.dtype, channels: int, frame_samples: int) -> Iterator[Chunk]:
    """A pipe is emptied as fast as it fills, and what waits too long is dropped. Of a file, nothing is."""
    width = 2 * channels * rails.itemsize
    if (descriptor := _live_descriptor(stream)) is None:
        pieces: Generator[tuple[int, bytes, float], None, None] = _file_pieces(stream)
    else:
        backlog = Backlog(max(width * frame_samples, _PIECE_BYTES // 16))
        pieces = backlog.filled_by(partial(_drain, descriptor, backlog), must_finish=False)
    end, spare = 0, b""
    with closing(pieces):
        for offset, data, arrived in pieces:
            if offset == end:
                first, whole = offset - len(spare), spare + data if spare else data
            else:
                first, whole = offset + -offset % width, data[-offset % width :]
            count, end = len(whole) // width, offset + len(data) if first <= offset + len(data) else -1
            values, spare = np.frombuffer(whole, rails, 2 * channels * count), whole[count * width :]
            samples = as_samples(values.reshape(count, channels, 2))
            yield first // width, samples if channels > 1 else samples[0], arrived


def _live_descriptor(stream: BinaryIO) -> int | None:
    with suppress(OSError, AttributeError):
        return None if stat.S_ISREG(os.fstat(stream.fileno()).st_mode) else stream.fileno()
    return None


def _file_pieces(stream: BinaryIO) -> Generator[tuple[int, bytes, float], None, None]:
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
