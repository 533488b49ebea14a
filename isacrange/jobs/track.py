"""The `track` job."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange import notes
from isacrange.errors import IsacError
from isacrange.estimation.frames import roi as regions
from isacrange.estimation.frames.track_before_detect import FAINT, TrackBeforeDetect
from isacrange.estimation.frames.tracking import Track, Tracker
from isacrange.estimation.scene import Scene
from isacrange.estimation.targets import Question, Target, TrackedTarget
from isacrange.jobs.estimate import Roi, check_question, frame_by_frame, is_auto, settle_roi, speed_limit
from isacrange.report.remarks import BISTATIC, about_grid
from isacrange.settings import options as o
from isacrange.settings.quantities import whole
from isacrange.storage.corrections import corrected
from isacrange.storage.frames import Frames, open_frames
from isacrange.storage.results import Result

_SEARCH_EVERY_FRAMES = 10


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
) -> list[Result]:
    """Follow the targets of a recording or filtered file. Each frame gives one result, of `TrackedTarget`s.

    A track survives `patience` missed frames in a row. With `roi_m="auto"`, or a file without an ROI, the ROI
    follows the tracks, and the whole range is searched again after any miss and on every tenth frame.
    """
    question = Question(None, None, pfa, "ml", remove_static, max_speed_mps=speed_limit(max_speed_mps))
    patience = whole(patience, "--patience", 0, 10_000)
    with open_frames(path, question.max_speed_mps) as stored:
        frames = corrected(stored, calibration, background)
        fixed = None if is_auto(roi_m) else settle_roi(frames, roi_m)
        tracked, last = _tracked(frames, replace(question, roi_m=fixed), patience)
    results = [replace(each, file=str(path)) for each in tracked]
    for remark in about_grid(last, [target for result in results for target in result.targets]):
        notes.warn(f"{path}: {remark}")
    if not any(result.targets for result in results):
        notes.warn(f"{path}: no track was found; `isacrange estimate` combines the frames, and says what it can see")
    elif results[0].bistatic:
        notes.warn(f"{path}: {BISTATIC}")
    return results


def track_frames(frames: Frames, question: Question, patience: int = o.PATIENCE.default) -> list[Result]:
    """As `track_file`. Without an ROI in the question, it follows the tracks."""
    return _tracked(frames, question, patience)[0]


def _tracked(frames: Frames, question: Question, patience: int) -> tuple[list[Result], Scene]:
    path, grid, fixed = frames.header.path, frames.header.grid, question.roi_m
    if frames.header.attrs.get("hops"):
        raise IsacError(f"{path} joins its hops into one picture, which has no tracks: capture without --span")
    check_question(grid, question)
    if (np.diff(frames.times_s) <= 0).any():
        raise IsacError(f"{path}: frame_time_s does not rise from frame to frame; put the frames in order")
    timed = grid.symbol_duration_s is not None or grid.own_times or "frame_time_s" in frames.source.file
    detections, last = _detections(frames, question)
    results: list[Result] = []
    bin_m = last.view.bin_m
    tracker, window = Tracker(bin_m, patience=patience), fixed
    for index, time_s, sure, gathered in detections:
        found = sure + gathered
        if not fixed:
            found = regions.beyond_leakage(found, bin_m)
            found = [each for each in found if not window or window[0] <= each.range_m <= window[1]]
        tracks = tracker.step(time_s, question.choose(found), confirmed=gathered)
        states = sorted((_state(track, timed, last).on(grid) for track in tracks), key=lambda state: state.range_m)
        results.append(Result(str(path), index, states, time_s, window, grid.bistatic))
        if not fixed:
            search = any(track.missed for track in tracks) or len(results) % _SEARCH_EVERY_FRAMES == 0
            interval = time_s - (results[-2:][0].time_s or 0.0)
            ranges = [
                float(track.state[0] + ahead * track.state[1]) for track in tracker.tracks for ahead in (0, interval)
            ]
            window = None if search else regions.around(ranges, bin_m, grid.unambiguous_m)
    return results, last


def _detections(
    frames: Frames, question: Question
) -> tuple[list[tuple[int, float, list[Target], list[Target]]], Scene]:
    """Each frame's number, time, detections, and faint movers that other frames confirm; and the last scene."""
    found, gatherer = [], None
    for index, time_s, scene in frame_by_frame(frames, question):
        gathered = []
        if scene.movers:
            gatherer = gatherer or TrackBeforeDetect(scene.movers.search.level(scene.movers.fit), scene.cube.looks)
            sure = [each.target for each in scene.detections if each.moves and each.inside]
            faint = scene.faint(FAINT + 1.5 * (scene.cube.looks - 1))
            gathered = gatherer.add(time_s, sure, [each.target for each, _ in faint], np.array([h for _, h in faint]))
        found.append((index, time_s, scene.targets(question), gathered))
    return found, scene


def _state(track: Track, timed: bool, scene: Scene) -> TrackedTarget:
    range_std, velocity_std, angle_std, _ = (math.sqrt(max(variance, 0)) for variance in np.diag(track.covariance))
    latest = track.latest
    # Clutter, aliases and a calibration's error are the same in every frame, and do not average out.
    cluttered = bool(scene.still and scene.still.fit.floor.ratio.any())
    if cluttered:
        range_std = max(range_std, scene.zero[1] * scene.view.bin_m if latest.moving else latest.range_std_m)
    angle: tuple[float | None, float | None] = (None, None)
    if latest.angle_deg is not None and latest.angle_std_deg is not None:
        own = math.degrees(scene.view.grid.sine_std) / max(math.cos(math.radians(latest.angle_deg)), 0.1)
        repeated = latest.angle_std_deg if latest.ambiguous or (cluttered and not latest.moving) else own
        angle = float(np.clip(track.state[2], -90, 90)), max(angle_std, min(repeated, latest.angle_std_deg))
    known = track.latest.velocity_mps is not None or (timed and track.hits > 1)
    speed = (float(track.state[1]), velocity_std) if known else (None, None)
    return TrackedTarget(
        float(track.state[0]),
        range_std,
        track.latest.snr_db,
        speed[0],
        speed[1],
        extent_m=latest.extent_m,
        angle_deg=angle[0],
        angle_std_deg=angle[1],
        ambiguous=latest.ambiguous,
        track_id=track.number or 0,
        detected=not track.missed,
    ).at(float(track.state[0]))
