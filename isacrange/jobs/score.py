"""The `score` job."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.sources.stored import open_file
from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, unknown
from isacrange.core.options import Options, Roi
from isacrange.core.quantities import bounded, items
from isacrange.core.result import Result
from isacrange.core.target import Target, TrackedTarget
from isacrange.jobs.estimate import estimate_file
from isacrange.jobs.info import describe_file
from isacrange.jobs.track import track_file
from isacrange.settings import options as o
from isacrange.simulation.scoring import Score, Tally
from isacrange.simulation.truth import Course, courses_of
from isacrange.storage import hdf5
from isacrange.storage.result_tables import read_records
from isacrange.storage.results import KINDS, read_results
from isacrange.storage.truth import COLUMNS, read_truth, stored_truth

Truth = str | Path | Mapping[str, Any]
Gate = str | float | Sequence[float] | None
_MOST_PAIRS = 1 << 20
_USUAL_GATE_M = 7.5  # the resolution of 20 MHz


def score(
    source: str | Path | Sequence[Result] | Sequence[Target],
    truth: Truth | None = None,
    *,
    gate: Gate = None,
    roi_m: Roi = None,
    track: bool = False,
    remove_static: bool = False,
    **options: Any,
) -> Score:
    """Compare results with the truth. `source` is a list of them, a file of them, or a recording to estimate first.

    `truth` is a CSV file or a mapping of columns, and without it the file's own is used. `gate` is how far a report may
    lie from its target: in metres, then perhaps in m/s, and in degrees. Targets outside the ROI are not asked for, nor
    with `remove_static` are those that stand still. `options` go to `estimate_file` or, with `track`, to `track_file`.

    >>> from isacrange import Target
    >>> found = score([Result("", None, [Target(60.2, 0.3, 10.0), Target(75.0, 0.3, 0.0)])], {"range_m": [60, 90]})
    >>> found.detection_rate, found.false_per_result, round(found.range_rmse_m, 3)
    (0.5, 1.0, 0.2)
    """
    path = Path(source) if isinstance(source, str | Path) else None
    name = str(path or "the results")
    tracks = track
    columns = None if truth is None else _columns(truth)
    options = {key: value for key, value in options.items() if value not in (None, False)}
    attrs = describe_file(path) if path and hdf5.is_ours(path) else {}
    if path and attrs and columns is None:
        columns = stored_truth(path)
    if path and attrs and attrs["kind"] not in KINDS:
        if columns is None:
            raise _no_truth(name)
        options = {key: value for key, value in options.items() if not (track and key == "per_frame")}
        results = (track_file if track else estimate_file)(path, roi_m=roi_m, remove_static=remove_static, **options)
    elif options or track:
        raise UsageError(
            f"{name} holds results already: only --truth, --gate, --roi and --remove-static apply to those"
        )
    else:
        results = (read_results if attrs else read_records)(path) if path else _results_in(source)
        asked_m = Options(roi_m).roi_m
        results = [replace(result, roi_m=asked_m or result.roi_m) for result in results]
        remove_static = remove_static or bool(attrs.get("remove_static"))
        tracks = attrs.get("kind") == "tracks"
    if not results:
        raise IsacError(f"{name} holds no result to score: check the file")
    by_file: dict[str, list[Result]] = {}
    for result in results:
        by_file.setdefault(result.file, []).append(result)
    tracks = tracks or any(isinstance(target, TrackedTarget) for each in results for target in each.targets)
    recordings = {file: _recording(file, path) for file in by_file}
    first = next(iter(recordings.values()))
    tally = Tally(_gates(gate, describe_file(first)["resolution_m"] if first else _USUAL_GATE_M), tracks)
    for file, own in by_file.items():
        recording = recordings[file]
        known = stored_truth(recording) if columns is None and recording else columns
        if known is None:
            raise _no_truth(name)
        own, known = _on_one_clock(name, own, known, recording)
        times_s = _frame_times(recording, own)
        _add(tally, own, courses_of(known, float(times_s[0])), times_s, remove_static)
    if not tally.results:
        raise IsacError(f"the truth covers the time of no result in {name}: count its time_s as the results do")
    if not tally.targets and (columns or {}).get("range_m", np.zeros(0)).size and truth is not None:
        raise IsacError(f"no true target lies where {name} was searched: check the truth's units, and --roi")
    return tally.score(str(path or ""))


def _results_in(source: Any) -> list[Result]:
    """A plain list of targets, as `estimate` gives it, is one result."""
    given = [source] if isinstance(source, Result) else list(source) if isinstance(source, Iterable) else [source]
    if all(isinstance(each, Target) for each in given):
        return [Result("", None, given)]  # type: ignore[arg-type]
    if not all(isinstance(each, Result) for each in given):
        raise UsageError("score takes a file, a list of Result, or a list of Target")
    return given


def _on_one_clock(
    name: str, results: list[Result], truth: dict[str, Array], recording: Path | None
) -> tuple[list[Result], dict[str, Array]]:
    """Frames stand in for the times that either side lacks."""
    untimed = any(each.time_s is None and each.frame is not None for each in results)
    if "frame" in truth and ("time_s" not in truth or untimed):
        if any(each.frame is None for each in results):
            raise IsacError(f"the truth counts in frames, and {name} does not: give the truth a column time_s")
        return [replace(each, time_s=each.frame) for each in results], truth | {"time_s": truth["frame"]}
    if untimed and recording:
        with open_file(recording) as frames:
            times_s = dict(zip(frames.indices.tolist(), frames.times_s.tolist(), strict=True))
        results = [replace(each, time_s=times_s.get(each.frame, each.time_s)) for each in results]
    elif untimed and len(np.unique(truth.get("time_s", 0))) > 1:
        raise IsacError(f"the truth counts in time_s, and {name} only in frames: give both the same column")
    return results, truth


def _no_truth(name: str) -> IsacError:
    return IsacError(f"{name} holds no truth: give --truth FILE.csv, with the column range_m")


def _columns(truth: Truth) -> dict[str, Array]:
    if isinstance(truth, str | Path):
        return read_truth(Path(truth))
    try:
        columns = {
            name: np.array(each, None if name == "target_id" else float, ndmin=1) for name, each in truth.items()
        }
    except (AttributeError, TypeError, ValueError):
        raise UsageError("the truth is a file, or a mapping of names such as range_m to lists of numbers") from None
    others = set(columns) - {*COLUMNS, "frame", "target_id"}
    if others:
        raise unknown("column of the truth", str(others.pop()), (*COLUMNS, "frame", "target_id"))
    if "range_m" not in columns or len({each.shape for each in columns.values()}) > 1:
        raise UsageError("the truth needs the column range_m, and columns of one length")
    return columns


def _gates(gate: Gate, usual_m: float) -> Array:
    given = [usual_m] if gate is None else items(gate)
    if not 0 < len(given) < 4:
        raise UsageError("--gate takes metres, then perhaps m/s and degrees, such as 5,2")
    found = [bounded(each, unit, o.GATE.flag, 1e-9, 1e9) for each, unit in zip(given, ("m", "m/s", "°"), strict=False)]
    return np.array([*found, np.inf, np.inf])[[0, 1, 2, 2]]


def _recording(file: str, beside: Path | None) -> Path | None:
    """The file of frames that results name, if it is still there."""
    for path in (Path(file), *([beside.with_name(Path(file).name)] if beside and Path(file).name else [])):
        if file and path.is_file() and hdf5.is_ours(path):
            with hdf5.open_ours(path) as (_, attrs):
                if attrs["kind"] in ("recording", "filtered"):
                    return path
    return None


def _frame_times(recording: Path | None, results: Sequence[Result]) -> Array:
    if recording is None:
        return np.array([each.time_s for each in results if each.time_s is not None] or [0.0])
    with open_file(recording) as frames:
        return np.r_[frames.header.times_s[0], frames.times_s]


def _add(tally: Tally, results: Sequence[Result], truth: list[Course], times_s: Array, remove_static: bool) -> None:
    """A result of all frames together is asked for every target that was there during any of them."""
    spans = np.array([each.span_s for each in truth]).reshape(-1, 2)
    first = spans.min(initial=np.inf)
    last = spans.max(initial=-np.inf)
    left_out = 0
    times = np.unique([each.time_s for each in results if each.time_s is not None])
    present: dict[float | None, list[Course]] = {time_s: [] for time_s in times.tolist()}
    for course in truth:
        for time_s in times[
            np.searchsorted(times, course.span_s[0]) : np.searchsorted(times, course.span_s[1], "right")
        ]:
            present[time_s].append(course)
    for result in results:
        moments = [each.time_s for each in result.targets if each.time_s is not None]
        during = np.array([result.time_s] if result.time_s is not None else [*times_s, *moments])
        if len(truth) and (during.max() < first or during.min() > last):
            left_out += 1
            continue
        there = present.get(result.time_s)
        if there is None:
            there = [each for each in truth if each.span_s[0] <= during.max() and during.min() <= each.span_s[1]]
        if len(there) * len(result.targets) > _MOST_PAIRS:
            raise IsacError(
                f"one result has {len(result.targets):,} reports: give both tables a column time_s or frame"
            )
        middle = float(during.min() + during.max()) / 2
        (near, far) = result.roi_m or (-np.inf, np.inf)
        wanted = [near <= each.at(middle)[0] <= far and (each.moves or not remove_static) for each in there]
        tally.add(result.targets, there, middle, np.array(wanted, bool))

    if 0 < left_out < len(results):
        notes.warn(f"the truth does not cover the time of {left_out:,} of {len(results):,} results, which are left out")
