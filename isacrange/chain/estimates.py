"""The results of `estimate`, by maximum likelihood or by the matrix pencil, with what a user should know of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from isacrange.chain import remarks
from isacrange.chain.motion import slower_motion
from isacrange.chain.roi import notch_reach, settled_roi
from isacrange.chain.sources.base import Stored
from isacrange.chain.sources.stored import FilteredFile
from isacrange.chain.stages.pencil import RANGE_ONLY, Response, UnevenTones, as_channel, mean_response, pencil_targets
from isacrange.core import notes
from isacrange.core.arguments import of_kind
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, spelt, unknown
from isacrange.core.options import Options
from isacrange.core.result import MATRIX_PENCIL, ML, Result
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.frame import FrameFilter
from isacrange.storage.header import Quality
from isacrange.tracking.combining import Combined, alone
from isacrange.tracking.summing import FrameSum

if TYPE_CHECKING:
    from isacrange.chain.chain import Chain


class Estimator:
    """A user's choice of method and of the pencil's filter, checked against the other options."""

    def __init__(self, method: Any, filter: Any, options: Options, instrument: str | None = None) -> None:
        self.method = of_kind(method, str, "method").strip().lower().replace("_", "-")
        if self.method not in (ML, MATRIX_PENCIL):
            raise unknown("method", method, (ML, MATRIX_PENCIL))
        self.filter = None if filter is None else filter_name(of_kind(filter, str, "filter"))
        if self.filter and not self.is_pencil:
            raise UsageError(f"{ML} needs no filter: leave out {spelt('filter')}, or choose the method {MATRIX_PENCIL}")
        if self.is_pencil and options.remove_static:
            raise UsageError(f"the matrix pencil reads still echoes: leave out {spelt('remove_static')}")
        if self.is_pencil and options.max_speed_mps:
            raise _unused(spelt("max_speed_mps", "--max-speed"))
        if self.is_pencil and instrument:
            raise _unused(spelt("instrument"))

    @property
    def is_pencil(self) -> bool:
        return self.method == MATRIX_PENCIL


def _unused(option: str) -> UsageError:
    return UsageError(f"the matrix pencil reads the response and nothing else: leave out {option}")


def results(chain: "Chain", estimator: Estimator, *, per_frame: bool) -> list[Result]:
    if chain.has_users_stage and estimator.is_pencil:
        raise UsageError("the matrix pencil reads a filter's response, and no stage of your own: choose the method ml")
    if estimator.is_pencil:  # with "auto", it reads all that the filter has cleared, and needs no search
        roi_m = None if chain.options.finds_roi else settled_roi(chain)
        return _by_pencil(chain, chain.options.within(roi_m), estimator.filter, per_frame=per_frame)
    source = chain.source
    if isinstance(source, FilteredFile):
        notes.warn(remarks.about_filter(source.header.attrs))
    options = chain.options.within(settled_roi(chain)).for_one_frame(source.grid)
    if chain.users_detector:
        return _by_users_detector(chain, options, per_frame=per_frame)
    if chain.options.finds_roi and options.roi_m is None:
        notes.warn(source.about("the search of the whole range found nothing beyond the leakage"))
        indices = chain.stored.indices.tolist() if per_frame else [None]
        return [Result(source.name, index, [], method=ML) for index in indices]
    return _by_likelihood(chain, options, per_frame=per_frame)


def _empty_result(chain: "Chain", options: Options, index: int | None = None, time_s: float | None = None) -> Result:
    grid = chain.source.grid
    return Result(grid.origin, index, [], time_s, options.roi_m, grid.two_sites, instrument=grid.instrument)


def _by_users_detector(chain: "Chain", options: Options, *, per_frame: bool) -> list[Result]:
    if not per_frame:
        raise UsageError("a detector of your own sees one frame at a time: pass per_frame=True")
    return [
        replace(_empty_result(chain, options, step.index, step.channel.time_s), targets=options.choose(step.targets))
        for step in chain.detections(options)
    ]


def _by_likelihood(chain: "Chain", options: Options, *, per_frame: bool) -> list[Result]:
    source = chain.source
    findings = remarks.Findings(FrameSum() if per_frame and options.remove_static else None)
    results = []
    for result, combined in _likelihood_fits(chain, options, per_frame=per_frame):
        findings.add(combined)
        results.append(
            replace(
                result,
                targets=options.choose(combined.targets),
                clutter=tuple(combined.clutter),
                change_db=combined.change.db,
                method=ML,
                carrier_offset_hz=combined.scene.view.channel.carrier_offset * source.grid.spacing_hz or None,
            )
        )
    if not results:
        return results
    if options.remove_static and not any(result.targets for result in results):
        findings.slower = findings.changes_across() or slower_motion(chain, options)
    clipped = bool((source.header.quality & Quality.CLIPPED).any())
    for remark in remarks.about(results, findings, options, clipped=clipped):
        notes.warn(source.about(remark))
    return results


def _likelihood_fits(chain: "Chain", options: Options, *, per_frame: bool) -> Iterator[tuple[Result, Combined]]:
    if not per_frame:
        yield _empty_result(chain, options), chain.combined(options)
        return
    for step in chain.detections(options, look_ahead=isinstance(chain.source, Stored)):
        assert step.scene
        yield _empty_result(chain, options, step.index, step.channel.time_s), alone(step.scene, options)


def _by_pencil(chain: "Chain", options: Options, filter: str | None, *, per_frame: bool) -> list[Result]:
    source = chain.stored
    filters, name, reach = _pencils_filter(chain, options.roi_m, filter)
    cleared = options.within(_cleared(source, options.roi_m, name, reach))
    symbols = source.header.symbols
    times_s = source.times_s.tolist()
    if per_frame:
        indices = source.indices.tolist()
        results = [_empty_result(chain, cleared, *moment) for moment in zip(indices, times_s, strict=True)]
        responses = (Response(values, symbols) for values in _responses(chain, filters))
    else:
        results = [_empty_result(chain, cleared)]
        mean = mean_response(lambda: map(as_channel, _responses(chain, filters), times_s), source.grid, symbols)
        responses = (response for response in [mean])
    try:
        results = [
            replace(
                result, targets=pencil_targets(response, source.grid, cleared, reach), method=MATRIX_PENCIL, filter=name
            )
            for result, response in zip(results, responses, strict=True)
        ]
    except UnevenTones as error:
        raise IsacError(source.about(str(error))) from None
    notes.warn(RANGE_ONLY)
    for remark in remarks.about_pencil(results, source.grid, options):
        notes.warn(source.about(remark))
    return results


def _responses(chain: "Chain", filters: list[FrameFilter]) -> Iterator[Array]:
    if isinstance(chain.source, FilteredFile) and not chain.is_corrected:  # which saves reading the channels
        return chain.source.contents.responses(chain.source.rows)
    return (step.filtered[0].response for step in chain.steps(filters))


def _pencils_filter(
    chain: "Chain", roi_m: tuple[float, float] | None, filter: str | None
) -> tuple[list[FrameFilter], str, float]:
    """The filter to run, if the source needs one; its name; and how far it clears, which is 0 if it has no notch."""
    header = chain.source.header
    if not isinstance(chain.source, FilteredFile):
        name = filter or MOST_ACCURATE
        reach = notch_reach(chain, roi_m, name)
        return [FrameFilter(name, reach)], name, reach if FILTERS[name].uses_roi else 0.0
    if filter:
        raise UsageError(f"{header.path} is filtered already: leave out {spelt('filter')}, or give the recording")
    name = str(header.attrs.get("filter"))
    reach = header.attrs.get("filter_reach", header.grid.fraction(header.roi_m[1]) if header.roi_m else 0.0)
    has_notch = name in FILTERS and FILTERS[name].uses_roi and isinstance(reach, float)
    return [], name, reach if has_notch else 0.0


def _cleared(source: Stored, roi_m: tuple[float, float] | None, name: str, reach: float) -> tuple[float, float] | None:
    """The ROI as far as the filter has cleared it. Beyond that, its sidelobes would pass for targets."""
    if not 0 < reach < 1:
        return roi_m
    grid = source.grid
    path = source.header.path
    far_m = reach * grid.unambiguous_m + grid.range_offset_m
    if roi_m is None:
        return 0.0, far_m
    if roi_m[1] <= far_m + grid.unambiguous_m / source.header.subcarriers:
        return roi_m
    if roi_m[0] >= far_m:
        raise UsageError(f"{name} cleared {path} only up to {far_m:.4g} m: filter it again with this --roi")
    notes.warn(f"{path}: {name} cleared it only up to {far_m:.4g} m, so the ROI ends there")
    return roi_m[0], far_m
