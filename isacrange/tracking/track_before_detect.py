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
    """One frame's peaks. Each list and array has an entry for each."""

    time_s: float
    targets: list[Target]
    state: Array
    """Rows of range, speed and their variances."""
    score: Array
    earlier: list[tuple["_Frame", int] | None]
    """The peak that leads to it."""
    is_reported: Array
    confirmed: list[Target]
    """Where the faint ones go once they are confirmed."""


class TrackBeforeDetect:
    """Feed it each frame's movers, in order of time."""

    def __init__(self, threshold: float, looks: int = 1, *, live: bool = False) -> None:
        """`threshold` is the height that one frame alone needs, over the energies of so many `looks` added up.

        A `live` run cannot change what it has said of earlier frames, and keeps only those that a chain can go on from.
        """
        self._threshold = threshold
        self._looks = looks
        self._recent: deque[_Frame] = deque(maxlen=_MEMORY_FRAMES)
        self._kept: deque[_Frame] = deque(maxlen=_MEMORY_FRAMES + 1 if live else _LONGEST_CHAIN)

    def add(
        self, time_s: float, sure: list[Target], still: list[Target], faint: list[Target], heights: Array
    ) -> list[Target]:
        """The frame's faint movers that are confirmed. Later frames may add to this list, as they confirm its peaks.

        A slow mover may go on as one of the `still` targets, which then ends its chain.
        """
        frame = self._frame(time_s, still + sure, faint, heights)
        frame.score = np.minimum(frame.score + self._link(frame), self._threshold + _CREDIT)
        frame.score[: len(still)] = 0
        for index in np.flatnonzero(frame.score > self._threshold):
            _confirm(frame, int(index))
        self._recent.append(frame)
        self._kept.append(frame)
        if len(self._kept) == self._kept.maxlen:  # or the links would keep every frame alive
            oldest = self._kept[0]
            oldest.earlier = [None] * len(oldest.targets)
        return frame.confirmed

    def _frame(self, time_s: float, reported: list[Target], faint: list[Target], heights: Array) -> _Frame:
        """With each peak's own score."""
        from scipy.special import hyp0f1

        targets = reported + faint
        faint_scores = np.log(hyp0f1(self._looks, _EXPECTED_HEIGHT * np.minimum(heights, 1e3))) - _EXPECTED_HEIGHT
        states = [
            (target.range_m, target.velocity_mps, target.range_std_m**2, (target.velocity_std_mps or 0) ** 2)
            for target in targets
        ]
        return _Frame(
            time_s=time_s,
            targets=targets,
            state=np.array(states, float).reshape(-1, 4).T,
            score=np.r_[np.full(len(reported), self._threshold + _CREDIT), faint_scores],
            earlier=[None] * len(targets),
            is_reported=np.arange(len(targets)) < len(reported),
            confirmed=[],
        )

    def _link(self, frame: _Frame) -> Array:
        """Link each peak to the earlier one that adds most to its score, and return what that adds."""
        best = np.zeros(len(frame.targets))
        for missed, before in enumerate(reversed(self._recent)):
            if not (before.targets and frame.targets):
                continue
            gain = before.score[:, None] - _step_prices(before, frame) - missed * _MISS_PRICE
            total = gain + frame.score
            gain[total < total.max(axis=1, keepdims=True)] = 0  # a target goes on as one peak only
            for index in np.flatnonzero(gain.max(axis=0) > best):
                best[index] = gain[:, index].max()
                frame.earlier[index] = before, int(gain[:, index].argmax())
        return best


def _confirm(frame: _Frame, index: int) -> None:
    """Report a peak, and all that lead to it."""
    for _ in range(_LONGEST_CHAIN):
        if not frame.is_reported[index]:
            frame.is_reported[index] = True
            frame.confirmed.append(frame.targets[index])
        link = frame.earlier[index]
        if link is None:
            return
        frame.earlier[index] = None
        frame, index = link
        frame.score[index] = 0  # it has been followed up


def _step_prices(before: _Frame, now: _Frame) -> Array:
    """−log of how well each earlier peak predicts each present one, against a prediction as sharp as a peak."""
    interval_s = now.time_s - before.time_s
    old_range, old_speed, old_range_variance, old_speed_variance = before.state[:, :, None]
    new_range, new_speed, new_range_variance, new_speed_variance = now.state[:, None]
    travel = (old_speed + new_speed) / 2 * interval_s
    of_both_speeds = old_speed_variance + new_speed_variance
    of_the_clock = (0.1 * travel) ** 2  # frame times come from a host's clock, and are only roughly right
    range_variance = old_range_variance + new_range_variance + of_both_speeds * interval_s**2 / 4 + of_the_clock
    speed_variance = of_both_speeds + (_ACCELERATION_MPS2 * interval_s) ** 2
    misfit = (new_range - old_range - travel) ** 2 / range_variance + (new_speed - old_speed) ** 2 / speed_variance
    return (misfit + np.log(range_variance / new_range_variance * speed_variance / new_speed_variance)) / 2
