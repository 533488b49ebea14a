"""The paper's first algorithm: a filter's weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arguments import numbers, of_kind
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import Grid
from isacrange.core.options import Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import FrameFilter
from isacrange.settings import options as o
from isacrange.tracking.aligning import Aligner


def frame_filter(
    method: Any, reach: float = 1.0, regularisation: Any = o.LAMBDA.default, snr_db: Any = None
) -> FrameFilter:
    """A filter from a user's options."""
    regularisation = o.LAMBDA.read(regularisation, spelt("regularisation", o.LAMBDA.flag))
    snr = None
    if snr_db is not None:
        snr = 10 ** (bounded(snr_db, "dB", spelt("snr_db", "--snr"), -100, 150) / 10)
    return FrameFilter(filter_name(of_kind(method, str, "method")), reach, regularisation, snr)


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
    tx = numbers(tx, "tx", hole=0)
    roi = Options(roi_m).for_one_frame(of_kind(grid, Grid, "grid")).roi_m
    chosen = frame_filter(method, grid.fraction(roi[1]) if roi else 1.0, regularisation, snr_db)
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
    return np.array([chosen.weights(frame * scale) * scale for frame in frames]).reshape(tx.shape)


class MeanResponse:
    """Feed it each filtered frame. It gives their mean response and gain, with the sum of their channels."""

    def __init__(self, *, lined_up: bool) -> None:
        self._aligner = Aligner() if lined_up else None
        self._total: FilteredFrame | None = None
        self._count = 0

    def add(self, frame: FilteredFrame) -> None:
        if self._aligner:
            frame = frame.turned(self._aligner.turn_of(frame.channel))
        if self._total:
            frame = replace(
                frame,
                channel=self._total.channel + frame.channel,
                response=np.add(self._total.response, frame.response, dtype=complex),
                gain=self._total.gain + frame.gain,
            )
        self._total = frame
        self._count += 1

    def mean(self) -> FilteredFrame:
        assert self._total
        mean = replace(
            self._total,
            response=self._total.response / self._count,
            gain=self._total.gain / self._count,
            noise_gain=self._total.noise_gain / self._count,
        )
        return mean.turned(self._aligner.to_mean_timing) if self._aligner else mean
