"""The simulated scene that a profile and its flags describe."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacrange.core import limits, notes, places
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.core.grid import Grid, check_roi
from isacrange.core.quantities import bounded, series, whole
from isacrange.settings import profile as profiles
from isacrange.settings.places import read_places
from isacrange.settings.profile import Profile
from isacrange.simulation.reflectors import Reflector, Scatterers

Numbers = str | float | Sequence[float] | None


def per_target(values: Numbers, unit: str, name: str, count: int, most: float) -> Array:
    found = (0.0,) * count if values is None else series(values, unit, name)
    if len(found) != count:
        raise UsageError(f"{name} has {len(found)} values: give one for each of the {count} targets")
    return np.array([bounded(value, unit, name, -most, most) for value in found])


def grid_with(profile: Profile, panel: str | None, port_positions_m: Any) -> Grid:
    """The profile's grid, with a panel in place of its line of antennas, and with several ports."""
    grid = profiles.grid_of(profile)
    if panel is not None:
        if profile.positions_m:
            raise UsageError("--positions and --panel both say where the antennas stand: give one of them")
        antennas = places.panel(panel, "--panel", grid.carrier_hz)
        grid = grid.with_antennas(places.places(antennas, "--panel", grid.carrier_hz))
    if port_positions_m is not None:
        ports = read_places(port_positions_m, "--port-positions", grid.carrier_hz)
        grid = grid.changed(ports=len(ports), port_places_m=ports)
    limits.check_shape(1, profile.symbols, profile.subcarriers, len(grid.places_m), grid.ports)
    return grid


def scatterers_of(
    profile: Profile,
    snr_db: float,
    levels_db: Numbers,
    leakage_db: Numbers,
    velocities: Numbers,
    angles_deg: Numbers = None,
    elevations_deg: Numbers = None,
    grid: Grid | None = None,
) -> Scatterers:
    grid = grid or profiles.grid_of(profile)
    count = len(profile.targets_m)
    check_roi(profile.roi_m, grid)
    whole(count, "the number of targets", 0, limits.TARGETS)
    ranges = np.array([bounded(range_m, "m", "--targets", 0, grid.unambiguous_m) for range_m in profile.targets_m])
    snr_db = bounded(snr_db, "dB", "--snr", -100, 120)
    snrs = snr_db + per_target(levels_db, "dB", "--levels", count, 120)
    speeds = per_target(velocities, "m/s", "--velocities", count, 1e4)
    leaks = leakage_db is not None and str(leakage_db).lower() != "off"
    if angles_deg is not None and grid.channels < 2:
        raise UsageError("--angles needs several antennas: add --positions, such as 0,6.1cm")
    if elevations_deg is not None and not np.ptp(grid.heights_m or 0) + np.ptp(
        [up for _, up in grid.port_places_m] or 0
    ):
        raise UsageError("--elevations needs antennas above one another: add --panel, such as 4x4")
    elevations = per_target(elevations_deg, "°", "--elevations", count, 90)
    angles = per_target(angles_deg, "°", "--angles", count, 90)
    targets = [
        Reflector(at, speed, snr, angle_deg=angle, elevation_deg=elevation)
        for at, speed, snr, angle, elevation in zip(ranges, speeds, snrs, angles, elevations, strict=True)
    ]
    return Scatterers.of(targets, snr_db + bounded(leakage_db, "dB", "--leakage-db", -100, 120) if leaks else None)


def warn_outside(profile: Profile) -> None:
    near, far = profile.roi_m
    outside = [f"{range_m:g} m" for range_m in profile.targets_m if not near <= range_m <= far]
    if outside:
        notes.warn(f"{', '.join(outside)} lies outside the ROI {near:g}:{far:g}; --roi sets another")
