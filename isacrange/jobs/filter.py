"""The `filter` job, on files and on arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.disk.paths import check_output
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.frame import FrameFilter
from isacrange.jobs.estimate import Roi, as_frames, is_auto, search_roi, settle_roi, speed_limit
from isacrange.parallel import one_blas_thread
from isacrange.settings import options as o
from isacrange.settings.profile import READERS
from isacrange.settings.quantities import bounded, span, whole
from isacrange.stages.corrections import corrected
from isacrange.stages.source import Source, of_recording
from isacrange.storage.filtered import NeedsEverySymbol, write_filtered
from isacrange.storage.header import grid_attributes, leakage_db, read_grid
from isacrange.storage.recording import open_recording

_WIDEST_GUESSED_NOTCH = 0.25


def notch_reach(frames: Source, roi_m: tuple[float, float] | None, method: str, *, searched: bool = False) -> float:
    """How far a filter clears, as a fraction of the unambiguous range. Without an ROI, a notch covers what is there."""
    grid, chosen = frames.header.grid, FILTERS[method]
    if not (chosen.gains and chosen.uses_roi):
        return grid.fraction(roi_m[1]) if roi_m else 1.0
    if roi_m and not searched:
        return grid.fraction(roi_m[1])
    roi_m = roi_m or search_roi(frames)
    widest = min(_WIDEST_GUESSED_NOTCH, limits.NOTCH_BINS / frames.header.subcarriers)
    return min(grid.fraction(roi_m[1]) if roi_m else 0.0, widest)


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
    path, method = Path(path), filter_name(method)
    output = Path(output) if output else path.with_name(f"{path.stem}.filtered.h5")
    lam = READERS["regularisation"](regularisation, "--lambda")
    snr = None if snr_db is None else 10 ** (bounded(snr_db, "dB", "--snr", -100, 150) / 10)
    threads = None if threads is None else whole(threads, "--threads", 1, 1024)
    with open_recording(path) as recording:
        check_output(output, force, path, calibration, background)
        frames = corrected(of_recording(recording, keep_flagged=keep_flagged, threads=threads), calibration, background)
        assert frames.chain
        roi = settle_roi(frames, roi_m)
        block = None if block is None else whole(block, "--block", 1, limits.SYMBOLS)
        shorten = frames.chain.shorten and block is None
        block = frames.header.block(block) if frames.hops else recording.block(block, speed_limit(max_speed_mps))
        reach = notch_reach(frames, roi, method, searched=is_auto(roi_m))
        chain = replace(
            frames.chain, method=method, reach=reach, block=block, regularisation=lam, snr=snr, shorten=shorten
        )
        attrs = grid_attributes(frames.header.grid) | {"filter": method, "roi_m": roi}
        attrs["leakage_db"] = leakage_db(recording.file, recording.header)
        attrs["regularisation"] = (lam or "auto") if method == "roi-mmf" else None
        attrs |= {name: str(file) for name, file in (("calibration", calibration), ("background", background)) if file}
        for each in (chain, replace(chain, block=1)):
            with suppress(NeedsEverySymbol):
                filtered = (frame for _, frame in replace(frames, chain=each))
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
    single = np.ndim(rx) < 3
    tx, rx = as_frames(tx, rx)
    reach = read_grid({"subcarrier_spacing_hz": spacing_hz}).fraction(span(roi_m, "m", "the ROI")[1])
    chain = FrameFilter(
        filter_name(method), reach, rx.shape[1], READERS["regularisation"](regularisation, "regularisation")
    )
    responses = np.array([frame.response for frame in map(chain, tx, rx)])
    return responses[0] if single else responses
