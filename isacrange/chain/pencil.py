"""The paper's second algorithm: the matrix pencil."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.chain.calibration import Calibration, calibrated
from isacrange.chain.grid import Grid
from isacrange.core import limits, notes
from isacrange.core.arguments import Roi, numbers, of_kind, options_of, roi_of
from isacrange.core.arrays import Array, decibels, divide
from isacrange.core.channel import Sums, used_tones
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.grid import GridSpec
from isacrange.core.instruments import INSTRUMENTS
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import whole
from isacrange.core.target import Target
from isacrange.estimation.detection.aliases import range_lobes
from isacrange.estimation.pencil.echoes import pencil_echoes
from isacrange.settings import options as o
from isacrange.tracking.summing import Aligner, FrameSum, own_timing
from isacrange.tracking.unsteady import steady_echoes

RANGE_ONLY = (
    "the matrix pencil gives ranges alone: it has no speed or angle, and a mover fades in the mean that it reads"
)


_FRAMES_DIFFER = (
    "something moves from frame to frame, and what it leaves in their mean is no still target: the method ml follows it"
)
_COMPARED_ROWS = 16


class UnevenTones(IsacError):
    """The pencil cannot read this response."""


@one_blas_thread
def matrix_pencil(
    response: Any,
    grid: Grid,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    pfa: float = o.PFA.default,
    symbols: int = 1,
    calibration: Calibration = None,
) -> list[Target]:
    """The targets in a filter's response, in ascending range, by a matrix pencil on its range profile.

    `response` has the shape ([antennas,] [symbols,] N), and is 0 on empty subcarriers. Its mean over the symbols is
    taken as Σ α·zⁿ + noise, with z = exp(−j4π·spacing_hz·range/c). The z are the eigenvalues of the Loewner pencil of
    the bins up to the far edge of `roi_m`, and are then polished by least squares. Behind "roi-mmf", give the filter's
    own `roi_m`, since its sidelobes begin there. Several antennas share their z.

    The number of targets is that of the minimum description length, with `pfa` as the chance of a false one. `count`
    asks for that many instead, and marks any that do not stand out as `forced`. No target has a speed or an angle.

    The SNR is for one symbol at the filter's output, so sidelobes count as noise. If each row is a mean already,
    `symbols` says of how many. `calibration` is as for `estimate_channel`.

    >>> response = np.exp(-4j * np.pi * 200e3 * np.outer([60.9, 62.4], np.arange(256)) / 299_792_458).sum(axis=0)
    >>> [round(target.range_m, 2) for target in matrix_pencil(response, Grid(spacing_hz=200e3), roi_m=(10, 150))]
    [60.9, 62.4]
    """
    given, spec = numbers(response, "response", hole=0), of_kind(grid, Grid, "grid")._spec
    antennas, n = len(spec.places_m), given.shape[-1]
    options = options_of(roi=roi_of(roi_m, spec), count=count, pfa=pfa)
    if (
        given.ndim > 3
        or (len(given) != antennas and (antennas > 1 or given.ndim == 3))
        or given.ndim < min(antennas, 2)
    ):
        raise UsageError(
            f"response has shape {given.shape}: give ([antennas,] [symbols,] subcarriers), with an antenna for each "
            f"of the grid's positions_m, of which there are {len(spec.positions_m)}"
        )
    rows = given.reshape(antennas, -1, n)
    if np.count_nonzero(filled := rows.any(axis=0).sum(0)) < limits.FEWEST_SUBCARRIERS or n > limits.SUBCARRIERS:
        raise UsageError(
            f"response has shape {given.shape}: it must fill {limits.FEWEST_SUBCARRIERS} to {limits.SUBCARRIERS:,} "
            "subcarriers along its last axis"
        )
    mean = divide(rows.sum(1, complex), filled)
    radio, spec = calibrated(grid._with(replace(spec, ports=1), None), calibration, _as_channel(mean))
    grid._say_once([RANGE_ONLY] if spec.has_speeds or antennas > 1 else [])
    averaged = whole(symbols, "symbols", 1, 10**15) * float(filled[filled > 0].mean())
    if radio is not None:
        mean, rows = divide(mean, radio), divide(rows, np.atleast_2d(radio)[:, None])
    some = np.where(rows == 0, mean[:, None], rows)[:, :: -(-rows.shape[1] // _COMPARED_ROWS)]
    frames = _added((0.0, _as_channel(row)) for row in some.swapaxes(0, 1))
    return pencil_targets(mean, spec, options, averaged, frames=frames)


def pencil_targets(
    response: Array,
    grid: GridSpec,
    options: Options,
    symbols: float,
    reach: float = 0.0,
    *,
    polish: bool = True,
    frames: FrameSum | None = None,
) -> list[Target]:
    """For a response of shape ([channels,] N) that is a mean of so many `symbols`.

    Its filter kept the range profile clear up to the fraction `reach` of the unambiguous range. `frames` are those that
    it is the mean of.
    """
    response = np.atleast_2d(response).astype(complex)
    if np.count_nonzero(response.any(axis=0)) < limits.FEWEST_SUBCARRIERS:
        return []
    band = used_tones(response != 0)
    unit = float(abs(response).max())
    response = response[:, band] / unit
    n, used = response.shape[1], (response != 0).max(axis=0).astype(float)
    if used.mean() < 0.5 or len(range_lobes(used)):
        raise UnevenTones("the matrix pencil needs evenly spaced subcarriers, and these have too many gaps: use ml")
    bin_m = grid.unambiguous_m / band.step / n
    near, far = (grid.fraction(each) * band.step * n for each in options.roi_m or (0.0, grid.unambiguous_m * 2))
    near -= 0.5 * (not options.roi_m or options.roi_m[0] == 0)  # noise must not take an echo at 0 m out of the ROI
    echoes = pencil_echoes(
        response,
        (near, min(far, near + n)),
        pfa=options.pfa,
        count=options.count,
        from_leakage=grid.from_leakage,
        rippled=INSTRUMENTS[grid.instrument].real,
        clear=min(reach * band.step, 1) * n,
        polish=polish,
    )
    if frames and frames.count > 1:
        echoes = [replace(each, power=each.power * unit**2) for each in echoes]
        steady = steady_echoes(echoes, frames, n)
        if len(steady) < len(echoes):
            notes.warn(_FRAMES_DIFFER)
        echoes = steady
    targets = [
        Target(
            each.delay * bin_m + grid.range_offset_m,
            each.deviation * bin_m,
            float(decibels(each.snr / symbols)),
            forced=each.forced or None,
        ).with_errors_of(grid)
        for each in echoes
    ]
    return options.choose(targets)


def mean_response(
    responses: Callable[[], Iterable[tuple[float, Array]]], grid: GridSpec
) -> tuple[Array, float, FrameSum | None]:
    """The mean over frames; the deviation of its timing in metres, if they had to be lined up; and else their sum."""

    def channels() -> Iterator[tuple[float, Sums]]:
        return ((time_s, _as_channel(response)) for time_s, response in responses())

    total, aligner, deviation_m = _added(channels()), Aligner(grid), 0.0
    fades = total.count > 1 and not grid.from_leakage and total.strongest_fades()
    if not ((grid.relative and total.count > 1) or (fades and own_timing(channels, can_move=grid.has_speeds))):
        return divide(total.sums.b, total.sums.p)[..., 0, :], 0.0, total
    sums = _added(aligner.through(channels())).sums.turned(aligner.to_mean_timing)
    if not grid.relative:
        deviation_m = aligner.mean_error() * grid.unambiguous_m / np.ptp(np.flatnonzero(sums.p))
    return divide(sums.b, sums.p)[..., 0, :], deviation_m, None


def _added(channels: Iterable[tuple[float, Sums]]) -> FrameSum:
    total = FrameSum()
    for _, sums in channels:
        total.add(sums)
    return total


def _as_channel(response: Array) -> Sums:
    p = (np.atleast_2d(response) != 0).max(axis=0, keepdims=True).astype(float)
    return Sums(response[..., None, :], p, np.zeros((2, *p.shape)), 1, 1, 0.0, 0.0)
