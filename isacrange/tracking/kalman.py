"""One target's Kalman filter, for a straight line in x, y and z (Bar-Shalom, Li and Kirubarajan, 2001, chapter 6).

The state is kept as range, azimuth, elevation and their rates, in which the measurements are linear: a range is often
known a hundred times better than a place across it. The filter is written out here, since the libraries that offer
one are unmaintained or far larger than this whole package.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.estimation.detection.clustering import LIMB_MPS

STATE_RANGE, STATE_SPEED, STATE_AZIMUTH, STATE_ELEVATION = 0, 1, 2, 4
GATE = 30.0
"""A squared Mahalanobis distance, which a χ² of four degrees passes once in 200,000."""
_UNKNOWN_SPEED_MPS, _ACROSS_MPS, _UNKNOWN_ANGLE_DEG = 50.0, 10.0, 60.0
_SLOWEST_BODY_MPS = 0.2
_CLOCK = 0.3  # frame times come from a host's clock, and a step between them is right only to this share


@dataclass(eq=False)
class Track:
    """One target's state. `number` is given on confirmation and never reused."""

    state: Array
    """Range in m, azimuth and elevation in degrees, each followed by its rate."""
    covariance: Array
    latest: Target
    missed: int = 0
    hits: int = 1
    number: int | None = None
    glint: Array = field(default_factory=lambda: np.zeros(6))
    """The variance that a body's moving parts add to its state, as far as it has shown any."""

    @staticmethod
    def start(target: Target) -> "Track":
        measured, variance = _measurement(target)
        return Track(measured, np.diag(variance), target)

    def predict(self, interval: float, acceleration_mps2: float) -> None:
        """P ← F·P·Fᵀ + a²·g·gᵀ along each axis, with F = [[1, T], [0, 1]] and g = (T²/2, T)."""
        latest, self.state = self.latest, _moved(self.state, interval)
        if latest.velocity_mps is not None and not (may_move(latest) or latest.moving):  # it is seen to stand
            acceleration_mps2 = min(_SLOWEST_BODY_MPS / 10 / max(interval, 1e-3), acceleration_mps2)
        motion, push = np.eye(6), np.zeros((3, 6))
        for axis, unit in enumerate(_per_metre(self.state).tolist()):
            motion[2 * axis, 2 * axis + 1] = interval
            push[axis, 2 * axis : 2 * axis + 2] = unit * interval**2 / 2, unit * interval
        pushes = push.T @ push
        self.covariance = motion @ self.covariance @ motion.T + acceleration_mps2**2 * pushes
        if latest.velocity_mps is not None:
            self.covariance[STATE_RANGE, STATE_RANGE] += (_CLOCK * self.state[STATE_SPEED] * interval) ** 2
        self.missed += 1

    def innovation(self, target: Target) -> tuple[Array, Array, Array]:
        """The measurement's error, its covariance, and the rows of the state that it observes."""
        measured, variance = _measurement(target)
        known = [each is not None for each in (target.velocity_mps, target.angle_deg, None, target.elevation_deg, None)]
        seen = np.eye(6)[[True, *known]]
        spread = seen @ (self.covariance + np.diag(variance + self.glint)) @ seen.T
        return seen @ (measured - self.state), spread, seen

    def update(self, target: Target) -> None:
        """A measurement beyond the gate is a body's glint, which from then on counts for half of that error."""
        error, spread, seen = self.innovation(target)
        if error @ np.linalg.solve(spread, error) >= GATE:
            self.glint = self.glint + np.maximum(error**2 / 4 - spread.diagonal(), 0) @ seen
            error, spread, seen = self.innovation(target)
        gain = self.covariance @ seen.T @ np.linalg.inv(spread)
        self.state, self.covariance = self.state + gain @ error, self.covariance - gain @ spread @ gain.T
        self.latest, self.missed, self.hits = target, 0, self.hits + 1


def may_move(target: Target) -> bool:
    return abs(target.velocity_mps or 0.0) + 2 * (target.velocity_std_mps or 0.0) > _SLOWEST_BODY_MPS


def _per_metre(state: Array) -> Array:
    """What one metre along, across and up makes of the range, the azimuth and the elevation."""
    degrees = math.degrees(1 / max(abs(state[STATE_RANGE]), 1.0))
    return np.array([1, degrees / max(math.cos(math.radians(state[STATE_ELEVATION])), 0.1), degrees])


def _axes(state: Array) -> Array:
    """Rows of the unit vectors along, across and up."""
    (sin, rise), (cos, threshold) = np.sin(angles := np.radians(state[2::2])), np.cos(angles)
    return np.array([[sin * threshold, cos * threshold, rise], [cos, -sin, 0], [-sin * rise, -cos * rise, threshold]])


def _moved(state: Array, interval: float) -> Array:
    """The state after so long in a straight line. Across the view, no more than a quarter of the range is believed."""
    speeds, moved = state[1::2] / _per_metre(state), state.copy()
    if not 0 < math.hypot(*speeds[1:]) * interval < (state[STATE_RANGE] + speeds[0] * interval) / 4:
        moved[::2] += interval * state[1::2]
        return moved
    velocity = speeds @ _axes(state)
    x, y, z = place = state[STATE_RANGE] * _axes(state)[0] + velocity * interval
    moved[::2] = np.linalg.norm(place), math.degrees(math.atan2(x, y)), math.degrees(math.atan2(z, math.hypot(x, y)))
    moved[1::2] = _axes(moved) @ velocity * _per_metre(moved)
    return moved


def _measurement(target: Target) -> tuple[Array, Array]:
    """As a whole state, with wide variances for what is not measured."""
    measured = np.array(
        [target.range_m, target.velocity_mps or 0, target.angle_deg or 0, 0, target.elevation_deg or 0, 0], float
    )
    _, across, up = _per_metre(measured) * (
        _ACROSS_MPS if may_move(target) or target.velocity_mps is None else LIMB_MPS
    )
    spread = [target.range_std_m, target.velocity_std_mps or _UNKNOWN_SPEED_MPS]
    spread += [target.angle_std_deg or _UNKNOWN_ANGLE_DEG, across, target.elevation_std_deg or _UNKNOWN_ANGLE_DEG, up]
    return measured, np.maximum(spread, 1e-5) ** 2
