"""The `filter` job, on files and on arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.roi import notch_reach, settled_roi
from isacrange.chain.sources.arrays import of_stacks, stacked
from isacrange.chain.sources.stored import of_recording
from isacrange.chain.stages.filtering import frame_filter
from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.grid import Grid
from isacrange.core.options import Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import span, whole
from isacrange.filters import FILTERS
from isacrange.filters.frame import FrameFilter
from isacrange.settings import options as o
from isacrange.settings.clashes import check_clashes
from isacrange.storage.filtered import NeedsEverySymbol, write_filtered
from isacrange.storage.header import grid_attributes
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
    path = Path(path)
    output = Path(output) if output else path.with_name(f"{path.stem}.filtered.h5")
    options = Options(roi_m, max_speed_mps=max_speed_mps)
    chosen = frame_filter(method, 1.0, regularisation, snr_db)
    if threads is not None:
        threads = whole(threads, "--threads", 1, 1024)
    if block is not None:
        block = whole(block, "--block", 1, limits.SYMBOLS)
    corrections: dict[str, Any] = {"calibration": calibration, "background": background}
    check_clashes([output], corrections | {"path": path})
    with open_recording(path) as recording:
        check_output(output, force)
        chain = Chain(of_recording(recording, keep_flagged=keep_flagged), options, **corrections)
        chain.threads = threads
        roi = settled_roi(chain)
        chosen = replace(chosen, reach=notch_reach(chain, roi, chosen.method, searched=options.finds_roi))
        attrs = _attributes(chain, chosen) | {"roi_m": roi}
        attrs |= {name: str(file) for name, file in corrections.items() if file}

        def write(block_symbols: int) -> None:
            chain.use_blocks(block_symbols, shorten=block is None)
            frames = (step.filtered[0] for step in chain.steps([chosen]))
            stored = attrs | {"block_symbols": block_symbols}
            write_filtered(output, chain.source.header, chain.stored.indices, frames, stored, force=force)

        try:
            write(chain.source.block(options.max_speed_mps, block))
        except NeedsEverySymbol:
            write(1)
    return output


def _attributes(chain: Chain, chosen: FrameFilter) -> dict[str, Any]:
    return grid_attributes(chain.source.grid) | {
        "filter": chosen.method,
        "filter_reach": float(chosen.reach) if FILTERS[chosen.method].uses_roi else None,
        "regularisation": (chosen.regularisation or "auto") if chosen.method == "roi-mmf" else None,
        "leakage_db": chain.source.leakage_db,
    }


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
    grid = Grid(spacing_hz)
    chain = Chain(of_stacks(*stacked(tx, rx), grid))
    chosen = frame_filter(method, grid.fraction(span(roi_m, "m", "the ROI")[1]), regularisation)
    responses = np.array([step.filtered[0].response for step in chain.steps([chosen])])
    return responses[0] if np.ndim(rx) < 3 else responses
