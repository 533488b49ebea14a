"""One result from many frames.

Static echoes add coherently. Frames are not contiguous, so a moving echo does not: it is fitted in each frame,
taken out of the sum, and followed. The same goes for an echo whose phase changes from frame to frame unseen.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, bridge, decibels, divide, hann, power
from isacrange.estimation.model import Echoes
from isacrange.estimation.scene import Scene, View, analyse
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.tracking import Tracker
from isacrange.filters.frame import FilteredFrame
from isacrange.filters.sums import occupied_band
from isacrange.waveform.numerology import Grid

Frames = Callable[[], Iterable[tuple[float, FilteredFrame]]]
_SLOWEST_CYCLES = 0.005  # per frame; below it, a real radio's drift would set walls in motion


class FrameSum:
    """Frames added coherently, and their range profiles added in power."""

    def __init__(self) -> None:
        self.count = 0
        self._total: FilteredFrame | None = None
        self._profiles: Array | float = 0.0
        self._powers: Array | float = 0.0

    def add(self, frame: FilteredFrame) -> None:
        b, p = frame.sums.b.sum(0, complex), frame.sums.p.sum(0, float)
        band = occupied_band(p)
        profile = np.fft.ifft(bridge(divide(b, p), p)[band] * hann(len(p[band])) ** 2, 2 * len(p))
        self._profiles, self._powers = self._profiles + profile, self._powers + power(profile)
        self.count += 1
        total = self._total
        self._total = (
            frame
            if total is None
            else FilteredFrame(
                frame.method,
                total.sums + frame.sums,
                np.add(total.response, frame.response, dtype=complex),
                np.add(total.gain, frame.gain, dtype=float),
                np.add(total.noise_gain, frame.noise_gain, dtype=float),
            )
        )

    def mean(self) -> FilteredFrame:
        total, count = self._total, self.count
        assert total
        return replace(
            total, response=total.response / count, gain=total.gain / count, noise_gain=total.noise_gain / count**2
        )

    def fading(self) -> Array:
        """Delays, as fractions of the unambiguous range, of peaks that lose most of their power in the sum."""
        each = np.asarray(self._powers) / self.count
        steady = power(np.asarray(self._profiles) / self.count)
        lost = each - steady
        peaks = (lost >= np.roll(lost, 1)) & (lost > np.roll(lost, -1))
        unusual = lost > np.median(lost) * (3 + 30 / self.count)  # noise averages out over frames
        return np.flatnonzero(peaks & unusual & (lost > steady)) / len(each)


class _Movers:
    """Running means of each followed target, which hold exactly for uniform motion."""

    def __init__(self) -> None:
        self._tracker: Tracker | None = None
        self._sums: dict[int, Array] = {}

    def add(self, time_s: float, targets: list[Target], bin_m: float) -> None:
        self._tracker = self._tracker or Tracker(bin_m, patience=20)
        for track in self._tracker.step(time_s, targets):
            if not track.missed:
                seen = track.latest
                row = [1, time_s, seen.range_m, seen.range_std_m**2, 10 ** (seen.snr_db / 10)]
                row += [seen.velocity_mps or 0.0, (seen.velocity_std_mps or 0.0) ** 2]
                self._sums[track.number or 0] = self._sums.get(track.number or 0, 0) + np.array(row)

    def targets(self, frames: int) -> list[tuple[Target, float]]:
        """Each target, and the share of the frames in which it was not taken out."""
        found = []
        for sums in self._sums.values():
            hits, (time_s, range_m, range_variance, snr, velocity, velocity_variance) = (
                sums[0],
                (sums[1:] / sums[0]).tolist(),
            )
            if hits >= min(frames / 3, 2):
                spread = math.sqrt(velocity_variance / hits) or None
                place = (range_m, math.sqrt(range_variance / hits), float(decibels(snr)))
                found.append((Target(*place, spread and velocity, spread, time_s), 1 - hits / frames))
        return found


def combine(frames: Frames, grid: Grid, question: Question) -> tuple[list[Target], Scene]:
    """The targets of all frames together, and the static scene.

    `frames` gives (time, frame) pairs, and is called a second time if echoes fade.
    """
    total, movers, changed = _gather(frames, grid, question, np.zeros(0))
    fading = total.fading()
    near, far = (grid.fraction(edge) for edge in question.roi_m) if question.roi_m else (0, 1)
    if ((fading >= near) & (fading <= far)).any():
        total, movers, changed = _gather(frames, grid, question, fading)
    frame, followed = total.mean(), movers.targets(total.count)
    view = View(frame.sums, grid, question.roi_m)
    missing = max(question.count - len(followed), 0) if question.count else 0
    # Where echoes were taken out of the sums, the filter's response no longer matches them.
    rest = replace(question, count=missing or None, method="ml" if changed else question.method)
    static = analyse(frame, view, rest, moving=False)
    kept = [target for target in static.targets() if not any(_remnant(target, *mover, view) for mover in followed)]
    return [target for target, _ in followed] + kept, static


def _remnant(static: Target, mover: Target, missed: float, view: View) -> bool:
    """Whether a static echo is only what is left of a slow mover from the frames in which it passed for static."""
    slow = abs((mover.velocity_mps or 0.0) * view.cycles_per_mps) < 0.5
    return (
        slow
        and abs(static.range_m - mover.range_m) < view.bin_m
        and static.snr_db < mover.snr_db + decibels(2 * missed**2)
    )


def _gather(frames: Frames, grid: Grid, question: Question, fading: Array) -> tuple[FrameSum, _Movers, bool]:
    total, movers, changed = FrameSum(), _Movers(), False
    each = replace(question, count=None, method="ml")
    hint: Echoes | None = None
    for time_s, frame in frames():
        view = View(frame.sums, grid, question.roi_m)
        moving = view.shows_motion(question.pfa)
        if moving or len(fading):
            scene = analyse(frame, view, each, moving=moving, hint=hint)
            echoes, targets = _unsteady(scene, fading)
            movers.add(time_s, targets, view.bin_m)
            b = frame.sums.b.astype(complex)
            b[:, view.band] -= (scene.fit.observation if moving else view.timed).predict(echoes)
            frame, hint, changed = (
                replace(frame, sums=replace(frame.sums, b=b)),
                scene.hint(),
                changed or len(echoes) > 0,
            )
        total.add(frame)
    return total, movers, changed


def _unsteady(scene: Scene, fading: Array) -> tuple[Echoes, list[Target]]:
    """The echoes to take out of a frame, and the targets inside the ROI that they stand for."""
    view, echoes, targets = scene.view, Echoes.at([]), []
    for group in scene.groups:
        found = scene.targets_of(group)
        chosen = np.array([target.moving for target in found], bool) & (abs(group.targets.doppler) > _SLOWEST_CYCLES)
        chosen |= (view.still.apart(group.targets.delay[:, None], fading * view.still.subcarriers) < 2).any(axis=1)
        if chosen.any():
            echoes += scene.fit.echoes[group.members[chosen] if group.resolved else group.members]
            chosen |= not group.resolved
            targets += [found[index] for index in np.flatnonzero(chosen & view.inside(group.targets))]
    return echoes, targets
