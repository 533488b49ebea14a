"""From one frame's channel to its targets by maximum likelihood, on one of three paths."""

from dataclasses import replace

from isacrange.channel.estimator import OLDEST
from isacrange.core.arrays import power
from isacrange.core.options import Options
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.detection.joint import fit_together, loses_movers
from isacrange.estimation.detection.movers import Expected, find_movers
from isacrange.estimation.detection.neighbours import gaps_between
from isacrange.estimation.detection.still import find_still
from isacrange.estimation.instruments import wifi
from isacrange.estimation.model.cube import RANGE, SPEED, Cube, Echoes, at_ranges, on_half_bins
from isacrange.estimation.readout import detections, ghosts, same_zero
from isacrange.estimation.readout.reflections import with_reflections
from isacrange.estimation.readout.rotors import with_rotors
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.view import View

_MOVERS_SHARE = 0.5  # of the false-alarm probability, where both still and moving echoes are wanted
_BODY_BINS = 2.0
_DRIFTING = 3e-4  # of its energy, the slope of a still echo that drifts by a hundredth of a bin: (π·0.01)²/3


def analyse(
    view: View, options: Options, before: SceneEstimate | None = None, elapsed_s: float | None = None
) -> SceneEstimate:
    """Take the path that the options ask for. The search may go on from the scene of `elapsed_s` `before`."""
    if options.remove_static:
        return movers_only(view, options, before, elapsed_s)
    return still_and_movers(view, options, before)


def still_only(view: View, options: Options) -> SceneEstimate:
    """Search the frame's mean alone, as for a sum of frames from which the movers have been taken out."""
    return _finished(_read(_search_still(SceneEstimate(view), options, None), options), options)


def still_and_movers(view: View, options: Options, before: SceneEstimate | None = None) -> SceneEstimate:
    """Search for movers, then for still echoes in what those leave, and fit both together."""
    scene = _search_movers(view, options.pfa if options.remove_static else options.pfa * _MOVERS_SHARE)
    return _finished(_read(_search_still(scene, options, before), options), options)


def movers_only(
    view: View, options: Options, before: SceneEstimate | None = None, elapsed_s: float | None = None
) -> SceneEstimate:
    """Search for movers. The still echoes are fitted only where a mover's speed or range depends on them."""
    scene = _search_movers(view, options.pfa, _expected(view, before, elapsed_s))
    if before and scene.movers and scene.movers.resumed:
        scene = replace(scene, movers_age=before.movers_age + 1)
    clusters = list(scene.clusters)
    if not scene.movers or _has_unsure_speed(scene, clusters):
        return _finished(_read(_search_still(scene, options, before, reported=False), options), options)
    needs_zero = view.grid.from_leakage and options.zeroed and not view.instrument.by_packet
    if needs_zero and any(each.moves for each in clusters):
        scene = _with_zero(scene, options, before)
    return _finished(detections.with_movers(scene, clusters), options)


def _expected(view: View, before: SceneEstimate | None, elapsed_s: float | None) -> Expected | None:
    if not (before and before.movers and len(before.movers.fit.echoes)) or elapsed_s is None:
        return None
    if before.movers_age >= OLDEST:
        return None
    fit = before.movers.fit
    parameters = fit.echoes.parameters.copy()
    parameters[:, RANGE] += fit.echoes.speeds * before.view.scale.mps * elapsed_s / view.bin_m
    # A body's parts change from frame to frame, so only its strongest echo is expected.
    powers = fit.echoes.powers
    part = ((gaps_between(fit) < _BODY_BINS) & (powers > powers[:, None])).any(axis=1)
    return Expected(Echoes.at(parameters[~part], fit.cube.looks), fit)


def _search_movers(view: View, pfa: float, expected: Expected | None = None) -> SceneEstimate:
    if not view.has_doppler or len(view.channel.p) < 3:  # two blocks show no more than each echo's slope
        return SceneEstimate(view)
    movers = find_movers(view.cube, view.limits, pfa, view.scale.stillest_bins, view.instrument, expected)
    scene = SceneEstimate(view, movers=movers)
    return replace(scene, clusters=tuple(detections.clusters_in(scene, movers.fit, movers.places)))


def _without_movers(scene: SceneEstimate, *, precise: bool = False) -> Cube:
    cube = replace(scene.cube, precise=precise)
    moving = scene.moving
    return moving.without_points(moving.without_spreads(cube)) if moving else cube


def _with_zero(scene: SceneEstimate, options: Options, before: SceneEstimate | None) -> SceneEstimate:
    """With the zero of the frame before if the direct path has not changed, and else with a fit of the still echoes."""
    assert scene.movers
    view = scene.view
    if before and before.still_channel:
        now = same_zero.StillChannel.of(_without_movers(scene), view.band)
        scale = before.view.bin_m / view.bin_m
        zero = before.zero[0] * scale, before.zero[1] * scale
        if same_zero.is_same(now, before.still_channel, zero, scene.movers.scan.noise):
            return replace(scene, still=before.still, still_channel=before.still_channel, zero=zero)
    scene = _search_still(scene, options, before, reported=False)
    assert scene.still
    return detections.with_fit(scene, options, scene.still.fit)


def _search_still(
    scene: SceneEstimate, options: Options, before: SceneEstimate | None, *, reported: bool = True
) -> SceneEstimate:
    view = scene.view
    movers = scene.movers
    mean = scene.view.mean_of(_without_movers(scene, precise=True))
    pfa = options.pfa * (1 - _MOVERS_SHARE) if movers else options.pfa
    limits = replace(view.limits, near=view.window[0])
    earlier = before.still if before else None
    still = find_still(mean, limits, pfa, view.instrument, earlier, moving=scene.moving, reported=reported)
    return replace(scene, still=still, still_channel=same_zero.StillChannel.of(mean, view.band))


def _read(scene: SceneEstimate, options: Options) -> SceneEstimate:
    """From one fit of all echoes or, where there can be none, from each search's own."""
    assert scene.still
    view = scene.view
    if view.has_doppler and not view.instrument.by_packet:
        moving = scene.moving
        fit = fit_together(replace(scene.cube, precise=True), scene.still, moving, view.scale.stillest_bins)
        if not (moving and loses_movers(fit, moving)):
            return detections.with_movers(detections.with_fit(scene, options, fit), scene.bodies)
    return detections.with_movers(detections.with_fit(scene, options, scene.still.fit), list(scene.clusters))


def _finished(scene: SceneEstimate, options: Options) -> SceneEstimate:
    """Without ghosts, with what a Wi-Fi link adds, and with as many faint movers as a count still asks for."""
    scene = ghosts.without_misfit(scene) if ghosts.is_noise_free(scene) else scene
    scene = ghosts.without_port_aliases(ghosts.without_twins(ghosts.without_shadows(scene)))
    scene = with_reflections(ghosts.without_flicker(with_rotors(scene)))
    if scene.view.instrument.by_packet:
        scene = wifi.mended(scene)
    if not (options.count and options.remove_static and scene.movers):
        return scene
    faint = scene.faint(1.0, max(options.count - len(scene.targets(options)), 0))
    return scene.with_more(replace(each, target=replace(each.target, forced=True)) for each, _ in faint)


def _has_unsure_speed(scene: SceneEstimate, clusters: list[Cluster]) -> bool:
    """A canceller leaves little of a slow echo but a slope. Its mean tells its speed, unless clutter covers that."""
    assert scene.movers
    view = scene.view
    fit = scene.movers.fit
    if view.instrument.by_packet:
        return False
    points = [each for each in clusters if view.inside(each.parameters[RANGE]) and not each.is_spread]
    unsure = [
        each for each in points if abs(each.parameters[SPEED]) < min(3 * each.deviation[SPEED], 0.5) or not each.moves
    ]
    if unsure and len(fit.covariance.parts) > 1:
        means = power(on_half_bins(view.cube.b.sum(2))).sum((0, 1)) / view.cube.sampling.weight
        slopes = fit.test_statistic() / at_ranges(means, fit.echoes.ranges)
        unsure = [each for each in unsure if slopes[each.members].sum() < _DRIFTING]
    return bool(unsure)
