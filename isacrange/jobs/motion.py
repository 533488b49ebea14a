"""The `motion` job."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.motion import FEWEST_SAMPLES, Batch, MotionStage, band_of, check_length
from isacrange.chain.source import Source, open_frames
from isacrange.core import notes
from isacrange.core.arguments import Roi, options_of
from isacrange.core.arrays import Array, divide
from isacrange.core.errors import IsacError
from isacrange.core.parallel import one_blas_thread
from isacrange.jobs.roi import parse_roi
from isacrange.settings import options as o
from isacrange.settings.clashes import keeps_inputs
from isacrange.storage import hdf5
from isacrange.storage.motions import Motion, write_motions
from isacrange.storage.paths import check_output
from isacrange.storage.recording import Recording

_LONG_FRAME_S = 0.05  # a shorter frame is one sample, unless faster rates are asked for
_BATCH_CELLS = 1 << 15


@one_blas_thread
@keeps_inputs
def motion_file(
    path: str | Path,
    output: str | Path | None = None,
    *,
    roi_m: Roi = None,
    rates_hz: Any = None,
    pfa: float = o.PFA.default,
    force: bool = False,
) -> list[Motion]:
    """What moves to and fro in a recording or a filtered file, as `find_motion` gives it.

    Without `roi_m`, the search reaches from 0 m to the far edge of the file's ROI. `output` stores the displacements,
    as .h5 or .csv.
    """
    path, band_hz, pfa = Path(path), band_of(rates_hz), options_of(pfa=pfa).pfa
    if output:
        check_output(Path(output), force)
    with open_frames(path) as frames:
        found = motions_in(frames, parse_roi(roi_m), band_hz, pfa)
        attrs = hdf5.inherited(frames.header.attrs)
    if output:
        write_motions(Path(output), found, attrs, path, force=force)
    return found


def motions_in(
    frames: Source, roi_m: tuple[float, float] | None, band_hz: tuple[float, float] | None, pfa: float
) -> list[Motion]:
    """With the checks and the remarks that a user needs."""
    header, path = frames.header, frames.header.path
    timed = (
        header.grid.symbol_duration_s or header.grid.own_times or "frame_time_s" in getattr(frames.stored, "file", ())
    )
    if not timed or (np.diff(frames.times_s) <= 0).any() or frames.hops:
        raise IsacError(f"{path} has no rising times: import it with --symbol-duration, or add frame_time_s")
    check_length(str(path), float(np.ptp(span_of(frames))), band_hz)
    stage = MotionStage(header.grid, span_of(frames), roi_m or (header.roi_m and (0.0, header.roi_m[1])), band_hz, pfa)
    found = stage(samples_of(frames, band_hz))
    if not stage.searched:
        raise IsacError(f"{path} has too few frames to show a rate: record {FEWEST_SAMPLES} or more within two minutes")
    if any(each.ambiguous for each in found) or (not found and stage.repeat_hz < 1):
        notes.warn(
            f"{path}: its frames are too rare to tell a rate f from {stage.repeat_hz:.3g} Hz ± f: record more "
            "often, or rule those out with --rates"
        )
    if found and header.grid.relative:
        notes.warn(
            f"{path}: a Wi-Fi log holds no absolute range, and shows no amplitude: ranges count from the first path"
        )
    return found


def _symbol_times(frames: Source, row: int) -> Array:
    """From the middle of the frame."""
    header = frames.header
    own = header.times_of(int(frames.rows[row]))
    own = np.arange(header.symbols) * (header.grid.symbol_duration_s or 0.0) if own is None else own
    return own - (own[0] + own[-1]) / 2


def span_of(frames: Source) -> tuple[float, float]:
    first, last = frames.times_s[0] + _symbol_times(frames, 0)[0], frames.times_s[-1] + _symbol_times(frames, -1)[-1]
    return float(first), float(last)


def samples_of(frames: Source, band_hz: tuple[float, float] | None) -> Iterator[Batch]:
    """In batches, since a log has very many."""
    held: list[Batch] = []
    cells = 0
    for times_s, channels in _by_frame(frames, band_hz):
        step = max(_BATCH_CELLS // channels[0].size, 1) if len(times_s) else 1
        for first in range(0, len(times_s), step):
            held.append((times_s[first : first + step], channels[first : first + step]))
            if (cells := cells + held[-1][1].size) >= _BATCH_CELLS:
                yield np.concatenate([each for each, _ in held]), np.concatenate([each for _, each in held])
                held, cells = [], 0
    if held:
        yield np.concatenate([each for each, _ in held]), np.concatenate([each for _, each in held])


def _by_frame(frames: Source, band_hz: tuple[float, float] | None) -> Iterator[Batch]:
    """A card's packets and the symbols of a long frame are each a sample, and need no channel estimator."""
    stored, grid, length_s = frames.stored, frames.header.grid, float(np.ptp(_symbol_times(frames, 0)))
    apart = (
        grid.relative
        or frames.header.symbols == 1
        or length_s > min(_LONG_FRAME_S, 0.25 / band_hz[1] if band_hz else np.inf)
    )
    if apart and isinstance(stored, Recording) and grid.ports == 1:
        for row, (index, time_s) in enumerate(zip(frames.rows, frames.times_s, strict=True)):
            tx, rx = stored.frame(int(index))
            if not np.isfinite(rx).all():
                raise IsacError(f"{frames.header.path}: frame {index} holds NaN or infinite values; mend or drop it")
            filled = tx.any(axis=1)
            yield (
                time_s + _symbol_times(frames, row)[filled],
                divide(rx.reshape(-1, *tx.shape), tx).swapaxes(0, 1)[filled],
            )
        return
    for row, (time_s, sums) in enumerate(frames.channels()):
        b, p, times_s = sums.b.reshape(-1, *sums.p.shape), sums.p, np.zeros(1)
        if apart:
            starts = np.arange(0, sums.symbols, sums.block)
            times_s = np.add.reduceat(_symbol_times(frames, row), starts) / np.diff(starts, append=sums.symbols)
        else:
            b, p = b.sum(1, keepdims=True), p.sum(0, keepdims=True)
        yield time_s + times_s[p.any(axis=1)], divide(b, p).swapaxes(0, 1)[p.any(axis=1)]


def slower_motion(frames: Source, roi_m: tuple[float, float] | None, pfa: float) -> bool:
    """Whether the first two minutes hold any, however short the recording is."""
    frames = frames.part(slice(int(np.searchsorted(frames.times_s, frames.times_s[0] + 120)) or 1))
    first_s, last_s = span_of(frames)
    if last_s - first_s < 0.5 or (np.diff(frames.times_s) <= 0).any() or frames.hops:
        return False
    with notes.holding():
        stage = MotionStage(frames.header.grid, (first_s, last_s), roi_m and (0.0, roi_m[1]), None, pfa)
        return bool(stage(samples_of(frames, None)))
