"""The paper's first algorithm: a filter's weights."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.chain.grid import Grid
from isacrange.core import limits
from isacrange.core.arguments import Roi, numbers, of_kind, roi_of
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import UsageError, spelt
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import FrameFilter
from isacrange.settings import options as o
from isacrange.settings.profile import READERS
from isacrange.tracking.summing import Aligner


def frame_filter(
    method: Any, reach: float = 1.0, regularisation: Any = o.LAMBDA.default, snr_db: Any = None
) -> FrameFilter:
    """A filter from a user's options."""
    lam = READERS["regularisation"](regularisation, spelt("regularisation", "--lambda"))
    snr = None if snr_db is None else 10 ** (bounded(snr_db, "dB", spelt("snr_db", "--snr"), -100, 150) / 10)
    return FrameFilter(filter_name(of_kind(method, str, "method")), reach, lam, snr)


@one_blas_thread
def filter_weights(
    tx: Any,
    grid: Grid,
    *,
    method: str = o.FILTER.default,
    roi_m: Roi = None,
    regularisation: float | str = o.LAMBDA.default,
    snr_db: float | str | None = None,
) -> Array:
    """A filter's weights w, in the shape of `tx`: (..., symbols, N), or (N,). The filter's response is conj(w)·rx.

    "mf"       w = x, the matched filter
    "rf"       w = 1/conj(x), the reciprocal filter
    "wiener"   w = x/(|x|² + 1/SNR), which needs `snr_db`
    "roi-mmf"  w = argmin ‖Zᴴw‖² + λ‖w‖² with wᴴx = N, the mismatched filter of Yang, Meng, Masouros and Han (2026)

    Z has a column x[n]·exp(j2πmn/N) for each lag 0 < |m| ≤ M, where M is the far edge of `roi_m` in bins, rounded up.
    λ is the `regularisation`, for symbols of unit power; "auto" picks it from `snr_db`. Each frame's weights are scaled
    so that conj(w)·tx has a mean of 1, and are 0 in its empty cells. Each port's weights come from its own symbols.

    >>> tx = np.random.default_rng(0).choice([-3, -1, 1, 3], 64)
    >>> weights = filter_weights(tx, Grid(spacing_hz=1e6), method="roi-mmf", roi_m=(5, 30))
    >>> abs(np.fft.ifft(weights.conj() * tx))[:4].round(2).tolist()
    [1.0, 0.0, 0.0, 0.0]
    """
    tx, spec = numbers(tx, "tx", hole=0), of_kind(grid, Grid, "grid")._spec
    roi = roi_of(roi_m, spec)
    chosen = frame_filter(method, spec.fraction(roi[1]) if roi else 1.0, regularisation, snr_db)
    kind = FILTERS[chosen.method]
    if not kind.gains:
        raise UsageError(f"method {chosen.method!r} works on a whole frame, and has no weights: use filter_symbols")
    if kind.uses_roi and not roi:
        raise UsageError(f"method {chosen.method!r} needs roi_m, such as (50, 250)")
    if chosen.snr is None and (kind.uses_snr or (kind.uses_roi and chosen.regularisation is None)):
        raise UsageError(f"method {chosen.method!r} needs snr_db here, since tx alone does not show it")
    frames = tx.reshape(-1, *np.atleast_2d(tx).shape[-2:])
    if np.count_nonzero(frames.any(axis=1), axis=1).min() < limits.FEWEST_SUBCARRIERS:
        raise UsageError(
            f"tx of shape {tx.shape} fills fewer than {limits.FEWEST_SUBCARRIERS} subcarriers: check its axes"
        )
    scale = unit_scale(tx)
    return np.array([chosen.weights(each * scale) * scale for each in frames]).reshape(tx.shape)


def mean_filtered(frames: Iterable[tuple[float, FilteredFrame]], *, lined_up: bool) -> FilteredFrame:
    """The mean response and gain, with the sum of the channels."""
    aligner, total, count = Aligner(), None, 0
    for time_s, frame in frames:
        frame, count = frame.turned(aligner.turn_of(time_s, frame.sums)) if lined_up else frame, count + 1
        if total is not None:
            response, gain = np.add(total.response, frame.response, dtype=complex), total.gain + frame.gain
            frame = replace(frame, sums=total.sums + frame.sums, response=response, gain=gain)
        total = frame
    assert total
    total = replace(
        total, response=total.response / count, gain=total.gain / count, noise_gain=total.noise_gain / count
    )
    return total.turned(aligner.to_mean_timing) if lined_up else total
