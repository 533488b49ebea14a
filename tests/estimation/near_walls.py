"""A wall within three bins of the leakage, and up to 24 dB stronger, must not move the range of a far target."""

import tempfile
from pathlib import Path

import numpy as np

import isacrange
from tests import radios

UNCALIBRATED = {"filters": True, "ripple_db": 0.5, "phase_noise_deg": 0.5}
_LEAKAGE_DB = -40


def far_errors(wall_m, over_db, far_m, seed, **radio):
    """For ml and for the pencil: the far target's error and its stated deviation in metres, or None if it is missed."""
    targets = radios.target(wall_m, level_db=_LEAKAGE_DB + over_db), radios.target(far_m, level_db=-55)
    with tempfile.TemporaryDirectory() as scratch:
        scene, path = radios.scene(targets, Path(scratch) / "a.toml", seed=seed, **radio), Path(scratch) / "a.h5"
        isacrange.capture(path, emulate=True, scene=scene, frames=3, symbols=64, seed=seed, roi_m="3:250")
        results = [isacrange.estimate_file(path, method=method)[0] for method in ("ml", "matrix-pencil")]
    errors = []
    for result in results:
        found = [(each.range_m - far_m, each.range_std_m) for each in result.targets if abs(each.range_m - far_m) < 35]
        errors.append(min(found, key=lambda each: abs(each[0]), default=None))
    return errors


def random_errors(seed, **radio):
    rng = np.random.default_rng(seed)
    return far_errors(rng.uniform(3.5, 22), rng.uniform(0, 24), rng.uniform(60, 200), seed, **radio)
