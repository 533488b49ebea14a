"""From one frame to its targets: find what moves, then what stands still, fit both together, and read them out."""

from dataclasses import replace

from isacrange.arrays import power
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.detection.joint import fit_together, loses_movers, what_moves, without
from isacrange.estimation.detection.movers import find_movers
from isacrange.estimation.detection.still import find_still
from isacrange.estimation.instruments import wifi
from isacrange.estimation.model.cube import RANGE, SPEED, at_ranges, on_half_bins
from isacrange.estimation.readout import detections
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.targets import Options
from isacrange.estimation.view import View
from isacrange.filters.frame import FilteredFrame, bridged

_MOVERS_SHARE = 0.5  # of the false-alarm probability, where both still and moving echoes are wanted
_STILLEST_CLUTTER_MPS = 0.01  # vibration; no clutter outdoors is trusted to stand more still than this
_DRIFTING = 3e-4  # of its energy, the slope of a still echo that drifts by a hundredth of a bin: (π·0.01)²/3


def analyse(
    view: View,
    options: Options,
    *,
    frame: FilteredFrame | None = None,
    before: SceneEstimate | None = None,
    moving: bool = True,
    still: bool = False,
) -> SceneEstimate:
    """Find the scene.

    `frame` is the filter's output, for `options.response_only`, and `before` the last frame's scene.

    Without `moving`, movers are not looked for. Where only movers are asked for, the still echoes are found only if
    something depends on them, or if `still` says so.
    """
    scene, pfa, alone = SceneEstimate(view), options.pfa, None
    slowest = _STILLEST_CLUTTER_MPS / abs(view.scale.mps) if view.has_doppler else 0.0
    together = view.has_doppler and not view.instrument.by_packet
    still = still or not options.remove_static
    if moving and view.has_doppler and len(view.sums.p) > 2:  # two blocks show no more than each echo's slope
        share = 1.0 if options.remove_static else _MOVERS_SHARE
        scene.movers = find_movers(view.cube, view.limits, pfa * share, slowest, view.instrument)
        pfa, alone = pfa * (1 - _MOVERS_SHARE), None if together and still else _movers_alone(scene)
    needs_zero = together and view.grid.from_leakage and options.zeroed
    if still or alone is None or (alone and needs_zero):
        cube = replace(scene.cube, precise=True)
        residual = without(cube, what_moves(scene.movers, cube.looks), scene.movers.scan.noise if scene.movers else 0.0)
        limits, earlier = (
            replace(view.limits, near=view.window[0]),
            before.still.fit if before and before.still else None,
        )
        scene.still = find_still(view.mean_of(residual), limits, pfa, view.instrument, earlier, reported=still)
        del residual
        fit = fit_together(cube, scene.still, scene.movers, slowest) if together and alone is None else scene.still.fit
        if fit is not scene.still.fit and scene.movers and loses_movers(fit, scene.movers):
            fit, alone = scene.still.fit, _movers_alone(scene, anyway=True)
        scene.noise = fit.covariance.noise
        response = bridged(frame, view.band, int(view.window[1]) + 3)[0] if frame and options.response_only else None
        detections.add_all(scene, options, fit, response)
    detections.add_movers(scene, alone or [])
    if view.instrument.by_packet:
        wifi.mend(scene)
    if options.count and options.remove_static and scene.movers:
        for each, _ in scene.faint(1.0, max(options.count - len(scene.targets(options)), 0)):
            scene.detections.append(replace(each, target=replace(each.target, forced=True)))
    return scene


def _movers_alone(scene: SceneEstimate, *, anyway: bool = False) -> list[Cluster] | None:
    """The movers as their own search found them, or None if a slow one needs the still scene for its speed."""
    assert scene.movers
    view, fit = scene.view, scene.movers.fit
    clusters = detections.clusters_in(scene, fit, scene.movers.noise_at(fit.echoes))
    inside = [each for each in clusters if view.inside(each.parameters[RANGE])]
    # A canceller leaves little of a slow echo but a slope. Its mean tells its speed, unless clutter covers that.
    unsure = [
        each for each in inside if abs(each.parameters[SPEED]) < min(3 * each.deviation[SPEED], 0.5) or not each.moves
    ]
    if unsure and len(fit.covariance.parts) > 1:
        means = power(on_half_bins(view.cube.b.sum(2))).sum((0, 1)) / view.cube.sampling.weight
        slopes = fit.test_statistic() / at_ranges(means, fit.echoes.ranges)
        unsure = [each for each in unsure if slopes[each.members].sum() < _DRIFTING]
    return None if unsure and not (anyway or view.instrument.by_packet) else [each for each in clusters if each.moves]
