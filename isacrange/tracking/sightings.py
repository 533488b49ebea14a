"""What each frame offers to the tracker: its detections, and the faint movers that other frames confirm."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate
from isacrange.tracking.repetition import noise_phases, repeats
from isacrange.tracking.track_before_detect import FAINT, TrackBeforeDetect

_MOST_FAINT = 64  # the highest of a frame; a default frame offers about that many
_HEIGHT_OF_A_LOOK = 1.5  # each further look adds its noise, and half a deviation


@dataclass(frozen=True)
class Sighting:
    time_s: float
    sure: list[Target]
    gathered: list[Target]
    """It may grow until the last frame has been added."""
    repeats: bool = False
    """Whether its noise is that of the frame before, so that its errors do not average out."""


class Sightings:
    """Feed it each frame's scene, in order of time."""

    def __init__(self, stricter: float = 0.0, *, live: bool = False) -> None:
        """Faint movers need so many nats more than one frame's detections. A `live` run amends no earlier frame."""
        self._stricter = stricter
        self._live = live
        self._gatherer: TrackBeforeDetect | None = None
        self._last_noise: Array | None = None

    def of(self, time_s: float, scene: SceneEstimate | None, targets: list[Target]) -> Sighting:
        if scene is None or scene.movers is None:
            return Sighting(time_s, targets, [])
        looks = scene.cube.looks
        if self._gatherer is None:
            threshold = scene.movers.search.threshold(scene.movers.fit) + self._stricter
            self._gatherer = TrackBeforeDetect(threshold, looks, live=self._live)
        with_speed = [echo for echo in scene.detections if echo.inside and echo.target.velocity_mps is not None]
        moving = [echo.target for echo in with_speed if echo.moves]
        still = [echo.target for echo in with_speed if not echo.moves]

        noise = noise_phases(scene.view.cube.b[0, 0], scene.view.cube.sampling.p)
        noise_repeats = repeats(noise, self._last_noise)
        self._last_noise = noise
        faint = []
        if not noise_repeats:  # or its peaks would confirm one another
            faint = scene.faint(FAINT + _HEIGHT_OF_A_LOOK * (looks - 1), _MOST_FAINT)
        faint_targets = [peak.target for peak, _ in faint]
        heights = np.array([height for _, height in faint])
        gathered = self._gatherer.add(time_s, moving, still, faint_targets, heights)
        return Sighting(time_s, targets, gathered, noise_repeats)
