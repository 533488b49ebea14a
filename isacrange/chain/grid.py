"""The grid that a frame's cells lie on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arguments import numbers
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.core.grid import GridSpec, check_carrier
from isacrange.core.places import as_stored, places
from isacrange.core.quantities import bounded
from isacrange.storage.hdf5 import PORT_POSITIONS, POSITIONS
from isacrange.storage.header import Header, read_grid, with_instrument


class Grid:
    """Where a frame's cells lie in frequency, time and space.

    Subcarrier n of N lies at carrier_hz + (n − N//2)·spacing_hz, so frequencies ascend. Ranges need only `spacing_hz`.

    Speeds need `carrier_hz`, and either `symbol_duration_s` (one symbol with its prefix) or `symbol_times_s` (the start
    of each symbol's FFT window, which may be uneven). `symbol_prefix_s` is one cyclic prefix, or one for each symbol.

    Angles need `carrier_hz` and the receive antennas' `positions_m`: distances along a line, pairs of across and up, or
    a panel such as "4x4". `port_positions_m` places the transmit ports likewise, and `transmitter_m` is the x, y and z
    of a transmitter that stands elsewhere.

    `instrument` says what made the data, as for `estimate_file`. With `from_leakage`, the frames are locked on a direct
    path near zero delay, and ranges count from it.

    >>> round(Grid(spacing_hz=30e3, carrier_hz=3.5e9, positions_m=[0, 0.043]).unambiguous_m)
    4997
    """

    def __init__(
        self,
        spacing_hz: float | str,
        *,
        carrier_hz: float | str | None = None,
        symbol_duration_s: float | str | None = None,
        symbol_times_s: Any = None,
        symbol_prefix_s: Any = None,
        positions_m: str | Sequence[Any] | Array | None = None,
        port_positions_m: str | Sequence[Any] | Array | None = None,
        transmitter_m: str | Sequence[float] | None = None,
        instrument: str | None = None,
        from_leakage: bool = False,
    ) -> None:
        spacing = bounded(spacing_hz, "Hz", "spacing_hz", 1e-3, 1e12)
        carrier = None if carrier_hz is None else bounded(carrier_hz, "Hz", "carrier_hz", 0, 1e16)
        check_carrier(carrier, spacing * limits.FEWEST_SUBCARRIERS)
        duration = None if symbol_duration_s is None else bounded(symbol_duration_s, "s", "symbol_duration_s", 0, 1e3)
        attrs = {"subcarrier_spacing_hz": spacing, "carrier_hz": carrier, "symbol_duration_s": duration}
        more: dict[str, Any] = {"transmitter_m": transmitter_m, "reference": "leakage" if from_leakage else None}
        for key, name, value in (
            (POSITIONS, "positions_m", positions_m),
            (PORT_POSITIONS, "port_positions_m", port_positions_m),
        ):
            more[key] = None if value is None else as_stored(places(value, name, carrier))
        spec = with_instrument(read_grid(attrs | more), instrument)
        times_s, prefixes_s = _times(symbol_times_s), _prefixes(symbol_prefix_s, spacing)
        if prefixes_s is not None and times_s is None:
            if np.ptp(prefixes_s):
                raise UsageError("symbol_prefix_s varies, so the symbols are not evenly spaced: add symbol_times_s")
            spec = replace(spec, symbol_duration_s=duration or 1 / spacing + float(prefixes_s[0]))
        self._set(replace(spec, own_times=times_s is not None), times_s, prefixes_s, None, set())

    def _set(
        self, spec: GridSpec, times_s: Array | None, prefixes_s: Array | None, header: Header | None, said: set[str]
    ) -> "Grid":
        self._spec, self._times_s, self._prefixes_s, self._header, self._said = spec, times_s, prefixes_s, header, said
        return self

    def _with(self, spec: GridSpec, times_s: Array | None, prefixes_s: Array | None = None) -> "Grid":
        """Another grid of the same recording."""
        return object.__new__(Grid)._set(spec, times_s, prefixes_s, self._header, self._said)

    def _check_symbols(self, symbols: int, name: str) -> None:
        for own, values in (("symbol_times_s", self._times_s), ("symbol_prefix_s", self._prefixes_s)):
            if values is not None and len(values) != symbols and (own, len(values)) != ("symbol_prefix_s", 1):
                raise UsageError(
                    f"{name} has {symbols} symbols, and the grid's {own} has {len(values)}: make them agree"
                )

    def _say_once(self, remarks: Iterable[str]) -> None:
        """A loop over frames would repeat each warning without end."""
        for remark in remarks:
            if remark not in self._said:
                self._said.add(remark)
                notes.warn(remark)

    @property
    def spacing_hz(self) -> float:
        return self._spec.spacing_hz

    @property
    def carrier_hz(self) -> float | None:
        return self._spec.carrier_hz

    @property
    def symbol_duration_s(self) -> float | None:
        return self._spec.symbol_duration_s

    @property
    def symbol_times_s(self) -> Array | None:
        """None where the symbols are evenly spaced, or their times are unknown."""
        return None if self._times_s is None else self._times_s.copy()

    @property
    def positions_m(self) -> Array | None:
        """Shape (antennas,) for a line, or (antennas, 2) for across and up."""
        return np.array(as_stored(tuple(self._spec.places_m))) if self._spec.positions_m else None

    @property
    def port_positions_m(self) -> Array | None:
        return np.array(as_stored(self._spec.port_places_m)) if self._spec.port_places_m else None

    @property
    def unambiguous_m(self) -> float:
        """c/(2·spacing_hz), at which ranges wrap. Over the number of subcarriers, it is the range resolution."""
        return self._spec.unambiguous_m

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("spacing_hz", "carrier_hz", "symbol_duration_s")}
        lists = {name: getattr(self, name) for name in ("symbol_times_s", "positions_m", "port_positions_m")}
        parts = [f"{name}={value:g}" for name, value in given.items() if value]
        parts += [f"{name}=<{len(value)} values>" for name, value in lists.items() if value is not None]
        return f"Grid({', '.join(parts)})"


def grid_of_file(header: Header) -> Grid:
    """That of the first frame."""
    return object.__new__(Grid)._set(header.grid, header.times_of(0), header.prefixes_s, header, set())


def _times(given: Any) -> Array | None:
    if given is None:
        return None
    times_s = numbers(given, "symbol_times_s", real=True).copy()
    if times_s.ndim != 1 or (np.diff(times_s) <= 0).any() or abs(times_s).max() > 1e12:
        raise UsageError("symbol_times_s must be one rising time for each symbol, in seconds")
    return times_s


def _prefixes(given: Any, spacing_hz: float) -> Array | None:
    if given is None:
        return None
    if np.isscalar(given):
        given = [bounded(given, "s", "symbol_prefix_s", 0, 1e3)]
    prefixes_s = numbers(given, "symbol_prefix_s", real=True).copy()
    if prefixes_s.ndim != 1 or prefixes_s.min() < 0 or prefixes_s.max() * spacing_hz > 0.5:
        raise UsageError("symbol_prefix_s must be one prefix, or one for each symbol: in seconds, up to half a symbol")
    return prefixes_s
