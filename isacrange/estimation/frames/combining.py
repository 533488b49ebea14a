"""One result from many frames.

Still echoes add coherently. Frames are not contiguous, so a moving echo does not: it is fitted in each frame, taken
out of the sum, and followed. The same goes for an echo whose phase changes from frame to frame unseen. Where all
echoes change together, each frame has a timing and a phase of its own, and the frames are lined up first.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange.arrays import Array, decibels
from isacrange.estimation.frames.summing import Aligner, FrameSum, at_first_path
from isacrange.estimation.model.cube import apart
from isacrange.estimation.readout.ranges import PULL_BINS
from isacrange.estimation.scene import Detection, Scene, analyse
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.tracking.tracker import Tracker
from isacrange.estimation.view import View
from isacrange.filters.frame import FilteredFrame
from isacrange.waveform.numerology import Grid

_STEADY = 12.0  # variances; about the threshold of an estimate
_MEANS = ("time_s", "range_m", "extent_m", "velocity_mps", "angle_deg", "elevation_deg")
_DEVIATIONS = ("range_std_m", "velocity_std_mps", "angle_std_deg", "elevation_std_deg")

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


def alone(scene: Scene, question: Question) -> Combined:
    targets = [each.on(scene.view.grid) for each in scene.targets(question)]
    return Combined(targets, scene, [each.target for each in scene.detections if not each.inside])


@dataclass
class _Followed:
    """Running means of each followed target, which hold exactly for uniform motion."""

    tracker: Tracker | None = None
    visited: set[int] = field(default_factory=set)
    """The bins of range from which something was taken out."""
    outside: list[Target] = field(default_factory=list)
    _sums: dict[int, Array] = field(default_factory=dict)
    _last: dict[int, tuple[Target, Array]] = field(default_factory=dict)

    def add(self, time_s: float, taken: list[Detection], view: View) -> None:
        self.tracker = tracker = self.tracker or Tracker(view.bin_m, patience=20)
        self.visited.update(round(view.bins_of(each.target.range_m)) for each in taken)
        self.outside = [each.target for each in taken if not each.inside] or self.outside
        targets = [each.target for each in taken if each.inside]
        for track in tracker.step(time_s, targets) if targets or tracker.tracks else ():
            if track.number and not track.missed:
                seen = replace(track.latest, time_s=time_s)
                row = [1, 10 ** (seen.snr_db / 10), *(getattr(seen, name) or 0.0 for name in _MEANS)]
                row += [(getattr(seen, name) or 0.0) ** 2 for name in _DEVIATIONS]
                self._sums[track.number] = self._sums.get(track.number, 0) + np.array(row)
                self._last[track.number] = seen, track.glint

    def targets(self, frames: int, grid: Grid) -> Iterator[Target]:
        for number, (hits, *sums) in self._sums.items():
            if hits < min(frames / 3, 2):
                continue
            (last, glint), (snr, *means) = self._last[number], (np.array(sums) / hits).tolist()
            values = dict(zip(_MEANS, means, strict=False))
            # A stride lasts many frames, and averages out slowly. An alias and a calibration's error never do.
            variances = np.array(means[len(_MEANS) :]) / (1 if last.ambiguous else hits) + glint[[0, 1, 2, 4]] / hits
            variances[2] = max(variances[2], (math.degrees(grid.sine_std) / math.cos(math.radians(means[4]))) ** 2)
            values |= dict(zip(_DEVIATIONS, np.sqrt(variances).tolist(), strict=True))
            known = {name: value for name, value in values.items() if getattr(last, name) is not None}
            known["extent_m"] = values["extent_m"] or None
            yield replace(last, snr_db=float(decibels(snr)), **known).at(values["range_m"])


def combine(frames: Frames, grid: Grid, question: Question) -> Combined:
    """The targets of all frames together. `frames` gives (time, frame) pairs, and is called again if echoes fade."""
    if grid.relative and not grid.has_speeds:
        return _of_packets(frames, grid, question)
    aligner = Aligner() if grid.relative else None
    total, followed = _gather(_through(aligner, frames), grid, question, np.zeros(0))
    if total.strongest_fades() and not grid.from_leakage:
        trial = Aligner()
        lined_up = _gather(trial.through(frames()), grid, question, np.zeros(0))
        if total.bettered_by(lined_up[0]):
            aligner, (total, followed) = trial, lined_up
    fading, view = total.fading(), View(total.mean().sums, grid, question.roi_m)
    if view.inside(fading * view.n).any() and not grid.relative:
        total, followed = _gather(_through(aligner and Aligner(), frames), grid, question, fading)
    frame, movers = total.mean(), list(followed.targets(total.count, grid))
    if aligner:
        frame, aligner = (at_first_path(frame), None) if grid.relative else (aligner.centred(frame), aligner)
    view = View(frame.sums, grid, question.roi_m, question.max_speed_mps)
    missing = max(question.count - len(movers), 0) * (not question.remove_static) if question.count else 0
    rest = replace(question, count=missing or None, remove_static=False)
    scene = analyse(view, rest, response=frame.response, moving=False)
    shift, unsure = (aligner.mean_delay() if aligner else -scene.zero[0]) * view.bin_m, scene.zero[1] * view.bin_m
    targets = [_less_sure(each, unsure).at(each.range_m + shift) for each in movers]
    targets += _steady(scene, question, total, followed)
    if aligner:
        targets = [_less_sure(each, aligner.mean_error() * view.bin_m) for each in targets]
    return Combined(
        [each.on(view.grid) for each in targets],
        scene,
        followed.outside + alone(scene, question).outside,
        bool(aligner),
    )


def _through(aligner: Aligner | None, frames: Frames) -> Iterable[tuple[float, FilteredFrame]]:
    return aligner.through(frames()) if aligner else frames()


def _less_sure(target: Target, deviation_m: float) -> Target:
    return replace(target, range_std_m=math.hypot(target.range_std_m, deviation_m))


def _of_packets(frames: Frames, grid: Grid, question: Question) -> Combined:
    """Packets from a log are lined up and added. They are too short to show motion."""
    total = FrameSum()
    for _, frame in Aligner().through(frames()):
        total.add(frame)
    mean = at_first_path(total.mean())
    return alone(analyse(View(mean.sums, grid, question.roi_m), question, response=mean.response), question)


def _steady(scene: Scene, question: Question, total: FrameSum, followed: _Followed) -> Iterator[Target]:
    """The targets of the sum. Where a mover passed, what it left changes from frame to frame, and counts as noise."""
    view = scene.view
    for each in scene.detections:
        if each.inside and (each.moves or not question.remove_static):
            place = view.bins_of(each.target.range_m)
            passed = not followed.visited.isdisjoint(range(round(place) - 2, round(place) + 3))
            share = passed * total.unsteady(each.echoes.ranges[0] / view.n) / (each.echoes.powers.max() + 1e-300)
            if share * _STEADY < 1 or each.target.forced:
                yield _less_sure(each.target, PULL_BINS * min(share, 1) ** 0.5 * view.bin_m)


def _gather(
    frames: Iterable[tuple[float, FilteredFrame]], grid: Grid, question: Question, fading: Array
) -> tuple[FrameSum, _Followed]:
    """Sum the frames without their movers, and without their echoes at the `fading` fractions of the range."""
    total, followed, scene = FrameSum(), _Followed(), None
    movers = replace(question, count=None, method="ml", remove_static=True, response_only=False, zeroed=False)
    for time_s, frame in frames:
        view = View(frame.sums, grid, question.roi_m, question.max_speed_mps, all_tones=True)
        searched = view.has_doppler or len(fading)
        scene = analyse(view, movers, before=scene, still=len(fading) > 0) if searched else Scene(view)
        taken = [
            each
            for each in scene.detections
            if each.moves or (apart(each.echoes.ranges[:, None], fading * view.n, view.n) < 2).any()
        ]
        followed.add(time_s, taken, view)
        if taken:
            b, noise = frame.sums.b.astype(np.complex64), scene.movers.scan.noise if scene.movers else np.inf
            b[..., view.band] = scene.sums_without(taken, noise).b
            frame = replace(frame, sums=replace(frame.sums, b=b))
        total.add(frame)
    return total, followed
