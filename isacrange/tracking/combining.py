"""One result from a pass over many frames: the targets of their sum, and the movers that were followed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.options import Options
from isacrange.core.target import Clutter, Target
from isacrange.estimation import (
    PULL_BINS,
    Change,
    SceneEstimate,
    View,
    apart,
    at_first_path,
    at_ranges,
    change_within,
    clutter_in,
    least_snr_db,
    still_only,
    without_misfit,
)
from isacrange.tracking.aligning import Aligner
from isacrange.tracking.following import followed
from isacrange.tracking.gathering import NEAR_BINS, Gathering

_LEFT = 3e-4  # of a mover's power: what a fit may leave of it, alike in every frame


@dataclass(frozen=True)
class Combined:
    targets: list[Target]
    """Inside the ROI."""
    scene: SceneEstimate
    """Of the sum of the frames, without what was followed."""
    outside: list[Target]
    clutter: list[Clutter]
    change: Change
    aligned: bool = False
    """Whether each frame had a timing and a phase of its own."""

    @property
    def movers(self) -> list[Target]:
        """Those of the targets that move."""
        grid = self.scene.view.grid
        in_the_sum = [detection.target.on(grid) for detection in self.scene.detections if detection.moves]
        return [target for target in self.targets if target.time_s is not None or target in in_the_sum]


def alone(scene: SceneEstimate, options: Options, change: Change | None = None) -> Combined:
    """The result of one frame."""
    return Combined(
        targets=[target.on(scene.view.grid) for target in scene.targets(options)],
        scene=scene,
        outside=[detection.target for detection in scene.detections if not detection.inside],
        clutter=[] if options.remove_static else clutter_in(scene),
        change=change or change_within(scene.view.channel),
    )


class Summed:
    """A finished pass, with the `scene` of its sum. The `aligner` is the one that lined its frames up, if any did."""

    def __init__(self, gathering: Gathering, aligner: Aligner | None, options: Options) -> None:
        self._gathering = gathering
        self._options = options
        channel = gathering.total.channel
        self._grid = channel.frame_grid
        self._aligner = None if self._grid.relative else aligner  # a card's packets have no mean timing
        if self._grid.relative:
            channel = at_first_path(channel)
        elif aligner:
            channel = channel.turned(aligner.to_mean_timing)
        view = View(channel, options.roi_m, options.max_speed_mps)
        self._movers = followed(gathering.frames, self._grid, view.bin_m)
        missing = None
        if options.count and options.count > len(self._movers) and not options.remove_static:
            missing = options.count - len(self._movers)
        self.scene = still_only(view, options.changed(count=missing, remove_static=False))
        if not gathering.noisy:
            self._movers = [mover for mover in self._movers if mover.snr_db > least_snr_db(self.scene)]
            self.scene = without_misfit(self.scene)

    def fading(self, known: Array) -> Array:
        """The delays at which an echo fades in the sum, as `FrameSum` gives them, but for those that are `known`."""
        assert self.scene.still
        total = self._gathering.total
        fit = self.scene.still.fit
        n = self.scene.view.n

        def fitted_power(fractions: Array) -> Array:
            near = apart(fractions[:, None] * n, fit.echoes.ranges, n) < NEAR_BINS
            clutter = at_ranges(fit.covariance.cnr, fractions * n) * fit.covariance.noise / fit.cube.sampling.weight
            return near @ fit.echoes.powers + 3 * clutter

        # An echo that drifts is no point in the sum. It leaves a weak companion, which is far from steady.
        echoes = zip(fit.echoes.ranges, fit.echoes.powers, strict=True)
        companions = [delay / n for delay, strength in echoes if total.lost(delay / n) > strength]
        fractions = np.r_[total.fading(fitted_power if self.scene.view.zoom == 1 else None), companions]
        is_new = (apart(fractions[:, None] * n, known * n, n) > 1).all(axis=1)
        return fractions[is_new]

    def combined(self) -> Combined:
        gathering = self._gathering
        view = self.scene.view
        zero, zero_deviation = self.scene.zero
        shift_m = (self._aligner.mean_delay() if self._aligner else -zero) * view.bin_m
        movers = [_less_sure(mover, zero_deviation * view.bin_m).at(mover.range_m + shift_m) for mover in self._movers]
        still = [target for target in self._steady() if not any(_is_part(target, mover, view) for mover in movers)]
        timing_std_m = self._aligner.mean_error() * view.bin_m if self._aligner else 0
        change = gathering.change.with_share(*gathering.total.change(by_packet=self._grid.relative))
        of_the_sum = alone(replace(self.scene, flickers=gathering.flickers), self._options, change)
        return replace(
            of_the_sum,
            targets=[_less_sure(target, timing_std_m).on(view.grid) for target in movers + still],
            outside=gathering.outside + of_the_sum.outside,
            aligned=bool(self._aligner),
        )

    def _steady(self) -> list[Target]:
        """The sum's targets. Where a body passed, what it left changes from frame to frame, and counts as noise."""
        assert self.scene.still
        view = self.scene.view
        total = self._gathering.total
        threshold = self.scene.still.search.threshold(self.scene.still.fit)
        targets = []
        for detection in self.scene.detections:
            if not detection.inside or (self._options.remove_static and not detection.moves):
                continue
            place = view.bins_of(detection.target.range_m)
            passed = [height for bin_, height in self._gathering.powers.items() if abs(bin_ - place) < NEAR_BINS + 0.5]
            if passed and detection.moves:  # which is what that body's fit left
                continue
            noise = 0.0
            if passed:
                unsteady = total.lost(detection.echoes.ranges[0] / view.n) / (total.count - 1)
                noise = unsteady + _LEFT * max(passed) / threshold
            noise_share = noise / (detection.echoes.powers.max() + 1e-300)
            if noise_share * threshold < 1 or detection.target.forced:
                targets.append(_less_sure(detection.target, PULL_BINS * min(noise_share, 1) ** 0.5 * view.bin_m))
        return targets


def _is_part(summed: Target, mover: Target, view: View) -> bool:
    """Whether a target of the sum is a followed mover, from the frames in which that stayed under the threshold."""
    same_speed = _agree(summed.velocity_mps, summed.velocity_std_mps, mover.velocity_mps, mover.velocity_std_mps)
    same_angle = _agree(summed.angle_deg, summed.angle_std_deg, mover.angle_deg, mover.angle_std_deg)
    same_range = abs(summed.range_m - mover.range_m) < view.bin_m
    return same_speed and same_angle and same_range and summed.snr_db < mover.snr_db + 3


def _agree(first: float | None, first_std: float | None, second: float | None, second_std: float | None) -> bool:
    return abs((first or 0) - (second or 0)) <= 4 * math.hypot(first_std or 0, second_std or 0)


def _less_sure(target: Target, deviation_m: float) -> Target:
    return replace(target, range_std_m=math.hypot(target.range_std_m, deviation_m))
