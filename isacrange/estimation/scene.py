"""From one filtered frame to its targets: search, screen, read out, convert to metres."""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, decibels, power
from isacrange.estimation.fitting import Fit, fit_amplitudes, refine
from isacrange.estimation.model import Echoes, Observation
from isacrange.estimation.readout import read_group
from isacrange.estimation.screening import Group, screen
from isacrange.estimation.search import decompose, shows_motion, strongest_peak
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.thresholds import noise, threshold
from isacrange.filters.frame import FilteredFrame
from isacrange.filters.sums import Sums, occupied_band
from isacrange.waveform.numerology import Grid

_WARM_START_ECHOES = 6
_MOTION_SHARE = 0.3  # of the false-alarm probability; the search at rest gets the remainder


class View:
    """A frame's occupied band, with the ROI and the units that go with it."""

    def __init__(self, sums: Sums, grid: Grid, roi_m: tuple[float, float] | None) -> None:
        self.grid, self.band = grid, occupied_band(sums.p)
        n = self.band.stop - self.band.start
        off_centre = self.band.start + (n - 1) / 2 - sums.p.shape[1] // 2
        self._middle_over_carrier = 1 + off_centre * grid.spacing_hz / grid.carrier_hz if grid.carrier_hz else 1.0
        sums = replace(sums, b=sums.b.astype(complex), p=sums.p.astype(float)).cut(self.band)
        self.has_doppler = grid.cycles_per_mps is not None and len(sums.p) > 1
        self.still = Observation(sums.collapsed())
        self.timed = Observation(sums, n * grid.spacing_hz / grid.carrier_hz if grid.carrier_hz else 0.0)
        self.bin_m = grid.unambiguous_m / n
        # An echo at 0 m must not wrap to the far end, nor leave an ROI that starts at 0 m, through noise alone.
        self.window = (-1.0, n - 1.0)
        if roi_m:
            near, far = (grid.fraction(edge) * n for edge in roi_m)
            self.window = (near - 0.5 * (roi_m[0] == 0), far)
        self.cycles_per_mps = (grid.cycles_per_mps or 0.0) * sums.symbols

    def delay(self, echoes: Echoes) -> Array:
        return (echoes.delay - self.window[0]) % self.still.subcarriers + self.window[0]

    def inside(self, echoes: Echoes) -> Array:
        return self.delay(echoes) <= self.window[1]

    def level(self, pfa: float, *, moving: bool) -> float:
        """The detection threshold for a search of the ROI, at rest or over all velocities."""
        return threshold(pfa, self.window[1] - self.window[0], self.timed.blocks if moving else 0)

    def shows_motion(self, pfa: float) -> bool:
        return self.has_doppler and shows_motion(self.timed, self.level(pfa, moving=True), self.window)

    def targets(self, group: Group, variance: float, stretch: float) -> list[Target]:
        """All of a group's targets in physical units, inside the ROI or not."""
        cells = self.still.cells + self.still.sums.freedom
        if self.timed.sums.scatter:  # distortion that repeats with the payload is no part of one symbol's noise
            variance = min(variance, max(self.timed.sums.scatter_variance, self.timed.noise_floor))
        snr_db = decibels(power(group.targets.amplitude) * self.still.weight / cells / variance)
        ranges = self.delay(group.targets) * self.bin_m + self.grid.range_offset_m
        # Where Doppler varies over the band, the fit gives it for the middle, and otherwise for the carrier.
        per_mps = self.cycles_per_mps * (self._middle_over_carrier if stretch else 1)
        targets = []
        for index, range_m in enumerate(ranges):
            target = Target(float(range_m), float(group.delay_std[index] * self.bin_m), float(snr_db[index]))
            if self.has_doppler and math.isfinite(group.doppler_std[index]):
                velocity = float(group.targets.doppler[index] / per_mps)
                spread = float(group.doppler_std[index] / abs(per_mps))
                target = replace(target, velocity_mps=velocity, velocity_std_mps=spread)
            targets.append(target)
        return targets


@dataclass(frozen=True)
class Scene:
    """Everything found in a frame."""

    view: View
    fit: Fit
    groups: list[Group]
    variance: float

    def targets_of(self, group: Group) -> list[Target]:
        return self.view.targets(group, self.variance, self.fit.observation.stretch)

    def targets(self) -> list[Target]:
        """The targets inside the ROI."""
        return [
            target
            for group in self.groups
            for target, inside in zip(self.targets_of(group), self.view.inside(group.targets), strict=True)
            if inside
        ]

    def hint(self) -> Echoes | None:
        """A start for the next frame's search where this one was long: a deformed leakage takes many echoes."""
        slow = abs(self.fit.echoes.doppler) < 0.5
        return self.fit.echoes[slow] if slow.sum() >= _WARM_START_ECHOES else None


def analyse(
    frame: FilteredFrame, view: View, question: Question, *, moving: bool | None = None, hint: Echoes | None = None
) -> Scene:
    """Find the scene. `moving` says whether to search over velocity; None asks the data."""
    pfa = question.pfa
    if moving is None and view.has_doppler:
        moving = view.shows_motion(pfa * _MOTION_SHARE)
        pfa *= _MOTION_SHARE if moving else 1 - _MOTION_SHARE
    moving = bool(moving)
    level = view.level(pfa, moving=moving)
    if hint and not moving:
        hint = replace(hint, doppler=np.zeros(len(hint)))
    fit = decompose(view.timed if moving else view.still, level, hint)
    scene = Scene(view, fit, screen(fit, level), noise(fit)[0])
    if question.count and len(scene.targets()) < question.count:
        scene = _make_up_count(scene, question.count)
    if moving:
        return scene
    groups = [
        read_group(frame, view.band, scene.fit, group, polish=question.method == "pencil")
        if question.method != "ml" and group.resolved and view.inside(group.targets).any()
        else group
        for group in scene.groups
    ]
    if view.has_doppler:
        groups = [_with_doppler(scene, group) if view.inside(group.targets).any() else group for group in groups]
    return replace(scene, groups=groups)


def _alone(observation: Observation, fit: Fit, targets: Echoes) -> Observation:
    """The observation with every fitted echo replaced by `targets`."""
    return observation.with_b(observation.sums.b - observation.predict(fit.echoes) + observation.predict(targets))


def _with_doppler(scene: Scene, group: Group) -> Group:
    """Velocities for echoes too slow to have shown as motion."""
    fit = refine(_alone(scene.view.timed, scene.fit, group.targets), group.targets, steps=6)
    spread = fit.spreads()[1] * math.sqrt(noise(fit)[0])
    return replace(group, targets=replace(group.targets, doppler=fit.echoes.doppler), doppler_std=spread)


def _make_up_count(scene: Scene, count: int) -> Scene:
    """The user vouches for more targets than were detected, so take the next best peaks inside the ROI."""
    view, observation = scene.view, scene.fit.observation
    wanted, outside = Echoes.at([]), Echoes.at([])
    for group in scene.groups:
        if view.inside(group.targets).any() or view.inside(scene.fit.echoes[group.members]).all():
            wanted += group.targets
        else:
            outside += scene.fit.echoes[group.members]
    rest = observation.with_b(observation.sums.b - observation.predict(outside))
    fit = refine(rest, wanted)
    for _ in range(2 * count):
        if view.inside(fit.echoes).sum() >= count or len(fit.echoes) >= observation.cells // 2:
            break
        fit = refine(rest, fit.echoes + strongest_peak(rest, fit.residual, view.window)[0])
    variance = noise(fit)[0]
    delay_std, doppler_std = (spread * math.sqrt(variance) for spread in fit.spreads())
    group = Group(np.arange(len(fit.echoes)), fit.echoes, delay_std, doppler_std, False)
    return Scene(view, fit_amplitudes(observation, fit.echoes + outside), [group], variance)
