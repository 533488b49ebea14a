"""Whether an answer holds still when the received symbols are turned and scaled, which changes only their rounding."""

import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np

import isacrange

_MEASURES = (("range_m", "range_std_m"), ("velocity_mps", "velocity_std_mps"), ("angle_deg", "angle_std_deg"))


def factor(rng):
    """Any phase, and a size from 0.01 to 100."""
    return 10 ** rng.uniform(-2, 2) * np.exp(2j * np.pi * rng.random())


def are_same(first, second):
    """The same targets with the same marks, and each number within a tenth of its error bar."""
    if len(first) != len(second):
        return False
    return all(any(_is_same(ours, theirs) for theirs in second) for ours in first)


def _is_same(ours, theirs):
    if ours.reflection != theirs.reflection:
        return False
    for name, bar in _MEASURES:
        value, other = getattr(ours, name), getattr(theirs, name)
        if (value is None) != (other is None):
            return False
        if value is not None and abs(value - other) > 0.1 * getattr(ours, bar):
            return False
    return True


def steady_results(path, rng, turns=1, **options):
    """For each of so many turns and each result of a recording, whether it stays the same."""
    before, found = isacrange.estimate_file(path, **options), []
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(turns):
            copy = shutil.copyfile(path, Path(scratch) / "turned.h5")
            with h5py.File(copy, "r+") as file:
                file["rx"][...] = file["rx"][()] * factor(rng)
            after = isacrange.estimate_file(copy, **options)
            found += [are_same(ours.targets, theirs.targets) for ours, theirs in zip(before, after, strict=True)]
    return found
