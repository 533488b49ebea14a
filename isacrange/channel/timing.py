"""When a frame's symbols were on the air. Times count in FFT windows, which last 1/Δf."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.grid import Grid

_LONGEST_PREFIX = 0.3  # an extended prefix is a quarter; a longer step from one symbol to the next holds a gap
_WHOLE_SAMPLES = 0.06  # a prefix that was typed to three figures is this near a whole number of samples
_OVERSAMPLED = 1.15  # from here on, the band's edges do not fold into each other


@dataclass(frozen=True)
class Timing:
    windows: Array
    """When each symbol's FFT window starts. Where that is unknown, these only count the symbols."""
    prefixes: Array | None = None
    """How long each symbol's prefix is, if that is known."""
    fft_size: int | None = None
    advance: float = 0.0
    """How early the receiver is known to start each window."""
    sampled: bool = False
    """Whether the frame is known to have been a waveform. Many simulators only multiply its subcarriers."""

    @staticmethod
    def of(grid: Grid | None, symbols: int, times_s: Array | None = None, prefixes_s: Array | None = None) -> "Timing":
        """Prefixes that are not given follow from the steps in time."""
        if grid is None or (times_s is None and not grid.symbol_duration_s):
            return Timing(np.arange(symbols, dtype=float))
        windows = grid.spacing_hz * (np.arange(symbols) * (grid.symbol_duration_s or 0) if times_s is None else times_s)
        spare, prefixes = np.diff(windows) - 1, None if prefixes_s is None else prefixes_s * grid.spacing_hz
        if prefixes is None and (close := (spare > -1e-3) & (spare < _LONGEST_PREFIX)).any():
            usual = np.sort(spare[close])[close.sum() // 2]
            prefixes = np.maximum(np.r_[usual, np.where(close, spare, usual)], 0)
        advance = grid.advance_samples / grid.fft_size if grid.fft_size else 0.0
        return Timing(windows, prefixes, grid.fft_size, advance, grid.sampled or prefixes_s is not None)

    @property
    def prefix(self) -> float:
        """The usual one."""
        assert self.prefixes is not None
        return float(np.sort(self.prefixes)[len(self.prefixes) // 2])

    @property
    def _longer_prefix(self) -> float:
        """The only other one, as in 5G and LTE; else the usual one."""
        assert self.prefixes is not None
        others = self.prefixes[abs(self.prefixes - self.prefix) > 1e-3]
        return float(others[0]) if len(others) > 1 and np.ptp(others) < 1e-5 else self.prefix

    @property
    def follows(self) -> Array:
        """Whether each symbol's prefix begins where the symbol before it ends."""
        assert self.prefixes is not None
        return np.r_[False, abs(np.diff(self.windows) - 1 - self.prefixes[1:]) < 1e-3]

    def fft_sizes(self, subcarriers: int) -> list[int]:
        """The sizes of FFT that may have made the waveform. Its prefixes are whole numbers of samples.

        Any size with room beside the band stands for the others. One without room folds, and must be met exactly.
        """
        if self.fft_size:
            return [self.fft_size]
        sizes = np.arange(subcarriers, 3 * subcarriers)
        samples = np.outer(sizes, [self.prefix, self._longer_prefix])
        off = abs(samples - np.rint(samples)).max(axis=1) - _WHOLE_SAMPLES
        binary = sizes & (sizes - 1) == 0
        roomy = np.lexsort((~binary, np.maximum(off, 0), sizes < _OVERSAMPLED * subcarriers))[0]
        tight = (sizes < _OVERSAMPLED * subcarriers) & (off < 0) & (binary | (sizes == subcarriers))
        return [*sizes[tight].tolist(), int(sizes[roomy])]
