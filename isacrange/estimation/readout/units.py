"""From bins to metres, metres per second and degrees."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.model.cube import ANGLE, ELEVATION, RANGE, SPEED
from isacrange.estimation.view import View

_NO_ALIASES = (np.zeros(0),) * RANGE


def target_of(
    view: View, cluster: Cluster, snr_db: float, aliases: Sequence[Array] = _NO_ALIASES, *, squints: bool = True
) -> Target:
    """`aliases` are other elevations, angles and speeds that fit as well, in bins.

    The error bars then reach to them. An echo `squints` unless a simulator gave it one range on all antennas.
    """
    (_, _, speed, delay), deviation, scale = cluster.parameters.tolist(), cluster.deviation.tolist(), view.scale
    extent_m = cluster.extent and cluster.extent * view.bin_m
    velocity: tuple[float | None, float | None] = (None, None)
    ambiguous = any(map(len, aliases)) or None
    if view.has_doppler and deviation[SPEED] > 0:
        to_aliases = _rms(aliases[SPEED] - speed) if ambiguous else 0.0
        velocity = speed * scale.mps, math.hypot(deviation[SPEED], to_aliases) * abs(scale.mps)
    range_m = view.range_m(delay, view.slack(delay, deviation[RANGE]))
    target = Target(range_m, deviation[RANGE] * view.bin_m, snr_db, *velocity, extent_m=extent_m, ambiguous=ambiguous)
    if view.band.step > 1 and range_m + view.unambiguous_m < view.far_m:  # a comb repeats it within the ROI
        target = replace(target, range_std_m=math.hypot(target.range_std_m, view.unambiguous_m), ambiguous=True)
    has_angle = view.has_angle and deviation[ANGLE] > 0
    return _with_direction(view, target, cluster, aliases, squints) if has_angle else target


def _with_direction(view: View, target: Target, cluster: Cluster, aliases: Sequence[Array], squints: bool) -> Target:
    """The array measures sin(elevation) upwards, and sin(azimuth)·cos(elevation) across."""
    scales = np.array([view.scale.rise, view.scale.sine])
    (rise, sine), unsure = (
        cluster.parameters[:SPEED] * scales,
        np.hypot(cluster.deviation[:SPEED] * scales, view.grid.sine_std),
    )
    rises, sines = aliases[ELEVATION] * view.scale.rise, aliases[ANGLE] * view.scale.sine
    # Towards the plane of the antennas, an error in a sine moves its angle more and more, and more to one side.
    steps = np.array([-2, 2]) * unsure[:, None] * (scales > 0)[:, None]
    elevation, azimuth = float(_degrees(rise)), float(_azimuth(rise, sine))
    side = min(abs(sine), math.sqrt(max(1 - rise**2, 0)))
    moved = _azimuth(rise, side + steps[ANGLE]), _azimuth(rise + steps[ELEVATION], side)
    spread = [float(abs(each - abs(azimuth)).max()) / 2 for each in moved]
    spread += [_rms(_azimuth(rise, sines) - azimuth), _rms(_azimuth(rises, sine) - azimuth)]
    target = replace(target, angle_deg=azimuth, angle_std_deg=math.hypot(*spread))
    if view.scale.rise:
        upwards = float(abs(_degrees(min(abs(rise), 1) + steps[ELEVATION]) - abs(elevation)).max()) / 2
        upwards = math.hypot(upwards, _rms(_degrees(rises) - elevation))
        target = replace(target, elevation_deg=elevation, elevation_std_deg=upwards)
    if not squints:
        return target.at(target.range_m)
    # The fit counts from the middle of the antennas, and a range from position 0.
    halves = view.aperture.centre_m[::-1] / 2 * view.grid.range_scale
    levers = halves * np.hypot(unsure, [_rms(rises - rise), _rms(sines - sine)])
    target = replace(target, range_std_m=math.hypot(target.range_std_m, *levers))
    return target.at(target.range_m + float(halves @ [rise, sine]))


def _azimuth(rise: Array | float, sine: Array | float) -> Array:
    return _degrees(sine / np.sqrt(np.maximum(1 - np.square(rise), 1e-12)))


def _degrees(sine: Array | float) -> Array:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
