"""The `estimate` job, on files and on arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits, notes
from isacrange.arrays import Array, unit_scale
from isacrange.combining.passes import Combined, alone, combine
from isacrange.errors import UsageError
from isacrange.estimation.frames import roi as regions
from isacrange.estimation.pipeline import analyse
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.targets import Options, Target
from isacrange.estimation.view import View
from isacrange.filters import MOST_ACCURATE, filter_name
from isacrange.filters.frame import FilteredFrame, FrameFilter
from isacrange.parallel import one_blas_thread
from isacrange.settings import options as o
from isacrange.settings.profile import check_roi
from isacrange.settings.quantities import span
from isacrange.stages import remarks
from isacrange.stages.corrections import corrected
from isacrange.stages.source import Source, open_frames
from isacrange.storage.hdf5 import PORT_POSITIONS, POSITIONS
from isacrange.storage.header import Quality, read_grid, with_instrument
from isacrange.storage.results import Result
from isacrange.waveform.numerology import GridSpec, prefix_warning

Roi = str | Sequence[float] | None
_SEARCH_FRAMES = 16


def is_auto(roi_m: Roi) -> bool:
    return isinstance(roi_m, str) and roi_m.strip().lower() == "auto"


def parse_roi(roi_m: Roi) -> tuple[float, float] | None:
    """The two edges, or None for 'auto' and for no ROI."""
    return None if roi_m is None or is_auto(roi_m) else span(roi_m, "m", "the ROI")


def speed_limit(max_speed_mps: float | str | None) -> float | None:
    return None if max_speed_mps is None else o.MAX_SPEED.read(max_speed_mps, o.MAX_SPEED.flag)


def search_roi(frames: Source, pfa: float = o.PFA.default) -> tuple[float, float] | None:
    """An ROI around what the whole range holds at the start and at the end of a recording."""
    grid = frames.header.grid
    parts = [frames]
    if len(frames.indices) > 2 * _SEARCH_FRAMES:
        parts = [frames.part(slice(_SEARCH_FRAMES)), frames.part(slice(-_SEARCH_FRAMES, None))]
    ranges, bin_m = [], 0.0
    for part in parts:
        found = estimate_frames(part.reaching(None), Options(pfa=pfa, method="ml"))
        bin_m, half_s = found.scene.view.bin_m, float(np.ptp(part.times_s)) / 2
        for target in regions.beyond_leakage(found.targets, bin_m):
            travel = abs(target.velocity_mps or 0) * half_s * target.moving
            ranges += [max(target.range_m - travel, min(target.range_m, bin_m)), target.range_m + travel]
    return regions.around(ranges, bin_m, grid.unambiguous_m)


def settle_roi(frames: Source, roi_m: Roi, pfa: float = o.PFA.default) -> tuple[float, float] | None:
    """The ROI to use: the given one, the one that a search finds, or the file's."""
    roi = search_roi(frames, pfa) if is_auto(roi_m) else parse_roi(roi_m) or frames.header.roi_m
    if roi and not is_auto(roi_m):
        check_roi(roi, frames.header.grid)
    ideal = frames.header.attrs.get("time_domain") == 0  # such a simulation has no prefix to pass
    if roi and not ideal and (frames.chain or roi != frames.header.roi_m):
        notes.warn(prefix_warning(roi[1], frames.header.grid))
    return roi


def frame_by_frame(frames: Source, options: Options) -> Iterator[tuple[int, float, SceneEstimate]]:
    """Each frame's number, time and scene."""
    scene: SceneEstimate | None = None
    for index, (time_s, frame) in zip(frames.indices.tolist(), frames, strict=True):
        last = scene.view if scene else None
        view = View(frame.sums, frames.header.grid, options.roi_m, options.max_speed_mps, before=last)
        scene = analyse(view, options, frame=frame, before=scene)
        yield index, time_s, scene


def estimate_frames(frames: Source, options: Options) -> Combined:
    """The targets of all frames together."""
    return _together(frames.__iter__, len(frames.indices), frames.header.grid, options)


def _together(
    frames: Callable[[], Iterable[tuple[float, FilteredFrame]]], count: int, grid: GridSpec, options: Options
) -> Combined:
    if count > 1:
        return combine(frames, count, grid, options)
    ((_, frame),) = frames()
    view = View(frame.sums, grid, options.roi_m, options.max_speed_mps)
    return alone(analyse(view, options, frame=frame), options)


def check_options(grid: GridSpec, options: Options) -> None:
    if options.remove_static and not grid.has_speeds:
        raise UsageError("--remove-static needs velocities: the file must have carrier_hz and symbol_duration_s")
    if options.response_only and grid.channels > 1:
        raise UsageError("--response-only reads one antenna, as the paper does: leave it out")


@one_blas_thread
def estimate_file(
    path: str | Path,
    *,
    roi_m: Roi = None,
    count: int | None = None,
    method: str = o.ESTIMATOR.default,
    pfa: float = o.PFA.default,
    per_frame: bool = False,
    remove_static: bool = False,
    response_only: bool = False,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    max_speed_mps: float | str | None = None,
    instrument: str | None = None,
) -> list[Result]:
    """The targets in a recording or a filtered file: one result for all frames together, or one for each.

    `roi_m` is two ranges, text such as "50:250", "auto", or None for the file's. `count` asks for that many of the
    strongest targets; without it, `pfa` is the chance that a result holds a false one. `method` is "pencil", "ml"
    or "bare-pencil". `response_only` reads the filter's response alone, as the paper does.
    `calibration` and `background` are as for `filter_file`. `max_speed_mps` rules out faster aliases.
    `instrument` says what the data come from, in place of what the file says or suggests.
    """
    options = Options(None, count, pfa, method.lower(), remove_static, response_only, True, speed_limit(max_speed_mps))
    with open_frames(path, options.max_speed_mps, instrument) as stored:
        frames = corrected(stored, calibration, background)
        grid = frames.header.grid
        check_options(grid, options)
        notes.warn(None if response_only or frames.chain else remarks.about_filter(frames.header.attrs))
        options = replace(options, roi_m=settle_roi(frames, roi_m, pfa))
        frames = frames.reaching(options.roi_m if response_only else None)  # the sums do not depend on the ROI
        if is_auto(roi_m) and options.roi_m is None:
            notes.warn(f"{path}: the search of the whole range found nothing beyond the leakage")
            return [Result(str(path), index, []) for index in (frames.indices.tolist() if per_frame else [None])]
        results, findings = [], remarks.Findings()
        if per_frame:
            for index, time_s, scene in frame_by_frame(frames, options):
                findings.add(found := alone(scene, options))
                results.append(_result(path, found, options, index, time_s))
        else:
            findings.add(found := estimate_frames(frames, options))
            results.append(_result(path, found, options))
        clipped = bool((frames.header.quality & Quality.CLIPPED).any())
        for remark in remarks.about(results, findings, options, clipped=clipped):
            notes.warn(f"{path}: {remark}")
    return results


def _result(
    path: str | Path, found: Combined, options: Options, frame: int | None = None, time_s: float | None = None
) -> Result:
    grid, targets = found.scene.view.grid, options.choose(found.targets)
    return Result(
        str(path),
        frame,
        targets,
        time_s,
        options.roi_m,
        grid.two_sites,
        tuple(found.clutter),
        grid.instrument,
        found.change.db,
    )


def as_frames(tx: Any, rx: Any, antennas: int = 1, ports: int = 1) -> tuple[Array, Array]:
    """Symbols as checked arrays of shape (frames, [ports or antennas,] symbols, N). Leading axes may be left out."""
    tx, rx = (np.array(values, np.complex64, ndmin=3, copy=None) for values in (tx, rx))
    shapes, ports = f"tx {tx.shape} and rx {rx.shape}", tx.shape[1] if ports == 1 and tx.ndim == 4 else ports
    for name, values, count, noun in (("rx", rx, antennas, "antennas"), ("tx", tx, ports, "ports")):
        if count > 1 and (values.ndim > 4 or values.shape[-3] != count):
            raise UsageError(
                f"{name} {values.shape} must be ([frames,] {noun}, symbols, subcarriers), of {count} {noun}"
            )
    tx, rx = (
        values.reshape(-1, count, *values.shape[-2:]) if count > 1 or values.ndim == 3 else values
        for values, count in ((tx, ports), (rx, antennas))
    )
    if (tx.shape[1:], rx.shape[1]) != ((ports, *rx.shape[2:]), antennas) or rx.ndim != 4 or len(tx) not in (1, len(rx)):
        raise UsageError(f"{shapes} must be ([frames,] [symbols,] subcarriers), and match")
    limits.check_shape(len(rx), rx.shape[2], rx.shape[3], antennas, ports)
    tx = np.broadcast_to(tx, (len(rx), *tx.shape[1:]))
    return tx if ports > 1 else tx[:, 0], rx if antennas > 1 else rx[:, 0]


@one_blas_thread
def estimate(
    tx: Any,
    rx: Any,
    *,
    spacing_hz: float | str,
    roi_m: str | Sequence[float] | None = None,
    count: int | None = None,
    filter: str = MOST_ACCURATE,
    method: str = o.ESTIMATOR.default,
    pfa: float = o.PFA.default,
    carrier_hz: float | str | None = None,
    symbol_duration_s: float | str | None = None,
    frame_time_s: Sequence[float] | None = None,
    remove_static: bool = False,
    positions_m: str | Sequence[Any] | None = None,
    port_positions_m: str | Sequence[Any] | None = None,
    transmitter_m: str | Sequence[float] | None = None,
    max_speed_mps: float | str | None = None,
    response_only: bool = False,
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
    timing = {"carrier_hz": carrier_hz, "symbol_duration_s": symbol_duration_s}
    places = {POSITIONS: positions_m, PORT_POSITIONS: port_positions_m, "transmitter_m": transmitter_m}
    grid = read_grid({"subcarrier_spacing_hz": spacing_hz, **timing, **places})
    tx, rx = as_frames(tx, rx, max(len(grid.positions_m), 1), max(len(grid.port_places_m), 1))
    grid, symbols = replace(grid, ports=tx.shape[1] if tx.ndim > 3 else 1), tx.shape[-2]
    sweep = symbols == 1 and bool(np.isin(tx, (0, 1)).all())  # which is what `import` makes of one
    grid = with_instrument(grid, instrument or ("analyser" if sweep else None))
    tx, rx = (each if (scale := unit_scale(each[0])) == 1 else each * np.float32(scale) for each in (tx, rx))
    roi = None if roi_m is None else span(roi_m, "m", "the ROI")
    options = Options(
        roi, count, pfa, method.lower(), remove_static, response_only, max_speed_mps=speed_limit(max_speed_mps)
    )
    check_options(grid, options)
    if roi:
        check_roi(roi, grid)
    times = np.arange(len(rx)) * symbols * (grid.symbol_duration_s or 1) if frame_time_s is None else frame_time_s
    if len(times) != len(rx):
        raise UsageError(f"frame_time_s has {len(times)} values: give one for each of the {len(rx)} frames")
    reach, block = grid.fraction(roi[1]) if roi else 1.0, grid.block(symbols, options.max_speed_mps)
    chain = FrameFilter(filter_name(filter), reach, block, grid=grid, shorten=grid.has_speeds)
    found = _together(lambda: zip(times, map(chain, tx, rx), strict=True), len(rx), grid, options)
    result = _result("", found, options)
    for remark in remarks.about([result], remarks.Findings().add(found), options, clipped=False):
        notes.warn(remark)
    return list(result.targets)
