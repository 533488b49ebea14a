"""The `filter` job, on files and on arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.corrections import corrected
from isacrange.chain.filtering import frame_filter
from isacrange.chain.grid import Grid
from isacrange.chain.source import of_recording
from isacrange.core import limits
from isacrange.core.arguments import Roi, speed_limit
from isacrange.core.arrays import Array
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import span, whole
from isacrange.filters import FILTERS
from isacrange.jobs.arrays import as_frames, source_of
from isacrange.jobs.roi import is_auto, notch_reach, settle_roi
from isacrange.settings import options as o
from isacrange.settings.clashes import check_clashes
from isacrange.storage.filtered import NeedsEverySymbol, write_filtered
from isacrange.storage.header import grid_attributes, leakage_db
from isacrange.storage.paths import check_output
from isacrange.storage.recording import open_recording


@one_blas_thread
def filter_file(
    path: str | Path,
    output: str | Path | None = None,
    *,
    method: str = o.FILTER.default,
    roi_m: Roi = None,
    regularisation: float | str = o.LAMBDA.default,
    snr_db: float | str | None = None,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    block: int | None = None,
    keep_flagged: bool = False,
    threads: int | None = None,
    force: bool = False,
    max_speed_mps: float | str | None = None,
) -> Path:
    """Filter a recording into a new file, NAME.filtered.h5 unless given, and return its path.

    `regularisation` is the ROI-MMF's λ or "auto". `snr_db` serves "wiener" and "auto", and is measured if None.
    `block` is how many symbols are summed at a time for Doppler. By default that suits `max_speed_mps`, or any
    faster mover that the frames hold.
    """
    path, chosen = Path(path), frame_filter(method, 1.0, regularisation, snr_db)
    output = Path(output) if output else path.with_name(f"{path.stem}.filtered.h5")
    threads = None if threads is None else whole(threads, "--threads", 1, 1024)
    block = None if block is None else whole(block, "--block", 1, limits.SYMBOLS)
    check_clashes([output], {"path": path, "calibration": calibration, "background": background})
    with open_recording(path) as recording:
        check_output(output, force)
        frames = corrected(of_recording(recording, keep_flagged=keep_flagged, threads=threads), calibration, background)
        assert frames.stage
        roi = settle_roi(frames, roi_m)
        chosen = replace(chosen, reach=notch_reach(frames, roi, chosen.method, searched=is_auto(roi_m)))
        size = 1 if frames.hops else recording.block(block, speed_limit(max_speed_mps))
        stage = replace(frames.stage, block=size, shorten=block is None)
        attrs = grid_attributes(frames.header.grid) | {"filter": chosen.method, "roi_m": roi}
        attrs["filter_reach"] = float(chosen.reach) if FILTERS[chosen.method].uses_roi else None
        attrs["leakage_db"] = leakage_db(recording.file, recording.header)
        attrs["regularisation"] = (chosen.regularisation or "auto") if chosen.method == "roi-mmf" else None
        attrs |= {name: str(file) for name, file in (("calibration", calibration), ("background", background)) if file}
        for each in (stage, replace(stage, block=1)):
            with suppress(NeedsEverySymbol):
                filtered = (frame for _, frame in replace(frames, stage=each).filtered(chosen))
                write_filtered(
                    output, frames.header, frames.indices, filtered, attrs | {"block_symbols": each.block}, force=force
                )
                break
    return output


@one_blas_thread
def filter_symbols(
    tx: Any,
    rx: Any,
    *,
    spacing_hz: float | str,
    roi_m: str | Sequence[float],
    method: str = o.FILTER.default,
    regularisation: float | str = o.LAMBDA.default,
) -> Array:
    """Each frame's filtered frequency response, shape ([frames,] subcarriers). Its inverse FFT is the range profile.

    >>> tx = np.random.default_rng(0).choice([-3, -1, 1, 3], (8, 64))
    >>> response = filter_symbols(tx, 0.5 * tx, spacing_hz="1MHz", roi_m=(5, 30))
    >>> abs(np.fft.ifft(response))[:4].round(3).tolist()
    [0.5, 0.0, 0.0, 0.0]
    """
    frames, grid = as_frames(tx, rx), Grid(spacing_hz)._spec
    chosen = frame_filter(method, grid.fraction(span(roi_m, "m", "the ROI")[1]), regularisation)
    responses = np.array([response for _, response in source_of(*frames, grid).responses(chosen)])
    return responses[0] if np.ndim(rx) < 3 else responses
