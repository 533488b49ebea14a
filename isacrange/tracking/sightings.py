"""What each frame offers to the tracker: its detections, and the faint movers that other frames confirm."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.estimation.scene import SceneEstimate
from isacrange.tracking.repetition import noise_phases, repeats
from isacrange.tracking.track_before_detect import FAINT, TrackBeforeDetect

_MOST_FAINT = 64  # the highest of a frame; a default frame offers about that many


@dataclass(frozen=True)
class Sighting:
    time_s: float
    sure: list[Target]
    gathered: list[Target]
    """It may grow until the last frame has been added."""
    repeats: bool = False
    """Whether its noise is that of the frame before, so that its errors do not average out."""


class Sightings:
    def __init__(self, stricter: float = 0.0, *, live: bool = False) -> None:
        """Faint movers need so many nats more than one frame's detections. A `live` run keeps no `frames`."""
        self.frames: list[Sighting] = []
        self._stricter, self._live = stricter, live
        self._gatherer: TrackBeforeDetect | None = None
        self._noise: Array | None = None

    def add(self, time_s: float, scene: SceneEstimate, targets: list[Target]) -> Sighting:
        gathered, repeated = [], False
        if movers := scene.movers:
            looks, threshold = scene.cube.looks, movers.search.threshold(movers.fit) + self._stricter
            self._gatherer = self._gatherer or TrackBeforeDetect(threshold, looks, live=self._live)
            seen = [each for each in scene.detections if each.inside and each.target.velocity_mps is not None]
            sure, still = ([each.target for each in seen if each.moves == moves] for moves in (True, False))
            # Each further look adds its noise, and half a deviation.
            faint = scene.faint(FAINT + 1.5 * (looks - 1), _MOST_FAINT)
            noise = noise_phases(scene.view.cube.b[0, 0], scene.view.cube.sampling.p)
            if repeated := repeats(noise, self._noise):  # its peaks would confirm one another
                faint = []
            self._noise = noise
            heights = np.array([height for _, height in faint])
            gathered = self._gatherer.add(time_s, sure, still, [each.target for each, _ in faint], heights)
        sighting = Sighting(time_s, targets, gathered, repeated)
        if not self._live:
            self.frames.append(sighting)
        return sighting
