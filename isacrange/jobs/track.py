"""The `track` job."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange.chain.corrections import corrected
from isacrange.chain.detection import Detector
from isacrange.chain.remarks import about_tracks
from isacrange.chain.source import Arrays, Source, open_frames
from isacrange.chain.tracks import Tracker, systematics_of
from isacrange.core import notes
from isacrange.core.arguments import Roi, options_of
from isacrange.core.errors import IsacError
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import whole
from isacrange.core.result import ML, Result
from isacrange.estimation.readout.change import within
from isacrange.estimation.scene import SceneEstimate
from isacrange.jobs.roi import is_auto, settle_roi
from isacrange.settings import options as o
from isacrange.tracking import roi as regions
from isacrange.tracking.sightings import Sighting, Sightings


@one_blas_thread
def track_file(
    path: str | Path,
    *,
    roi_m: Roi = None,
    pfa: float = o.PFA.default,
    patience: int = o.PATIENCE.default,
    remove_static: bool = False,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    max_speed_mps: float | str | None = None,
    instrument: str | None = None,
) -> list[Result]:
    """Follow the targets of a recording or filtered file. Each frame gives one result, of `TrackedTarget`s.

    A track survives `patience` missed frames in a row. With `roi_m="auto"`, or a file without an ROI, the whole
    range is searched in every frame, and each result's ROI is the stretch that its tracks lie in.
    """
    options = options_of(pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    patience = whole(patience, "--patience", 0, 10_000)
    with open_frames(path, options.max_speed_mps, instrument) as stored:
        frames = corrected(stored, calibration, background)
        fixed = None if is_auto(roi_m) else settle_roi(frames, roi_m)
        tracked, last = _tracked(frames, replace(options, roi_m=fixed), patience)
    results = [replace(each, file=str(path)) for each in tracked]
    targets = [target for result in results for target in result.targets]
    for remark in about_tracks(last, targets):
        notes.warn(f"{path}: {remark}")
    if not any(result.targets for result in results):
        notes.warn(f"{path}: no track was found; `isacrange estimate` combines the frames, and says what it can see")
    return results


def track_frames(frames: Source, options: Options, patience: int = o.PATIENCE.default) -> list[Result]:
    """As `track_file`. Without an ROI in the options, the whole range is searched."""
    return _tracked(frames, options, patience)[0]


def _tracked(frames: Source, options: Options, patience: int) -> tuple[list[Result], SceneEstimate]:
    path, grid, timed = frames.header.path, frames.header.grid, check_trackable(frames)
    detector, sightings, changes = Detector(grid, options, frames.channels), Sightings(), []
    for time_s, sums in frames.channels():
        last = detector(sums, time_s)
        sightings.add(time_s, last, last.targets(options))
        changes.append(within(last.view.sums, by_packet=grid.relative).db)
    reporter = Reporter(str(path), options, patience, last, timed=timed)
    moments = zip(frames.indices.tolist(), sightings.frames, changes, strict=True)
    return [reporter.result(index, seen, last, change_db) for index, seen, change_db in moments], last


def check_trackable(frames: Source) -> bool:
    """Returns whether the frames' times are known, and not merely counted."""
    path, grid = frames.header.path, frames.header.grid
    if frames.header.attrs.get("hops"):
        raise IsacError(f"{path} joins its hops into one picture, which has no tracks: capture without --span")
    if (np.diff(frames.times_s) <= 0).any():
        raise IsacError(f"{path}: frame_time_s does not rise from frame to frame; put the frames in order")
    assert not isinstance(frames.stored, Arrays)
    return grid.symbol_duration_s is not None or grid.own_times or "frame_time_s" in frames.stored.file


class Reporter:
    """Turns each frame's sighting into a result of tracks. `like` is any frame's scene, for its resolution."""

    def __init__(self, name: str, options: Options, patience: int, like: SceneEstimate, *, timed: bool) -> None:
        self._name, self._options, self._timed, self._first = name, options, timed, True
        self._tracker = Tracker(like.view.bin_m, patience=patience)

    def result(self, index: int, seen: Sighting, scene: SceneEstimate, change_db: float | None) -> Result:
        bin_m, grid, roi_m, found = scene.view.bin_m, scene.view.grid, self._options.roi_m, seen.sure + seen.gathered
        found = self._options.choose(found if roi_m else regions.beyond_leakage(found, bin_m))
        fixed = replace(systematics_of(scene), repeating=seen.repeats)
        states = self._tracker._step(seen.time_s, found, seen.gathered, fixed, grid, timed=self._timed)
        if not (roi_m or self._first):
            roi_m = regions.around([each.range_m for each in states], bin_m, grid.unambiguous_m)
        self._first = False
        return Result(self._name, index, states, seen.time_s, roi_m, grid.two_sites, (), grid.instrument, change_db, ML)
