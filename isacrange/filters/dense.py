"""The ROI-MMF as the paper solves it: the reference that the kernel is tested and timed against."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from isacrange.core.arrays import Array


@lru_cache(maxsize=4)
def lag_matrix(subcarriers: int, notch_bins: int) -> Array:
    """exp(j2πmn/N) with one column for each lag m in ±1 … ±M."""
    lags = np.r_[-notch_bins:0, 1 : notch_bins + 1]
    return np.asfortranarray(np.exp(2j * np.pi * np.outer(np.arange(subcarriers), lags) / subcarriers))


def dense_weights(x: Array, *, notch_bins: int, regularisation: float = 0.1) -> Array:
    """argmin ‖Zᴴw‖² + λ‖w‖² with wᴴx = N for one symbol, by Woodbury's identity, in O(NM² + M³)."""
    x = x.astype(complex)
    z = x[:, None] * lag_matrix(len(x), notch_bins)
    gram = blas.zherk(1.0, z, trans=2)
    gram[np.diag_indices_from(gram)] += regularisation
    factor = cho_factor(gram, overwrite_a=True, check_finite=False)
    w = x - z @ cho_solve(factor, (x.conj() @ z).conj(), check_finite=False)
    return len(x) * w / np.vdot(w, x).conj()
