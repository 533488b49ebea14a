"""Running the first stages over a whole file: each frame's channel, or its response behind a filter."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from isacrange.chain.channel import ChannelStage
from isacrange.chain.hops import Hops
from isacrange.channel.corrections import Corrections
from isacrange.core import notes
from isacrange.core.arrays import Array, divide
from isacrange.core.channel import Sums
from isacrange.core.errors import IsacError
from isacrange.core.parallel import threaded
from isacrange.estimation.first_path import at_first_path, to_first_path
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import FrameFilter
from isacrange.storage import hdf5
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import SPOILED, Header, with_instrument
from isacrange.storage.recording import Recording
from isacrange.waveform.wifi.symptoms import mirrored

Product = TypeVar("Product")
_LOOKED_AT = 20  # frames


@dataclass(frozen=True)
class Arrays:
    """Frames in memory, in the place of a recording. Both have an axis for the frames first."""

    tx: Array
    rx: Array
    repeats = False

    def frame(self, index: int) -> tuple[Array, Array]:
        return self.tx[index], self.rx[index]


@dataclass(frozen=True)
class Source:
    """The usable frames of an open file. They can be gone through more than once."""

    header: Header
    rows: Array
    """Which of the file's frames."""

    stored: Recording | Filtered | Arrays
    stage: ChannelStage | None = None
    """None for a filtered file, which holds the channels already."""

    threads: int | None = None
    corrections: Corrections = Corrections()  # noqa: RUF009 (frozen)
    hops: Hops | None = None
    """For a recording of hops, which make one wide frame."""

    @property
    def indices(self) -> Array:
        """Each frame's number in the recording."""
        return self.stored.indices[self.rows].astype(int) if isinstance(self.stored, Filtered) else self.rows

    @property
    def times_s(self) -> Array:
        return self.header.times_s[self.rows]

    def part(self, rows: slice) -> "Source":
        return replace(self, rows=self.rows[rows])

    def channels(self) -> Iterator[tuple[float, Sums]]:
        """Each frame's time and channel."""
        if isinstance(self.stored, Filtered):
            raw: Iterable[Sums] = (frame.sums for frame in self.stored.frames(self.rows))
        else:
            raw = self._from_symbols(lambda tx, rx, sums: sums)
        found = (self.corrections.on_sums(sums, self.corrections.scene(sums)) for sums in raw)
        return self._timed(map(at_first_path, found) if self.header.grid.relative else found)

    def filtered(self, chosen: FrameFilter | None) -> Iterator[tuple[float, FilteredFrame]]:
        """Each frame of a recording behind the `chosen` filter, or each of a filtered file behind its own."""
        if isinstance(self.stored, Filtered):
            found: Iterator[FilteredFrame] = map(self._corrected, self.stored.frames(self.rows))
        else:
            assert chosen
            found = self._from_symbols(lambda tx, rx, sums: chosen(tx, rx, sums, self.corrections))
        if self.header.grid.relative:
            found = (frame.turned(*to_first_path(frame.sums)) for frame in found)
        return self._timed(found)

    def responses(self, chosen: FrameFilter | None) -> Iterator[tuple[float, Array]]:
        """As `filtered`, with the response alone."""
        if isinstance(self.stored, Filtered) and self.corrections.empty:
            return self._timed(self.stored.responses(self.rows))
        return ((time_s, frame.response) for time_s, frame in self.filtered(chosen))

    def _timed(self, products: Iterable[Product]) -> Iterator[tuple[float, Product]]:
        return zip(self.times_s.tolist(), products, strict=False)

    def _corrected(self, frame: FilteredFrame) -> FilteredFrame:
        scene = self.corrections.scene(frame.sums)
        response, noise = self.corrections.on_response(frame.response, frame.gain, frame.noise_gain, scene)
        return replace(frame, sums=self.corrections.on_sums(frame.sums, scene), response=response, noise_gain=noise)

    def _from_symbols(self, make: Callable[[Array, Array, Sums], Product]) -> Iterator[Product]:
        """What `make` gives for each frame's tx, rx and uncorrected channel."""

        def work(index: int, reference: bool = False) -> Product:
            assert self.stage and not isinstance(self.stored, Filtered)
            if self.hops:
                return make(*self.hops.as_one_symbol())
            tx, rx = self.stored.frame(index)  # here, so that one thread reads while another computes
            try:
                timing = self.header.times_of(index), self.header.prefixes_s
                return make(tx, rx, self.stage(tx, rx, *timing, repeats=self.stored.repeats, reference=reference))
            except IsacError as error:
                if isinstance(self.stored, Arrays):
                    raise
                where = f", frame {index}" if type(error) is IsacError else ""
                raise type(error)(f"{self.header.path}{where}: {error}") from None

        assert self.stage
        rows, done = self.rows.tolist(), 0
        while done < len(rows):
            yield work(rows[done], reference=True)
            run = rows[done + 1 : done + 1 + self.stage.frames_served]
            yield from threaded(work, run, self.threads if len(run) > 1 else 1)
            done += 1 + len(run)


def usable_rows(header: Header, keep_flagged: bool) -> Array:
    """The frames less those flagged as clipped or broken, unless that leaves none."""
    spoiled = header.quality & SPOILED != 0
    rows = np.arange(header.frames) if keep_flagged or spoiled.all() else np.flatnonzero(~spoiled)
    if spoiled.any():
        fate = "used all the same" if len(rows) == header.frames else "left out"
        notes.warn(f"{header.path}: {spoiled.sum()} of {header.frames} frames are clipped or broken, and are {fate}")
    return rows


def of_recording(
    recording: Recording, *, keep_flagged: bool = False, threads: int | None = None, fastest_mps: float | None = None
) -> Source:
    header, rows = recording.header, usable_rows(recording.header, keep_flagged)
    if recording.carriers_hz is not None:
        hops = Hops(recording, rows)
        return Source(hops.header, np.zeros(1, int), recording, ChannelStage(hops.header.grid, 1), hops=hops)
    return Source(header, rows, recording, ChannelStage(header.grid, recording.block(None, fastest_mps)), threads)


@contextmanager
def open_frames(path: str | Path, fastest_mps: float | None = None, instrument: str | None = None) -> Iterator[Source]:
    """The frames of a recording or of a filtered file.

    Their channels are estimated in this thread. Beside the estimator's many short calls, others add CPU and save no
    time.
    """
    with hdf5.open_ours(Path(path), "recording", "filtered") as (file, attrs):
        if attrs["kind"] == "recording":
            frames = of_recording(Recording(file, attrs), threads=1, fastest_mps=fastest_mps)
        else:
            filtered = Filtered(file, attrs)
            frames = Source(filtered.header, np.arange(filtered.header.frames), filtered)
        grid = replace(with_instrument(frames.header.grid, instrument), mirrored=_may_be_mirrored(frames))
        yield replace(frames, header=replace(frames.header, grid=grid))


def _may_be_mirrored(frames: Source) -> bool:
    """For a Wi-Fi log whose sign was not settled when it was imported."""
    grid = frames.header.grid
    if not grid.relative or frames.header.attrs.get("sign_settled"):
        return False
    first = frames.part(slice(_LOOKED_AT)).channels()
    channels = np.vstack([divide(sums.b.sum(-2), sums.p.sum(0)) for _, sums in first])
    return mirrored(channels, grid.spacing_hz) is not False
