"""From a track's state to the target that is reported."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.core.target import TrackedTarget
from isacrange.estimation import SceneEstimate
from isacrange.tracking.kalman import MEASURED, STATE_AZIMUTH, STATE_ELEVATION, STATE_RANGE, STATE_SPEED, Track


@dataclass(frozen=True)
class Systematics:
    """Errors that are the same in every frame, and so do not average out."""

    cluttered: bool = False
    zero_std_m: float = 0.0
    sine_std: float = 0.0
    repeating: bool = False
    """Whether the noise itself is, as the distortion of a payload that repeats."""

    @staticmethod
    def of(scene: SceneEstimate) -> "Systematics":
        cluttered = False
        if scene.still:
            covariance = scene.still.fit.covariance
            cluttered = bool(covariance.cnr.any() or covariance.spreads)
        return Systematics(cluttered, scene.zero[1] * scene.view.bin_m, scene.view.grid.sine_std)


def reported(track: Track, systematics: Systematics, *, timed: bool = True) -> TrackedTarget:
    """Where the frames are `timed`, ranges alone give a speed."""
    latest = track.latest
    deviations = np.sqrt(np.maximum(track.covariance.diagonal(), 0)).tolist()
    fields: dict[str, Any] = {"range_m": float(track.state[STATE_RANGE]), "range_std_m": deviations[STATE_RANGE]}
    if systematics.cluttered:
        lasting_m = systematics.zero_std_m if latest.moving else latest.range_std_m
        fields["range_std_m"] = max(deviations[STATE_RANGE], lasting_m)
    for axis in (STATE_AZIMUTH, STATE_ELEVATION):
        value_name, deviation_name = MEASURED[axis]
        if getattr(latest, deviation_name) is not None:
            fields[value_name] = float(np.clip(track.state[axis], -90, 90))
            fields[deviation_name] = max(deviations[axis], _lasting_deg(track, axis, systematics))
    if latest.velocity_mps is not None or (timed and track.hits > 1):
        fields["velocity_mps"] = float(track.state[STATE_SPEED])
        fields["velocity_std_mps"] = deviations[STATE_SPEED]
    if systematics.repeating and not latest.moving:
        for name in ("range_std_m", "velocity_std_mps"):
            if getattr(latest, name) is not None:
                fields[name] = max(fields[name], getattr(latest, name))
    for name in ("snr_db", "extent_m", "ambiguous", "modulation_hz"):
        fields[name] = getattr(latest, name)
    return TrackedTarget(**fields, track_id=track.number or 0, detected=not track.missed).at(fields["range_m"])


def _lasting_deg(track: Track, axis: int, systematics: Systematics) -> float:
    """The part of an angle's error that no number of frames removes."""
    latest = track.latest
    of_one_frame = getattr(latest, MEASURED[axis][1])
    if latest.ambiguous or (systematics.cluttered and not latest.moving):
        return of_one_frame
    of_calibration = math.degrees(systematics.sine_std) / max(math.cos(math.radians(track.state[axis])), 0.1)
    return min(of_calibration, of_one_frame)
