"""Where antennas, ports and transmitters stand, as people give it: a list, or a panel's size."""

import re
from typing import Any

import numpy as np

from isacrange.core import antennas, limits
from isacrange.core.antennas import LIGHT_MPS, Place
from isacrange.core.errors import UsageError
from isacrange.core.quantities import bounded, items

_PANEL = re.compile(r"\s*(\d{1,4})\s*[x×]\s*(\d{1,4})(?:\s*[x×]\s*(\d{1,4}))?\s*", re.IGNORECASE)


def places(value: Any, name: str, carrier_hz: float | None = None) -> tuple[Place, ...]:
    """From distances along a line, pairs of across and up, or a panel such as '4x4x2'."""
    if isinstance(value, str) and _PANEL.fullmatch(value):
        value = panel(value, name, carrier_hz)
    rows = [items(entry) if np.ndim(entry) else [entry] for entry in items(value)]
    if not 0 < len(rows) <= limits.ANTENNAS or any(len(row) not in (1, 2) for row in rows):
        raise UsageError(f"{name} must list 1 to {limits.ANTENNAS} positions, such as 0,6.1cm")
    places_m = tuple(_place(row, name) for row in rows)
    if antennas.by_polarisation(places_m) is None:
        repeated = next(place for place in places_m if np.isclose(places_m, place, 0, 1e-9).all(axis=1).sum() > 1)
        raise UsageError(
            f"{name} repeats the position {repeated[0]:g} m: give each antenna its own or, for two "
            "polarisations, repeat all"
        )
    wavelengths = np.ptp(places_m, axis=0) * (carrier_hz or 0) / LIGHT_MPS
    width = wavelengths.max()
    if width > limits.APERTURE_WAVELENGTHS or wavelengths.prod() > limits.PANEL_WAVELENGTHS**2:
        most = limits.APERTURE_WAVELENGTHS if width > limits.APERTURE_WAVELENGTHS else limits.PANEL_WAVELENGTHS
        raise UsageError(f"{name} spans {width:,.0f} wavelengths, over the limit of {most}: give metres")
    return places_m


def _place(row: list[Any], name: str) -> Place:
    across_m = bounded(row[0], "m", name, -1e6, 1e6)
    up_m = bounded(row[1], "m", name, -1e6, 1e6) if len(row) > 1 else 0.0
    return across_m, up_m


def as_stored(places_m: tuple[Place, ...] | None) -> list[Any] | None:
    """One number for each place, or two if any has a height."""
    if not places_m:
        return None
    return [list(place) for place in places_m] if any(up for _, up in places_m) else [across for across, _ in places_m]


def panel(value: str, name: str, carrier_hz: float | None) -> list[Place]:
    """Rows by columns, and perhaps by polarisations, half a wavelength apart."""
    match = _PANEL.fullmatch(str(value))
    rows, columns, polarisations = (int(count) for count in match.groups("1")) if match else (0, 0, 0)
    if not (0 < rows * columns * polarisations <= limits.ANTENNAS and polarisations <= 2):
        raise UsageError(
            f"{name} must be ROWSxCOLUMNS such as 4x8, or 4x8x2 for two polarisations, of up to {limits.ANTENNAS} "
            f"antennas, not {str(value)[:40]!r}"
        )
    if not carrier_hz:
        raise UsageError(f"{name} sets antennas half a wavelength apart: add --carrier, such as 3.5GHz")
    return antennas.panel(rows, columns, polarisations, LIGHT_MPS / carrier_hz / 2)


def point(value: Any, name: str) -> tuple[float, ...]:
    """x, y and z in metres, of which z may be left out."""
    coordinates = items(value)
    if len(coordinates) not in (2, 3):
        raise UsageError(f"{name} must be X,Y or X,Y,Z in metres, such as 15,-7, not {str(value)[:40]!r}")
    if len(coordinates) == 2:
        coordinates.append(0.0)
    return tuple(bounded(coordinate, "m", name, -1e7, 1e7) for coordinate in coordinates)
