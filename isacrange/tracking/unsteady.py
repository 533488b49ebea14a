"""The pencil reads a mean of frames. Where those differ, its poles draw what a mover left there, and are no targets."""

import math
from dataclasses import replace

import numpy as np

from isacrange.estimation.pencil.echoes import Echo
from isacrange.tracking.summing import FrameSum

_WALKED = 4.0  # standard deviations of a walk; the pencil draws it with poles that are two apart


def steady_echoes(echoes: list[Echo], frames: FrameSum, n: int) -> list[Echo]:
    """Without the echoes that are weaker than the change at their range, and with those along one walk as one.

    The echoes' powers are in the units of the `frames`, which have `n` tones.
    """
    left = sorted((each for each in echoes if each.power > frames.lost(each.delay / n)), key=lambda each: -each.power)
    found = []
    for _ in echoes:
        if not left:
            break
        reach = _WALKED * frames.walk(left[0].delay / n, n)
        walk = [each for each in left if abs(each.delay - left[0].delay) <= reach]
        found.append(_as_one(walk))
        left = [each for each in left if each not in walk]
    return found


def _as_one(walk: list[Echo]) -> Echo:
    delays, powers = np.array([(each.delay, each.power) for each in walk]).T
    if len(walk) == 1:
        return walk[0]
    deviation = math.hypot(walk[0].deviation, float(np.ptp(delays)) / 2)
    return replace(walk[0], delay=float(np.average(delays, weights=powers)), deviation=deviation)
