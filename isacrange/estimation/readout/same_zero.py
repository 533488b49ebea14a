"""Whether the direct path still lies where an earlier frame's fit put it, so that its zero of range can be kept."""

import numpy as np

from isacrange.arrays import divide, hann, power, steering
from isacrange.estimation.model.cube import Cube

_MAIN_LOBE = np.array([0, -1, -0.5, 0.5, 1])  # bins
_SHIFT = 0.25  # of the zero's standard deviation
_CHANCE = 10.0  # noise variances


def is_same(now: Cube, before: Cube, zero: tuple[float, float], noise: float) -> bool:
    """Whether two frames' means differ only by a gain in the main lobe at `zero`, a delay and its deviation.

    A shift of d bins changes the flanks of that lobe by about d times its height. So does an echo that would pull it
    that far.
    """
    if now.b[:, :, 0].shape != before.b[:, :, 0].shape:
        return False
    n, (ours, theirs) = now.sampling.n, (now.sampling.in_tones, before.sampling.in_tones)
    weights = divide(ours * theirs, ours + theirs)  # the inverse variance of the two channels' difference
    lobe = steering(-zero[0] - _MAIN_LOBE, n).T * (weights * hann(n))[:, None]
    new, old = (divide(each.b.sum(2).reshape(-1, n), each.sampling.in_tones) @ lobe for each in (now, before))
    change = power(new - divide(new[:, :1], old[:, :1]) * old).sum(0).max()
    allowed = (_SHIFT * zero[1]) ** 2 * power(new[:, 0]).sum() + _CHANCE * len(new) * noise * (weights @ hann(n) ** 2)
    return bool(change < allowed)
