"""The `estimate` job, on files and on arrays."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain import remarks
from isacrange.chain.corrections import corrected
from isacrange.chain.detection import Detector, check_speeds
from isacrange.chain.grid import Grid
from isacrange.chain.pencil import RANGE_ONLY, UnevenTones, mean_response, pencil_targets
from isacrange.chain.source import Source, open_frames
from isacrange.core import notes
from isacrange.core.arguments import Roi, of_kind, options_of, roi_of
from isacrange.core.errors import IsacError, UsageError, spelt, unknown
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.result import MATRIX_PENCIL, ML, Result
from isacrange.core.target import Target
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.frame import FrameFilter
from isacrange.jobs.arrays import as_frames, of_usual_size, source_of
from isacrange.jobs.motion import slower_motion
from isacrange.jobs.roi import estimate_frames, is_auto, notch_reach, settle_roi
from isacrange.settings import options as o
from isacrange.storage.header import Quality
from isacrange.tracking.combining import Combined, alone
from isacrange.tracking.summing import FrameSum

_BARE = "bare-pencil"


@dataclass(frozen=True)
class Method:
    """Which estimators run."""

    likelihood: bool
    pencil: bool
    bare: bool = False
    """Whether a pencil's ranges are left unpolished."""

    @staticmethod
    def named(method: Any, *, response_only: bool, remove_static: bool) -> "Method":
        name = of_kind(method, str, "method").strip().lower().replace("_", "-")
        if name not in (ML, MATRIX_PENCIL, _BARE, "pencil"):
            raise unknown("estimator", method, (ML, MATRIX_PENCIL))
        found = Method(name != MATRIX_PENCIL, name == MATRIX_PENCIL or bool(response_only), name == _BARE)
        if found.pencil and remove_static:
            raise UsageError(f"the matrix pencil reads still echoes: leave out {spelt('remove_static')}")
        return found


def _warn_of_old_name(method: str, response_only: bool) -> None:
    if method.strip().lower() == "pencil" and not response_only:
        notes.warn(
            f"the method 'pencil' is an old name for '{ML}', and runs no pencil: the paper's is '{MATRIX_PENCIL}'"
        )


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
    filter: str | None = None,
) -> list[Result]:
    """The targets in a recording or a filtered file: one result for all frames together, or one for each.

    `roi_m` is two ranges, text such as "50:250", "auto", or None for the file's. `count` asks for that many of the
    strongest targets; without it, `pfa` is the chance that a result holds a false one.

    `method` is "ml", which is `detect`, or "matrix-pencil", which is `matrix_pencil` on the filter's response. For
    that, a recording goes through `filter`, or else through "roi-ls". `response_only` takes the still targets from the
    pencil, and the movers from "ml".

    `calibration` and `background` are as for `filter_file`. `max_speed_mps` rules out faster aliases.
    `instrument` says what the data come from, in place of what the file says or suggests.
    """
    chosen = Method.named(method, response_only=response_only, remove_static=remove_static)
    options = options_of(count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    _warn_of_old_name(method, response_only)
    with open_frames(path, options.max_speed_mps, instrument) as stored:
        frames = corrected(stored, calibration, background)
        _check_used(frames, chosen, filter, options, instrument)
        notes.warn(None if chosen.pencil or frames.stage else remarks.about_filter(frames.header.attrs))
        searched = is_auto(roi_m) and chosen.likelihood
        if searched or not is_auto(roi_m):  # the pencil reads all that the filter has cleared, and needs no search
            options = replace(options, roi_m=settle_roi(frames, roi_m, options.pfa))
        if searched and options.roi_m is None:
            notes.warn(f"{path}: the search of the whole range found nothing beyond the leakage")
            indices = frames.indices.tolist() if per_frame else [None]
            return [Result(str(path), index, [], method=MATRIX_PENCIL if chosen.pencil else ML) for index in indices]
        return _results(frames, str(path), options, chosen, filter, per_frame=per_frame)


def _check_used(frames: Source, method: Method, filter: str | None, options: Options, instrument: str | None) -> None:
    if filter is not None and not method.pencil:
        raise UsageError(f"{ML} needs no filter: leave out {spelt('filter')}, or choose the method {MATRIX_PENCIL}")
    if filter is not None and not frames.stage:
        raise UsageError(
            f"{frames.header.path} is filtered already: leave out {spelt('filter')}, or give the recording"
        )
    if not method.likelihood and (options.max_speed_mps or instrument):
        unused = spelt("instrument") if instrument else spelt("max_speed_mps", "--max-speed")
        raise UsageError(f"the matrix pencil reads the response and nothing else: leave out {unused}")


def _results(
    frames: Source, name: str, options: Options, method: Method, filter: str | None, *, per_frame: bool
) -> list[Result]:
    grid, prefix = frames.header.grid, f"{name}: " * bool(name)
    check_speeds(grid, options.remove_static)
    moments = zip(frames.indices.tolist(), frames.times_s.tolist(), strict=True) if per_frame else [(None, None)]
    results = [
        Result(name, index, [], time_s, options.roi_m, grid.two_sites, (), grid.instrument, method=ML)
        for index, time_s in moments
    ]
    findings, taken = remarks.Findings(FrameSum() if per_frame and options.remove_static else None), []
    if method.likelihood:
        fitted = replace(options, method=_BARE) if method.bare and not method.pencil else options
        for row, found in enumerate(_by_likelihood(frames, fitted, per_frame)):
            findings.add(found)
            targets = found.movers if method.pencil else options.choose(found.targets)
            more: dict[str, Any] = {"clutter": tuple(found.clutter), "change_db": found.change.db}
            more["carrier_offset_hz"] = found.scene.view.sums.carrier_offset * grid.spacing_hz or None
            results[row] = replace(results[row], targets=targets, method=fitted.method, **more)
            taken.append(_only_movers_at(found) if method.pencil else [])
    if method.pencil:
        try:
            results = _with_pencil(results, taken, frames, options, method, filter)
        except UnevenTones as error:
            if not method.likelihood:
                raise IsacError(f"{prefix}{error}") from None
            notes.warn(f"{prefix}only movers are reported, since {error}")
            return results
        notes.warn(RANGE_ONLY)
        said = remarks.about_pencil(results, grid, options)
    else:
        if options.remove_static and not any(each.targets for each in results):
            findings.slower = findings.changes_across() or slower_motion(frames, options.roi_m, options.pfa)
        said = remarks.about(results, findings, options, clipped=bool((frames.header.quality & Quality.CLIPPED).any()))
    for remark in said:
        notes.warn(prefix + remark)
    return results


def _by_likelihood(frames: Source, options: Options, per_frame: bool) -> Iterator[Combined]:
    if not per_frame:
        yield estimate_frames(frames, options)
        return
    detector = Detector(frames.header.grid, options, frames.channels)
    yield from (alone(detector(sums, time_s), options) for time_s, sums in frames.channels())


def _only_movers_at(found: Combined) -> list[tuple[float, float]]:
    """The regions around the movers that have no still target beside them. A slow mover shows in the response too."""
    bin_m, still = found.scene.view.bin_m, [each.range_m for each in found.targets if each not in found.movers]
    lone = [each.range_m for each in found.movers if all(abs(each.range_m - other) > bin_m for other in still)]
    return [(each - bin_m, each + bin_m) for each in lone]


def _with_pencil(
    results: list[Result],
    taken: list[list[tuple[float, float]]],
    frames: Source,
    options: Options,
    method: Method,
    filter: str | None,
) -> list[Result]:
    """The results with the pencil's targets beside any movers that they hold, but for the regions `taken` by those."""
    grid, symbols = frames.header.grid, frames.header.symbols
    chosen, name, reach = _filter_of(frames, options.roi_m, filter)
    options = replace(options, roi_m=_cleared(frames, options.roi_m, name, reach))
    if results[0].frame is None:
        responses = iter([mean_response(lambda: frames.responses(chosen), grid)])
        symbols *= len(frames.rows)
    else:
        responses = ((response, 0.0, None) for _, response in frames.responses(chosen))
    found = []
    for result, regions, (response, unsure_m, added) in zip(
        results, taken or [[]] * len(results), responses, strict=True
    ):
        missing = max((options.count or 0) - len(result.targets), 0) or None
        still = [
            replace(each, range_std_m=math.hypot(each.range_std_m, unsure_m))
            for each in pencil_targets(
                response, grid, replace(options, count=missing), symbols, reach, polish=not method.bare, frames=added
            )
            if not any(near < each.range_m < far for near, far in regions)
        ]
        names = {"method": MATRIX_PENCIL, "filter": name, "movers_method": ML if method.likelihood else None}
        found.append(replace(result, targets=options.choose([*result.targets, *still]), roi_m=options.roi_m, **names))  # type: ignore[arg-type]
    return found


def _filter_of(
    frames: Source, roi_m: tuple[float, float] | None, filter: str | None
) -> tuple[FrameFilter | None, str, float]:
    """The filter for a recording, its name or that of a filtered file's, and how far it clears; 0 if it has
    no notch.
    """
    attrs, grid = frames.header.attrs, frames.header.grid
    if frames.stage:
        name = filter_name(of_kind(filter or MOST_ACCURATE, str, "filter"))
        reach = notch_reach(frames, roi_m, name)
        return FrameFilter(name, reach), name, reach * FILTERS[name].uses_roi
    name, stored = str(attrs.get("filter")), frames.header.roi_m
    reach = attrs.get("filter_reach", grid.fraction(stored[1]) if stored else 0.0)
    return None, name, reach if isinstance(reach, float) and name in FILTERS and FILTERS[name].uses_roi else 0.0


def _cleared(frames: Source, roi_m: tuple[float, float] | None, name: str, reach: float) -> tuple[float, float] | None:
    """The ROI as far as the filter has cleared it. Beyond that, its sidelobes would pass for targets."""
    grid = frames.header.grid
    edge_m = (reach + 1 / frames.header.subcarriers) * grid.unambiguous_m + grid.range_offset_m
    if not 0 < reach < 1 or (roi_m and roi_m[1] <= edge_m):
        return roi_m
    far_m = reach * grid.unambiguous_m + grid.range_offset_m
    if roi_m and roi_m[0] >= far_m:
        raise UsageError(
            f"{name} cleared {frames.header.path} only up to {far_m:.4g} m: filter it again with this --roi"
        )
    if roi_m:
        notes.warn(f"{frames.header.path}: {name} cleared it only up to {far_m:.4g} m, so the ROI ends there")
    return roi_m[0] if roi_m else 0.0, far_m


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
    grid = Grid(
        spacing_hz,
        carrier_hz=carrier_hz,
        symbol_duration_s=symbol_duration_s,
        positions_m=positions_m,
        port_positions_m=port_positions_m,
        transmitter_m=transmitter_m,
        instrument=instrument,
    )._spec
    tx, rx = as_frames(tx, rx, len(grid.places_m), max(len(grid.port_places_m), 1))
    if not instrument and tx.shape[-2] == 1 and np.isin(tx, (0, 1)).all():  # which is what `import` makes of a sweep
        grid = replace(grid, instrument="analyser")
    chosen = Method.named(method, response_only=response_only, remove_static=remove_static)
    options = options_of(
        roi=roi_of(roi_m, grid), count=count, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps
    )
    _warn_of_old_name(method, response_only)
    if filter_name(of_kind(filter, str, "filter")) != MOST_ACCURATE and not chosen.pencil:
        notes.warn(f"{ML} needs no filter, so {filter!r} did not change this result: pass method='{MATRIX_PENCIL}'")
    frames = source_of(of_usual_size(tx), of_usual_size(rx), grid, frame_time_s, options.max_speed_mps)
    _check_used(frames, chosen, None, options, instrument)
    return list(_results(frames, "", options, chosen, filter, per_frame=False)[0].targets)
