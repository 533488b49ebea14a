"""The grid that a frame's cells lie on, and its relation to metres and metres per second."""

import math
from dataclasses import dataclass

import numpy as np

from isacrange.core.antennas import LIGHT_MPS, Place
from isacrange.core.errors import UsageError, spelt

_MOST_BLOCKS = 64
_DESIGN_SPEED_MPS = 50.0
_BLOCK_PHASE_RAD = 1.2


@dataclass(frozen=True)
class GridSpec:
    """What turns bins into physical units. Velocities need both the carrier and the symbol duration."""

    spacing_hz: float
    carrier_hz: float | None = None
    symbol_duration_s: float | None = None
    range_offset_m: float = 0.0
    """Added to every range."""
    range_scale: float = 1.0
    """Range over c·τ/2: a cable's velocity factor, doubled for a one-way link."""
    from_leakage: bool = False
    """Whether frames are locked on the direct path, which is then the zero of every range."""
    relative: bool = False
    """Whether each frame has a timing of its own, so that only the distance behind the first path is known."""
    instrument: str = "unknown"
    """A key of `estimation.instrument.INSTRUMENTS`."""
    bistatic: bool = False
    """Whether another radio sent, so that a range is half of what a path is longer than the direct one."""
    positions_m: tuple[float, ...] = ()
    """The receive antennas', across."""
    calibrated: bool = True
    """Whether the antennas' phases against each other are known, without which there is no angle."""
    sine_std: float = 0.0
    """The error that their calibration leaves in the sine of every angle."""
    own_times: bool = False
    """Whether each symbol has a time of its own."""
    heights_m: tuple[float, ...] = ()
    """The receive antennas' positions upwards, if they have any."""
    ports: int = 1
    """How many transmit ports sent."""
    port_places_m: tuple[Place, ...] = ()
    transmitter_m: tuple[float, ...] = ()
    """The x, y and z of a transmitter that stands elsewhere."""
    sampled: bool = False
    """Whether the frames are known to have been a waveform."""
    fft_size: int | None = None
    advance_samples: int = 0
    upright: bool = False
    """Whether the antennas form one vertical line, so that their angle is an elevation."""
    offset_std_m: float = 0.0
    """The error of `range_offset_m`."""
    mirrored: bool = False
    """Whether it may hold the channel's conjugates, which would mirror every range and speed."""

    @property
    def places_m(self) -> list[Place]:
        """Those of the receive antennas; one without a position stands at 0."""
        across = self.positions_m or (0.0,)
        return list(zip(across, self.heights_m or (0.0,) * len(across), strict=True))

    @property
    def two_sites(self) -> bool:
        """Whether the transmitter stood elsewhere, wherever ranges count from."""
        return self.bistatic or bool(self.transmitter_m)

    @property
    def channels(self) -> int:
        """The pairs of antenna and port."""
        return max(len(self.positions_m), 1) * self.ports

    @property
    def has_speeds(self) -> bool:
        return bool(self.carrier_hz and (self.symbol_duration_s or self.own_times))

    @property
    def unambiguous_m(self) -> float:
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
        across = np.add.outer(self.positions_m or 0.0, [place[0] for place in self.port_places_m] or 0.0)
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


def is_possible_carrier(carrier_hz: float | None, bandwidth_hz: float) -> bool:
    """No band reaches far below 0 Hz. Its edges may, since they can be empty."""
    return not carrier_hz or carrier_hz >= bandwidth_hz / 4


def prefix_warning(far_m: float, grid: GridSpec) -> str | None:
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


def spacing_warning(grid: GridSpec) -> str | None:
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


def check_roi(roi_m: tuple[float, float], grid: GridSpec) -> None:
    """Refuse an ROI that the subcarrier spacing cannot tell from a nearer one."""
    if grid.fraction(roi_m[1]) > 1:
        raise UsageError(
            f"the ROI is too wide: it ends at {roi_m[1]:g} m, and ranges wrap at {grid.unambiguous_m:.6g} m with this "
            "subcarrier spacing; bring the far edge of --roi in"
        )
