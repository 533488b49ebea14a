"""The pencil reads a mean of frames. Where those differ, its poles draw what a mover left there, and are no targets."""

import math
from dataclasses import replace

import numpy as np

from isacrange.estimation.pencil import Echo
from isacrange.tracking.summing import FrameSum

_WALKED = 4.0  # standard deviations of a walk; the pencil draws it with poles that are two apart


def steady_echoes(echoes: list[Echo], frames: FrameSum, n: int) -> list[Echo]:
    """Without the echoes that are weaker than the change at their range, and with those along one walk as one.

    The echoes' powers are in the units of the `frames`, which have `n` tones.
    """
    left = [echo for echo in echoes if echo.power > frames.lost(echo.delay / n)]
    left.sort(key=lambda echo: -echo.power)
    steady = []
    for _ in echoes:
        if not left:
            break
        strongest = left[0]
        reach = _WALKED * frames.walk(strongest.delay / n, n)
        walk = [echo for echo in left if abs(echo.delay - strongest.delay) <= reach]
        steady.append(_as_one(walk))
        left = [echo for echo in left if echo not in walk]
    return steady


def _as_one(walk: list[Echo]) -> Echo:
    if len(walk) == 1:
        return walk[0]
    delays = [echo.delay for echo in walk]
    powers = [echo.power for echo in walk]
    deviation = math.hypot(walk[0].deviation, float(np.ptp(delays)) / 2)
    return replace(walk[0], delay=float(np.average(delays, weights=powers)), deviation=deviation)
