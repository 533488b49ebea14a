"""What the pictures need of a frame's scene. It is small enough to send to the process that draws the live view."""

from dataclasses import dataclass
from functools import cached_property

from isacrange.chain.images.axis import Span
from isacrange.core.arrays import Array
from isacrange.core.channel import Channel
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate, View, detection_levels, response_of

_SLOW_BINS = 3


@dataclass(frozen=True)
class Sight:
    channel: Channel
    roi_m: Span
    targets: list[Target]
    """All inside the ROI."""
    movers: list[Target]
    zero: float
    """The delay that ranges count from."""
    still: Channel | None
    """What stands still, where the map of speeds must leave it out."""
    direct_path: Array | None
    """Its response, where ranges count from it."""
    levels: Array | None
    """The power that a still echo needs, on each half bin."""

    @staticmethod
    def of(scene: SceneEstimate, *, remove_static: bool = False) -> "Sight":
        """What stands still is also left out if it would cover a slow mover."""
        view = scene.view
        inside = [detection for detection in scene.detections if detection.inside]
        movers = [detection.target for detection in inside if detection.moves]
        still = None
        if remove_static or any(abs(mover.velocity_mps or 0) < _SLOW_BINS * abs(view.scale.mps) for mover in movers):
            # A slow mover has a mean too. Taking that out with the still echoes would cut it in two.
            still = scene.channel_without([detection for detection in scene.detections if detection.moves])
        direct_path = None
        if scene.still and view.grid.from_leakage:
            direct_path = response_of(scene.still, scene.zero[0], view.n)
        return Sight(
            channel=view.whole,
            roi_m=view.roi_m,
            targets=[detection.target for detection in inside],
            movers=movers,
            zero=scene.zero[0],
            still=still,
            direct_path=direct_path,
            levels=detection_levels(scene.still) if scene.still else None,
        )

    @cached_property
    def view(self) -> View:
        return View(self.channel, self.roi_m)
