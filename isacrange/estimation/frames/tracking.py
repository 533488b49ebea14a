"""Following targets from frame to frame: a constant-velocity Kalman filter each, and optimal assignment.

A target moves in a straight line in x and y. Its state is kept as range, angle and their rates, in which the
measurements are linear: a range is often known a hundred times better than a place across it. The filter is written
out here, since the libraries that offer one are unmaintained or far larger than this whole package.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isacrange.arrays import Array
from isacrange.estimation.detection.clustering import CAR_M, LIMB_MPS
from isacrange.estimation.targets import Target

_GATE = 30.0  # squared Mahalanobis distance
_UNKNOWN_SPEED_MPS = 50.0
_SLOWEST_BODY_MPS = 0.2
_UNKNOWN_ANGLE_DEG = 60.0
_DECISIVE_BINS = 0.04  # a range this sure has some 20 dB of SNR, which noise never gives


@dataclass(eq=False)
class Track:
    """One target's state. `number` is given on confirmation and never reused."""

    state: Array
    """Range in m, its rate in m/s, angle in degrees, and its rate in degrees a second."""
    covariance: Array
    latest: Target
    missed: int = 0
    hits: int = 1
    number: int | None = None
    glint: Array = field(default_factory=lambda: np.zeros(4))
    """The variance that a body's moving parts add to its state, as far as it has shown any."""


class Tracker:
    """Feed it each frame's targets, in order of time."""

    def __init__(self, bin_m: float, *, patience: int = 5, acceleration_mps2: float = 5.0) -> None:
        """A track survives `patience` missed frames in a row."""
        self._bin_m, self._patience, self._acceleration = bin_m, patience, acceleration_mps2
        self._time: float | None = None
        self._numbered = 0
        self.tracks: list[Track] = []

    def step(self, time_s: float, targets: list[Target], confirmed: Sequence[Target] = ()) -> list[Track]:
        """Advance to `time_s`, and return the confirmed tracks. Targets that are `confirmed` need no second hit."""
        from scipy.optimize import linear_sum_assignment

        for track in self.tracks:
            self._predict(track, time_s - (self._time or 0.0))
        self._time = time_s
        # One spare column for each track stands for a miss, and costs more than any match within the gate.
        costs = np.full((len(self.tracks), len(targets) + len(self.tracks)), 1e3)
        for row, track in enumerate(self.tracks):
            for column, target in enumerate(targets):
                error, spread, _ = self._innovation(track, target)
                distance = error @ np.linalg.solve(spread, error)
                unsure = np.linalg.slogdet(spread)[1] + _GATE * (track.number is None)
                costs[row, column] = distance + unsure if distance < _GATE else 1e6
                if distance >= _GATE and self._part_of(track, target):
                    costs[row, column] = 500 + math.log(distance)
        pairs = [
            (row, column) for row, column in zip(*linear_sum_assignment(costs), strict=True) if column < len(targets)
        ]
        for row, column in pairs:
            self._update(self.tracks[row], targets[column])
        taken = {column for _, column in pairs}
        self._merge()
        self.tracks = [track for track in self.tracks if track.missed <= (self._patience if track.number else 1)]
        # Where tracks cross, their targets merge into one that fits neither. That is no new target.
        ranges = [track.state[0] for track in self.tracks if track.number]
        missing = any(track.missed for track in self.tracks if track.number)
        self.tracks += [
            self._start(target)
            for column, target in enumerate(targets)
            if column not in taken
            and not any(self._is_limb(track, target) for track in self.tracks)
            and sum(abs(range_m - target.range_m) < self._bin_m / 2 for range_m in ranges) * missing < 2
        ]
        for track in self.tracks:
            decisive = track.latest in confirmed or track.latest.range_std_m < _DECISIVE_BINS * self._bin_m
            if track.number is None and (track.hits > 1 or decisive):
                self._numbered += 1
                track.number = self._numbered
        return [track for track in self.tracks if track.number]

    def _merge(self) -> None:
        """Two tracks that take turns on one body become the older of them."""
        for lost in [track for track in self.tracks if track.missed]:
            held = next((each for each in self.tracks if not each.missed and self._part_of(lost, each.latest)), None)
            if held and (held.glint.any() or lost.glint.any() or min(held.hits, lost.hits) < 3):
                held.number = min(filter(None, (held.number, lost.number)), default=None)
                held.hits, held.glint = held.hits + lost.hits, np.maximum(held.glint, lost.glint)
                self.tracks.remove(lost)

    def _part_of(self, track: Track, target: Target) -> bool:
        """Whether a target could be the track's own body, whose limbs move its centre from frame to frame."""
        if not (_may_move(target) and _may_move(track.latest)):
            return False
        error, spread, seen = self._innovation(track, target)
        length, fastest = min(CAR_M, self._bin_m) / 2, max(abs(track.state[1]), abs(target.velocity_mps or 0))
        reach = seen @ [length, min(LIMB_MPS, 1.2 * fastest), math.degrees(length / max(track.state[0], length)), 0]
        return bool((abs(error) < reach + 3 * np.sqrt(spread.diagonal())).all())

    def _is_limb(self, track: Track, target: Target) -> bool:
        """Without an angle, an echo as strong as the track's may be another body at the same range."""
        unequal = abs(target.snr_db - track.latest.snr_db) > 3
        return (unequal or target.angle_deg is not None) and self._part_of(track, target)

    def _predict(self, track: Track, interval: float) -> None:
        track.state = _moved(track.state, interval)
        stands = track.latest.velocity_mps is not None and not (_may_move(track.latest) or track.latest.moving)
        acceleration = _SLOWEST_BODY_MPS / 10 / max(interval, 1e-3) if stands else self._acceleration
        step, push = np.array([[1, interval], [0, 1]]), np.array([interval**2 / 2, interval])
        motion, pushes = (
            np.kron(np.eye(2), step),
            np.kron(np.diag([1, _per_metre(track.state[0]) ** 2]), np.outer(push, push)),
        )
        track.covariance = motion @ track.covariance @ motion.T + min(acceleration, self._acceleration) ** 2 * pushes
        if track.latest.velocity_mps is not None:  # frame times come from a host's clock, and are only roughly right
            track.covariance[0, 0] += (0.3 * track.state[1] * interval) ** 2
        track.missed += 1

    def _innovation(self, track: Track, target: Target) -> tuple[Array, Array, Array]:
        """The measurement's error, its covariance, and the rows of the state that it observes."""
        measured, variance = _measurement(target)
        seen = np.eye(4)[[True, target.velocity_mps is not None, target.angle_deg is not None, False]]
        spread = seen @ (track.covariance + np.diag(variance + track.glint)) @ seen.T
        return seen @ (measured - track.state), spread, seen

    def _update(self, track: Track, target: Target) -> None:
        error, spread, seen = self._innovation(track, target)
        if error @ np.linalg.solve(spread, error) >= _GATE:
            track.glint = track.glint + np.maximum(error**2 / 4 - spread.diagonal(), 0) @ seen
            error, spread, seen = self._innovation(track, target)
        gain = track.covariance @ seen.T @ np.linalg.inv(spread)
        track.state = track.state + gain @ error
        track.covariance = track.covariance - gain @ spread @ gain.T
        track.latest, track.missed, track.hits = target, 0, track.hits + 1

    def _start(self, target: Target) -> Track:
        measured, variance = _measurement(target)
        return Track(measured, np.diag(variance), target)


def _per_metre(range_m: float) -> float:
    """The degrees that one metre across the view makes at this range."""
    return math.degrees(1 / max(abs(range_m), 1.0))


def _moved(state: Array, interval: float) -> Array:
    """The state after so long in a straight line. Across the view, no more than a quarter of the range is believed."""
    range_m, speed, angle, turning = state
    across = turning / _per_metre(range_m)
    if not 0 < abs(across * interval) < (ahead := range_m + speed * interval) / 4:
        return state + interval * np.array([speed, 0, turning, 0])
    place = complex(ahead, across * interval)
    velocity = complex(speed, across) * abs(place) / place
    turned = math.degrees(math.atan2(place.imag, place.real))
    return np.array([abs(place), velocity.real, angle + turned, velocity.imag * _per_metre(abs(place))])


def _measurement(target: Target) -> tuple[Array, Array]:
    across = _UNKNOWN_SPEED_MPS / 5 if _may_move(target) or target.velocity_mps is None else LIMB_MPS
    spread = [target.range_std_m, target.velocity_std_mps or _UNKNOWN_SPEED_MPS]
    spread += [target.angle_std_deg or _UNKNOWN_ANGLE_DEG, across * _per_metre(target.range_m)]
    measured = [target.range_m, target.velocity_mps or 0.0, target.angle_deg or 0.0, 0.0]
    return np.array(measured), np.maximum(spread, 1e-5) ** 2


def _may_move(target: Target) -> bool:
    return abs(target.velocity_mps or 0.0) + 2 * (target.velocity_std_mps or 0.0) > _SLOWEST_BODY_MPS
