"""Opening a source of IQ samples, and the waveform that it echoes."""

import math
import os
import sys
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isacrange.chain.sources import from_samples
from isacrange.chain.sources.alignment import Alignment, Chunk
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, spelt
from isacrange.core.frame import Frame
from isacrange.formats import recognise
from isacrange.formats.base import Request
from isacrange.formats.iq import samples as iq
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX, rail_type
from isacrange.radio.plan import SHARED_SEED, payload_of
from isacrange.radio.session import attributes_of_waveform
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.header import grid_of_source


@dataclass(frozen=True)
class Sampled:
    """The options for another radio's samples."""

    source: Any
    seed: int | None
    tx: str | Path | None
    sample_type: str | None
    shared_clock: bool

    @property
    def path(self) -> Path:
        if isinstance(self.source, str | os.PathLike):
            return Path(self.source)
        if not hasattr(self.source, "read"):
            kind = type(self.source).__name__
            raise UsageError(f"source must be None, a file's name, '-' or an open binary file, not {kind}")
        return Path("-")

    @property
    def is_file(self) -> bool:
        if str(self.path) != "-" and not self.path.exists():
            raise IsacError(f"{self.path} does not exist: check the path")
        return str(self.path) != "-" and (self.path.is_file() or self.path.is_dir())

    def request(self, profile: Profile, stack: ExitStack) -> Request:
        given = {o.TX.key: self.tx, o.SAMPLE_TYPE.key: self.sample_type, o.POSITIONS.key: profile.positions_m or None}
        return Request(self.path, given, profile, {}, stack, recognise)


def as_the_file_says(sampled: Sampled, profile: Profile, settings: Mapping[str, Any]) -> Profile:
    """With the carrier and the sample rate that a file of samples names, unless `settings` do."""
    if not sampled.is_file:
        return profile
    with ExitStack() as stack:
        segments = iq.open_segments(sampled.request(profile, stack))
    carriers_hz = {segment.carrier_hz for segment in segments}
    rate_hz = segments[0].sample_rate_hz
    if len(carriers_hz) > 1:
        raise UsageError(f"{sampled.path} has segments on several carriers: `isacrange import` it, with --segment")
    carrier_hz = carriers_hz.pop()
    if carrier_hz and settings.get("carrier_hz") is None:
        profile = replace(profile, carrier_hz=carrier_hz, carrier_stated=True)
    if segments[0].channels > 1 and not profile.positions_m:
        raise UsageError(f"{sampled.path} has {segments[0].channels} channels: give their --positions")
    usual_hz = profiles.numerology_of(profile).sample_rate_hz
    if rate_hz and settings.get("sample_rate_hz") is None and not math.isclose(rate_hz, usual_hz):
        notes.warn(f"{sampled.path} was sampled at {rate_hz / 1e6:.8g} MS/s, which is taken as --sample-rate")
        profile = profiles.at_sample_rate(profile, rate_hz)
    return profile


def sampled_frames(sampled: Sampled, profile: Profile) -> Generator[Frame, None, None]:
    """The options are checked at once, and the samples are opened at the first frame."""
    path = sampled.path
    numerology = profiles.numerology_of(profile)
    sent = _sent(sampled, profile)
    from_stdin = str(path) == "-" and not hasattr(sampled.source, "read")
    grid = grid_of_source("stdin" if from_stdin else str(path), attributes_of_waveform(profile))
    grid = grid.changed(carrier_assumed=not profile.carrier_stated)
    if sampled.is_file:
        chunks = _file_chunks(sampled, profile)
        realign = None
    else:
        rails = rail_type(sampled.sample_type or TYPE_OF_SUFFIX.get(path.suffix.lower(), ""))
        if rails is None:
            raise UsageError(f"a pipe does not say what its samples are: give {spelt('sample_type')}, such as cf32_le")
        if from_stdin and (sys.stdin is None or sys.stdin.isatty()):
            raise UsageError("- stands for IQ samples on stdin, and none come: pipe them in")
        alignment = Alignment(rails, max(len(profile.positions_m), 1), numerology.frame_samples)
        chunks = _pipe_chunks(sampled.source, alignment)
        realign = alignment.realign
    framer = from_samples.Framer(grid, sent, numerology, realign, shared_clock=sampled.shared_clock)
    return _closing(framer.frames(chunks), chunks)


def _sent(sampled: Sampled, profile: Profile) -> Array:
    if sampled.tx:
        with ExitStack() as stack:
            return iq.transmitted(sampled.request(profile, stack), profile, profiles.numerology_of(profile))
    payload, _ = payload_of(profile, SHARED_SEED if sampled.seed is None else sampled.seed)
    return payload.grid(payload.labels(0))


def _closing(frames: Iterator[Frame], chunks: Generator[Chunk, None, None]) -> Generator[Frame, None, None]:
    with closing(chunks):
        yield from frames


def _file_chunks(sampled: Sampled, profile: Profile) -> Generator[Chunk, None, None]:
    with ExitStack() as stack:
        segments = iq.open_segments(sampled.request(profile, stack))
        yield from from_samples.file_chunks(segments, profiles.numerology_of(profile))


def _pipe_chunks(source: Any, alignment: Alignment) -> Generator[Chunk, None, None]:
    with ExitStack() as stack:
        if not hasattr(source, "read"):
            source = sys.stdin.buffer if str(source) == "-" else stack.enter_context(open(source, "rb"))
        pieces = stack.enter_context(closing(from_samples.pieces_of(source, alignment.frame_bytes)))
        yield from alignment.chunks(pieces)
