"""The life of tracks: predicted, matched, merged, dropped, started and confirmed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arguments import of_kind
from isacrange.core.errors import UsageError
from isacrange.core.grid import Grid
from isacrange.core.options import USUAL_PATIENCE
from isacrange.core.quantities import bounded, whole
from isacrange.core.target import Target, TrackedTarget
from isacrange.tracking.association import associate, is_limb, part_of
from isacrange.tracking.kalman import MEASURED, STATE_RANGE, Track
from isacrange.tracking.states import Systematics, reported

_DECISIVE_BINS = 0.04  # a range this sure has some 20 dB of SNR, which noise never gives


class Tracker:
    """Follows anybody's `Target`s from frame to frame.

    Each track is a Kalman filter for a straight line, x ← F·x, whose speed may change by `acceleration_mps2` in a
    second. Targets are given to tracks by the global nearest neighbour, and count by their error bars. Two hits in
    three frames confirm a track, and so does one whose range is known to a 25th of the range resolution `resolution_m`.
    A track survives `patience` missed frames in a row. A `grid` adds its transmitter's place and its calibration's
    error.

    >>> tracker = Tracker(resolution_m=7.5)
    >>> for second in range(5):
    ...     tracks = tracker.update(second, [Target(range_m=100 + 3 * second, range_std_m=0.5, snr_db=10)])
    >>> [(track.track_id, round(track.range_m), round(track.velocity_mps)) for track in tracks]
    [(1, 112, 3)]
    """

    def __init__(
        self,
        resolution_m: float | str,
        *,
        patience: int = USUAL_PATIENCE,
        acceleration_mps2: float = 5.0,
        grid: Grid | None = None,
    ) -> None:
        self._bin_m = bounded(resolution_m, "m", "resolution_m", 1e-12, 1e12)
        self._patience = whole(patience, "patience", 0, limits.PATIENCE)
        self._acceleration_mps2 = bounded(acceleration_mps2, "", "acceleration_mps2", 0, 1e6)
        self._grid = None if grid is None else of_kind(grid, Grid, "grid")
        self._time_s = -math.inf
        self._last_number = 0
        self.tracks: list[Track] = []

    def update(self, time_s: float, targets: Iterable[Target]) -> list[TrackedTarget]:
        """The confirmed tracks at `time_s`, in ascending range, after that frame's `targets`. Times must rise."""
        time_s = bounded(time_s, "s", "time_s", -1e15, 1e15)
        if time_s <= self._time_s:
            raise UsageError(f"time_s must rise from frame to frame, and {time_s:g} follows {self._time_s:g}")
        self.advance(time_s, checked_targets(targets, "targets"))
        return self.report(Systematics(sine_std=self._grid.sine_std if self._grid else 0), self._grid)

    def advance(self, time_s: float, targets: list[Target], confirmed: Sequence[Target] = ()) -> None:
        """The first half of `update`, which checks nothing. Targets that are `confirmed` need no second hit."""
        for track in self.tracks:
            track.predict(time_s - self._time_s, self._acceleration_mps2)
        self._time_s = time_s
        matches = associate(self.tracks, targets, self._bin_m)
        for track, index in matches.items():
            track.update(targets[index])
        self._merge()
        self.tracks = [track for track in self.tracks if self._survives(track)]
        unmatched = [target for index, target in enumerate(targets) if index not in matches.values()]
        self.tracks += [Track.start(target) for target in unmatched if self._is_new(target)]
        self._confirm(confirmed)

    def report(self, systematics: Systematics, grid: Grid | None, *, timed: bool = True) -> list[TrackedTarget]:
        """The second half of `update`."""
        states = [reported(track, systematics, timed=timed) for track in self.tracks if track.number]
        if grid:
            states = [state.on(grid) for state in states]
        return sorted(states, key=lambda state: state.range_m)

    def _survives(self, track: Track) -> bool:
        return track.missed <= (self._patience if track.number else 1)

    def _merge(self) -> None:
        """Two tracks that take turns on one body become the older of them."""
        for lost in [track for track in self.tracks if track.missed]:
            held = self._holding_the_body_of(lost)
            if held is None:
                continue
            shows_glint = held.glint.any() or lost.glint.any()
            if shows_glint or min(held.hits, lost.hits) < 3:
                numbers = [track.number for track in (held, lost) if track.number]
                held.number = min(numbers, default=None)
                lost.number = held.number
                held.hits += lost.hits
                held.glint = np.maximum(held.glint, lost.glint)
                self.tracks.remove(lost)

    def _holding_the_body_of(self, lost: Track) -> Track | None:
        for track in self.tracks:
            if not track.missed and part_of(lost, track.latest, self._bin_m):
                return track
        return None

    def _is_new(self, target: Target) -> bool:
        """A reflection or a limb is not. Nor is the one target, fitting neither, that two crossing tracks make."""
        if target.reflection:
            return False
        confirmed = [track for track in self.tracks if track.number]
        near = [track for track in confirmed if abs(track.state[STATE_RANGE] - target.range_m) < self._bin_m / 2]
        if len(near) > 1 and any(track.missed for track in near):
            return False
        return not any(is_limb(track, target, self._bin_m) for track in self.tracks)

    def _confirm(self, confirmed: Sequence[Target]) -> None:
        """Two hits in three frames make a track, and so does one that noise cannot have made."""
        for track in self.tracks:
            decisive = track.latest in confirmed or track.latest.range_std_m < _DECISIVE_BINS * self._bin_m
            if track.number is None and (track.hits > 1 or decisive):
                self._last_number += 1
                track.number = self._last_number


def checked_targets(targets: Any, name: str) -> list[Target]:
    """A user's targets. Each value must have its deviation, and a deviation without a value is dropped."""
    if not isinstance(targets, Iterable):
        raise UsageError(f"{name} must be a list of isacrange.Target, not {type(targets).__name__}")
    return [_checked(of_kind(target, Target, f"each of {name}"), name) for target in targets]


def _checked(target: Target, name: str) -> Target:
    for value_name, deviation_name in MEASURED.values():
        value = getattr(target, value_name)
        deviation = getattr(target, deviation_name)
        if value is None and value_name != "range_m":
            target = replace(target, **{deviation_name: None})  # type: ignore[arg-type]
        elif not (_is_finite(value) and _is_finite(deviation)) or deviation < 0:
            raise UsageError(
                f"{name}: one has {value_name}={value!r} and {deviation_name}={deviation!r}; give a number for each"
            )
    for angle_name in ("angle_deg", "elevation_deg"):
        angle_deg = getattr(target, angle_name)
        if abs(angle_deg or 0) > 90:
            raise UsageError(f"{name}: one has {angle_name}={angle_deg!r}; give -90 to 90, from straight ahead")
    if not isinstance(target.snr_db, Real):
        raise UsageError(f"{name}: one has snr_db={target.snr_db!r}; give a number")
    return target


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
