"""Random halls: a direct path and two groups of paths that the band does not resolve."""

import tempfile
from pathlib import Path

import numpy as np

import isacrange
from tests import truth

_SPACING_HZ, _TONES = 120e3, 128


def captures(seed, count=4):
    """The result of each capture. The paths' phases stir by 0.1 rad between them."""
    rng = np.random.default_rng(seed)
    ranges = np.r_[0, rng.uniform(2, 25, 15), rng.uniform(45, 65, 15)]
    gains = np.r_[1, np.full(30, 0.2)] * np.exp(2j * np.pi * rng.random(31))
    paths = np.exp(-4j * np.pi * _SPACING_HZ * np.outer(ranges, np.arange(_TONES)) / truth.LIGHT)
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(count):
            tx, path = truth.qam(rng, (4, 2, _TONES), 2), Path(scratch) / f"{number}.h5"
            rx = tx * (gains * np.exp(0.1j * rng.normal(size=31)) @ paths) + 0.1 * truth.noise(rng, tx.shape)
            truth.write(path, tx, rx, subcarrier_spacing_hz=_SPACING_HZ, reference="leakage")
            yield from isacrange.estimate_file(path)


def reads_alike(seed):
    """Every capture has the region, and each one's highest far peak is a peak in all, within two deviations."""
    results = list(captures(seed))
    far = [[each for each in result.targets if each.range_m > 35] for result in results]
    if not all(result.clutter for result in results) or not all(far):
        return False
    highest = [max(peaks, key=lambda each: each.snr_db).range_m for peaks in far]
    return all(
        any(abs(each.range_m - range_m) < 2 * each.range_std_m for each in peaks)
        for peaks in far
        for range_m in highest
    )
