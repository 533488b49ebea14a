"""One result from many frames: what is the same in all of them is added up, and what is not is followed.

Frames are not contiguous, so an echo adds coherently only if it stands still. Every other echo is fitted in each
frame, taken out of the sum, and followed. A first pass shows where those are. Another is needed if one is so slow that
it must be fitted together with the still echoes, or that only its phase from frame to frame gives it away.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.channel import Sums
from isacrange.core.grid import GridSpec
from isacrange.core.options import Options
from isacrange.core.target import Clutter, Target
from isacrange.estimation.detection.movers import SLOW_BINS
from isacrange.estimation.first_path import at_first_path
from isacrange.estimation.model.cube import apart, at_ranges
from isacrange.estimation.pipeline import analyse, movers_only, still_and_movers, still_only
from isacrange.estimation.readout.change import Change, within
from isacrange.estimation.readout.clutter_regions import clutter_in
from isacrange.estimation.readout.ghosts import is_noise_free, least_snr_db, without_misfit
from isacrange.estimation.readout.places import PULL_BINS
from isacrange.estimation.scene import Detection, SceneEstimate
from isacrange.estimation.view import View
from isacrange.tracking.following import FEW_FRAMES, followed
from isacrange.tracking.sightings import Sightings
from isacrange.tracking.summing import Aligner, FrameSum, Replay, own_timing, remembered

_NEAR_BINS = 2.0  # the main lobe of a tapered profile
_MOST_PASSES = 3  # a third finds an echo whose fading was hidden by a slow neighbour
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
    copies: int = 0
    """How many echoes may be a Wi-Fi sender's cyclic shifts."""
    aligned: bool = False
    """Whether each frame had a timing and a phase of its own."""

    @property
    def movers(self) -> list[Target]:
        """Those of the targets that move."""
        seen = [each.target.on(self.scene.view.grid) for each in self.scene.detections if each.moves]
        return [each for each in self.targets if each.time_s is not None or each in seen]


def alone(scene: SceneEstimate, options: Options, change: Change | None = None) -> Combined:
    targets, outside = scene.targets(options), [each.target for each in scene.detections if not each.inside]
    clutter = [] if options.remove_static else clutter_in(scene)
    return Combined(
        [each.on(scene.view.grid) for each in targets],
        scene,
        outside,
        clutter,
        change or within(scene.view.sums, by_packet=scene.view.grid.relative),
        scene.copies,
    )


@dataclass
class _Pass:
    """One pass over the frames."""

    sightings: Sightings
    total: FrameSum = field(default_factory=FrameSum)
    taken: dict[int, float] = field(default_factory=dict)
    """For each bin of range from which an echo was taken out, the least speed of one, in m/s."""
    powers: dict[int, float] = field(default_factory=dict)
    """And the highest power of one."""
    noisy: bool = False
    """Whether any frame may hold noise. How noise-free ones differ can look like it."""
    change: Change = field(default_factory=Change)
    has_slow: bool = False
    flickers: int = 0
    outside: list[Target] = field(default_factory=list)


def combine(frames: Replay, count: int, grid: GridSpec, options: Options) -> Combined:
    """The targets of `count` frames together."""
    if count == 1:
        ((_, sums),) = frames()
        return alone(analyse(View(sums, grid, options.roi_m, options.max_speed_mps), options), options)
    frames, aligner = remembered(frames, count), Aligner(grid) if grid.relative else None
    shared = grid.has_speeds and not options.remove_static  # between the movers and the sum
    options = replace(options, pfa=max(options.pfa / 2, 1e-30)) if shared else options
    done, fading = _gather(aligner.through(frames()) if aligner else frames(), count, grid, options), np.zeros(0)
    if not grid.from_leakage and done.total.strongest_fades() and own_timing(frames, can_move=grid.has_speeds):
        done = _gather((aligner := Aligner()).through(frames()), count, grid, options)
    for further in range(_MOST_PASSES):
        if further:
            done = _gather(Aligner(grid).through(frames()) if aligner else frames(), count, grid, options, done, fading)
        scene, movers = _summed(done, aligner, grid, options)
        if grid.relative:
            break
        new = _fading(done.total, scene, fading)
        if not (scene.view.inside(new * scene.view.n).any() or (done.has_slow and not further)):
            break
        fading = np.r_[fading, new]
    view, aligner = scene.view, None if grid.relative else aligner
    shift, unsure = (aligner.mean_delay() if aligner else -scene.zero[0]) * view.bin_m, scene.zero[1] * view.bin_m
    targets = [_less_sure(each, unsure).at(each.range_m + shift) for each in movers]
    targets += [
        each for each in _steady(scene, options, done) if not any(_is_part(each, mover, view) for mover in targets)
    ]
    targets = [_less_sure(each, aligner.mean_error() * view.bin_m if aligner else 0).on(view.grid) for each in targets]
    scene = replace(scene, flickers=done.flickers)
    summed = alone(scene, options, done.change.with_share(*done.total.change(by_packet=grid.relative)))
    return replace(summed, targets=targets, outside=done.outside + summed.outside, aligned=bool(aligner))


def _summed(
    done: _Pass, aligner: Aligner | None, grid: GridSpec, options: Options
) -> tuple[SceneEstimate, list[Target]]:
    """The scene of a pass's sum, and the movers that it followed."""
    sums = done.total.sums
    if aligner:
        sums = at_first_path(sums) if grid.relative else sums.turned(aligner.to_mean_timing)
    view = View(sums, grid, options.roi_m, options.max_speed_mps)
    movers = followed(done.sightings.frames, grid, view.bin_m)
    missing = None if options.remove_static else max((options.count or 0) - len(movers), 0) or None
    scene = still_only(view, replace(options, count=missing, remove_static=False))
    if done.noisy:
        return scene, movers
    return without_misfit(scene), [each for each in movers if each.snr_db > least_snr_db(scene)]


def _fading(total: FrameSum, scene: SceneEstimate, known: Array) -> Array:
    """The delays at which an echo fades in the sum, as `FrameSum` gives them, but for those that are `known`."""
    assert scene.still
    n, fit = scene.view.n, scene.still.fit

    def fitted(fractions: Array) -> Array:
        clutter = at_ranges(fit.covariance.cnr, fractions * n) * fit.covariance.noise / fit.cube.sampling.weight
        return (apart(fractions[:, None] * n, fit.echoes.ranges, n) < _NEAR_BINS) @ fit.echoes.powers + 3 * clutter

    # An echo that drifts is no point in the sum. It leaves a weak companion, which is far from steady.
    weak = [at / n for at, own in zip(fit.echoes.ranges, fit.echoes.powers, strict=True) if total.lost(at / n) > own]
    found = np.r_[total.fading(fitted if scene.view.zoom == 1 else None), weak]
    return found[(apart(found[:, None] * n, known * n, n) > 1).all(axis=1)]


def _gather(
    frames: Iterable[tuple[float, Sums]],
    count: int,
    grid: GridSpec,
    options: Options,
    first: _Pass | None = None,
    fading: Array | None = None,
) -> _Pass:
    """Add the frames up without their movers and, after a `first` pass, without all that is known to be `fading`."""
    done, scene, fading = _Pass(Sightings(math.log(count))), None, np.zeros(0) if fading is None else fading
    pfa = options.pfa / count if count <= FEW_FRAMES else options.pfa
    movers = replace(options, count=None, pfa=max(pfa, 1e-30), method="ml", remove_static=True, zeroed=False)
    for time_s, sums in frames:
        last = scene.view if scene else None
        view = View(sums, grid, options.roi_m, options.max_speed_mps, all_tones=True, before=last)
        if first:
            scene = still_and_movers(view, movers, scene)
        else:
            scene = movers_only(view, movers, scene) if view.has_doppler else SceneEstimate(view)
        taken = [each for each in scene.detections if (_changes(each, view, first, fading) if first else each.moves)]
        done.sightings.add(time_s, scene, [each.target for each in taken if each.inside])
        done.noisy = done.noisy or not (scene.movers and is_noise_free(scene))
        done.flickers += scene.flickers
        done.change += within(sums, by_packet=grid.relative)
        done.outside = [each.target for each in taken if not each.inside] or done.outside
        for each in taken:
            place, speed = round(view.bins_of(each.target.range_m)), each.target.velocity_mps or 0.0
            done.taken[place] = min(done.taken.get(place, speed), speed, key=abs)
            done.powers[place] = max(done.powers.get(place, 0.0), float(each.echoes.powers.max(initial=0)))
            done.has_slow |= each.inside and view.has_doppler and _seems_slow(speed / view.scale.mps, view)
        if taken:
            b, noise = sums.b.astype(np.complex64), scene.movers.scan.noise if scene.movers else np.inf
            b[..., view.band] = scene.sums_without(taken, noise).b
            sums = replace(sums, b=b, least_noise=view.misfit)
        done.total.add(sums)
    return done


def _seems_slow(speed_bins: float, view: View) -> bool:
    """Whether much of a mover lies in the frame's mean, as it also does at an alias of standing still."""
    own = view.cube.sampling
    return abs(speed_bins) < SLOW_BINS or abs(complex(own.in_time @ np.exp(2j * np.pi * speed_bins * own.times))) > 0.5


def _changes(echo: Detection, view: View, first: _Pass, fading: Array) -> bool:
    """Whether an echo fades in the sum, or may be one that moved in the first pass.

    Any other stays in the sum even if it moves: taken out of only some frames, it would be lost in both places.
    """
    target, place = echo.target, view.bins_of(echo.target.range_m)
    speeds = [speed for at, speed in first.taken.items() if abs(at - place) < 1.5]
    may_move = any(abs(speed - (target.velocity_mps or 0)) < 6 * (target.velocity_std_mps or 0) for speed in speeds)
    may_move |= echo.moves and bool(speeds)
    return may_move or bool((apart(echo.echoes.ranges[:, None], fading * view.n, view.n) < _NEAR_BINS).any())


def _steady(scene: SceneEstimate, options: Options, done: _Pass) -> list[Target]:
    """The targets of the sum. Where a body passed, what it left changes from frame to frame, and counts as noise."""
    assert scene.still
    view, threshold, found = scene.view, scene.still.search.threshold(scene.still.fit), []
    for each in scene.detections:
        if each.inside and (each.moves or not options.remove_static):
            place = view.bins_of(each.target.range_m)
            passed = [height for at, height in done.powers.items() if abs(at - place) < _NEAR_BINS + 0.5]
            if passed and each.moves:  # which is what that body's fit left
                continue
            noise = 0.0
            if passed:
                unsteady = done.total.lost(each.echoes.ranges[0] / view.n) / (done.total.count - 1)
                noise = unsteady + _LEFT * max(passed) / threshold
            if (share := noise / (each.echoes.powers.max() + 1e-300)) * threshold < 1 or each.target.forced:
                found.append(_less_sure(each.target, PULL_BINS * min(share, 1) ** 0.5 * view.bin_m))
    return found


def _is_part(summed: Target, mover: Target, view: View) -> bool:
    """Whether a target of the sum is a mover that was followed, from the frames in which it stayed under the
    threshold.
    """
    pairs = (
        (summed.velocity_mps, summed.velocity_std_mps, mover.velocity_mps, mover.velocity_std_mps),
        (summed.angle_deg, summed.angle_std_deg, mover.angle_deg, mover.angle_std_deg),
    )
    alike = all(abs((one or 0) - (other or 0)) <= 4 * math.hypot(own or 0, its or 0) for one, own, other, its in pairs)
    return alike and abs(summed.range_m - mover.range_m) < view.bin_m and summed.snr_db < mover.snr_db + 3


def _less_sure(target: Target, deviation_m: float) -> Target:
    return replace(target, range_std_m=math.hypot(target.range_std_m, deviation_m))
