"""The region-of-interest mismatched filter of Yang, Meng, Masouros and Han, in its Toeplitz form.

The Gram matrix T of lags −M…M has first column fft(|x|²)[:2M + 1]. With (T + λI)c = e_mid, the weights are
w = x·p, where p = ifft(c) is real and scaled so that wᴴx = N.
"""

from functools import lru_cache
from itertools import accumulate

import numpy as np

from isacrange.core.arrays import Array, as_pairs
from isacrange.filters.base import FilterSettings

# Up to this squared norm of the taps, single precision keeps the weights within about 2e-5.
_SINGLE_PRECISION_LIMIT = 3000.0


def gains(tx: Array, settings: FilterSettings) -> Array:
    """The real factors p for symbols of shape (symbols, N)."""
    return _solve(tx, settings.notch_bins, settings.regularisation, columns=1)


def weights(tx: Array, *, notch_bins: int, regularisation: float = 0.1) -> Array:
    """The weights w for symbols of shape (symbols, N). λ counts for symbols scaled to ‖x‖² = N."""
    pairs = _solve(tx, notch_bins, regularisation, columns=2)
    return pairs.view(np.result_type(pairs, np.complex64))


def variance_factor(powers: Array, subcarriers: int, settings: FilterSettings, interference: float) -> float:
    """δ ≈ N/(N − κ₂|S|). It leaves out the floor that echoes between bins cause at high SNR."""
    room = subcarriers - 2 * settings.notch_bins * float(np.var(powers))
    return subcarriers / room if room > 0 else float("nan")


def balanced_regularisation(subcarriers: int, notch_bins: int, kappa: float, interference: float) -> float:
    """The paper's λ* for κ₂ = `kappa` and the other echoes' linear SNR, or 0.1 where λ* is not positive."""
    room = subcarriers - 2 * kappa * notch_bins
    denominator = 2 * interference * room - subcarriers
    return max(subcarriers * room / denominator, 1e-6) if room > 0 and denominator > 0 else 0.1


def _solve(tx: Array, notch_bins: int, regularisation: float, *, columns: int) -> Array:
    from isacrange.core.lanes import LANES
    from isacrange.filters.kernel.toeplitz import solve_symbols

    pairs, n = as_pairs(tx), tx.shape[-1]
    if not 0 < 2 * notch_bins < n:  # the kernel checks no bounds
        raise ValueError(f"notch_bins must be from 1 to {(n - 1) // 2} for {n} subcarriers, not {notch_bins}")
    padded = -(-n // LANES) * LANES
    # The first array has spare columns, which keep the rows of a tile out of one cache set.
    sizes = (padded + LANES, padded, 4 * notch_bins + 4, 4 * notch_bins + 4, 2 * notch_bins + 2, 2)
    memory = _aligned_zeros((sum(sizes), LANES), pairs.dtype)
    rows, *rest = (memory[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True))
    scratch = (rows.reshape(LANES, -1), *rest)
    out = np.empty((len(pairs), columns * n), pairs.dtype)
    worst = solve_symbols(pairs, float(regularisation), *_tables(n, pairs.dtype), scratch, out)
    if pairs.dtype == np.float32 and worst > _SINGLE_PRECISION_LIMIT:
        return _solve(tx.astype(np.complex128), notch_bins, regularisation, columns=columns)
    return out


def _aligned_zeros(shape: tuple[int, int], dtype: np.dtype) -> Array:
    size = shape[0] * shape[1] * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@lru_cache(maxsize=8)
def _tables(n: int, dtype: np.dtype) -> tuple[Array, Array]:
    """Twiddle factors, and the bit reversal of N/2 points (empty unless N is a power of two)."""
    angle = 2 * np.pi * np.arange(n) / n
    reverse = np.zeros(int(n >= 8 and n & (n - 1) == 0), np.int64)
    while 0 < len(reverse) < n // 2:
        reverse = np.r_[2 * reverse, 2 * reverse + 1]
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(dtype), reverse
