"""The layout of an OFDM waveform in samples."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array

LAYOUT = ("fft_size", "prefix_samples", "advance_samples")  # what a file needs beyond its grid to be demodulated


@dataclass(frozen=True)
class Numerology:
    """A time-domain OFDM waveform. Subcarrier N // 2 is DC."""

    subcarriers: int
    spacing_hz: float
    fft_size: int
    prefix_samples: int
    symbols: int
    empty_dc: int = 0
    """Empty subcarriers around DC."""
    guard: int = 0
    """Empty subcarriers at each edge."""
    advance_samples: int = 0
    """How early the FFT window starts, which leaves room for ringing before the first path."""

    @property
    def sample_rate_hz(self) -> float:
        return self.spacing_hz * self.fft_size

    @property
    def bandwidth_hz(self) -> float:
        return self.spacing_hz * (self.subcarriers - 2 * self.guard)

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.prefix_samples

    @property
    def frame_samples(self) -> int:
        return self.symbols * self.symbol_samples

    @property
    def symbol_duration_s(self) -> float:
        return self.symbol_samples / self.sample_rate_hz

    @property
    def offsets(self) -> Array:
        """Each subcarrier's frequency, in spacings from DC."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    @property
    def radians_per_sample(self) -> Array:
        """How far a delay turns each subcarrier."""
        return 2 * np.pi * self.offsets / self.fft_size

    @property
    def occupied(self) -> Array:
        mask = np.zeros(self.subcarriers, bool)
        mask[self.guard : self.subcarriers - self.guard] = True
        first = self.subcarriers // 2 - self.empty_dc // 2
        mask[first : first + self.empty_dc] = False
        return mask
