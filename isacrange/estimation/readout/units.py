"""From bins to metres, metres per second and degrees."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.model.cube import ANGLE, RANGE, SPEED
from isacrange.estimation.targets import Target
from isacrange.estimation.view import View

_NO_ALIASES = (np.zeros(0), np.zeros(0))


def target_of(view: View, cluster: Cluster, snr_db: float, aliases: Sequence[Array] = _NO_ALIASES) -> Target:
    """`aliases` are other angles and speeds that fit as well, in bins. The error bars then reach to them."""
    (angle, speed, delay), deviation, scale = cluster.place.tolist(), cluster.deviation.tolist(), view.scale
    extent_m = cluster.extent and cluster.extent * view.bin_m
    velocity: tuple[float | None, float | None] = (None, None)
    ambiguous = any(map(len, aliases)) or None
    if view.has_doppler and deviation[SPEED] > 0:
        velocity = speed * scale.mps, math.hypot(deviation[SPEED], _rms(aliases[SPEED] - speed)) * abs(scale.mps)
    target = Target(
        view.range_m(delay), deviation[RANGE] * view.bin_m, snr_db, *velocity, extent_m=extent_m, ambiguous=ambiguous
    )
    if not (view.has_angle and deviation[ANGLE] > 0):
        return target
    sine, unsure = angle * scale.sine, math.hypot(deviation[ANGLE] * scale.sine, view.grid.sine_std)
    degrees = float(_degrees(sine))
    # Towards the line of the antennas, an error in the sine moves the angle more and more, and more to one side.
    spread = float(abs(_degrees(min(abs(sine), 1) + np.array([-2, 2]) * unsure) - abs(degrees)).max()) / 2
    # The fit counts from the middle of the antennas, and a range from position 0.
    half = float(np.mean(view.grid.positions_m)) / 2 * view.grid.range_scale
    others = aliases[ANGLE] * scale.sine
    range_std_m = math.hypot(target.range_std_m, half * unsure, half * _rms(others - sine))
    return replace(
        target,
        range_std_m=range_std_m,
        angle_deg=degrees,
        angle_std_deg=math.hypot(spread, _rms(_degrees(others) - degrees)),
    ).at(target.range_m + half * sine)


def _degrees(sine: Array | float) -> Array:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
