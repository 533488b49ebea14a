"""What moves to and fro in a source, from its channel against time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from isacrange.chain.sources.base import Stored
from isacrange.chain.sources.stored import HopsFile, RecordingFile
from isacrange.chain.stages.motion import FEWEST_SAMPLES, Batch, MotionStage, check_length
from isacrange.core import notes
from isacrange.core.arrays import Array, divide
from isacrange.core.errors import IsacError
from isacrange.core.options import Options
from isacrange.storage.motions import Motion

if TYPE_CHECKING:
    from isacrange.chain.chain import Chain

_LONG_FRAME_S = 0.05  # a shorter frame is one sample, unless faster rates are asked for
_BATCH_CELLS = 1 << 15
_GLANCE_S = 120.0


def motions_in(chain: "Chain", options: Options, band_hz: tuple[float, float] | None) -> list[Motion]:
    """With the checks and the remarks that a user needs."""
    source = chain.stored
    path = source.header.path
    if not (source.timed and source.in_order) or isinstance(source, HopsFile):
        raise IsacError(f"{path} has no rising times: import it with --symbol-duration, or add frame_time_s")
    span_s = _span_of(source)
    check_length(str(path), span_s[1] - span_s[0], band_hz)
    roi_m = options.roi_m or _from_zero(source.header.roi_m)
    stage = MotionStage(source.grid, span_s, roi_m, band_hz, options.pfa)
    motions = stage(_samples(chain, band_hz))
    if not stage.searched:
        raise IsacError(f"{path} has too few frames to show a rate: record {FEWEST_SAMPLES} or more within two minutes")
    if any(motion.ambiguous for motion in motions) or (not motions and stage.repeat_hz < 1):
        notes.warn(
            f"{path}: its frames are too rare to tell a rate f from {stage.repeat_hz:.3g} Hz ± f: record more "
            "often, or rule those out with --rates"
        )
    if motions and source.grid.relative:
        notes.warn(
            f"{path}: a Wi-Fi log holds no absolute range, and shows no amplitude: ranges count from the first path"
        )
    return motions


def slower_motion(chain: "Chain", options: Options) -> bool:
    """Whether the first two minutes hold any, however short the recording is."""
    if not isinstance(chain.source, Stored) or isinstance(chain.source, HopsFile):
        return False
    times_s = chain.source.times_s
    chain = chain.part(slice(int(np.searchsorted(times_s, times_s[0] + _GLANCE_S)) or 1))
    first_s, last_s = _span_of(chain.stored)
    if last_s - first_s < 0.5 or not chain.stored.in_order:
        return False
    with notes.holding():
        stage = MotionStage(chain.source.grid, (first_s, last_s), _from_zero(options.roi_m), None, options.pfa)
        return bool(stage(_samples(chain, None)))


def _from_zero(roi_m: tuple[float, float] | None) -> tuple[float, float] | None:
    return (0.0, roi_m[1]) if roi_m else None


def _symbol_times(source: Stored, position: int) -> Array:
    """From the middle of the frame at this position among the source's."""
    header = source.header
    times_s = header.times_of(int(source.rows[position]))
    if times_s is None:
        times_s = np.arange(header.symbols) * (header.grid.symbol_duration_s or 0.0)
    return times_s - (times_s[0] + times_s[-1]) / 2


def _span_of(source: Stored) -> tuple[float, float]:
    first_s = source.times_s[0] + _symbol_times(source, 0)[0]
    last_s = source.times_s[-1] + _symbol_times(source, -1)[-1]
    return float(first_s), float(last_s)


def _samples(chain: "Chain", band_hz: tuple[float, float] | None) -> Iterator[Batch]:
    """In batches, since a log has very many."""
    held: list[Batch] = []
    cells = 0
    for times_s, channels in _by_frame(chain, band_hz):
        step = max(_BATCH_CELLS // channels[0].size, 1) if len(times_s) else 1
        for first in range(0, len(times_s), step):
            piece = slice(first, first + step)
            held.append((times_s[piece], channels[piece]))
            cells += channels[piece].size
            if cells >= _BATCH_CELLS:
                yield _joined(held)
                held = []
                cells = 0
    if held:
        yield _joined(held)


def _joined(batches: list[Batch]) -> Batch:
    times_s, channels = zip(*batches, strict=True)
    return np.concatenate(times_s), np.concatenate(channels)


def _by_frame(chain: "Chain", band_hz: tuple[float, float] | None) -> Iterator[Batch]:
    """A card's packets and the symbols of a long frame are each a sample, and need no channel estimator."""
    source = chain.stored
    longest_sample_s = min(_LONG_FRAME_S, 0.25 / band_hz[1]) if band_hz else _LONG_FRAME_S
    is_long = float(np.ptp(_symbol_times(source, 0))) > longest_sample_s
    in_pieces = source.grid.relative or source.header.symbols == 1 or is_long
    if in_pieces and isinstance(source, RecordingFile) and source.grid.ports == 1:
        yield from _by_symbol(source)
        return
    for position, channel in enumerate(chain.channels()):
        b = channel.b.reshape(-1, *channel.p.shape)
        p = channel.p
        if in_pieces:
            times_s = channel.block_means(_symbol_times(source, position))
        else:
            times_s = np.zeros(1)
            b = b.sum(1, keepdims=True)
            p = p.sum(0, keepdims=True)
        filled = p.any(axis=1)
        yield channel.time_s + times_s[filled], divide(b, p).swapaxes(0, 1)[filled]


def _by_symbol(source: RecordingFile) -> Iterator[Batch]:
    for position, frame in enumerate(source.frames()):
        if not np.isfinite(frame.rx).all():
            raise IsacError(f"{source.name}: frame {frame.index} holds NaN or infinite values; mend or drop it")
        filled = frame.tx.any(axis=1)
        channels = divide(frame.rx.reshape(-1, *frame.tx.shape), frame.tx).swapaxes(0, 1)
        yield frame.time_s + _symbol_times(source, position)[filled], channels[filled]
