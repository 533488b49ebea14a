"""Opening a source of IQ samples, and the waveform that it echoes."""

import os
import sys
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from isacrange.errors import IsacError, UsageError, spelt
from isacrange.formats import recognise
from isacrange.formats.base import Request
from isacrange.formats.iq import samples as iq
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX, rail_type
from isacrange.live import from_samples
from isacrange.live.backlog import Arrival
from isacrange.radio.plan import SHARED_SEED, payload_of
from isacrange.radio.session import attributes_of_waveform
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.header import header_of


def arrivals_from(
    source: Any, profile: Profile, seed: int | None, tx: str | Path | None, sample_type: str | None, shared_clock: bool
) -> Generator[Arrival, None, None]:
    named = isinstance(source, str | os.PathLike)
    if not (named or hasattr(source, "read")):
        raise UsageError(f"source must be None, a file's name, '-' or an open binary file, not {type(source).__name__}")
    path, numerology = Path(source if named else "-"), profiles.numerology_of(profile)
    if named and str(path) != "-" and not path.exists():
        raise IsacError(f"{path} does not exist: check the path")
    given = {o.TX.key: tx, o.SAMPLE_TYPE.key: sample_type, o.POSITIONS.key: profile.positions_m or None}
    with ExitStack() as stack:
        request = Request(path, given, profile, {}, stack, recognise)
        if tx:
            sent = iq.transmitted(request, profile, numerology)
        else:
            payload = payload_of(profile, SHARED_SEED if seed is None else seed)[0]
            sent = payload.grid(payload.labels(0))
    header = header_of(
        Path("stdin" if named and str(path) == "-" else path), attributes_of_waveform(profile), sent.shape
    )
    if str(path) != "-" and (path.is_file() or path.is_dir()):
        chunks = _file_chunks(request, profile)
    else:
        rails = rail_type(sample_type or TYPE_OF_SUFFIX.get(path.suffix.lower(), ""))
        if rails is None:
            raise UsageError(f"a pipe does not say what its samples are: give {spelt('sample_type')}, such as cf32_le")
        if named and str(path) == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise UsageError("- stands for IQ samples on stdin, and none come: pipe them in")
        chunks = _pipe_chunks(source, rails, profile)
    return _closing(from_samples.arrivals(chunks, header, sent, numerology, shared_clock=shared_clock), chunks)


def _closing(arrivals: Iterator[Arrival], chunks: Generator[Any, None, None]) -> Generator[Arrival, None, None]:
    with closing(chunks):
        yield from arrivals


def _file_chunks(request: Request, profile: Profile) -> Generator[from_samples.Chunk, None, None]:
    numerology = profiles.numerology_of(profile)
    with ExitStack() as stack:
        segments = iq.open_segments(replace(request, stack=stack))
        iq.check_rate(request.path, segments[0], numerology)
        yield from from_samples.file_chunks(segments, numerology)


def _pipe_chunks(source: Any, rails: Any, profile: Profile) -> Generator[from_samples.Chunk, None, None]:
    with ExitStack() as stack:
        if not hasattr(source, "read"):
            source = sys.stdin.buffer if str(source) == "-" else stack.enter_context(open(source, "rb"))
        length = profiles.numerology_of(profile).frame_samples
        yield from from_samples.stream_chunks(source, rails, max(len(profile.positions_m), 1), length)
