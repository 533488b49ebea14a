"""Two walls about as strong as the leakage, behind an uncalibrated radio. Its ripple rings round all three."""

import tempfile
from pathlib import Path

import numpy as np

import isacrange
from isacrange.emulator.scene import load_scene


def found_in(seed):
    """The targets beyond the lab's furniture, and the walls' true ranges."""
    rng = np.random.default_rng(seed)
    walls_m = np.sort(rng.uniform(70, 220, 2)) + np.array([0, 40])
    scene = load_scene("lab", targets_m=walls_m.tolist(), leakage_db=rng.uniform(-5, 25), seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "a.h5"
        isacrange.capture(path, emulate=True, scene=scene, frames=3, symbols=128, seed=seed, roi_m="45:300")
        return isacrange.estimate_file(path)[0].targets, walls_m


def has_fault(seed):
    """A wall is missed or lies far outside its error bar, or the ripple gives a target."""
    targets, walls_m = found_in(seed)
    if len(targets) != len(walls_m):
        return True
    pairs = zip(targets, walls_m, strict=True)
    return any(abs(target.range_m - wall_m) > 5 * target.range_std_m for target, wall_m in pairs)
