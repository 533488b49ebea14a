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
from isacrange.estimation.scene import Detection, SceneEstimate
from isacrange.estimation.view import MOST_SLACK_BINS

_OVER_UNFITTED = 4.0  # movers that the search left over count as clutter, and a target must stand this far out of them
_OVER_NOISE = 100.0  # noise variances, from which a peak that a count asks for is not `forced`


def clusters_in(scene: SceneEstimate, fit: Fit, places: Places, apart_from: int | None = None) -> list[Cluster]:
    """The echoes in groups, without movers that are no stronger than those which the search had no room for."""
    clusters = clusters_of(fit, places, scene.view.scale, scene.view.instrument, apart_from)
    if scene.view.instrument.measured and scene.view.has_angle:
        clusters = with_array_errors(fit, clusters, places.noise)
    weakest_mover = _OVER_UNFITTED * scene.movers.unfitted if scene.movers else 0.0
    kept = []
    for cluster in clusters:
        if cluster.moves and cluster.power <= weakest_mover:
            continue
        was_asked_for = bool(apart_from and cluster.members[0] >= apart_from)
        if was_asked_for or not _is_of_a_spread(scene, fit, cluster):
            kept.append(cluster)
    return kept


def _is_of_a_spread(scene: SceneEstimate, fit: Fit, cluster: Cluster) -> bool:
    if not (scene.still and scene.still.fit.covariance.spreads):
        return False
    return _is_precursor(fit, cluster) or _is_skirt(scene.still.fit, cluster)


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
    return scene.with_more([_as_mover(scene, cluster) for cluster in clusters if cluster.moves])


def _as_mover(scene: SceneEstimate, cluster: Cluster) -> Detection:
    assert scene.movers
    fit = scene.movers.fit
    zero, zero_deviation = scene.zero
    parameters = cluster.parameters.copy()
    deviation = cluster.deviation.copy()
    if scene.view.instrument.by_packet:  # each packet counts from its first path, and no path is shorter
        parameters[RANGE] = max(float(wrapped(parameters[RANGE], scene.view.n)), 0) + zero
    else:
        deviation[RANGE] = math.hypot(deviation[RANGE], zero_deviation)
    peak = scene.movers.places.peaks.get(int(cluster.members[0]))
    if peak:
        deviation[SPEED] = max(deviation[SPEED], glint.to_rivals_in_speed(peak))
    ambiguities = _ambiguities(scene, fit, scene.movers.places, cluster)
    cluster = replace(cluster, parameters=parameters, deviation=deviation)
    return scene.detection(cluster, fit.echoes[cluster.members], *ambiguities)


def with_fit(scene: SceneEstimate, options: Options, fit: Fit) -> SceneEstimate:
    """The scene with the detections of a fit that holds the still echoes, and with the zero that they count from."""
    scene = replace(scene, noise=fit.covariance.noise)
    view = scene.view
    if view.grid.relative and not len(fit.echoes):  # multipath too dense to resolve still has a first path
        fit = fit.at(Echoes.still_at(0.0, fit.cube.looks))
    first_added = len(fit.echoes)
    places = _read(scene, options, fit)
    clusters = clusters_in(scene, fit, places)
    missing = _missing(scene, options, fit, clusters)
    if missing > 0:
        fit = with_next_peaks(fit, missing, view.limits, view.inside)
        places = _read(scene, options, fit)
        clusters = clusters_in(scene, fit, places, apart_from=first_added)

    moved_by_joining = fit.moved_by(view.joining_errors)
    reading = ranges.with_joining(ranges.read(fit, places), moved_by_joining)
    in_zero = np.zeros(len(fit.echoes))
    if view.grid.from_leakage and options.zeroed:
        scene, reading, in_zero = _from_direct_path(scene, fit, places, clusters, reading)

    detections = []
    for cluster in clusters:
        is_added = cluster.members[0] >= first_added
        ambiguities = _ambiguities(scene, fit, places, cluster)
        cluster = _as_read(scene, _with_joining(cluster, moved_by_joining), reading, in_zero)
        if is_added:
            cluster = replace(cluster, moves=False)
        energy = cluster.power * fit.cube.channels * fit.cube.sampling.weight
        forced = is_added and energy < _OVER_NOISE * fit.covariance.noise
        detections.append(scene.detection(cluster, fit.echoes[cluster.members], *ambiguities, forced=forced))
    return scene.with_more(detections)


def _missing(scene: SceneEstimate, options: Options, fit: Fit, clusters: list[Cluster]) -> int:
    """How many further peaks a user's count calls for."""
    view = scene.view
    if not options.count or options.remove_static:
        return 0
    if at_ranges(fit.covariance.cnr, np.arange(*view.window, 0.5)).any():  # whose peaks may be the strongest
        return options.count
    return options.count - sum(bool(view.inside(cluster.parameters[RANGE])) for cluster in clusters)


def _from_direct_path(
    scene: SceneEstimate, fit: Fit, places: Places, clusters: list[Cluster], reading: ranges.Reading
) -> tuple[SceneEstimate, ranges.Reading, Array]:
    """The scene with its zero, the reading with that zero's errors, and each echo's weight in the zero."""
    n = fit.cube.sampling.n
    is_relative = scene.view.grid.relative
    is_still = np.zeros(len(fit.echoes), bool)
    for cluster in clusters:
        is_still[cluster.members] |= not cluster.moves
    in_zero = ranges.direct_path(fit, reading, is_still, anywhere=is_relative)
    is_other = in_zero == 0
    reading = ranges.without_shared_ripple(reading, places, in_zero)
    reading = ranges.with_hidden_echoes(reading, is_still & is_other, n)
    doubt = 0.0 if is_relative else ranges.doubt_of_zero(reading, places, in_zero, is_still, n)
    zero = float(in_zero @ wrapped(reading.ranges, n))
    deviation = math.sqrt(abs(in_zero @ reading.covariance @ in_zero) + doubt)
    reading = replace(reading, covariance=reading.covariance + doubt * np.outer(is_other, is_other))
    return replace(scene, zero=(zero, deviation)), reading, in_zero


def _read(scene: SceneEstimate, options: Options, fit: Fit) -> Places:
    """A still echo with a spread is read in the frame's mean, where the spread was measured."""
    assert scene.still
    places = _read_fit(scene, options, fit)
    still = scene.still.fit
    if len(fit.cube.sampling.times) == 1 or not (still.holders and len(fit.echoes)):
        return places
    in_mean = _read_fit(scene, options, still)
    gaps = fit.cube.sampling.apart(fit.echoes.parameters, still.echoes.parameters)
    gaps = np.delete(gaps, SPEED, axis=2).max(axis=2)
    gaps[abs(fit.echoes.speeds) > STILL_BINS] = np.inf
    gaps[fit.echoes.antenna[:, None] != still.echoes.antenna] = np.inf
    for index in np.flatnonzero(in_mean.held & (gaps.min(axis=0) < 0.5)).tolist():
        places.adopt(int(gaps[:, index].argmin()), in_mean, index)
    return places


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


def _as_read(scene: SceneEstimate, cluster: Cluster, reading: ranges.Reading, in_zero: Array) -> Cluster:
    """A range is the echo's less the zero's, so its variance is wᵀ·C·w, where w is 1 on the echo less `in_zero`."""
    lead = cluster.members[0]
    parameters = cluster.parameters.copy()
    deviation = cluster.deviation.copy()
    if in_zero[cluster.members].any():
        parameters[RANGE], deviation[RANGE] = scene.zero
    elif len(cluster.members) == 1:
        weights = (np.arange(len(in_zero)) == lead) - in_zero
        parameters[RANGE] = reading.ranges[lead]
        deviation[RANGE] = math.sqrt(abs(weights @ reading.covariance @ weights))
    else:
        deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
    return replace(cluster, parameters=parameters, deviation=deviation)


def _ambiguities(scene: SceneEstimate, fit: Fit, places: Places, cluster: Cluster) -> list[Array]:
    """Its aliases in direction and speed."""
    if not scene.view.inside(cluster.parameters[RANGE] - scene.zero[0], MOST_SLACK_BINS):
        return []
    its_search = scene.movers if scene.movers and cluster.moves else scene.still
    assert its_search
    lead = int(cluster.members[0])
    if lead in places.peaks:
        fit = places.peaks[lead]
        lead = 0
    limits = scene.view.limits
    margin = its_search.search.threshold(its_search.fit) * fit.covariance.noise / 2
    ambiguities = aliases.ambiguities(fit, lead, its_search.search.lobes, limits, margin, cluster.deviation)
    if its_search is scene.still:
        ambiguities[SPEED] = aliases.blind_speeds(fit, lead, limits)
    return ambiguities


def _noise_at(scene: SceneEstimate, fit: Fit) -> Array:
    """The covariance holds all that is known of the mean. The scan of the movers knows more of what changes."""
    noise = np.full(len(fit.echoes), fit.covariance.noise)
    if not scene.movers:
        return noise
    moves = abs(fit.echoes.speeds) > STILL_BINS
    return np.maximum(noise, scene.movers.scan.noise_at(fit.echoes) * moves)
