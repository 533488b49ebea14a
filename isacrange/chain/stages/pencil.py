"""The paper's second algorithm: the matrix pencil."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isacrange.chain.calibration import Calibration, calibrated
from isacrange.core import limits, notes
from isacrange.core.arguments import numbers, of_kind
from isacrange.core.arrays import Array, decibels, divide
from isacrange.core.channel import Channel, used_tones
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.grid import Grid
from isacrange.core.instruments import INSTRUMENTS
from isacrange.core.options import USUAL_PFA, Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import whole
from isacrange.core.target import Target
from isacrange.estimation import range_lobes
from isacrange.estimation.pencil import pencil_echoes
from isacrange.tracking.aligning import Aligner, own_timing
from isacrange.tracking.summing import FrameSum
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


@dataclass(frozen=True)
class Response:
    """What the pencil reads."""

    values: Array
    """Shape ([antennas,] N)."""
    symbols: float
    """Of how many it is the mean."""
    frames: FrameSum | None = None
    """Those that it is the mean of, unless they had to be lined up."""
    timing_std_m: float = 0.0
    """The deviation of their mean timing, if they had."""


@one_blas_thread
def matrix_pencil(
    response: Any,
    grid: Grid,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    pfa: float = USUAL_PFA,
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
    given = numbers(response, "response", hole=0)
    options = Options(roi_m, count=count, pfa=pfa).for_one_frame(of_kind(grid, Grid, "grid"))
    rows = _by_antenna(given, grid)
    symbols_on_tones = rows.any(axis=0).sum(0)
    mean = divide(rows.sum(1, complex), symbols_on_tones)
    radio, grid = calibrated(as_channel(mean).on(grid.changed(ports=1)), calibration)
    if grid.has_speeds or len(rows) > 1:
        grid.warnings.warn([RANGE_ONLY])
    averaged = whole(symbols, "symbols", 1, 10**15) * float(symbols_on_tones[symbols_on_tones > 0].mean())
    if radio is not None:
        mean = divide(mean, radio)
        rows = divide(rows, np.atleast_2d(radio)[:, None])
    step = math.ceil(rows.shape[1] / _COMPARED_ROWS)
    compared = np.where(rows == 0, mean[:, None], rows)[:, ::step]
    frames = FrameSum(map(as_channel, compared.swapaxes(0, 1)))
    return pencil_targets(Response(mean, averaged, frames), grid, options)


def _by_antenna(response: Array, grid: Grid) -> Array:
    """Shape (antennas, symbols, N)."""
    antennas = len(grid.places_m)
    n = response.shape[-1]
    has_antenna_axis = antennas > 1 or response.ndim == 3
    if response.ndim > 3 or (has_antenna_axis and (response.ndim < 2 or len(response) != antennas)):
        raise UsageError(
            f"response has shape {response.shape}: give ([antennas,] [symbols,] subcarriers), with an antenna for each "
            f"of the grid's positions_m, of which there are {len(grid.across_m)}"
        )
    rows = response.reshape(antennas, -1, n)
    if np.count_nonzero(rows.any(axis=(0, 1))) < limits.FEWEST_SUBCARRIERS or n > limits.SUBCARRIERS:
        raise UsageError(
            f"response has shape {response.shape}: it must fill {limits.FEWEST_SUBCARRIERS} to {limits.SUBCARRIERS:,} "
            "subcarriers along its last axis"
        )
    return rows


def pencil_targets(response: Response, grid: Grid, options: Options, reach: float = 0.0) -> list[Target]:
    """The response's filter kept the range profile clear up to the fraction `reach` of the unambiguous range."""
    values = np.atleast_2d(response.values).astype(complex)
    if np.count_nonzero(values.any(axis=0)) < limits.FEWEST_SUBCARRIERS:
        return []
    band = used_tones(values != 0)
    unit = float(abs(values).max())
    values = values[:, band] / unit
    n = values.shape[1]
    used = (values != 0).max(axis=0).astype(float)
    if used.mean() < 0.5 or len(range_lobes(used)):
        raise UnevenTones("the matrix pencil needs evenly spaced subcarriers, and these have too many gaps: use ml")
    near_m, far_m = options.roi_m or (0.0, 2 * grid.unambiguous_m)
    near = grid.fraction(near_m) * band.step * n
    far = grid.fraction(far_m) * band.step * n
    if near_m == 0:  # noise must not take an echo at 0 m out of the ROI
        near -= 0.5
    echoes = pencil_echoes(
        values,
        (near, min(far, near + n)),
        pfa=options.pfa,
        count=options.count,
        from_leakage=grid.from_leakage,
        rippled=INSTRUMENTS[grid.instrument].real,
        clear=min(reach * band.step, 1) * n,
    )
    if response.frames and response.frames.count > 1:
        steady = steady_echoes([replace(echo, power=echo.power * unit**2) for echo in echoes], response.frames, n)
        if len(steady) < len(echoes):
            notes.warn(_FRAMES_DIFFER)
        echoes = steady
    bin_m = grid.unambiguous_m / band.step / n
    targets = []
    for echo in echoes:
        range_m = echo.delay * bin_m + grid.range_offset_m
        snr_db = float(decibels(echo.snr / response.symbols))
        target = Target(range_m, echo.deviation * bin_m, snr_db, forced=echo.forced or None).with_errors_of(grid)
        targets.append(replace(target, range_std_m=math.hypot(target.range_std_m, response.timing_std_m)))
    return options.choose(targets)


def mean_response(frames: Callable[[], Iterable[Channel]], grid: Grid, symbols: int) -> Response:
    """That of frames of so many `symbols`, whose responses come `as_channel`, and may be asked for again."""
    total = FrameSum(frames())
    symbols *= total.count
    if total.count == 1:
        needs_lining_up = False
    elif grid.relative:
        needs_lining_up = True
    else:
        fades = not grid.from_leakage and total.strongest_fades()
        needs_lining_up = fades and own_timing(frames(), can_move=grid.has_speeds)
    if not needs_lining_up:
        return Response(divide(total.channel.b, total.channel.p)[..., 0, :], symbols, total)
    aligner = Aligner(grid)
    channel = FrameSum(map(aligner.lined_up, frames())).channel.turned(aligner.to_mean_timing)
    timing_std_m = 0.0
    if not grid.relative:
        timing_std_m = aligner.mean_error() * grid.unambiguous_m / np.ptp(np.flatnonzero(channel.p))
    return Response(divide(channel.b, channel.p)[..., 0, :], symbols, None, timing_std_m)


def as_channel(response: Array, time_s: float = 0.0) -> Channel:
    p = (np.atleast_2d(response) != 0).max(axis=0, keepdims=True).astype(float)
    return Channel.of_one_moment(response[..., None, :], p).changed(time_s=time_s)
