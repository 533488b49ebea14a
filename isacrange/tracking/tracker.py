"""The life of tracks: predicted, matched, merged, dropped, started and confirmed."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.target import Target
from isacrange.tracking.association import associate, is_limb, part_of
from isacrange.tracking.kalman import STATE_RANGE, Track

_DECISIVE_BINS = 0.04  # a range this sure has some 20 dB of SNR, which noise never gives


class TrackManager:
    """Feed it each frame's targets, in order of time."""

    def __init__(self, bin_m: float, *, patience: int = 5, acceleration_mps2: float = 5.0) -> None:
        """A track survives `patience` missed frames in a row."""
        self._bin_m, self._patience, self._acceleration = bin_m, patience, acceleration_mps2
        self._time: float | None = None
        self._numbered = 0
        self.tracks: list[Track] = []

    def step(self, time_s: float, targets: list[Target], confirmed: Sequence[Target] = ()) -> list[Track]:
        """Advance to `time_s`, and return the confirmed tracks. Targets that are `confirmed` need no second hit."""
        for track in self.tracks:
            track.predict(time_s - (self._time or 0.0), self._acceleration)
        self._time, pairs = time_s, associate(self.tracks, targets, self._bin_m)
        for track, index in pairs.items():
            track.update(targets[index])
        self._merge()
        self.tracks = [track for track in self.tracks if track.missed <= (self._patience if track.number else 1)]
        left = (target for index, target in enumerate(targets) if index not in pairs.values())
        self.tracks += [Track.start(target) for target in left if self._is_new(target)]
        self._confirm(confirmed)
        return [track for track in self.tracks if track.number]

    def _merge(self) -> None:
        """Two tracks that take turns on one body become the older of them."""
        for lost in [track for track in self.tracks if track.missed]:
            held = next(
                (each for each in self.tracks if not each.missed and part_of(lost, each.latest, self._bin_m)), None
            )
            if held and (held.glint.any() or lost.glint.any() or min(held.hits, lost.hits) < 3):
                held.number = lost.number = min(filter(None, (held.number, lost.number)), default=None)
                held.hits, held.glint = held.hits + lost.hits, np.maximum(held.glint, lost.glint)
                self.tracks.remove(lost)

    def _is_new(self, target: Target) -> bool:
        """A reflection or a limb is not. Nor is the one target, fitting neither, that two crossing tracks make."""
        if target.reflection:
            return False
        near = [
            each
            for each in self.tracks
            if each.number and abs(each.state[STATE_RANGE] - target.range_m) < self._bin_m / 2
        ]
        crossing = len(near) > 1 and any(each.missed for each in near)
        return not crossing and not any(is_limb(track, target, self._bin_m) for track in self.tracks)

    def _confirm(self, confirmed: Sequence[Target]) -> None:
        """Two hits in three frames make a track, and so does one that noise cannot have made."""
        for track in self.tracks:
            decisive = track.latest in confirmed or track.latest.range_std_m < _DECISIVE_BINS * self._bin_m
            if track.number is None and (track.hits > 1 or decisive):
                self._numbered += 1
                track.number = self._numbered
