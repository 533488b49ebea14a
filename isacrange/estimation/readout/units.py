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
    place = cluster.parameters.tolist()
    deviation = cluster.deviation.tolist()
    velocity_mps = None
    velocity_std_mps = None
    if view.has_doppler and deviation[SPEED] > 0:
        velocity_mps = place[SPEED] * view.scale.mps
        velocity_std_mps = math.hypot(deviation[SPEED], _rms(aliases[SPEED] - place[SPEED])) * abs(view.scale.mps)
    target = Target(
        range_m=view.range_m(place[RANGE], view.slack(place[RANGE], deviation[RANGE])),
        range_std_m=deviation[RANGE] * view.bin_m,
        snr_db=snr_db,
        velocity_mps=velocity_mps,
        velocity_std_mps=velocity_std_mps,
        extent_m=cluster.extent * view.bin_m if cluster.extent else None,
        ambiguous=any(map(len, aliases)) or None,
    )
    if view.band.step > 1 and target.range_m + view.unambiguous_m < view.far_m:  # a comb repeats it within the ROI
        target = replace(target, range_std_m=math.hypot(target.range_std_m, view.unambiguous_m), ambiguous=True)
    if view.has_angle and deviation[ANGLE] > 0:
        return _with_direction(view, target, cluster, aliases, squints)
    return target


def _with_direction(view: View, target: Target, cluster: Cluster, aliases: Sequence[Array], squints: bool) -> Target:
    """The array measures the `rise`, sin(elevation), upwards; and the `sine`, sin(azimuth)·cos(elevation), across."""
    scales = np.array([view.scale.rise, view.scale.sine])
    rise, sine = cluster.parameters[:SPEED] * scales
    deviations = np.hypot(cluster.deviation[:SPEED] * scales, view.grid.sine_std)
    other_rises = aliases[ELEVATION] * view.scale.rise
    other_sines = aliases[ANGLE] * view.scale.sine
    # Towards the plane of the antennas, an error in a sine moves its angle more and more, and more to one side.
    rise_steps, sine_steps = np.array([-2, 2]) * deviations[:, None] * (scales > 0)[:, None]

    azimuth = float(_azimuth(rise, sine))
    visible_sine = min(abs(sine), math.sqrt(max(1 - rise**2, 0)))
    azimuth_std = math.hypot(
        _half_the_farthest(_azimuth(rise, visible_sine + sine_steps), azimuth),
        _half_the_farthest(_azimuth(rise + rise_steps, visible_sine), azimuth),
        _rms(_azimuth(rise, other_sines) - azimuth),
        _rms(_azimuth(other_rises, sine) - azimuth),
    )
    target = replace(target, angle_deg=azimuth, angle_std_deg=azimuth_std)
    if view.scale.rise:
        elevation = float(_degrees(rise))
        from_noise = _half_the_farthest(_degrees(min(abs(rise), 1) + rise_steps), elevation)
        elevation_std = math.hypot(from_noise, _rms(_degrees(other_rises) - elevation))
        target = replace(target, elevation_deg=elevation, elevation_std_deg=elevation_std)
    if not squints:
        return target.at(target.range_m)
    # The fit counts from the middle of the antennas, and a range from position 0.
    levers_m = view.aperture.centre_m[::-1] / 2 * view.grid.range_scale
    errors_m = levers_m * np.hypot(deviations, [_rms(other_rises - rise), _rms(other_sines - sine)])
    target = replace(target, range_std_m=math.hypot(target.range_std_m, *errors_m))
    return target.at(target.range_m + float(levers_m @ [rise, sine]))


def _half_the_farthest(moved_deg: Array, angle_deg: float) -> float:
    """One deviation, from the angles that lie two deviations to each side of this one's size."""
    return float(abs(moved_deg - abs(angle_deg)).max()) / 2


def _azimuth(rise: Array | float, sine: Array | float) -> Array:
    return _degrees(sine / np.sqrt(np.maximum(1 - np.square(rise), 1e-12)))


def _degrees(sine: Array | float) -> Array:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
