"""The grid that a frame's cells lie on, and its relation to metres and metres per second."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from isacrange.core import limits
from isacrange.core.antennas import LIGHT_MPS, Place
from isacrange.core.arguments import numbers
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError, spelt
from isacrange.core.frozen import Frozen
from isacrange.core.instruments import instrument_name
from isacrange.core.notes import Once
from isacrange.core.places import as_stored, places, point
from isacrange.core.quantities import bounded

_MOST_BLOCKS = 64
_DESIGN_SPEED_MPS = 50.0
_BLOCK_PHASE_RAD = 1.2


class Grid(Frozen):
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

    # Frequency and time
    spacing_hz: float
    carrier_hz: float | None = None
    carrier_assumed: bool = False
    """Whether the carrier is only a default. It then serves to find the movers, and gives no figure."""
    symbol_duration_s: float | None = None
    own_times: bool = False
    """Whether each symbol has a time of its own."""
    symbol_times_s: Array | None = None
    """Those of one frame. None where the symbols are evenly spaced, or their times are unknown."""
    prefixes_s: Array | None = None
    """One cyclic prefix, or one for each symbol."""
    sampled: bool = False
    """Whether the frames are known to have been a waveform."""
    fft_size: int | None = None
    advance_samples: int = 0

    # Where ranges count from
    range_offset_m: float = 0.0
    """Added to every range."""
    offset_std_m: float = 0.0
    """The error of `range_offset_m`."""
    range_scale: float = 1.0
    """Range over c·τ/2: a cable's velocity factor, doubled for a one-way link."""
    from_leakage: bool = False
    """Whether frames are locked on the direct path, which is then the zero of every range."""
    relative: bool = False
    """Whether each frame has a timing of its own, so that only the distance behind the first path is known."""
    bistatic: bool = False
    """Whether another radio sent, so that a range is half of what a path is longer than the direct one."""
    mirrored: bool = False
    """Whether it may hold the channel's conjugates, which would mirror every range and speed."""

    # Antennas and ports
    across_m: tuple[float, ...] = ()
    """The receive antennas' positions across."""
    heights_m: tuple[float, ...] = ()
    """Their positions upwards, if they have any."""
    upright: bool = False
    """Whether they form one vertical line, so that their angle is an elevation."""
    calibrated: bool = True
    """Whether their phases against each other are known, without which there is no angle."""
    sine_std: float = 0.0
    """The error that their calibration leaves in the sine of every angle."""
    ports: int = 1
    """How many transmit ports sent."""
    port_places_m: tuple[Place, ...] = ()
    transmitter_m: tuple[float, ...] = ()
    """The x, y and z of a transmitter that stands elsewhere."""

    # Where the frames come from
    instrument: str = "unknown"
    """A key of `INSTRUMENTS`."""
    origin: str = ""
    """The name of the recording or the radio. It is empty for a user's arrays."""
    settings: Mapping[str, Any] | None = None
    """The attributes of that origin, which a calibration must match."""
    warnings: Once
    """The stages warn through this, since a loop over frames would repeat each warning without end."""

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
        spacing_hz = bounded(spacing_hz, "Hz", "spacing_hz", 1e-3, 1e12)
        if carrier_hz is not None:
            carrier_hz = bounded(carrier_hz, "Hz", "carrier_hz", 0, 1e16) or None
        check_carrier(carrier_hz, spacing_hz * limits.FEWEST_SUBCARRIERS)
        if symbol_duration_s is not None:
            symbol_duration_s = bounded(symbol_duration_s, "s", "symbol_duration_s", 0, 1e3) or None
        grid = self.of(spacing_hz=spacing_hz, carrier_hz=carrier_hz, symbol_duration_s=symbol_duration_s)
        if positions_m is not None:
            grid = grid.with_antennas(places(positions_m, "positions_m", carrier_hz))
        if port_positions_m is not None:
            grid = grid.changed(port_places_m=places(port_positions_m, "port_positions_m", carrier_hz))
        if transmitter_m is not None:
            grid = grid.changed(transmitter_m=point(transmitter_m, "transmitter_m"))
        if from_leakage:
            grid = grid.changed(from_leakage=True, sampled=True, instrument="radio")
        if symbol_times_s is not None:
            grid = grid.changed(symbol_times_s=_checked_times(symbol_times_s), own_times=True)
        if symbol_prefix_s is not None:
            grid = grid._with_prefixes(_checked_prefixes(symbol_prefix_s, spacing_hz))
        self._set(**vars(grid.with_instrument(instrument)))

    @classmethod
    def of(cls, **fields: Any) -> Self:
        return super().of(warnings=Once(), **fields)

    def _with_prefixes(self, prefixes_s: Array) -> Self:
        if self.own_times:
            return self.changed(prefixes_s=prefixes_s)
        if np.ptp(prefixes_s):
            raise UsageError("symbol_prefix_s varies, so the symbols are not evenly spaced: add symbol_times_s")
        duration_s = self.symbol_duration_s or 1 / self.spacing_hz + float(prefixes_s[0])
        return self.changed(prefixes_s=prefixes_s, symbol_duration_s=duration_s)

    @property
    def places_m(self) -> list[Place]:
        """Those of the receive antennas; one without a position stands at 0."""
        across = self.across_m or (0.0,)
        return list(zip(across, self.heights_m or (0.0,) * len(across), strict=True))

    @property
    def two_sites(self) -> bool:
        """Whether the transmitter stood elsewhere, wherever ranges count from."""
        return self.bistatic or bool(self.transmitter_m)

    @property
    def channels(self) -> int:
        """The pairs of antenna and port."""
        return max(len(self.across_m), 1) * self.ports

    @property
    def has_speeds(self) -> bool:
        return bool(self.carrier_hz and (self.symbol_duration_s or self.own_times))

    @property
    def unambiguous_m(self) -> float:
        """c/(2·spacing_hz), at which ranges wrap. Over the number of subcarriers, it is the range resolution."""
        return self.range_scale * LIGHT_MPS / (2 * self.spacing_hz)

    @property
    def cycles_per_mps(self) -> float | None:
        """Doppler phase from one symbol to the next, in cycles, for each m/s away from the radio."""
        if not (self.carrier_hz and self.symbol_duration_s):
            return None
        return -2 * self.carrier_hz * self.symbol_duration_s / (LIGHT_MPS * self.range_scale)

    @property
    def widest_deg(self) -> float:
        """Up to this angle, the two nearest antennas see no alias."""
        across = np.add.outer(self.across_m or 0.0, [place[0] for place in self.port_places_m] or 0.0)
        gaps = np.diff(np.sort(across, axis=None))
        if not (gaps > 1e-9).any() or not self.carrier_hz:
            return 90.0
        gap = float(gaps[gaps > 1e-9].min())
        return math.degrees(math.asin(min(LIGHT_MPS / self.carrier_hz / 2 / gap, 1)))

    def fraction(self, range_m: float) -> float:
        """A range as a fraction of the unambiguous range. Times N, that is delay bins."""
        return (range_m - self.range_offset_m) / self.unambiguous_m

    def block(self, symbols: int, fastest_mps: float | None = None) -> int:
        """How many symbols to sum at a time: few enough that a fast car, or a faster target, turns the phase little
        within a block.
        """
        if self.cycles_per_mps is None:
            return symbols
        safe = _BLOCK_PHASE_RAD / abs(2 * math.pi * self.cycles_per_mps * max(fastest_mps or 0, _DESIGN_SPEED_MPS))
        return max(min(int(safe), -(-symbols // _MOST_BLOCKS)), 1)

    @property
    def positions_m(self) -> Array | None:
        """Shape (antennas,) for a line, or (antennas, 2) for across and up."""
        return np.array(as_stored(tuple(self.places_m))) if self.across_m else None

    @property
    def port_positions_m(self) -> Array | None:
        return np.array(as_stored(self.port_places_m)) if self.port_places_m else None

    def check_symbols(self, symbols: int, name: str) -> None:
        """Refuse an array whose number of symbols is not that of the times or the prefixes."""
        counts = {}
        if self.symbol_times_s is not None:
            counts["symbol_times_s"] = len(self.symbol_times_s)
        if self.prefixes_s is not None and len(self.prefixes_s) > 1:
            counts["symbol_prefix_s"] = len(self.prefixes_s)
        for keyword, count in counts.items():
            if count != symbols:
                raise UsageError(f"{name} has {symbols} symbols, and the grid's {keyword} has {count}: make them agree")

    def with_instrument(self, name: str | None) -> Self:
        """With a user's choice, if there is one. A Wi-Fi card's packets are lined up when they are imported."""
        if name is None:
            return self
        name = instrument_name(name)
        if name == "wifi-card" and not self.relative:
            raise UsageError(
                "a Wi-Fi card's packets each have a timing of their own: `import` them with --instrument wifi-card"
            )
        if self.relative and name != "wifi-card":
            raise UsageError(f"these are a Wi-Fi card's packets: leave out --instrument {name}")
        return self.changed(instrument=name)

    def with_antennas(self, antennas: Sequence[Place]) -> Self:
        """With receive antennas at these places."""
        across_m = tuple(across for across, _ in antennas)
        heights_m = tuple(up for _, up in antennas)
        return self.changed(across_m=across_m, heights_m=heights_m if any(heights_m) else ())

    def __repr__(self) -> str:
        parts = []
        for name in ("spacing_hz", "carrier_hz", "symbol_duration_s"):
            if getattr(self, name):
                parts.append(f"{name}={getattr(self, name):g}")
        for name in ("symbol_times_s", "positions_m", "port_positions_m"):
            if getattr(self, name) is not None:
                parts.append(f"{name}=<{len(getattr(self, name))} values>")
        return f"Grid({', '.join(parts)})"


def _checked_times(given: Any) -> Array:
    times_s = numbers(given, "symbol_times_s", real=True).copy()
    if times_s.ndim != 1 or (np.diff(times_s) <= 0).any() or abs(times_s).max() > 1e12:
        raise UsageError("symbol_times_s must be one rising time for each symbol, in seconds")
    times_s.flags.writeable = False
    return times_s


def _checked_prefixes(given: Any, spacing_hz: float) -> Array:
    if np.isscalar(given):
        given = [bounded(given, "s", "symbol_prefix_s", 0, 1e3)]
    prefixes_s = numbers(given, "symbol_prefix_s", real=True).copy()
    if prefixes_s.ndim != 1 or prefixes_s.min() < 0 or prefixes_s.max() * spacing_hz > 0.5:
        raise UsageError("symbol_prefix_s must be one prefix, or one for each symbol: in seconds, up to half a symbol")
    return prefixes_s


def is_possible_carrier(carrier_hz: float | None, bandwidth_hz: float) -> bool:
    """No band reaches far below 0 Hz. Its edges may, since they can be empty."""
    return not carrier_hz or carrier_hz >= bandwidth_hz / 4


def prefix_warning(far_m: float, grid: Grid) -> str | None:
    """What to tell a user whose ROI ends past the cyclic prefix, or None if it does not."""
    if grid.symbol_duration_s is None:
        return None
    prefix = grid.symbol_duration_s * grid.spacing_hz - 1
    late = min(grid.fraction(far_m) - prefix, 0.999)
    if late <= 1e-9 or prefix < 1e-9:
        return None
    return (
        f"the ROI ends at {far_m:g} m but the prefix covers {prefix * grid.unambiguous_m:.0f} m: an echo from the far "
        f"edge loses {-20 * math.log10(1 - late):.2f} dB, and interferes at {10 * math.log10(late * (2 - late)):.0f} dB"
    )


def spacing_warning(grid: Grid) -> str | None:
    """What to tell a user whose antennas are all so far apart that angles have aliases, or None."""
    if grid.widest_deg > 82 or not grid.carrier_hz:
        return None
    return (
        f"the antennas are more than half a wavelength apart, so angles beyond ±{grid.widest_deg:.0f}° have aliases "
        f"within that: set them {50 * LIGHT_MPS / grid.carrier_hz:.3g} cm apart or less"
    )


def check_carrier(carrier_hz: float | None, bandwidth_hz: float) -> None:
    if not is_possible_carrier(carrier_hz, bandwidth_hz):
        raise UsageError(
            f"a carrier of {carrier_hz:g} Hz cannot hold a band of {bandwidth_hz:g} Hz: give "
            f"{spelt('carrier_hz', '--carrier')} with its unit, such as 2.44GHz"
        )


def check_roi(roi_m: tuple[float, float], grid: Grid) -> None:
    """Refuse an ROI that the subcarrier spacing cannot tell from a nearer one."""
    if grid.fraction(roi_m[1]) > 1:
        raise UsageError(
            f"the ROI is too wide: it ends at {roi_m[1]:g} m, and ranges wrap at {grid.unambiguous_m:.6g} m with this "
            "subcarrier spacing; bring the far edge of --roi in"
        )
