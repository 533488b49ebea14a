"""Least squares on the subspace of all delays up to the ROI's far edge: ĥ = V(VᴴPV)⁻¹Vᴴb."""

from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, divide, steering
from isacrange.filters.base import FilterSettings

EARLY_BINS = 4  # a radio's filters ring before the leakage
_SPARE_VECTORS = 14  # keeps what the subspace misses of an echo 100 dB down
_MOST_VECTORS = 320  # past this the solve costs more than it is worth, and ĥ = b/P serves


def response(b: Array, p: Array, settings: FilterSettings) -> Array:
    """ĥ for sums of shape (..., N). Empty subcarriers come out interpolated."""
    from scipy.linalg import lu_solve

    n = b.shape[-1]
    width = settings.notch_bins + EARLY_BINS
    if width + _SPARE_VECTORS > min(n, _MOST_VECTORS):
        return divide(b, p)
    # V is a real basis times the response of the span's middle, so the normal equations are real.
    basis, middle = _slepians(n, width), steering(width / 2 - EARLY_BINS, n)
    pairs = (b * middle.conj()).view(float).reshape(*b.shape, 2)
    if b.ndim == 1:
        factors, pivots = _factors(np.asarray(p, float).tobytes(), width)
        solved = lu_solve((factors, pivots.copy()), basis @ pairs, check_finite=False)  # which shifts the pivots
    else:
        solved = np.linalg.solve(_gram(p, basis), basis @ pairs)
    return (basis.T @ solved).view(complex)[..., 0] * middle


def _gram(p: Array, basis: Array) -> Array:
    gram = np.empty((*p.shape[:-1], len(basis), len(basis)))
    for index in np.ndindex(p.shape[:-1]):  # one at a time stays in the cache, and lets BLAS use the symmetry
        weighted = basis * np.sqrt(p[index])
        np.matmul(weighted, weighted.T, out=gram[index])
    return gram + (1e-13 * p.max(axis=-1) + 1e-300)[..., None, None] * np.eye(len(basis))


@lru_cache(maxsize=1)
def _factors(p: bytes, width_bins: int) -> tuple[Array, Array]:
    """Those of the Gram matrix, which a payload that repeats needs once."""
    from scipy.linalg import lu_factor

    powers = np.frombuffer(p)
    return tuple(lu_factor(_gram(powers, _slepians(len(powers), width_bins)), check_finite=False))


@lru_cache(maxsize=8)
def _slepians(n: int, width_bins: int) -> Array:
    """Discrete prolate spheroidal sequences as rows, from their tridiagonal form (scipy.signal is slow to import)."""
    from scipy.linalg import eigh_tridiagonal

    index = np.arange(n)
    diagonal = ((n - 1) / 2 - index) ** 2 * np.cos(np.pi * width_bins / n)
    wanted = (n - width_bins - _SPARE_VECTORS, n - 1)
    _, vectors = eigh_tridiagonal(diagonal, index[1:] * (n - index[1:]) / 2, select="i", select_range=wanted)
    return np.ascontiguousarray(vectors.T)
