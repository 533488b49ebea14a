"""From one frame to its targets: find what moves, then what stands still, fit both together, and read them out."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange.arrays import Array, power, wrapped
from isacrange.estimation.detection import aliases
from isacrange.estimation.detection.clustering import Cluster, clusters_of, lone_peak
from isacrange.estimation.detection.joint import fast_echoes, fit_together, without
from isacrange.estimation.detection.movers import Found, faint_peaks, find_movers
from isacrange.estimation.detection.still import find_still, with_next_peaks
from isacrange.estimation.floor.clutter import WINDOW_BINS
from isacrange.estimation.model.cube import (
    ALL_ANTENNAS,
    AXES,
    RANGE,
    SPEED,
    Cube,
    Echoes,
    apart,
    at_ranges,
    on_half_bins,
)
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout import ranges
from isacrange.estimation.readout.units import target_of
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.view import View
from isacrange.frontend.sums import Sums

_MOVERS_SHARE = 0.5  # of the false-alarm probability, where both still and moving echoes are wanted
_STILLEST_CLUTTER_MPS = 0.01  # vibration; no clutter outdoors is trusted to stand more still than this
_OVER_UNFITTED = 4.0  # movers that the search left over are floor, and a target must stand this far out of them
_DRIFTING = 3e-4  # of its energy, the slope of a still echo that drifts by a hundredth of a bin
_DIFFUSE = 1e-3  # an echo is no point if the floor under it holds this share of its power


@dataclass(frozen=True)
class Detection:
    """A target, and the echoes that stand for it in the frame."""

    target: Target
    echoes: Echoes
    moves: bool
    inside: bool


@dataclass
class Scene:
    """Everything found in a frame, inside the ROI or not."""

    view: View
    detections: list[Detection] = field(default_factory=list)
    movers: Found | None = None
    still: Found | None = None
    zero: tuple[float, float] = (0.0, 0.0)
    """The delay that ranges count from, and its standard deviation."""

    def targets(self, question: Question) -> list[Target]:
        """The targets inside the ROI, of the kind that was asked for."""
        return [each.target for each in self.detections if each.inside and (each.moves or not question.remove_static)]

    @property
    def cube(self) -> Cube:
        """With the stretch that the movers show."""
        return replace(self.view.cube, stretch=self.movers.fit.cube.stretch) if self.movers else self.view.cube

    def sums_without(self, detections: list[Detection], noise: float = np.inf) -> Sums:
        """The view's sums less these targets' echoes, but for terms under `noise`. A decimated sweep keeps them."""
        sums, echoes = self.view.sums, [each.echoes for each in detections]
        if not echoes or self.view.zoom > 1:
            return sums
        return replace(sums, b=self.view.unmixed(without(self.cube, sum(echoes[1:], echoes[0]), noise).b))

    def snr_db(self, strength: float) -> float:
        """Per subcarrier, symbol and antenna. Errors that no averaging removes are no part of one symbol's noise."""
        sums = self.view.sums
        if self.movers:
            noise, cube = self.movers.scan.noise, self.view.cube
        else:
            assert self.still
            fit, cube = self.still.fit, self.still.fit.cube
            within = sums.within or (0.0, 0.0)
            shown = [(cube.scatter, cube.freedom), (within[0] / self.view.aperture.loudness, within[1])]
            noise = min((scatter / freedom for scatter, freedom in shown if freedom), default=fit.cost / fit.freedom)
            noise = max(noise if sums.joining else min(noise, fit.floor.noise), self.view.cube.least_noise)
        cells = cube.sampling.cells * self.view.zoom + cube.freedom / cube.channels
        return 10 * math.log10(max(strength * cube.sampling.weight / cells / noise, 1e-300))

    def detection(self, cluster: Cluster, echoes: Echoes, *doubts: Array, forced: bool = False) -> Detection:
        """`cluster` counts from the lock. `doubts` are the aliases along each axis but range."""
        cluster = replace(cluster, place=cluster.place - [0, 0, 0, self.zero[0]])
        snr = 10 ** (self.snr_db(cluster.power) / 10)
        kept = self.view.kept_by_prefix(cluster.place[RANGE], cluster.power, snr, moves=cluster.moves)
        target = target_of(self.view, cluster, self.snr_db(cluster.power / kept), *([doubts] if doubts else []))
        target = replace(target, forced=True) if forced else target
        return Detection(target, echoes, cluster.moves, bool(self.view.inside(cluster.place[RANGE])))

    def faint(self, least: float) -> list[tuple[Detection, float]]:
        """The movers inside the ROI that stay under the threshold, and their heights over the noise, from `least`."""
        assert self.movers
        peaks, noise = faint_peaks(self.movers, least)
        found = [
            self.detection(lone_peak(self.cube, peaks.echoes.places[index], energy, noise[index]), peaks.echoes[:0])
            for index, energy in enumerate(peaks.energy)
        ]
        return [(each, height) for each, height in zip(found, peaks.energy / noise, strict=True) if each.inside]


def analyse(
    view: View,
    question: Question,
    *,
    response: Array | None = None,
    before: Scene | None = None,
    moving: bool = True,
    still: bool = False,
) -> Scene:
    """Find the scene. `response` is the filter's, for `question.response_only`, and `before` the last frame's scene.

    Without `moving`, movers are not looked for. Where only movers are asked for, the still echoes are found only if
    something depends on them, or if `still` says so.
    """
    scene, pfa = Scene(view), question.pfa
    slowest = _STILLEST_CLUTTER_MPS / abs(view.scale.mps) if view.has_doppler else 0.0
    if moving and view.has_doppler and len(view.sums.p) > 2:  # two blocks show no more than each echo's slope
        share = 1.0 if question.remove_static else _MOVERS_SHARE
        scene.movers, pfa = (
            find_movers(view.cube, view.limits, pfa * share, slowest, view.instrument),
            pfa * (1 - _MOVERS_SHARE),
        )
    together = view.has_doppler and not view.instrument.by_packet
    alone = _movers_alone(scene) if scene.movers and (not together or (question.remove_static and not still)) else None
    needs_zero = together and view.grid.from_leakage and question.zeroed
    if still or alone is None or not question.remove_static or (alone and needs_zero):
        cube = scene.cube.in_double_precision()
        rest = without(cube, fast_echoes(scene.movers, cube.looks), scene.movers.scan.noise if scene.movers else 0.0)
        earlier = before.still.fit if before and before.still else None
        limits = replace(view.limits, near=view.window[0])
        scene.still = find_still(view.mean_of(rest), limits, pfa, view.instrument, earlier)
        joint = together and alone is None
        _add_all(
            scene,
            question,
            fit_together(cube, scene.still, scene.movers, slowest) if joint else scene.still.fit,
            response,
        )
    _add_movers(scene, alone or [])
    if question.count and question.remove_static and scene.movers:
        for each, _ in scene.faint(1.0)[: max(question.count - len(scene.targets(question)), 0)]:
            scene.detections.append(replace(each, target=replace(each.target, forced=True)))
    return scene


def _movers_alone(scene: Scene) -> list[Cluster] | None:
    """The movers as their own search found them, or None if a slow one needs the still scene for its speed."""
    assert scene.movers
    view, fit = scene.view, scene.movers.fit
    clusters = clusters_of(fit, scene.movers.noise_at(fit.echoes), view.scale, view.instrument)
    clusters = [each for each in clusters if each.power > _OVER_UNFITTED * scene.movers.unfitted]
    inside = [each for each in clusters if view.inside(each.place[RANGE])]
    # A canceller leaves little of a slow echo but a slope. Its mean tells its speed, unless clutter covers that.
    unsure = [each for each in inside if abs(each.place[SPEED]) < min(3 * each.deviation[SPEED], 0.5) or not each.moves]
    if unsure and len(fit.floor.parts) > 1:
        means = power(on_half_bins(view.cube.b.sum(2))).sum((0, 1)) / view.cube.sampling.weight
        slopes = fit.evidence() / at_ranges(means, fit.echoes.ranges)
        unsure = [each for each in unsure if slopes[each.members].sum() < _DRIFTING]
    return None if unsure and not view.instrument.by_packet else [each for each in clusters if each.moves]


def _add_movers(scene: Scene, clusters: list[Cluster]) -> None:
    for each in clusters:
        assert scene.movers
        fit, place, deviation = scene.movers.fit, each.place.copy(), each.deviation.copy()
        if scene.view.instrument.by_packet:  # each packet counts from its first path, and no path is shorter
            place[RANGE] = max(float(wrapped(place[RANGE], scene.view.n)), 0) + scene.zero[0]
        else:
            deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
        found = replace(each, place=place, deviation=deviation)
        scene.detections.append(scene.detection(found, fit.echoes[each.members], *_doubts(scene, fit, each)))


def _doubts(scene: Scene, fit: Fit, cluster: Cluster) -> list[Array]:
    """Its aliases in angle and in speed. What stands still is taken to do so, and not to move at a blind speed."""
    found = scene.movers if scene.movers and cluster.moves else scene.still
    assert found
    if not any(map(len, found.search.lobes[:RANGE])) or not scene.view.inside(cluster.place[RANGE] - scene.zero[0]):
        return []
    lobes, bar = found.search.lobes, found.search.level(found.fit) * fit.floor.noise / 2
    return aliases.doubts(fit, int(cluster.members[0]), lobes, scene.view.limits, bar)


def _add_all(scene: Scene, question: Question, fit: Fit, response: Array | None) -> None:
    view, n = scene.view, fit.cube.sampling.n
    if view.grid.relative and not len(fit.echoes):  # multipath too dense to resolve still has a first path
        fit = fit.at(Echoes.still_at(0.0, fit.cube.looks))
    detected, clusters = len(fit.echoes), _clusters(scene, fit)
    if question.count and not question.remove_static:
        missing = question.count - sum(bool(view.inside(each.place[RANGE])) for each in clusters)
        if missing > 0:
            fit = with_next_peaks(fit, missing, view.limits, view.inside)
            clusters = _clusters(scene, fit, apart_from=detected)
    still = np.zeros(len(fit.echoes), bool)
    still[[index for each in clusters if not each.moves for index in each.members]] = True
    reading = _reading(scene, question, fit, still, response)
    zero = np.zeros(len(still))
    if view.grid.from_leakage and question.zeroed:
        zero = ranges.direct_path(fit, reading, still, anywhere=view.grid.relative)
        reading = ranges.with_hidden_echoes(reading, still & (zero == 0), n)
        scene.zero = float(zero @ wrapped(reading.ranges, n)), math.sqrt(abs(zero @ reading.covariance @ zero))
    for cluster in clusters:
        lead, place, deviation = cluster.members[0], cluster.place.copy(), cluster.deviation.copy()
        if zero[cluster.members].any():
            place[RANGE], deviation[RANGE] = scene.zero
        elif len(cluster.members) == 1:
            own = (np.arange(len(zero)) == lead) - zero
            place[RANGE], deviation[RANGE] = reading.ranges[lead], math.sqrt(abs(own @ reading.covariance @ own))
        else:
            deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
        forced, doubts = lead >= detected, _doubts(scene, fit, cluster)
        cluster = replace(cluster, power=float(reading.powers[lead])) if len(cluster.members) == 1 else cluster
        cluster = replace(cluster, place=place, deviation=deviation, moves=cluster.moves and not forced)
        scene.detections.append(scene.detection(cluster, fit.echoes[cluster.members], *doubts, forced=forced))
    if question.count == 1 and fit.cube.channels == 1 and not (question.remove_static or question.response_only):
        _as_one_peak(scene, fit)


def _noise_at(scene: Scene, fit: Fit) -> Array:
    """The floor holds all that is known of the mean. The scan of the movers knows more of what changes."""
    noise, speeds = np.full((len(fit.echoes), AXES), fit.floor.noise), abs(fit.echoes.speeds)[:, None]
    if not scene.movers:
        return noise
    return np.maximum(noise, scene.movers.noise_at(fit.echoes) * (speeds > 0.1))


def _clusters(scene: Scene, fit: Fit, apart_from: int | None = None) -> list[Cluster]:
    """Without the precursors that ripple puts before zero delay, which wrap round to the last quarter of the axis."""
    view, instrument, n = scene.view, scene.view.instrument, fit.cube.sampling.n
    found = clusters_of(fit, _noise_at(scene, fit), view.scale, instrument, apart_from)
    least = instrument.precursors * fit.echoes.powers.max(initial=0) * bool(fit.floor.ripple.height)
    early = ((fit.echoes.ranges + 0.7) % n > 0.75 * n) & (np.arange(len(fit.echoes)) < (apart_from or np.inf))
    weakest = _OVER_UNFITTED * scene.movers.unfitted if scene.movers else 0.0
    return [
        each
        for each in found
        if (each.power > weakest if each.moves else each.power >= least or not early[each.members[0]])
    ]


def _reading(scene: Scene, question: Question, fit: Fit, still: Array, response: Array | None) -> ranges.Reading:
    view, bare = scene.view, question.method == "bare-pencil"
    reading = ranges.read(fit, still, _noise_at(scene, fit)[:, RANGE], bare_pencil=bare and not question.response_only)
    if question.response_only and response is not None:
        reading = ranges.from_response(reading, fit, response[view.band], view.window[1], polish=not bare)
    return ranges.with_joining(reading, fit, view.joining_errors)


def _as_one_peak(scene: Scene, fit: Fit) -> None:
    """One target was asked for. If the echo there is no point, it is placed at its highest peak.

    Multipath that cannot be resolved moves that peak less than it moves any one of the echoes that draw it.
    """
    view, places = scene.view, np.arange(8 * fit.cube.sampling.n) / 8
    inside = [each for each in scene.detections if each.inside]
    if not (inside and fit.floor.ratio.any()) or any(each.moves for each in inside):
        return
    best = max(inside, key=lambda each: (not each.target.forced, each.target.snr_db))
    allowed = view.inside(places - scene.zero[0])
    allowed &= bool(best.target.forced) | (apart(places, best.echoes.ranges[0], fit.cube.sampling.n) < WINDOW_BINS)
    chosen = view.inside(fit.echoes.ranges - scene.zero[0]) & (fit.echoes.antenna == ALL_ANTENNAS)
    place, strength = ranges.highest_peak(fit, chosen, allowed)
    floor = float(1 + at_ranges(fit.floor.ratio, np.array(place))) * fit.floor.noise
    if floor < _DIFFUSE * strength * fit.cube.sampling.weight and not view.instrument.real:
        return
    peak = lone_peak(fit.cube, np.array([0, 0, 0, place]), strength * fit.cube.sampling.weight, floor)
    peak.deviation[[SPEED, RANGE]] = 0, math.hypot(peak.deviation[RANGE], scene.zero[1])
    found = scene.detection(replace(peak, moves=False), best.echoes)
    # It stands out if it is the peak of a detection, or 20 dB over the noise of a profile whose floor is its own.
    weak = best.target.forced and strength * fit.cube.sampling.weight < 100 * fit.floor.noise
    target = replace(
        best.target, range_m=found.target.range_m, snr_db=found.target.snr_db, forced=best.target.forced or None
    )
    target = replace(target, range_std_m=max(found.target.range_std_m, best.target.range_std_m * bool(weak)))
    scene.detections = [each for each in scene.detections if not each.inside] + [replace(found, target=target)]
