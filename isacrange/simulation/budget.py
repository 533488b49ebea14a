"""The radar equation for an OFDM frame (Skolnik, Radar Handbook), with the prefix and the converter."""

import math
from dataclasses import dataclass

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array
from isacrange.estimation import threshold_for
from isacrange.waveform.numerology import Numerology

DETECTED = 0.9
_THERMAL_MW_PER_HZ = 10**-17.4
_HEADROOM = 100.0  # 20 dB: the peaks stay 7 dB under full scale, and stand 13 dB over the mean


@dataclass(frozen=True)
class Link:
    """One radio and one target. Powers are in milliwatts, and all factors are linear."""

    numerology: Numerology
    carrier_hz: float
    power_mw: float
    antenna_gain: float
    noise_figure: float
    rcs_m2: float
    leakage: float
    adc_bits: int
    looks: int
    """Frames times receive antennas."""
    tx_error: float
    """The power of the transmitter's own error over that of its signal, which is its EVM squared."""

    @property
    def unambiguous_m(self) -> float:
        return LIGHT_MPS / (2 * self.numerology.spacing_hz)

    @property
    def bin_m(self) -> float:
        return LIGHT_MPS / (2 * self.numerology.bandwidth_hz)

    @property
    def covered_m(self) -> float:
        """By the prefix, less the window's advance."""
        own = self.numerology
        return self.unambiguous_m * max(own.prefix_samples - own.advance_samples, 0) / own.fft_size

    @property
    def thermal_mw_per_hz(self) -> float:
        return _THERMAL_MW_PER_HZ * self.noise_figure

    @property
    def rounding_mw_per_hz(self) -> float:
        """The converter's noise. The leakage sets the gain, and so how coarse its steps are."""
        return (
            self.power_mw * self.leakage * _HEADROOM / (6 * 4 ** (self.adc_bits - 1)) / self.numerology.sample_rate_hz
        )

    @property
    def tx_error_mw_per_hz(self) -> float:
        """The transmitter's error arrives with the leakage. It is not in the known payload, and so acts as noise."""
        return self.power_mw * self.leakage * self.tx_error / self.numerology.bandwidth_hz

    @property
    def noises_mw_per_hz(self) -> dict[str, float]:
        return {
            "noise": self.thermal_mw_per_hz,
            "leakage": self.rounding_mw_per_hz,
            "transmitter": self.tx_error_mw_per_hz,
        }

    def kept(self, range_m: Array | float) -> Array:
        """The share of an echo's power that stays in its window."""
        return (1 - np.clip((np.asarray(range_m) - self.covered_m) / self.unambiguous_m, 0, 1)) ** 2

    def snr(self, range_m: Array | float) -> Array:
        """On one subcarrier of one symbol."""
        own = self.numerology
        wavelength_m = LIGHT_MPS / self.carrier_hz
        echo = self.antenna_gain**2 * wavelength_m**2 * self.rcs_m2 / ((4 * math.pi) ** 3 * np.asarray(range_m) ** 4)
        noise_mw = sum(self.noises_mw_per_hz.values()) * own.spacing_hz * int(own.occupied.sum())
        return self.power_mw * echo * self.kept(range_m) / noise_mw

    def energy(self, range_m: Array | float) -> Array:
        """The SNR of all cells together."""
        return self.snr(range_m) * int(self.numerology.occupied.sum()) * self.numerology.symbols * self.looks

    def detection(self, range_m: float, pfa: float) -> float:
        """Marcum's Q, for a search that reaches to this range. Half of `pfa` goes to the search for movers."""
        from scipy.stats import ncx2

        level = threshold_for(pfa / 2, max(range_m / self.bin_m, 1.0))
        return float(ncx2.sf(2 * level, 2, 2 * min(float(self.energy(range_m)), 1e4)))

    def farthest_m(self, pfa: float) -> float:
        from scipy.optimize import brentq

        if self.detection(nearest_m := 1e-6 * self.unambiguous_m, pfa) < DETECTED:
            return 0.0
        return float(
            brentq(lambda at: self.detection(at, pfa) - DETECTED, nearest_m, self.unambiguous_m + self.covered_m)
        )

    def error_m(self, range_m: float) -> float:
        """The Cramér-Rao bound."""
        return float(self.bin_m * np.sqrt(1.5 / (self.energy(range_m) + 1e-300)) / math.pi)
