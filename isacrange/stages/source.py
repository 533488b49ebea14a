"""Filtered frames from a file: read from a filtered one, or made on the way from a recording."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from isacrange import notes
from isacrange.arrays import Array
from isacrange.channel.corrections import Corrections
from isacrange.errors import IsacError
from isacrange.estimation.frames.summing import at_first_path
from isacrange.filters import MOST_ACCURATE
from isacrange.filters.frame import FilteredFrame, FrameFilter
from isacrange.parallel import threaded
from isacrange.stages.hops import Hops
from isacrange.storage import hdf5
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import SPOILED, Header, with_instrument
from isacrange.storage.recording import Recording


@dataclass(frozen=True)
class Source:
    """The usable frames of an open file. It can be gone through more than once."""

    header: Header
    rows: Array
    """Which of the file's frames."""
    source: Recording | Filtered
    chain: FrameFilter | None = None
    """How to filter, for a recording."""
    threads: int | None = None
    corrections: Corrections | None = None
    hops: Hops | None = None
    """For a recording of hops, which make one wide frame."""

    @property
    def indices(self) -> Array:
        """Each frame's number in the recording."""
        return self.source.indices[self.rows].astype(int) if isinstance(self.source, Filtered) else self.rows

    @property
    def times_s(self) -> Array:
        return self.header.times_s[self.rows]

    def __iter__(self) -> Iterator[tuple[float, FilteredFrame]]:
        frames: Iterator[FilteredFrame]
        if isinstance(self.source, Filtered):
            frames = map(self._correct, self.source.frames(self.rows))
        else:
            frames = threaded(self._filter, self.rows.tolist(), self.threads if len(self.rows) > 1 else 1)
        frames = map(at_first_path, frames) if self.header.grid.relative else frames
        return zip(self.times_s.tolist(), frames, strict=False)

    def _correct(self, frame: FilteredFrame) -> FilteredFrame:
        if not self.corrections:
            return frame
        scene = self.corrections.scene(frame.sums)
        response, noise = self.corrections.on_response(frame.response, frame.gain, frame.noise_gain, scene)
        return replace(frame, sums=self.corrections.on_sums(frame.sums, scene), response=response, noise_gain=noise)

    def _filter(self, index: int) -> FilteredFrame:
        assert self.chain and isinstance(self.source, Recording)
        if self.hops:
            return self.hops.through(self.chain)
        tx, rx = self.source.frame(index)  # here, so that one thread reads while another computes
        try:
            times_s, prefixes_s = self.header.times_of(index), self.header.prefixes_s
            return self.chain(tx, rx, repeats=self.source.repeats, times_s=times_s, prefixes_s=prefixes_s)
        except IsacError as error:
            where = f", frame {index}" if type(error) is IsacError else ""
            raise type(error)(f"{self.header.path}{where}: {error}") from None

    def part(self, rows: slice) -> "Source":
        return replace(self, rows=self.rows[rows])

    def reaching(self, roi_m: tuple[float, float] | None) -> "Source":
        """The same frames, with a recording's filter set for this ROI."""
        reach = self.header.grid.fraction(roi_m[1]) if roi_m else 1.0
        return replace(self, chain=self.chain and replace(self.chain, reach=reach))


def of_recording(
    recording: Recording, *, keep_flagged: bool = False, threads: int | None = None, fastest_mps: float | None = None
) -> Source:
    """A recording's frames through the most accurate filter, less those flagged as clipped or broken."""
    header = recording.header
    spoiled = header.quality & SPOILED != 0
    indices = np.arange(header.frames) if keep_flagged or spoiled.all() else np.flatnonzero(~spoiled)
    if spoiled.any():
        fate = "used all the same" if len(indices) == header.frames else "left out"
        notes.warn(f"{header.path}: {spoiled.sum()} of {header.frames} frames are clipped or broken, and are {fate}")
    if recording.carriers_hz is not None:
        hops = Hops(recording, indices)
        return Source(hops.header, np.zeros(1, int), recording, FrameFilter(MOST_ACCURATE, 1.0, 1), hops=hops)
    chain = FrameFilter(
        MOST_ACCURATE,
        1.0,
        recording.block(None, fastest_mps),
        clean=not header.grid.relative,
        grid=header.grid,
        shorten=header.grid.has_speeds,
    )
    return Source(header, indices, recording, chain, threads)


@contextmanager
def open_frames(path: str | Path, fastest_mps: float | None = None, instrument: str | None = None) -> Iterator[Source]:
    """The frames of a recording or of a filtered file.

    They are filtered in this thread. Beside the estimator's many short calls, others add CPU and save no time.
    """
    with hdf5.open_ours(Path(path), "recording", "filtered") as (file, attrs):
        if attrs["kind"] == "recording":
            frames = of_recording(Recording(file, attrs), threads=1, fastest_mps=fastest_mps)
        else:
            filtered = Filtered(file, attrs)
            frames = Source(filtered.header, np.arange(filtered.header.frames), filtered)
        yield replace(frames, header=replace(frames.header, grid=with_instrument(frames.header.grid, instrument)))
