"""Frames that need no correction, summed in one pass.

Interference, distortion, phase noise, ISI and a strong mover each add power to the residual. So a frame has none of
them if its residual is as loud as that of a frame which was examined in full, and had none.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array, as_rows, chance_level, power
from isacrange.channel.blocks import slope_taper
from isacrange.channel.frame import FrameModel
from isacrange.channel.timing import Timing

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
    """A frame in which nothing was found, and whose payload repeats."""

    def __init__(self, frame: FrameModel, block: int) -> None:
        self._frame, self._level = frame, frame.level()
        self._taper, self._inverse = slope_taper(block).astype(np.float32), frame.inverse.ravel().astype(np.float32)
        self._weights = np.concatenate([frame.matched(each, frame.payload.sent)[0] for each in (block, self._taper)])
        """What a unit channel puts into each block's two sums."""
        cells = frame.payload.in_tones.clip(1)
        self._loudest = np.maximum(frame.cells.sum(0), self._level * cells) * chance_level(cells, len(cells))

    def serves(self, block: int, timing: Timing | None) -> bool:
        return block == len(self._taper) and timing is self._frame.timing

    def summed(self, rx: Array) -> Summed | None:
        """Another frame of the same payload, or None if it is not as plain."""
        from isacrange.channel.kernel import plain_sums

        frame, payload = copy(self._frame), self._frame.payload
        sums, energy = np.zeros_like(self._weights), np.zeros(payload.n, np.float32)
        rx = np.require(rx, np.complex64, ["C", "W"]).reshape(payload.symbols, payload.n)
        cells = as_rows(payload.sent[0]), as_rows(rx), as_rows(frame.still[0, 0])
        plain_sums(*cells, self._taper, np.empty(2 * payload.n, np.float32), as_rows(sums), energy)
        with np.errstate(all="ignore"):
            change = sums[0].sum(0) * self._inverse
            left = energy - power(change) * frame.in_tones
            level = float(left.sum()) / payload.cells
            if not abs(level / self._level - 1) < _DEVIATIONS / payload.cells**0.5 or (left > self._loudest).any():
                return None
        frame.still = frame.still + change
        sums -= self._weights * change
        return Summed(frame, sums[None, :1], sums[None, 1:], level)
