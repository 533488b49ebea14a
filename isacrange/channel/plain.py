"""Frames that need no correction, summed in one pass.

Interference, distortion, phase noise, ISI and a strong mover each add power to the residual. So a frame has none of
them if its residual is as loud as that of a frame which was examined in full, and had none.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from isacrange.channel.blocks import slope_taper
from isacrange.channel.frame import FrameModel
from isacrange.channel.payload import Payload
from isacrange.channel.timing import Timing
from isacrange.core.arrays import Array, as_rows, chance_level, power

_FEWEST_CELLS = 1 << 16  # with these, a fault shows from 2 % of the noise's power on
_OVER_ROUNDING = 1e3
_DEVIATIONS = 5.0  # of one frame's level


@dataclass(frozen=True)
class Summed:
    frame: FrameModel
    """With this frame's still channel, and without its residual."""
    matched: Array
    slopes: Array
    level: float


def suits(frame: FrameModel) -> bool:
    """Whether its level is known well enough to judge others by, and it has one antenna and one port."""
    large = frame.payload.cells >= _FEWEST_CELLS and frame.level() > _OVER_ROUNDING * frame.least_level
    return large and frame.still.shape[:2] == (1, 1)


class PlainFrame:
    """A frame in which nothing was found."""

    def __init__(self, frame: FrameModel, block: int) -> None:
        self._frame, self._block, self._level = frame, block, frame.level()
        cells = frame.payload.in_tones.clip(1)
        self._loudest = np.maximum(frame.cells.sum(0), self._level * cells) * chance_level(cells, len(cells))

    def serves(self, payload: Payload, block: int, timing: Timing | None) -> bool:
        """Whether another frame fills as many cells, at the same times."""
        own = self._frame.payload
        alike = np.array_equal(payload.in_symbols, own.in_symbols) and np.array_equal(payload.in_tones, own.in_tones)
        return alike and block == self._block and timing is self._frame.timing

    def summed(self, payload: Payload, rx: Array) -> Summed | None:
        """Such a frame, or None if it is not as plain."""
        from isacrange.channel.kernel import plain_sums

        frame, taper = copy(self._frame), slope_taper(self._block).astype(np.float32)
        if payload is not frame.payload:
            frame.payload = payload
            frame.reweigh(payload.even)
        powers = payload.powers(self._block, payload.even)
        sums, energy = np.zeros((2, *powers.p.shape), np.complex64), np.zeros(payload.n, np.float32)
        rx = np.require(rx, np.complex64, ["C", "W"]).reshape(payload.symbols, payload.n)
        cells = as_rows(payload.sent[0]), as_rows(rx), as_rows(frame.still[0, 0])
        plain_sums(*cells, taper, np.empty(2 * payload.n, np.float32), as_rows(sums), energy)
        with np.errstate(all="ignore"):
            change = (sums[0].sum(0) * frame.inverse.ravel()).astype(np.complex64)
            left = energy - power(change) * frame.in_tones
            level = float(left.sum()) / payload.cells
            if not abs(level / self._level - 1) < _DEVIATIONS / payload.cells**0.5 or (left > self._loudest).any():
                return None
        frame.still = frame.still + change
        sums[0] -= powers.p * change
        sums[1] -= powers.moments[0] * (change * np.diff(taper[:2]).sum())
        return Summed(frame, sums[None, :1], sums[None, 1:], level)
