"""From the echoes of a fit to a scene's detections: grouped, counted from the zero, and with their error bars."""

import math
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, wrapped
from isacrange.estimation.detection import aliases
from isacrange.estimation.detection.clustering import Cluster, clusters_of
from isacrange.estimation.detection.still import with_next_peaks
from isacrange.estimation.instruments.array_errors import with_array_errors
from isacrange.estimation.model.cube import AXES, RANGE, SPEED, Echoes
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout import ranges
from isacrange.estimation.readout.highest import as_highest_peak
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.targets import Options

_OVER_UNFITTED = 4.0  # movers that the search left over count as clutter, and a target must stand this far out of them
_STILL_BINS = 0.1  # under this speed, the canceller leaves 3 % of an echo, so only the mean's covariance counts


def clusters_in(scene: SceneEstimate, fit: Fit, noise: Array, apart_from: int | None = None) -> list[Cluster]:
    """The echoes in groups, without movers that are no stronger than those which the search had no room for."""
    found = clusters_of(fit, noise, scene.view.scale, scene.view.instrument, apart_from)
    found = with_array_errors(fit, found, noise) if scene.view.instrument.measured and scene.view.has_angle else found
    weakest = _OVER_UNFITTED * scene.movers.unfitted if scene.movers else 0.0
    return [each for each in found if each.power > weakest or not each.moves]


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
        read = replace(each, parameters=parameters, deviation=deviation)
        found.append(scene.detection(read, fit.echoes[each.members], *_ambiguities(scene, fit, each)))
    return scene.with_more(found)


def with_fit(scene: SceneEstimate, options: Options, fit: Fit) -> SceneEstimate:
    """The scene with the detections of a fit that holds the still echoes, and with the zero that they count from."""
    scene = replace(scene, noise=fit.covariance.noise)
    view, n = scene.view, fit.cube.sampling.n
    if view.grid.relative and not len(fit.echoes):  # multipath too dense to resolve still has a first path
        fit = fit.at(Echoes.still_at(0.0, fit.cube.looks))
    detected, clusters = len(fit.echoes), _clusters(scene, fit)
    if options.count and not options.remove_static:
        missing = options.count - sum(bool(view.inside(each.parameters[RANGE])) for each in clusters)
        if missing > 0:
            fit = with_next_peaks(fit, missing, view.limits, view.inside)
            clusters = _clusters(scene, fit, apart_from=detected)
    still = np.zeros(len(fit.echoes), bool)
    still[[index for each in clusters if not each.moves for index in each.members]] = True
    reading = ranges.read(fit, still, _noise_at(scene, fit)[:, RANGE], bare_pencil=options.method == "bare-pencil")
    reading, zero = ranges.with_joining(reading, fit, view.joining_errors), np.zeros(len(still))
    if view.grid.from_leakage and options.zeroed:
        zero = ranges.direct_path(fit, reading, still, anywhere=view.grid.relative)
        reading = ranges.with_hidden_echoes(reading, still & (zero == 0), n)
        deviation = math.sqrt(abs(zero @ reading.covariance @ zero))
        scene = replace(scene, zero=(float(zero @ wrapped(reading.ranges, n)), deviation))
    found = []
    for cluster in clusters:
        forced, ambiguities = cluster.members[0] >= detected, _ambiguities(scene, fit, cluster)
        cluster = replace(_as_read(scene, cluster, reading, zero), moves=cluster.moves and not forced)
        found.append(scene.detection(cluster, fit.echoes[cluster.members], *ambiguities, forced=forced))
    scene = scene.with_more(found)
    return as_highest_peak(scene, fit) if options.count == 1 and not options.remove_static else scene


def _as_read(scene: SceneEstimate, cluster: Cluster, reading: ranges.Reading, zero: Array) -> Cluster:
    """A range is the echo's less the zero's, so its variance is wᵀ·C·w, where w is 1 on the echo less `zero`."""
    lead, parameters, deviation, strength = (
        cluster.members[0],
        cluster.parameters.copy(),
        cluster.deviation.copy(),
        cluster.power,
    )
    if len(cluster.members) == 1:
        own, strength = (np.arange(len(zero)) == lead) - zero, float(reading.powers[lead])
        parameters[RANGE], deviation[RANGE] = reading.ranges[lead], math.sqrt(abs(own @ reading.covariance @ own))
    else:
        deviation[RANGE] = math.hypot(deviation[RANGE], scene.zero[1])
    if zero[cluster.members].any():
        parameters[RANGE], deviation[RANGE] = scene.zero
    return replace(cluster, parameters=parameters, deviation=deviation, power=strength)


def _ambiguities(scene: SceneEstimate, fit: Fit, cluster: Cluster) -> list[Array]:
    """Its aliases in direction and speed."""
    found, lead = scene.movers if scene.movers and cluster.moves else scene.still, int(cluster.members[0])
    assert found
    if not scene.view.inside(cluster.parameters[RANGE] - scene.zero[0]):
        return []
    lobes, threshold = found.search.lobes, found.search.threshold(found.fit) * fit.covariance.noise / 2
    ambiguities = aliases.ambiguities(fit, lead, lobes, scene.view.limits, threshold, cluster.deviation)
    if found is scene.still:
        ambiguities[SPEED] = aliases.blind_speeds(fit, lead, scene.view.limits)
    return ambiguities


def _noise_at(scene: SceneEstimate, fit: Fit) -> Array:
    """The covariance holds all that is known of the mean. The scan of the movers knows more of what changes."""
    noise, moves = np.full((len(fit.echoes), AXES), fit.covariance.noise), abs(fit.echoes.speeds)[:, None] > _STILL_BINS
    return np.maximum(noise, scene.movers.noise_at(fit.echoes) * moves) if scene.movers else noise


def _clusters(scene: SceneEstimate, fit: Fit, apart_from: int | None = None) -> list[Cluster]:
    """Without the precursors that ripple puts before zero delay, which wrap round to the last quarter of the axis."""
    n, found = fit.cube.sampling.n, clusters_in(scene, fit, _noise_at(scene, fit), apart_from)
    least = scene.view.instrument.precursors * fit.echoes.powers.max(initial=0) if fit.covariance.ripple.height else 0.0
    early = ((fit.echoes.ranges + 0.7) % n > 0.75 * n) & (np.arange(len(fit.echoes)) < (apart_from or np.inf))
    return [each for each in found if each.moves or each.power >= least or not early[each.members[0]]]
