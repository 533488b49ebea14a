"""The eigenvalues of the matrix pencil on a few bins of the range profile.

On bin k, an echo with z = exp(−j2π·delay/N) adds a multiple of 1/(1 − z·ω_k), where ω_k = exp(j2πk/N). The Loewner
matrices of even against odd bins therefore have rank K, and their pencil has the z as eigenvalues. The cost
depends on the number of bins and not on N.
"""

from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, wrapped

_SPARE_VECTORS = 2


def _hermitian(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def lags_between(first: float, last: float, subcarriers: int) -> Array:
    """The whole bins from `first` to `last`, or as many as there are."""
    return np.arange(np.floor(first), np.ceil(last) + 1).astype(int)[:subcarriers]


def profile_bins(response: Array, lags: Array) -> Array:
    return np.fft.ifft(response).take(lags, axis=-1, mode="wrap")


@lru_cache(maxsize=32)
def _constants(first: int, size: int, subcarriers: int, count: int) -> tuple[Array, Array, Array]:
    """ω of the even bins, 1/(ω_even − ω_odd), and chirps to start the subspace from, which no echo is orthogonal to."""
    omega = np.exp(2j * np.pi * np.arange(first, first + size) / subcarriers)
    rates = np.sqrt(np.arange(min(count + _SPARE_VECTORS, size // 2)) + 2.5)
    return (
        omega[0::2],
        1 / (omega[0::2, None] - omega[1::2]),
        np.exp(2j * np.pi * np.outer(np.arange(size // 2) ** 2, rates)),
    )


def pencil(bins: Array, lags: Array, subcarriers: int, count: int) -> Array:
    """The delays of `count` echoes, in bins and in no order, from a stack of range profiles' values at `lags`.

    With the count known, a truncated SVD serves, which is five times as quick as that of `Decomposition`.
    """
    omega, kernel, start = _constants(int(lags[0]), len(lags), subcarriers, count)
    even = bins[..., 0::2]
    odd = np.ascontiguousarray(bins[..., 1::2])
    loewner = even[..., None] - odd[..., None, :]
    loewner *= kernel
    # Subspace iteration.
    left = np.linalg.qr(loewner @ start)[0]
    left = np.linalg.qr(loewner @ _hermitian(_hermitian(left) @ loewner))[0]
    right = _hermitian(_hermitian(left) @ loewner)
    values, vectors = np.linalg.eigh(_hermitian(right) @ right)
    left = left @ vectors[..., -count:]
    right = right @ vectors[..., -count:]
    # The shifted matrix is diag(ω_even)·loewner + 1·oddᵀ, so it need not be formed.
    shifted = (_hermitian(left) * omega) @ (loewner @ right)
    shifted += left.conj().sum(-2)[..., None] * (odd[..., None, :] @ right)
    poles = np.linalg.eigvals(shifted / np.maximum(values[..., None, -count:], 1e-300))
    return wrapped(np.angle(poles) / (2 * np.pi) * subcarriers, subcarriers, (lags[0] + lags[-1]) / 2)


class Decomposition:
    """The pencil of bins of shape (lags, channels), with the whole SVD, from which every order can be read."""

    def __init__(self, bins: Array, lags: Array, subcarriers: int) -> None:
        self._lags = lags
        self._n = subcarriers
        omega = np.exp(2j * np.pi * lags / subcarriers)[:, None]
        self._shifted = _loewner(omega * bins, omega)
        self._left, self._sizes, self._right = np.linalg.svd(_loewner(bins, omega), full_matrices=False)

    def poles(self, order: int) -> Array:
        """As complex delays."""
        left = self._left[:, :order].conj().T
        right = self._right[:order].conj().T
        reduced = left @ self._shifted @ right / (self._sizes[:order, None] + 1e-300)
        delays = np.log(np.linalg.eigvals(reduced) + 1e-300) * self._n / (2j * np.pi)
        return wrapped(delays.real, self._n, self._lags.mean()) + 1j * delays.imag


def _loewner(values: Array, omega: Array) -> Array:
    """The divided differences of the even against the odd bins, with the channels side by side."""
    differences = (values[0::2, None] - values[1::2]) / (omega[0::2, None] - omega[1::2])
    return differences.reshape(len(differences), -1)
