"""Track-before-detect by dynamic programming (Barniv, 1985): movers too weak to count in any one frame.

Each frame offers its faint peaks. A peak's score is its own log-likelihood ratio, plus the best score of an earlier
peak that leads to it at its speed, less the price of that step. Under noise alone the exponential of a score has a
mean of at most 1, so a threshold on it bounds the chance of a false track.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target

FAINT = 5.0
"""Peaks from this height on are offered. An echo of 11 dB passes in 19 frames of 20."""
_EXPECTED_HEIGHT = 10.0  # the test is tuned to movers 10 dB over a frame's floor, and still serves from 8 to 13
_MISS_PRICE = 2.0  # such a mover gives no peak in about one frame of e²
_MEMORY_FRAMES = 3
_LONGEST_CHAIN = 1000  # frames that one confirmation reaches back
_CREDIT = 4.0  # what a confirmed chain may keep above the threshold, and so spend on peaks that are only noise
_ACCELERATION_MPS2 = 2.0


@dataclass
class _Frame:
    time_s: float
    targets: list[Target]
    state: Array
    """Rows of range, speed and their variances."""
    score: Array
    earlier: list[tuple["_Frame", int] | None]
    confirmed: list[Target]
    """Where its confirmed peaks go."""
    done: Array


class TrackBeforeDetect:
    """Feed it each frame's movers, in order of time."""

    def __init__(self, threshold: float, looks: int = 1, *, live: bool = False) -> None:
        """`threshold` is the height that one frame alone needs, over the energies of so many `looks` added up.

        A `live` run cannot change what it has said of earlier frames, and keeps only those that a chain can go on from.
        """
        self._threshold, self._looks = threshold, looks
        self._recent: deque[_Frame] = deque(maxlen=_MEMORY_FRAMES)
        self._kept: deque[_Frame] = deque(maxlen=_MEMORY_FRAMES + 1 if live else _LONGEST_CHAIN)

    def add(
        self, time_s: float, sure: list[Target], still: list[Target], faint: list[Target], heights: Array
    ) -> list[Target]:
        """The frame's faint movers that are confirmed. Later frames may add to this list, as they confirm its peaks.

        A slow mover may go on as one of the `still` targets, which then ends its chain.
        """
        from scipy.special import hyp0f1

        sure = still + sure
        targets, ratios = sure + faint, hyp0f1(self._looks, _EXPECTED_HEIGHT * np.minimum(heights, 1e3))
        own = np.r_[np.full(len(sure), self._threshold + _CREDIT), np.log(ratios) - _EXPECTED_HEIGHT]
        rows = [
            (each.range_m, each.velocity_mps, each.range_std_m**2, (each.velocity_std_mps or 0) ** 2)
            for each in targets
        ]
        done = np.arange(len(targets)) < len(sure)
        frame = _Frame(time_s, targets, np.array(rows, float).reshape(-1, 4).T, own, [None] * len(targets), [], done)
        best = np.zeros(len(targets))
        for age, before in enumerate(reversed(self._recent) if targets else ()):
            if not before.targets:
                continue
            gain = before.score[:, None] - _step_prices(before, frame) - age * _MISS_PRICE
            gain[gain + own < (gain + own).max(axis=1, keepdims=True)] = 0  # a target goes on as one peak only
            for index in np.flatnonzero(gain.max(axis=0) > best):
                best[index], frame.earlier[index] = gain[:, index].max(), (before, int(gain[:, index].argmax()))
        frame.score = np.minimum(own + best, self._threshold + _CREDIT)
        frame.score[: len(still)] = 0
        for index in np.flatnonzero(frame.score > self._threshold):
            self._confirm(frame, int(index))
        self._recent.append(frame)
        self._kept.append(frame)
        if len(self._kept) == self._kept.maxlen:  # or the links would keep every frame alive
            self._kept[0].earlier = [None] * len(self._kept[0].targets)
        return frame.confirmed

    @staticmethod
    def _confirm(frame: _Frame, index: int) -> None:
        link: tuple[_Frame, int] | None = frame, index
        for _ in range(_LONGEST_CHAIN):
            if not link:
                break
            frame, index = link
            if not frame.done[index]:
                frame.done[index] = True
                frame.confirmed.append(frame.targets[index])
            link, frame.earlier[index] = frame.earlier[index], None
            if link:
                link[0].score[link[1]] = 0  # it has been followed up


def _step_prices(before: _Frame, now: _Frame) -> Array:
    """−log of how well each earlier peak predicts each present one, against a prediction as sharp as a peak."""
    interval = now.time_s - before.time_s
    (range_m, speed, range_var, speed_var), (next_m, next_speed, next_range_var, next_speed_var) = (
        before.state[:, :, None],
        now.state[:, None],
    )
    travel = (speed + next_speed) / 2 * interval
    # Frame times come from a host's clock, and are only roughly right.
    in_range = range_var + next_range_var + (speed_var + next_speed_var) * interval**2 / 4 + (0.1 * travel) ** 2
    in_speed = speed_var + next_speed_var + (_ACCELERATION_MPS2 * interval) ** 2
    misfit = (next_m - range_m - travel) ** 2 / in_range + (next_speed - speed) ** 2 / in_speed
    return (misfit + np.log(in_range / next_range_var * in_speed / next_speed_var)) / 2
