"""Frames as slow time: where a frame is one moment, what moves is what differs from the other frames."""

from dataclasses import replace

from isacrange.core.arrays import power
from isacrange.estimation.scene import SceneEstimate
from isacrange.tracking.summing import FrameSum

_DIFFERS = 0.2  # of an echo's power


def with_movers_across(scene: SceneEstimate, others: FrameSum) -> SceneEstimate:
    """Each detection moves unless the mean of the frames holds it too."""
    if others.count < 2 or not scene.still:
        return scene
    (own := FrameSum()).add(scene.view.whole)
    now, usual, fit = own.profile, others.profile, scene.still.fit
    noise = scene.still.search.threshold(fit) * fit.covariance.noise / fit.cube.sampling.weight
    found = []
    for each in scene.detections:
        at = round(float(scene.view.delay(each.echoes.ranges[0])) / scene.view.n * now.shape[1]) % now.shape[1]
        change = float(power(now[:, at] - usual[:, at]).mean())
        found.append(replace(each, moves=change > max(_DIFFERS * float(power(now[:, at]).mean()), noise)))
    return replace(scene, detections=tuple(found))
