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
    rows = [items(each) if np.ndim(each) else [each] for each in items(value)]
    if not 0 < len(rows) <= limits.ANTENNAS or any(len(row) not in (1, 2) for row in rows):
        raise UsageError(f"{name} must list 1 to {limits.ANTENNAS} positions, such as 0,6.1cm")
    numbers = [[bounded(each, "m", name, -1e6, 1e6) for each in row] for row in rows]
    found = tuple((row[0], row[1] if len(row) > 1 else 0.0) for row in numbers)
    if antennas.by_polarisation(found) is None:
        same = next(each for each in found if sum(np.allclose(each, other, 0, 1e-9) for other in found) > 1)
        raise UsageError(
            f"{name} repeats the position {same[0]:g} m: give each antenna its own or, for two "
            "polarisations, repeat all"
        )
    wavelengths = np.ptp(found, axis=0) * (carrier_hz or 0) / LIGHT_MPS
    if (width := wavelengths.max()) > limits.APERTURE_WAVELENGTHS or wavelengths.prod() > limits.PANEL_WAVELENGTHS**2:
        most = limits.APERTURE_WAVELENGTHS if width > limits.APERTURE_WAVELENGTHS else limits.PANEL_WAVELENGTHS
        raise UsageError(f"{name} spans {width:,.0f} wavelengths, over the limit of {most}: give metres")
    return found


def as_stored(found: tuple[Place, ...] | None) -> list[Any] | None:
    """One number for each place, or two if any has a height."""
    if not found:
        return None
    return [list(place) for place in found] if any(up for _, up in found) else [across for across, _ in found]


def panel(value: str, name: str, carrier_hz: float | None) -> list[Place]:
    """Rows by columns, and perhaps by polarisations, half a wavelength apart."""
    found = _PANEL.fullmatch(str(value))
    rows, columns, polarisations = (int(each) for each in found.groups("1")) if found else (0, 0, 0)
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
    if len(parts := items(value)) not in (2, 3):
        raise UsageError(f"{name} must be X,Y or X,Y,Z in metres, such as 15,-7, not {str(value)[:40]!r}")
    return (*(bounded(each, "m", name, -1e7, 1e7) for each in parts), 0.0)[:3]
