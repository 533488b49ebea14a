"""The `track` job."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import notes
from isacrange.errors import IsacError
from isacrange.estimation.frames import roi as regions
from isacrange.estimation.readout.change import within
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.targets import Options, TrackedTarget
from isacrange.jobs.estimate import Roi, check_options, frame_by_frame, is_auto, settle_roi, speed_limit
from isacrange.parallel import one_blas_thread
from isacrange.settings import options as o
from isacrange.settings.quantities import whole
from isacrange.stages.corrections import corrected
from isacrange.stages.remarks import about_grid, about_link
from isacrange.stages.source import Source, open_frames
from isacrange.storage.results import Result
from isacrange.tracking.kalman import STATE_AZIMUTH, STATE_ELEVATION, STATE_RANGE, STATE_SPEED, Track
from isacrange.tracking.sightings import Sightings
from isacrange.tracking.tracker import Tracker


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
    options = Options(None, None, pfa, "ml", remove_static, max_speed_mps=speed_limit(max_speed_mps))
    patience = whole(patience, "--patience", 0, 10_000)
    with open_frames(path, options.max_speed_mps, instrument) as stored:
        frames = corrected(stored, calibration, background)
        fixed = None if is_auto(roi_m) else settle_roi(frames, roi_m)
        tracked, last = _tracked(frames, replace(options, roi_m=fixed), patience)
    results = [replace(each, file=str(path)) for each in tracked]
    targets = [target for result in results for target in result.targets]
    for remark in (*about_grid(last, targets), *(about_link(last.view.grid, targets) if targets else ())):
        notes.warn(f"{path}: {remark}")
    if not any(result.targets for result in results):
        notes.warn(f"{path}: no track was found; `isacrange estimate` combines the frames, and says what it can see")
    return results


def track_frames(frames: Source, options: Options, patience: int = o.PATIENCE.default) -> list[Result]:
    """As `track_file`. Without an ROI in the question, the whole range is searched."""
    return _tracked(frames, options, patience)[0]


def _tracked(frames: Source, options: Options, patience: int) -> tuple[list[Result], SceneEstimate]:
    path, grid, fixed = frames.header.path, frames.header.grid, options.roi_m
    if frames.header.attrs.get("hops"):
        raise IsacError(f"{path} joins its hops into one picture, which has no tracks: capture without --span")
    check_options(grid, options)
    if (np.diff(frames.times_s) <= 0).any():
        raise IsacError(f"{path}: frame_time_s does not rise from frame to frame; put the frames in order")
    timed = grid.symbol_duration_s is not None or grid.own_times or "frame_time_s" in frames.source.file
    sightings, changes = Sightings(), []
    for _, time_s, last in frame_by_frame(frames, options):
        sightings.add(time_s, last, last.targets(options))
        changes.append(within(last.view.sums, by_packet=grid.relative).db)
    results: list[Result] = []
    bin_m = last.view.bin_m
    tracker, grid = Tracker(bin_m, patience=patience), last.view.grid
    for index, seen, change_db in zip(frames.indices.tolist(), sightings.frames, changes, strict=True):
        found = seen.sure + seen.gathered if fixed else regions.beyond_leakage(seen.sure + seen.gathered, bin_m)
        tracks = tracker.step(seen.time_s, options.choose(found), confirmed=seen.gathered)
        states = sorted((_state(track, timed, last).on(grid) for track in tracks), key=lambda state: state.range_m)
        around = regions.around([each.range_m for each in states], bin_m, grid.unambiguous_m) if results else None
        results.append(
            Result(
                str(path), index, states, seen.time_s, fixed or around, grid.two_sites, (), grid.instrument, change_db
            )
        )
    return results, last


def _state(track: Track, timed: bool, scene: SceneEstimate) -> TrackedTarget:
    latest, deviations = track.latest, np.sqrt(np.maximum(track.covariance.diagonal(), 0)).tolist()
    # Clutter, aliases and a calibration's error are the same in every frame, and do not average out.
    cluttered = bool(scene.still and scene.still.fit.covariance.cnr.any())
    least = scene.zero[1] * scene.view.bin_m if latest.moving else latest.range_std_m
    known: dict[str, Any] = {
        "range_m": float(track.state[STATE_RANGE]),
        "range_std_m": max(deviations[STATE_RANGE], least * cluttered),
    }
    for name, row in (("angle", STATE_AZIMUTH), ("elevation", STATE_ELEVATION)):
        if (own := getattr(latest, f"{name}_std_deg")) is not None:
            repeated = math.degrees(scene.view.grid.sine_std) / max(math.cos(math.radians(track.state[row])), 0.1)
            repeated = own if latest.ambiguous or (cluttered and not latest.moving) else min(repeated, own)
            known[f"{name}_deg"] = float(np.clip(track.state[row], -90, 90))
            known[f"{name}_std_deg"] = max(deviations[row], repeated)
    if latest.velocity_mps is not None or (timed and track.hits > 1):
        known |= {"velocity_mps": float(track.state[STATE_SPEED]), "velocity_std_mps": deviations[STATE_SPEED]}
    known |= {name: getattr(latest, name) for name in ("snr_db", "extent_m", "ambiguous")}
    return TrackedTarget(**known, track_id=track.number or 0, detected=not track.missed).at(known["range_m"])
