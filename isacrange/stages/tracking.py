"""The `track` job."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange import notes
from isacrange.errors import IsacError
from isacrange.estimation import roi as regions
from isacrange.estimation.targets import Question, TrackedTarget
from isacrange.estimation.tracking import Track, Tracker
from isacrange.files.results import Result
from isacrange.settings.quantities import whole
from isacrange.stages.estimating import Roi, check_motion_known, frame_by_frame, is_auto, settle_roi
from isacrange.stages.frames import open_frames

_SEARCH_EVERY_FRAMES = 10


def track_file(
    path: str | Path, *, roi_m: Roi = None, pfa: float = 1e-3, patience: int = 5, remove_static: bool = False
) -> list[Result]:
    """Follow the targets of a recording or filtered file. Each frame gives one result, of `TrackedTarget`s.

    A track survives `patience` missed frames in a row. With `roi_m="auto"`, or a file without an ROI, the ROI
    follows the tracks, and the whole range is searched again after any miss and on every tenth frame.
    """
    question = Question(None, None, pfa, "ml", remove_static)
    patience = whole(patience, "--patience", 0, 10_000)
    results: list[Result] = []
    with open_frames(path) as frames:
        grid = frames.header.grid
        check_motion_known(grid, question)
        if (np.diff(frames.times_s) <= 0).any():
            raise IsacError(f"{path}: frame_time_s does not rise from frame to frame; put the frames in order")
        fixed = None if is_auto(roi_m) else settle_roi(frames, roi_m)
        tracker: Tracker | None = None
        window = [fixed]  # read anew for each frame
        timed = grid.symbol_duration_s is not None or "frame_time_s" in frames.source.file
        for index, time_s, scene in frame_by_frame(frames.reaching(fixed), lambda: replace(question, roi_m=window[0])):
            bin_m = scene.view.bin_m
            tracker = tracker or Tracker(bin_m, patience=patience)
            found = scene.targets() if fixed else regions.beyond_leakage(scene.targets(), bin_m, grid.unambiguous_m)
            tracks = tracker.step(time_s, question.choose(found))
            states = sorted((_state(track, timed) for track in tracks), key=lambda state: state.range_m)
            results.append(Result(str(path), index, states, time_s, window[0]))
            if not fixed:
                search = any(track.missed for track in tracks) or len(results) % _SEARCH_EVERY_FRAMES == 0
                interval = time_s - (results[-2:][0].time_s or 0.0)
                ranges = [
                    float(track.state[0] + ahead * track.state[1])
                    for track in tracker.tracks
                    for ahead in (0, interval)
                ]
                window[0] = None if search else regions.around(ranges, bin_m, grid.unambiguous_m)
    if not any(result.targets for result in results):
        notes.warn(f"{path}: no track was found; `isacrange estimate` combines the frames, and says what it can see")
    return results


def _state(track: Track, timed: bool) -> TrackedTarget:
    range_std, velocity_std = (math.sqrt(max(variance, 0)) for variance in np.diag(track.covariance))
    known = track.latest.velocity_mps is not None or (timed and track.hits > 1)
    speed = (float(track.state[1]), velocity_std) if known else (None, None)
    return TrackedTarget(
        float(track.state[0]),
        range_std,
        track.latest.snr_db,
        *speed,
        track_id=track.number or 0,
        detected=not track.missed,
    )
