"""What all arrays of symbols share: which antennas and ports are kept, and the symbols' prefix."""

from dataclasses import replace
from typing import Any

from isacrange.core.errors import UsageError
from isacrange.formats.arrays.axes import ANTENNAS, Symbols
from isacrange.formats.base import Request
from isacrange.settings import options as o
from isacrange.storage.hdf5 import PORT_POSITIONS, POSITIONS, PREFIXES

OPTIONS = (o.ANTENNA, o.POSITIONS, o.PANEL, o.STREAM, o.PORT_POSITIONS, o.PREFIX)


def antennas(request: Request, rx: Symbols, carrier_hz: float | None = None) -> tuple[Symbols, dict[str, Any]]:
    """With the one antenna that was asked for, or with all of them."""
    count = rx.size(ANTENNAS)
    places = request.antennas(count, carrier_hz)
    return replace(rx, antenna=None if places[POSITIONS] else request.index(o.ANTENNA, count)), places


def ports(request: Request, tx: Symbols, carrier_hz: float | None = None) -> tuple[Symbols, dict[str, Any]]:
    """With every port, unless one was asked for. The others then count as interference."""
    places = request.port_positions(count := tx.size(ANTENNAS), carrier_hz)
    if count == 1 or request[o.STREAM] is not None:
        return replace(tx, antenna=request.index(o.STREAM, count)), {PORT_POSITIONS: places}
    return replace(tx, antenna=None), {"ports": count, PORT_POSITIONS: places}


def has_nr_prefix(request: Request) -> bool:
    return str(request[o.PREFIX]).strip().lower() in ("nr", "5g")


def prefix(request: Request, symbols: int, spacing_hz: float | None) -> dict[str, Any]:
    """The attributes that --prefix sets."""
    spacing_hz = request.given.get("subcarrier_spacing_hz") or spacing_hz
    if request[o.PREFIX] is None or not spacing_hz:
        return {}
    if (prefix_s := o.PREFIX.read(request[o.PREFIX], o.PREFIX.flag)) * spacing_hz > 0.5:
        raise UsageError(
            f"--prefix {prefix_s:g} s is over half of a symbol's {1e6 / spacing_hz:.4g} us: give a unit, as in 0.586us"
        )
    duration_s = 1 / spacing_hz + prefix_s
    if request.stated_duration_s and abs(request.stated_duration_s / duration_s - 1) > 0.002:
        raise UsageError(f"--prefix makes a symbol last {1e6 * duration_s:.5g} us: leave it or --symbol-duration out")
    return {"symbol_duration_s": duration_s, PREFIXES: [prefix_s] * symbols}
