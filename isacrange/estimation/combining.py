"""One result from many frames.

Still echoes add coherently. Frames are not contiguous, so a moving echo does not: it is fitted in each frame, taken
out of the sum, and followed. The same goes for an echo whose phase changes from frame to frame unseen. Where all
echoes change together, each frame has a timing and a phase of its own, and the frames are lined up first.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, decibels
from isacrange.estimation.analysis import Scene, analyse
from isacrange.estimation.echoes import apart
from isacrange.estimation.summing import Aligner, FrameSum, at_first_path
from isacrange.estimation.sway import Sway
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.tracking import Tracker
from isacrange.estimation.view import View
from isacrange.filters.frame import FilteredFrame
from isacrange.waveform.numerology import Grid

Frames = Callable[[], Iterable[tuple[float, FilteredFrame]]]


@dataclass(frozen=True)
class Combined:
    targets: list[Target]
    """Inside the ROI."""
    scene: Scene
    """Of the sum of the frames, without what was followed."""
    outside: list[Target]
    aligned: bool = False
    """Whether each frame had a timing and a phase of its own."""


class _Followed:
    """Running means of each followed target, which hold exactly for uniform motion."""

    def __init__(self) -> None:
        self._tracker: Tracker | None = None
        self._sums: dict[int, Array] = {}
        self._swings: dict[int, Array] = {}
        self.loose: Counter[float] = Counter()
        """By delay, the power of the bodies whose parts swing, summed over the frames."""

    def add(self, time_s: float, targets: list[Target], bin_m: float) -> None:
        self._tracker = self._tracker or Tracker(bin_m, patience=20)
        for track in self._tracker.step(time_s, targets) if targets or self._tracker.tracks else ():
            if not track.missed:
                seen = track.latest
                row = [1, time_s, seen.range_m, seen.range_std_m**2, 10 ** (seen.snr_db / 10), seen.extent_m or 0.0]
                row += [seen.velocity_mps or 0.0, (seen.velocity_std_mps or 0.0) ** 2]
                self._sums[track.number or 0] = self._sums.get(track.number or 0, 0) + np.array(row)
                self._swings[track.number or 0] = track.swing

    def targets(self, frames: int) -> Iterator[tuple[Target, float]]:
        """Each target, and the share of the frames in which it was not taken out."""
        for number, (hits, *sums) in self._sums.items():
            time_s, range_m, range_variance, snr, extent, velocity, velocity_variance = (np.array(sums) / hits).tolist()
            if hits >= min(frames / 3, 2):
                swing = self._swings[number] / math.sqrt(hits)  # a stride lasts many frames, and averages out slowly
                spread = math.sqrt(velocity_variance / hits + swing[1]) or None
                place = (range_m, math.sqrt(range_variance / hits + swing[0]), float(decibels(snr)))
                yield Target(*place, spread and velocity, spread, time_s, extent or None), 1 - hits / frames


def combine(frames: Frames, grid: Grid, question: Question) -> Combined:
    """The targets of all frames together. `frames` gives (time, frame) pairs, and is called again if echoes fade."""
    if grid.relative:
        return _of_packets(frames, grid, question)
    total, followed, outside = _gather(frames, grid, question, np.zeros(0))
    aligner = None
    if total.strongest_fades() and not grid.from_leakage:
        trial = Aligner()
        lined_up = _gather(lambda: trial.through(frames()), grid, question, np.zeros(0))
        if total.bettered_by(lined_up[0]):
            aligner, (total, followed, outside) = trial, lined_up
    fading = total.fading()
    near, far = (grid.fraction(edge) for edge in question.roi_m) if question.roi_m else (0, 1)
    if ((fading >= near) & (fading <= far)).any():
        again = (lambda: Aligner().through(frames())) if aligner else frames
        total, followed, outside = _gather(again, grid, question, fading)
    frame, movers = total.mean(), list(followed.targets(total.count))
    if aligner:
        frame = aligner.centred(frame)
    view = View(frame.sums, grid, question.roi_m)
    missing = max(question.count - len(movers), 0) * (not question.remove_static) if question.count else 0
    scene = analyse(
        view,
        replace(question, count=missing or None, remove_static=False),
        response=frame.response,
        moving=False,
        loose=[(delay, strength / total.count**2) for delay, strength in followed.loose.items()],
    )
    still = [each for each in scene.targets(question) if not any(_remnant(each, *mover, view) for mover in movers)]
    shift, unsure = (aligner.mean_delay() if aligner else -scene.zero[0]) * view.bin_m, scene.zero[1] * view.bin_m
    targets = [
        replace(each, range_m=each.range_m + shift, range_std_m=math.hypot(each.range_std_m, unsure))
        for each, _ in movers
    ] + still
    if aligner:
        targets = [
            replace(each, range_std_m=math.hypot(each.range_std_m, aligner.mean_error() * view.bin_m))
            for each in targets
        ]
    return Combined(
        targets, scene, outside + [each.target for each in scene.sightings if not each.inside], bool(aligner)
    )


def _of_packets(frames: Frames, grid: Grid, question: Question) -> Combined:
    """Packets from a log are lined up and added. They are too short to show motion."""
    total = FrameSum()
    for _, frame in Aligner().through(frames()):
        total.add(frame)
    mean = at_first_path(total.mean())
    scene = analyse(View(mean.sums, grid, question.roi_m), question, response=mean.response)
    return Combined(scene.targets(question), scene, [each.target for each in scene.sightings if not each.inside])


def _remnant(still: Target, mover: Target, missed: float, view: View) -> bool:
    """Whether a still echo is only what a mover left in the sum: its mean over the frames in which it was missed."""
    cycles = abs((mover.velocity_mps or 0.0) / view.cycle_mps()) if view.has_doppler else 0.0
    left = 2 * missed**2 / max(np.pi * cycles, 1) ** 2 + (
        0.1 * (mover.velocity_std_mps or 0) / abs(mover.velocity_mps or 1)
    )
    return abs(still.range_m - mover.range_m) < view.bin_m and still.snr_db < mover.snr_db + decibels(left)


def _gather(frames: Frames, grid: Grid, question: Question, fading: Array) -> tuple[FrameSum, _Followed, list[Target]]:
    """Sum the frames without their movers and their echoes at the `fading` delays. Also gives movers outside."""
    total, followed, scene = FrameSum(), _Followed(), None
    outside: list[Target] = []
    each = replace(question, count=None, method="ml", remove_static=True, response_only=False, zeroed=False)
    for time_s, frame in frames():
        view = View(frame.sums, grid, question.roi_m)
        scene = (
            analyse(view, each, hint=scene, still=len(fading) > 0) if view.has_doppler or len(fading) else Scene(view)
        )
        taken = [
            seen
            for seen in scene.sightings
            if seen.moves or (apart(seen.echoes.delay[:, None], fading * view.n, view.n) < 2).any()
        ]
        followed.add(time_s, [seen.target for seen in taken if seen.inside], view.bin_m)
        for delay, strength in scene.loose:
            followed.loose.update({round(4 * delay) / 4: strength})
        outside = [seen.target for seen in taken if not seen.inside] or outside
        if taken:
            noise, stretch = (scene.movers.fit.noise, scene.movers.fit.stretch) if scene.movers else (np.inf, 0.0)
            b = frame.sums.b.astype(np.complex64)
            for seen in taken:
                share = view.blocks.predict(seen.echoes, noise, stretch)
                b[:, view.band] -= share if seen.whole else Sway(view.blocks).change_of(share)
            frame = replace(frame, sums=replace(frame.sums, b=b))
        total.add(frame)
    return total, followed, outside
