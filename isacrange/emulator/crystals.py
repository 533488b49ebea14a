"""What one radio's signal looks like to another, which has a crystal of its own."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, steering

MOST_PPM = 25.0
"""A Pluto's crystal is within this much of 40 MHz."""
GUARD = 64
"""What `resampled` needs before its first sample and after its last."""

_PIECE = 512
_KEPT = _PIECE - 2 * GUARD
_STEP_SAMPLES = 32


def needed(count: int, ratio: float) -> int:
    """How many samples `resampled` reads to give `count`."""
    return int((count + _KEPT) * ratio) + _PIECE + 2


def resampled(samples: Array, first: float, count: int, ratio: float) -> Array:
    """The signal at the places first + ratio·k, for a ratio within some hundred ppm of 1 and `first` ≥ GUARD.

    Each piece is delayed exactly at its middle, and by its own slope towards its ends.
    """
    middles = first + ratio * (np.arange(-(-count // _KEPT)) * _KEPT + _KEPT / 2)
    starts = np.floor(middles).astype(int) - _PIECE // 2
    turn = (2j * np.pi * fft.fftfreq(_PIECE)).astype(np.complex64)
    spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(samples, _PIECE)[starts], overwrite_x=True)
    spectra *= np.exp(turn * (middles % 1).astype(np.float32)[:, None])
    slide = ((ratio - 1) * (np.arange(_PIECE) - _PIECE // 2)).astype(np.float32)
    pieces = fft.ifft(spectra) + slide * fft.ifft(spectra * turn, overwrite_x=True)
    return pieces[:, GUARD:-GUARD].ravel()[:count]


def beat(rng: np.random.Generator, count: int, offset: float, linewidth: float) -> Array:
    """One carrier as the other sees it. The offset and the width of its line are shares of the sample rate."""
    steps = rng.normal(0, np.sqrt(2 * np.pi * linewidth * _STEP_SAMPLES), count // _STEP_SAMPLES + 1)
    wander = np.exp(1j * (rng.uniform(0, 2 * np.pi) + np.cumsum(steps))).astype(np.complex64)
    return steering(-offset * count, count).astype(np.complex64) * np.repeat(wander, _STEP_SAMPLES)[:count]
