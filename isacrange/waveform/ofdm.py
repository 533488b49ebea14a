"""OFDM modulation. A channel of gain 1 gives back the symbols, and noise keeps its variance."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, power
from isacrange.waveform.numerology import Numerology

BACK_OFF_DB = 13.0  # I and Q then reach full scale at 6.3 standard deviations: once in some 4000 frames


def modulate(symbols: Array, numerology: Numerology) -> Array:
    """Time samples, with prefixes, for symbols of shape (symbols, N) in ascending frequency."""
    grid = np.zeros((len(symbols), numerology.fft_size), np.complex64)
    grid[:, numerology.offsets] = symbols
    bodies = fft.ifft(grid, norm="ortho")
    return np.hstack([bodies[:, numerology.fft_size - numerology.prefix_samples :], bodies]).ravel()


def demodulate(samples: Array, start: int, numerology: Numerology, *, advance: int | None = None) -> Array:
    """The frame whose first prefix begins at `start`, which must be at least `advance` − prefix."""
    if samples.ndim > 1:
        return np.array([demodulate(row, start, numerology, advance=advance) for row in samples])
    advance = numerology.advance_samples if advance is None else advance
    first = start + numerology.prefix_samples - advance
    stretch = samples[first : start + numerology.frame_samples - advance]
    windows = np.lib.stride_tricks.sliding_window_view(stretch, numerology.fft_size)[:: numerology.symbol_samples]
    undo_advance = np.exp(2j * np.pi * numerology.offsets * advance / numerology.fft_size).astype(np.complex64)
    return np.take(fft.fft(windows, norm="ortho"), numerology.offsets, axis=1) * undo_advance


def transmit_scale(numerology: Numerology) -> float:
    """From a modulated waveform to the DAC's full scale of 1."""
    return float(10 ** (-BACK_OFF_DB / 20) * np.sqrt(numerology.fft_size / numerology.occupied.sum()))


def starts_with_prefixes(samples: Array, numerology: Numerology) -> bool:
    """Whether the samples are symbols from their first one on. A window may shape the first half of each prefix."""
    length, prefix = numerology.symbol_samples, numerology.prefix_samples
    symbols = samples[: len(samples) // length * length].reshape(-1, length).astype(complex)
    copies, ends = symbols[:, prefix // 2 : prefix], symbols[:, numerology.fft_size + prefix // 2 :]
    return bool(power(copies - ends).sum() <= 0.25 * (power(copies).sum() + power(ends).sum()))
