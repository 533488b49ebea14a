"""What the simulator and the emulator put in front of the radio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array

KINDS = ("point", "car", "walker", "breathing", "drone")
_USUAL = {"breathing": (0.25, 4.0), "drone": (100.0, 100.0)}  # the rate in Hz, and the amplitude in mm
_STRIDE_RAD_PER_S = 2 * np.pi * 0.9


@dataclass(frozen=True)
class Reflector:
    """One target. Without a level, its radar cross-section gives one.

    For the emulator, the level is the gain from the transmit port to the receive port. The simulator has no radio,
    and its level is the SNR.
    """

    range_m: float
    velocity_mps: float = 0.0
    level_db: float | None = None
    rcs_m2: float = 100.0
    kind: str = "point"
    """One of KINDS. The simulator draws points only."""
    angle_deg: float = 0.0
    across_mps: float = 0.0
    """Its speed at right angles to `velocity_mps`, towards larger angles. It moves in a straight line."""
    elevation_deg: float = 0.0
    """Only the simulator has antennas that tell it."""
    rate_hz: float | None = None
    """A chest's breaths, or a rotor's turns, in a second."""
    amplitude_mm: float | None = None
    """How far that chest moves to each side, or how long a blade is."""

    @property
    def changes(self) -> bool:
        return bool(self.speed_mps) or self.kind in _USUAL

    @property
    def speed_mps(self) -> float:
        return math.hypot(self.velocity_mps, self.across_mps)

    def seen_from(self, position_m: float, times_s: Array | float) -> Array:
        """Half the path from position 0 to it, and back to an antenna at this position, as for a plane wave."""
        place = self.range_m + complex(self.velocity_mps, self.across_mps) * times_s
        return np.abs(place) - position_m * np.sin(math.radians(self.angle_deg) + np.angle(place)) / 2

    @property
    def parts(self) -> tuple[tuple[float, float], ...]:
        """The offset in range, and the amplitude, of each of its scatterers."""
        return ((-1.7, 0.45), (0.0, 0.8), (1.6, 0.4)) if self.kind == "car" else ((0.0, 1.0),)

    def limbs(self, times_s: Array) -> list[tuple[Array | float, float]]:
        """How far each limb is ahead of the body at these times, and its amplitude. A foot rests while it is down."""
        if self.kind in _USUAL:
            rate_hz, amplitude_mm = _USUAL[self.kind]
            swing = (self.amplitude_mm or amplitude_mm) / 1e3 * np.sin(2 * np.pi * (self.rate_hz or rate_hz) * times_s)
            blades = [(side * swing, 0.3) for side in (1, -1)]
            return [(swing, 1.0)] if self.kind == "breathing" else [(0.0, 0.9), *blades]
        if self.kind != "walker":
            return [(0.0, 1.0)]
        stride = self.velocity_mps / _STRIDE_RAD_PER_S * np.sin(_STRIDE_RAD_PER_S * times_s)
        return [(0.0, 0.88), (stride, 0.3), (-stride, 0.24), (stride / 2, 0.2), (-stride / 2, 0.16)]

    def amplitude(self, range_m: float, wavelength_m: float, antenna_gain_dbi: float) -> float:
        if self.level_db is not None:
            return 10 ** (self.level_db / 20)
        spreading = wavelength_m**2 * self.rcs_m2 / ((4 * math.pi) ** 3 * max(range_m, 1.0) ** 4)
        return 10 ** (antenna_gain_dbi / 10) * math.sqrt(spreading)


@dataclass(frozen=True)
class Scatterers:
    """Reflectors as parallel arrays, for the maths. SNR is linear, for each occupied subcarrier of one symbol."""

    range_m: Array
    snr: Array
    velocity_mps: Array
    is_target: Array
    """False for the leakage."""
    angle_deg: Array
    elevation_deg: Array

    @staticmethod
    def of(targets: Sequence[Reflector], leakage_db: float | None) -> "Scatterers":
        """The targets, and after them a leakage at 0 m if it has a level."""
        every = [*targets, *([] if leakage_db is None else [Reflector(0.0, level_db=leakage_db)])]
        rows = [(each.range_m, each.level_db, each.velocity_mps, each.angle_deg, each.elevation_deg) for each in every]
        ranges, levels, speeds, *angles = np.array(rows, float).reshape(-1, 5).T
        return Scatterers(ranges, 10 ** (levels / 10), speeds, np.arange(len(every)) < len(targets), *angles)

    def delay_bins(self, spacing_hz: float, subcarriers: int) -> Array:
        return 2 * self.range_m / LIGHT_MPS * spacing_hz * subcarriers

    def after(self, time_s: float, amplitudes: Array, carrier_hz: float) -> tuple["Scatterers", Array]:
        """The scene and its amplitudes so much later."""
        travel = self.velocity_mps * time_s
        turn = np.exp(-4j * np.pi * carrier_hz * travel / LIGHT_MPS)
        return replace(self, range_m=self.range_m + travel), amplitudes * turn

    @property
    def sines(self) -> Array:
        """The directions as an array sees them, shape (2, scatterers): across and up."""
        azimuth, elevation = np.radians([self.angle_deg, self.elevation_deg])
        return np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])

    def at_antenna(self, place_m: Array, amplitudes: Array, carrier_hz: float) -> tuple["Scatterers", Array]:
        """The scene and its amplitudes as an antenna at this place, across and up, sees them."""
        nearer = place_m @ self.sines
        turn = np.exp(2j * np.pi * carrier_hz * nearer / LIGHT_MPS)
        return replace(self, range_m=self.range_m - nearer / 2), amplitudes * turn

    def amplitudes(self, rng: np.random.Generator, *shape: int) -> Array:
        """Complex amplitudes with random phases."""
        return np.sqrt(self.snr) * np.exp(2j * np.pi * rng.random((*shape, len(self.snr))))
