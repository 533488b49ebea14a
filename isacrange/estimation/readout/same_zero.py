"""Whether the direct path still lies where an earlier frame's fit put it, so that its zero of range can be kept."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power, steering
from isacrange.estimation.model.cube import Cube

_MAIN_LOBE = np.array([0, -1, -0.5, 0.5, 1])  # bins
_SHIFT = 0.25  # of the zero's standard deviation
_CHANCE = 10.0  # noise variances
_SAME_WIDTH = 0.02


@dataclass(frozen=True)
class StillChannel:
    """A frame's mean without its movers."""

    gains: Array
    """Shape (channels, N)."""
    weights: Array
    tones: range
    """Which of the frame's subcarriers these are. An interferer may take some at the edge of the band."""

    @staticmethod
    def of(cube: Cube, band: slice) -> "StillChannel":
        weights = cube.sampling.in_tones
        tones = range(band.start, band.stop, band.step)[: len(weights)]
        return StillChannel(divide(cube.b.sum(2).reshape(-1, len(weights)), weights), weights, tones)

    def on(self, tones: range) -> "StillChannel":
        """With no weight on those that it lacks."""
        _, theirs, ours = np.intersect1d(tones, self.tones, assume_unique=True, return_indices=True)
        gains = np.zeros((len(self.gains), len(tones)), complex)
        weights = np.zeros(len(tones))
        gains[:, theirs] = self.gains[:, ours]
        weights[theirs] = self.weights[ours]
        return StillChannel(gains, weights, tones)


def is_same(now: StillChannel, before: StillChannel, zero: tuple[float, float], noise: float) -> bool:
    """Whether two frames differ only by a gain in the main lobe at `zero`, a delay and its deviation in the new bins.

    A shift of d bins changes the flanks of that lobe by about d times its height. So does an echo that would pull it
    that far.
    """
    if len(now.gains) != len(before.gains) or abs(len(now.tones) / len(before.tones) - 1) > _SAME_WIDTH:
        return False
    if before.tones != now.tones:
        before = before.on(now.tones)
    n = len(now.tones)
    weights = divide(now.weights * before.weights, now.weights + before.weights)  # of the two channels' difference
    lobe = steering(-zero[0] - _MAIN_LOBE, n).T * (weights * hann(n))[:, None]
    new = now.gains @ lobe
    old = before.gains @ lobe
    change = power(new - divide(new[:, :1], old[:, :1]) * old).sum(0).max()
    by_a_shift = (_SHIFT * zero[1]) ** 2 * power(new[:, 0]).sum()
    by_noise = _CHANCE * len(new) * noise * (weights @ hann(n) ** 2)
    return bool(change < by_a_shift + by_noise)
