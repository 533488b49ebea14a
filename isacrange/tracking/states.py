"""From a track's state to the target that is reported."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.core.target import TrackedTarget
from isacrange.tracking.kalman import STATE_AZIMUTH, STATE_ELEVATION, STATE_RANGE, STATE_SPEED, Track


@dataclass(frozen=True)
class Systematics:
    """Errors that are the same in every frame, and so do not average out."""

    cluttered: bool = False
    zero_std_m: float = 0.0
    sine_std: float = 0.0
    repeating: bool = False
    """Whether the noise itself is, as the distortion of a payload that repeats."""


def reported(track: Track, fixed: Systematics, *, timed: bool = True) -> TrackedTarget:
    """Where the frames are `timed`, ranges alone give a speed."""
    latest, deviations = track.latest, np.sqrt(np.maximum(track.covariance.diagonal(), 0)).tolist()
    least = fixed.zero_std_m if latest.moving else latest.range_std_m
    known: dict[str, Any] = {
        "range_m": float(track.state[STATE_RANGE]),
        "range_std_m": max(deviations[STATE_RANGE], least * fixed.cluttered),
    }
    for name, row in (("angle", STATE_AZIMUTH), ("elevation", STATE_ELEVATION)):
        if (own := getattr(latest, f"{name}_std_deg")) is not None:
            repeated = math.degrees(fixed.sine_std) / max(math.cos(math.radians(track.state[row])), 0.1)
            repeated = own if latest.ambiguous or (fixed.cluttered and not latest.moving) else min(repeated, own)
            known[f"{name}_deg"] = float(np.clip(track.state[row], -90, 90))
            known[f"{name}_std_deg"] = max(deviations[row], repeated)
    if latest.velocity_mps is not None or (timed and track.hits > 1):
        known |= {"velocity_mps": float(track.state[STATE_SPEED]), "velocity_std_mps": deviations[STATE_SPEED]}
    if fixed.repeating and not latest.moving:
        for name in ("range_std_m", "velocity_std_mps"):
            if getattr(latest, name) is not None:
                known[name] = max(known[name], getattr(latest, name))
    known |= {name: getattr(latest, name) for name in ("snr_db", "extent_m", "ambiguous", "modulation_hz")}
    return TrackedTarget(**known, track_id=track.number or 0, detected=not track.missed).at(known["range_m"])
