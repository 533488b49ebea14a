"""One pass over the frames, which adds them up without their movers."""

import math

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.channel import Channel
from isacrange.core.options import LEAST_PFA, Options
from isacrange.core.target import Target
from isacrange.estimation import (
    SLOW_BINS,
    Change,
    Detection,
    SceneEstimate,
    View,
    apart,
    change_within,
    is_noise_free,
    movers_only,
    still_and_movers,
)
from isacrange.tracking.following import FEW_FRAMES
from isacrange.tracking.sightings import Sighting, Sightings
from isacrange.tracking.summing import FrameSum

NEAR_BINS = 2.0  # the main lobe of a tapered profile


class Gathering:
    """Feed it each of `count` frames. After an `earlier` pass, it also takes out all that is known to be `fading`."""

    def __init__(
        self, count: int, options: Options, earlier: "Gathering | None" = None, fading: Array | None = None
    ) -> None:
        pfa = options.pfa / count if count <= FEW_FRAMES else options.pfa
        self._options = options.changed(count=None, pfa=max(pfa, LEAST_PFA), remove_static=True, zeroed=False)
        self._earlier_speeds = earlier.speeds_mps if earlier else None
        self._fading = np.zeros(0) if fading is None else fading
        self._sightings = Sightings(math.log(count))
        self._scene: SceneEstimate | None = None

        self.total = FrameSum()
        self.frames: list[Sighting] = []
        self.speeds_mps: dict[int, float] = {}
        """For each bin of range from which an echo was taken out, the least speed of one."""
        self.powers: dict[int, float] = {}
        """And the highest power of one."""
        self.noisy = False
        """Whether any frame may hold noise. How noise-free ones differ can look like it."""
        self.change = Change()
        self.has_slow = False
        self.flickers = 0
        self.outside: list[Target] = []
        """The latest echoes that were taken out beyond the ROI."""

    def add(self, channel: Channel) -> None:
        scene = self._search(channel)
        taken = [detection for detection in scene.detections if self._is_unsteady(detection, scene.view)]
        inside = [detection.target for detection in taken if detection.inside]
        self.frames.append(self._sightings.of(channel.time_s, scene, inside))
        self.outside = [detection.target for detection in taken if not detection.inside] or self.outside
        self.noisy = self.noisy or not (scene.movers and is_noise_free(scene))
        self.flickers += scene.flickers
        self.change += change_within(channel)
        for detection in taken:
            self._note(detection, scene.view)
        self.total.add(_without(channel, scene, taken) if taken else channel)

    def _search(self, channel: Channel) -> SceneEstimate:
        options = self._options
        last_view = self._scene.view if self._scene else None
        view = View(channel, options.roi_m, options.max_speed_mps, all_tones=True, before=last_view)
        if self._earlier_speeds is not None:
            self._scene = still_and_movers(view, options, self._scene)
        elif view.has_doppler:
            self._scene = movers_only(view, options, self._scene)
        else:
            self._scene = SceneEstimate(view)
        return self._scene

    def _is_unsteady(self, detection: Detection, view: View) -> bool:
        """In a first pass, whether it moves. Later, whether it fades in the sum, or may be one that moved before.

        Any other stays in the sum even if it moves: taken out of only some frames, it would be lost in both places.
        """
        if self._earlier_speeds is None:
            return detection.moves
        target = detection.target
        place = view.bins_of(target.range_m)
        speeds_mps = [speed for bin_, speed in self._earlier_speeds.items() if abs(bin_ - place) < 1.5]
        if detection.moves and speeds_mps:
            return True
        if any(abs(speed - (target.velocity_mps or 0)) < 6 * (target.velocity_std_mps or 0) for speed in speeds_mps):
            return True
        gaps = apart(detection.echoes.ranges[:, None], self._fading * view.n, view.n)
        return bool((gaps < NEAR_BINS).any())

    def _note(self, detection: Detection, view: View) -> None:
        place = round(view.bins_of(detection.target.range_m))
        speed_mps = detection.target.velocity_mps or 0.0
        self.speeds_mps[place] = min(self.speeds_mps.get(place, speed_mps), speed_mps, key=abs)
        self.powers[place] = max(self.powers.get(place, 0.0), float(detection.echoes.powers.max(initial=0)))
        if detection.inside and view.has_doppler and _seems_slow(speed_mps / view.scale.mps, view):
            self.has_slow = True


def _seems_slow(speed_bins: float, view: View) -> bool:
    """Whether much of a mover lies in the frame's mean, as it also does at an alias of standing still."""
    sampling = view.cube.sampling
    in_the_mean = abs(complex(sampling.in_time @ np.exp(2j * np.pi * speed_bins * sampling.times)))
    return abs(speed_bins) < SLOW_BINS or in_the_mean > 0.5


def _without(channel: Channel, scene: SceneEstimate, taken: list[Detection]) -> Channel:
    noise = scene.movers.scan.noise if scene.movers else np.inf
    b = channel.b.astype(np.complex64)
    b[..., scene.view.band] = scene.channel_without(taken, noise).b
    return channel.changed(b=b, least_noise=scene.view.misfit)
