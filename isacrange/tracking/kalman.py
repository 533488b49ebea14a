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
from isacrange.estimation import LIMB_MPS

STATE_RANGE = 0
STATE_SPEED = 1
STATE_AZIMUTH = 2
STATE_ELEVATION = 4
MEASURED = {
    STATE_RANGE: ("range_m", "range_std_m"),
    STATE_SPEED: ("velocity_mps", "velocity_std_mps"),
    STATE_AZIMUTH: ("angle_deg", "angle_std_deg"),
    STATE_ELEVATION: ("elevation_deg", "elevation_std_deg"),
}
"""For each row of the state that can be measured: a target's field for its value, and that for its deviation."""
GATE = 30.0
"""A squared Mahalanobis distance, which a χ² of four degrees passes once in 200,000."""
_UNKNOWN_SPEED_MPS = 50.0
_UNKNOWN_ANGLE_DEG = 60.0
_ACROSS_MPS = 10.0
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

    def predict(self, interval_s: float, acceleration_mps2: float) -> None:
        """P ← F·P·Fᵀ + a²·g·gᵀ along each axis, with F = [[1, T], [0, 1]] and g = (T²/2, T)."""
        self.state = _moved(self.state, interval_s)
        has_speed = self.latest.velocity_mps is not None
        seen_to_stand = has_speed and not (may_move(self.latest) or self.latest.moving)
        if seen_to_stand:
            acceleration_mps2 = min(_SLOWEST_BODY_MPS / 10 / max(interval_s, 1e-3), acceleration_mps2)
        transition = np.eye(6)
        push = np.zeros((3, 6))
        for axis, per_metre in enumerate(_per_metre(self.state).tolist()):
            place = 2 * axis
            rate = 2 * axis + 1
            transition[place, rate] = interval_s
            push[axis, place] = per_metre * interval_s**2 / 2
            push[axis, rate] = per_metre * interval_s
        self.covariance = transition @ self.covariance @ transition.T + acceleration_mps2**2 * (push.T @ push)
        if has_speed:
            self.covariance[STATE_RANGE, STATE_RANGE] += (_CLOCK * self.state[STATE_SPEED] * interval_s) ** 2
        self.missed += 1

    def innovation(self, target: Target) -> tuple[Array, Array, Array]:
        """The measurement's error, its covariance, and the matrix that picks the observed rows of the state."""
        measured, variance = _measurement(target)
        rows = [row for row, (name, _) in MEASURED.items() if getattr(target, name) is not None]
        observed = np.eye(6)[rows]
        covariance = observed @ (self.covariance + np.diag(variance + self.glint)) @ observed.T
        return observed @ (measured - self.state), covariance, observed

    def update(self, target: Target) -> None:
        """A measurement beyond the gate is a body's glint, which from then on counts for half of that error."""
        error, covariance, observed = self.innovation(target)
        if error @ np.linalg.solve(covariance, error) >= GATE:
            self.glint = self.glint + np.maximum(error**2 / 4 - covariance.diagonal(), 0) @ observed
            error, covariance, observed = self.innovation(target)
        gain = self.covariance @ observed.T @ np.linalg.inv(covariance)
        self.state = self.state + gain @ error
        self.covariance = self.covariance - gain @ covariance @ gain.T
        self.latest = target
        self.missed = 0
        self.hits += 1


def may_move(target: Target) -> bool:
    return abs(target.velocity_mps or 0.0) + 2 * (target.velocity_std_mps or 0.0) > _SLOWEST_BODY_MPS


def _per_metre(state: Array) -> Array:
    """What one metre along, across and up makes of the range, the azimuth and the elevation."""
    degrees = math.degrees(1 / max(abs(state[STATE_RANGE]), 1.0))
    return np.array([1, degrees / max(math.cos(math.radians(state[STATE_ELEVATION])), 0.1), degrees])


def _axes(state: Array) -> Array:
    """Rows of the unit vectors along, across and up."""
    angles = np.radians(state[[STATE_AZIMUTH, STATE_ELEVATION]])
    sin_azimuth, sin_elevation = np.sin(angles)
    cos_azimuth, cos_elevation = np.cos(angles)
    along = [sin_azimuth * cos_elevation, cos_azimuth * cos_elevation, sin_elevation]
    across = [cos_azimuth, -sin_azimuth, 0]
    up = [-sin_azimuth * sin_elevation, -cos_azimuth * sin_elevation, cos_elevation]
    return np.array([along, across, up])


def _moved(state: Array, interval_s: float) -> Array:
    """The state after so long in a straight line. Across the view, no more than a quarter of the range is believed."""
    speeds_mps = state[1::2] / _per_metre(state)
    sideways_m = math.hypot(*speeds_mps[1:]) * interval_s
    new_range_m = state[STATE_RANGE] + speeds_mps[0] * interval_s
    moved = state.copy()
    if not 0 < sideways_m < new_range_m / 4:
        moved[::2] += interval_s * state[1::2]
        return moved
    axes = _axes(state)
    velocity = speeds_mps @ axes
    place = state[STATE_RANGE] * axes[0] + velocity * interval_s
    x, y, z = place
    moved[STATE_RANGE] = np.linalg.norm(place)
    moved[STATE_AZIMUTH] = math.degrees(math.atan2(x, y))
    moved[STATE_ELEVATION] = math.degrees(math.atan2(z, math.hypot(x, y)))
    moved[1::2] = _axes(moved) @ velocity * _per_metre(moved)
    return moved


def _measurement(target: Target) -> tuple[Array, Array]:
    """As a whole state, with wide variances for what is not measured."""
    measured = np.array(
        [target.range_m, target.velocity_mps or 0, target.angle_deg or 0, 0, target.elevation_deg or 0, 0], float
    )
    sideways_mps = _ACROSS_MPS if may_move(target) or target.velocity_mps is None else LIMB_MPS
    _, azimuth_rate, elevation_rate = _per_metre(measured) * sideways_mps
    deviations = [
        target.range_std_m,
        target.velocity_std_mps or _UNKNOWN_SPEED_MPS,
        target.angle_std_deg or _UNKNOWN_ANGLE_DEG,
        azimuth_rate,
        target.elevation_std_deg or _UNKNOWN_ANGLE_DEG,
        elevation_rate,
    ]
    return measured, np.maximum(deviations, 1e-5) ** 2
