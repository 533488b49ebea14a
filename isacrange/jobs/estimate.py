"""The `estimate` job, on files and on arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain import estimates
from isacrange.chain.chain import Chain
from isacrange.chain.estimates import Estimator
from isacrange.chain.sources.arrays import of_stacks, of_usual_size, stacked
from isacrange.core import notes
from isacrange.core.arguments import of_kind
from isacrange.core.grid import Grid
from isacrange.core.options import USUAL_PFA, Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.result import MATRIX_PENCIL, ML, Result
from isacrange.core.target import Target
from isacrange.filters import MOST_ACCURATE, filter_name


def estimate_file(
    path: str | Path,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    method: str = ML,
    pfa: float = USUAL_PFA,
    per_frame: bool = False,
    remove_static: bool = False,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    max_speed_mps: float | str | None = None,
    instrument: str | None = None,
    filter: str | None = None,
) -> list[Result]:
    """The targets in a recording or a filtered file: one result for all frames together, or one for each.

    `roi_m` is two ranges, text such as "50:250", "auto", or None for the file's. `count` asks for that many of the
    strongest targets; without it, `pfa` is the chance that a result holds a false one.

    `method` is "ml", which is `detect`, or "matrix-pencil", which is `matrix_pencil` on the filter's response. For
    that, a recording goes through `filter`, or else through "roi-ls".

    `calibration` and `background` are as for `filter_file`. `max_speed_mps` rules out faster aliases.
    `instrument` says what the data come from, in place of what the file says or suggests.
    """
    options = Options(roi_m, count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    estimator = Estimator(method, filter, options, instrument)
    corrections = {"calibration": calibration, "background": background, "instrument": instrument}
    return estimates_of(path, options, estimator=estimator, per_frame=per_frame, **corrections)


@one_blas_thread
def estimates_of(
    path: str | Path, options: Options, *, estimator: Estimator, per_frame: bool, **corrections: Any
) -> list[Result]:
    """As `estimate_file`, with options that are checked already."""
    with Chain(path, options, **corrections) as chain:
        return estimates.results(chain, estimator, per_frame=per_frame)


@one_blas_thread
def estimate(
    tx: Any,
    rx: Any,
    *,
    spacing_hz: float | str,
    roi_m: str | Sequence[float] | None = None,
    count: int | None = None,
    filter: str = MOST_ACCURATE,
    method: str = ML,
    pfa: float = USUAL_PFA,
    carrier_hz: float | str | None = None,
    symbol_duration_s: float | str | None = None,
    frame_time_s: Sequence[float] | None = None,
    remove_static: bool = False,
    positions_m: str | Sequence[Any] | None = None,
    port_positions_m: str | Sequence[Any] | None = None,
    transmitter_m: str | Sequence[float] | None = None,
    max_speed_mps: float | str | None = None,
    instrument: str | None = None,
) -> list[Target]:
    """The targets in symbols of shape ([frames,] [symbols,] subcarriers), in ascending frequency; tx is 0 where empty.

    Velocities need `carrier_hz` and `symbol_duration_s`. Angles need `carrier_hz` and the antennas' `positions_m`; rx
    is then ([frames,] antennas, symbols, subcarriers). Positions are distances along a line, pairs of across and up, or
    a panel such as "4x4". With `port_positions_m`, or with four axes, tx is ([frames,] ports, symbols, subcarriers).
    `transmitter_m` is where a transmitter stands that is elsewhere. The other options are those of `estimate_file`.

    >>> tx = np.exp(2j * np.pi * np.random.default_rng(0).random((8, 256)))
    >>> rx = tx * np.exp(-2j * np.pi * np.arange(256) * 200e3 * 2 * 60.9 / 299_792_458)
    >>> [round(target.range_m, 3) for target in estimate(tx, rx, spacing_hz=200e3)]
    [60.9]
    """
    grid = Grid(
        spacing_hz,
        carrier_hz=carrier_hz,
        symbol_duration_s=symbol_duration_s,
        positions_m=positions_m,
        port_positions_m=port_positions_m,
        transmitter_m=transmitter_m,
        instrument=instrument,
    )
    options = Options(roi_m, count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    options.for_one_frame(grid)
    estimator = Estimator(method, None, options, instrument)
    filter = filter_name(of_kind(filter, str, "filter"))
    if estimator.is_pencil:
        estimator.filter = filter
    elif filter != MOST_ACCURATE:
        notes.warn(f"{ML} needs no filter, so {filter!r} did not change this result: pass method='{MATRIX_PENCIL}'")
    tx, rx = stacked(tx, rx, len(grid.places_m), max(len(grid.port_places_m), 1))
    if not instrument and tx.shape[-2] == 1 and np.isin(tx, (0, 1)).all():  # which is what `import` makes of a sweep
        grid = grid.changed(instrument="analyser")
    source = of_stacks(of_usual_size(tx), of_usual_size(rx), grid, frame_time_s)
    (result,) = estimates.results(Chain(source, options), estimator, per_frame=False)
    return list(result.targets)
