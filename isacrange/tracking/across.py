"""Frames as slow time: where a frame is one moment, what moves is what differs from the other frames."""

from dataclasses import replace

from isacrange.core.arrays import power
from isacrange.estimation import SceneEstimate
from isacrange.tracking.summing import FrameSum

_DIFFERS = 0.2  # of an echo's power


def with_movers_across(scene: SceneEstimate, others: FrameSum) -> SceneEstimate:
    """Each detection moves unless the mean of the frames holds it too."""
    if others.count < 2 or not scene.still:
        return scene
    view = scene.view
    profile = FrameSum([view.whole]).profile
    mean_profile = others.profile
    cells = profile.shape[1]
    fit = scene.still.fit
    least_change = scene.still.search.threshold(fit) * fit.covariance.noise / fit.cube.sampling.weight
    detections = []
    for detection in scene.detections:
        cell = round(float(view.delay(detection.echoes.ranges[0])) / view.n * cells) % cells
        change = float(power(profile[:, cell] - mean_profile[:, cell]).mean())
        strength = float(power(profile[:, cell]).mean())
        detections.append(replace(detection, moves=change > max(_DIFFERS * strength, least_change)))
    return replace(scene, detections=tuple(detections))
