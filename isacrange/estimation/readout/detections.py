"""From the echoes of a fit to a scene's detections: grouped, counted from the zero, and with their error bars."""

import math
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.core.options import Options
from isacrange.estimation.detection import aliases
from isacrange.estimation.detection.clustering import Cluster, clusters_of
from isacrange.estimation.detection.neighbours import lie_in
from isacrange.estimation.detection.shade import DISTINCT
from isacrange.estimation.detection.still import with_next_peaks
from isacrange.estimation.instruments.array_errors import with_array_errors
from isacrange.estimation.model.cube import ALL_ANTENNAS, AXES, RANGE, SPEED, Echoes, at_ranges
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout import glint, ranges
from isacrange.estimation.readout.peaks import STILL_BINS
from isacrange.estimation.readout.places import PULL_BINS, Places, places_of
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.view import MOST_SLACK_BINS

_OVER_UNFITTED = 4.0  # movers that the search left over count as clutter, and a target must stand this far out of them
_OVER_NOISE = 100.0  # noise variances, from which a peak that a count asks for is not `forced`


def clusters_in(scene: SceneEstimate, fit: Fit, places: Places, apart_from: int | None = None) -> list[Cluster]:
    """The echoes in groups, without movers that are no stronger than those which the search had no room for."""
    found = clusters_of(fit, places, scene.view.scale, scene.view.instrument, apart_from)
    if scene.view.instrument.measured and scene.view.has_angle:
        found = with_array_errors(fit, found, places.noise)
    if scene.still and scene.still.fit.covariance.spreads:
        first_added, still = apart_from or np.inf, scene.still.fit
        found = [
            each
            for each in found
            if each.members[0] >= first_added or not (_is_precursor(fit, each) or _is_skirt(still, each))
        ]
    weakest = _OVER_UNFITTED * scene.movers.unfitted if scene.movers else 0.0
    return [each for each in found if each.power > weakest or not each.moves]


def _is_precursor(fit: Fit, cluster: Cluster) -> bool:
    """Ripple rings before zero delay, which wraps round to the last quarter of the axis."""
    n = fit.cube.sampling.n
    is_early = (cluster.parameters[RANGE] + 0.7) % n > 0.75 * n
    return bool(is_early and not cluster.moves and cluster.power < DISTINCT * fit.echoes.powers.max())


def _is_skirt(still: Fit, cluster: Cluster) -> bool:
    """A faint bump in a far stronger echo's spread, whose place is unsure by as much as noise could make it."""
    if cluster.moves or cluster.deviation[RANGE] < PULL_BINS:
        return False
    echo = Echoes.still_at(cluster.parameters[RANGE])
    return any(
        cluster.power < DISTINCT * spread.powers.max() and lie_in(still.cube.sampling, echo, spread.box)[0]
        for spread in still.covariance.each_spread
    )


def with_movers(scene: SceneEstimate, clusters: list[Cluster]) -> SceneEstimate:
    """The scene with those `clusters` of the movers' own search that move."""
    found = []
    for each in (each for each in clusters if each.moves):
        assert scene.movers
        fit, parameters, deviation = scene.movers.fit, each.parameters.copy(), each.deviation.copy()
        if scene.view.instrument.by_packet:  # each packet counts from its first path, and no path is shorter
            parameters[RANGE] = max(float(wrapped(parameters[RANGE], scene.view.n)), 0) + scene.zero[0]
        else:
            deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
        if peak := scene.movers.places.peaks.get(int(each.members[0])):
            deviation[SPEED] = max(deviation[SPEED], glint.to_rivals_in_speed(peak))
        read = replace(each, parameters=parameters, deviation=deviation)
        ambiguities = _ambiguities(scene, fit, scene.movers.places, each)
        found.append(scene.detection(read, fit.echoes[each.members], *ambiguities))
    return scene.with_more(found)


def with_fit(scene: SceneEstimate, options: Options, fit: Fit) -> SceneEstimate:
    """The scene with the detections of a fit that holds the still echoes, and with the zero that they count from."""
    scene = replace(scene, noise=fit.covariance.noise)
    view, n = scene.view, fit.cube.sampling.n
    if view.grid.relative and not len(fit.echoes):  # multipath too dense to resolve still has a first path
        fit = fit.at(Echoes.still_at(0.0, fit.cube.looks))
    detected, places = len(fit.echoes), _read(scene, options, fit)
    clusters = clusters_in(scene, fit, places)
    if options.count and not options.remove_static:
        missing = options.count - sum(bool(view.inside(each.parameters[RANGE])) for each in clusters)
        if at_ranges(fit.covariance.cnr, np.arange(*view.window, 0.5)).any():  # whose peaks may be the strongest
            missing = options.count
        if missing > 0:
            fit = with_next_peaks(fit, missing, view.limits, view.inside)
            places = _read(scene, options, fit)
            clusters = clusters_in(scene, fit, places, apart_from=detected)
    still = np.zeros(len(fit.echoes), bool)
    still[[index for each in clusters if not each.moves for index in each.members]] = True
    reading = ranges.read(fit, places)
    moves = fit.moved_by(view.joining_errors)
    reading, zero = ranges.with_joining(reading, moves), np.zeros(len(still))
    if view.grid.from_leakage and options.zeroed:
        zero = ranges.direct_path(fit, reading, still, anywhere=view.grid.relative)
        reading = ranges.without_shared_ripple(reading, places, zero)
        reading = ranges.with_hidden_echoes(reading, still & (zero == 0), n)
        doubt = 0.0 if view.grid.relative else ranges.doubt_of_zero(reading, places, zero, still, n)
        deviation = math.sqrt(abs(zero @ reading.covariance @ zero) + doubt)
        reading = replace(reading, covariance=reading.covariance + doubt * np.outer(zero == 0, zero == 0))
        scene = replace(scene, zero=(float(zero @ wrapped(reading.ranges, n)), deviation))
    found = []
    for cluster in clusters:
        added, ambiguities = cluster.members[0] >= detected, _ambiguities(scene, fit, places, cluster)
        cluster = _with_joining(cluster, moves)
        cluster = replace(_as_read(scene, cluster, reading, zero), moves=cluster.moves and not added)
        energy = cluster.power * fit.cube.channels * fit.cube.sampling.weight
        forced = added and energy < _OVER_NOISE * fit.covariance.noise
        found.append(scene.detection(cluster, fit.echoes[cluster.members], *ambiguities, forced=forced))
    return scene.with_more(found)


def _read(scene: SceneEstimate, options: Options, fit: Fit) -> Places:
    """A still echo with a spread is read in the frame's mean, where the spread was measured."""
    assert scene.still
    found, still = _read_fit(scene, options, fit), scene.still.fit
    if len(fit.cube.sampling.times) == 1 or not (still.holders and len(fit.echoes)):
        return found
    in_mean = _read_fit(scene, options, still)
    gaps = fit.cube.sampling.apart(fit.echoes.parameters, still.echoes.parameters)
    gaps = np.delete(gaps, SPEED, axis=2).max(axis=2)
    gaps[abs(fit.echoes.speeds) > STILL_BINS] = np.inf
    gaps[fit.echoes.antenna[:, None] != still.echoes.antenna] = np.inf
    for index in np.flatnonzero(in_mean.held & (gaps.min(axis=0) < 0.5)).tolist():
        found.adopt(int(gaps[:, index].argmin()), in_mean, index)
    return found


def _read_fit(scene: SceneEstimate, options: Options, fit: Fit) -> Places:
    """A user who asks for one target takes all that stands still inside the ROI for one."""
    moves = abs(fit.echoes.speeds) > STILL_BINS
    misfit = np.zeros((len(fit.echoes), AXES))
    if scene.movers:
        misfit = scene.movers.misfit_at(fit.echoes) * moves[:, None]
    as_one = None
    if options.count == 1:
        as_one = scene.view.inside(fit.echoes.ranges) & ~moves & (fit.echoes.antenna == ALL_ANTENNAS)
    return places_of(fit, _noise_at(scene, fit), misfit, as_one)


def _with_joining(cluster: Cluster, moves: Array) -> Cluster:
    """Its direction's error bars, with those of a band that was joined from hops."""
    if not len(moves):
        return cluster
    deviation = cluster.deviation.copy()
    deviation[:SPEED] = np.hypot(deviation, np.linalg.norm(moves[:, cluster.members[0]], axis=0))[:SPEED]
    return replace(cluster, deviation=deviation)


def _as_read(scene: SceneEstimate, cluster: Cluster, reading: ranges.Reading, zero: Array) -> Cluster:
    """A range is the echo's less the zero's, so its variance is wᵀ·C·w, where w is 1 on the echo less `zero`."""
    lead, parameters, deviation = cluster.members[0], cluster.parameters.copy(), cluster.deviation.copy()
    if len(cluster.members) == 1:
        own = (np.arange(len(zero)) == lead) - zero
        parameters[RANGE], deviation[RANGE] = reading.ranges[lead], math.sqrt(abs(own @ reading.covariance @ own))
    else:
        deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
    if zero[cluster.members].any():
        parameters[RANGE], deviation[RANGE] = scene.zero
    return replace(cluster, parameters=parameters, deviation=deviation)


def _ambiguities(scene: SceneEstimate, fit: Fit, places: Places, cluster: Cluster) -> list[Array]:
    """Its aliases in direction and speed."""
    found, lead = scene.movers if scene.movers and cluster.moves else scene.still, int(cluster.members[0])
    assert found
    if not scene.view.inside(cluster.parameters[RANGE] - scene.zero[0], MOST_SLACK_BINS):
        return []
    if lead in places.peaks:
        fit, lead = places.peaks[lead], 0
    lobes, threshold = found.search.lobes, found.search.threshold(found.fit) * fit.covariance.noise / 2
    ambiguities = aliases.ambiguities(fit, lead, lobes, scene.view.limits, threshold, cluster.deviation)
    if found is scene.still:
        ambiguities[SPEED] = aliases.blind_speeds(fit, lead, scene.view.limits)
    return ambiguities


def _noise_at(scene: SceneEstimate, fit: Fit) -> Array:
    """The covariance holds all that is known of the mean. The scan of the movers knows more of what changes."""
    noise, moves = np.full(len(fit.echoes), fit.covariance.noise), abs(fit.echoes.speeds) > STILL_BINS
    return np.maximum(noise, scene.movers.scan.noise_at(fit.echoes) * moves) if scene.movers else noise
