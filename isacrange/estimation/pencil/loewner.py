"""The matrix pencil on a few bins of the range profile, and its least-squares polish on the same bins.

On bin k, an echo with z = exp(−j2π·delay/N) adds a multiple of 1/(1 − z·ω_k), where ω_k = exp(j2πk/N). The Loewner
matrices of even against odd bins therefore have rank K, and their pencil has the z as eigenvalues. The cost
depends on the number of bins and not on N. All functions take a stack of responses in their leading axes.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, centred, power, steering, wrapped

Model = Callable[[Array], tuple[Array, Array]]
_SPARE_VECTORS = 2
_POLISH_STEPS = 12


def _hermitian(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def lag_window(first: float, last: float, subcarriers: int) -> Array:
    """The whole bins from `first` to `last`, or as many as there are."""
    return np.arange(np.floor(first), np.ceil(last) + 1).astype(int)[:subcarriers]


def profile_bins(response: Array, lags: Array) -> Array:
    return np.fft.ifft(response)[..., lags % response.shape[-1]]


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
    """The delays of `count` echoes, in bins and in no order, from the range profile's values at `lags`."""
    omega, kernel, start = _constants(int(lags[0]), len(lags), subcarriers, count)
    even = bins[..., 0::2]
    odd = bins[..., 1::2]
    loewner = even[..., None] - odd[..., None, :]
    loewner *= kernel
    # A truncated SVD by subspace iteration.
    back = _hermitian(loewner)
    left = np.linalg.qr(loewner @ start)[0]
    left = np.linalg.qr(loewner @ (back @ left))[0]
    right = back @ left
    values, vectors = np.linalg.eigh(_hermitian(right) @ right)
    left = left @ vectors[..., -count:]
    right = right @ vectors[..., -count:]
    # The shifted matrix is diag(ω_even)·loewner + 1·oddᵀ, so it need not be formed.
    shifted = (_hermitian(left) * omega) @ (loewner @ right)
    shifted += left.conj().sum(-2)[..., None] * (odd[..., None, :] @ right)
    poles = np.linalg.eigvals(shifted / np.maximum(values[..., None, -count:], 1e-300))
    return wrapped(np.angle(poles) / (2 * np.pi) * subcarriers, subcarriers, (lags[0] + lags[-1]) / 2)


def polish_bins(bins: Array, lags: Array, subcarriers: int, delays: Array) -> Array:
    """The delays that fit the profile's values at `lags` best, starting from `delays`."""
    n = subcarriers
    # Turned by this, an echo's profile is a multiple of the real kernel sin(π·delay)/(N·sin(π(lag − delay)/N)).
    lag_turn = np.exp(1j * np.pi / n * lags)

    def model(delay: Array) -> tuple[Array, Array]:
        whole = np.rint(delay)
        angle = np.pi * np.where(abs(delay - whole) < 1e-5, whole + 1e-5, delay)[..., None]
        turn = lag_turn * np.exp(angle * (-1j / n))
        base = 1 / (n * turn.imag)
        kernel = np.sin(angle) * base
        return kernel, np.pi * base * (kernel * turn.real + np.cos(angle))

    return _gauss_newton(lambda rows: model, bins * lag_turn, delays)


def polish_sums(b: Array, p: Array, delays: Array) -> Array:
    """The maximum-likelihood delays for sums of shape (..., N), starting from `delays`."""
    n = b.shape[-1]
    root = np.sqrt(p).reshape(-1, 1, n)

    def model_of(rows: Array) -> Model:
        def model(delay: Array) -> tuple[Array, Array]:
            atoms = steering(delay, n) * root[rows]
            return atoms, atoms * (-2j * np.pi * centred(n))

        return model

    return _gauss_newton(model_of, b / np.sqrt(np.where(p > 0, p, 1)), delays)


def _gauss_newton(model_of: Callable[[Array], Model], data: Array, delays: Array) -> Array:
    """Variable projection on many small problems at once. Each leaves the loop when its step is lost in its noise."""
    shape = delays.shape
    count = delays.shape[-1]
    delays = delays.reshape(-1, count).copy()
    data = data.reshape(-1, data.shape[-1])
    rows = np.arange(len(data))
    identity = np.eye(count)
    energy = power(data).sum(-1)
    for _ in range(_POLISH_STEPS):
        both = np.concatenate(model_of(rows)(delays[rows]), axis=-2)
        adjoint = both.conj()
        gram = adjoint @ both.swapaxes(-1, -2)
        match = adjoint @ data[rows, :, None]
        own = gram[:, :count, :count]
        cross = gram[:, count:, :count]
        ridge = (1e-13 * abs(own).max(axis=(1, 2), keepdims=True) + 1e-300) * identity
        solved = np.linalg.solve(own + ridge, np.concatenate([match[:, :count], _hermitian(cross)], axis=-1))
        amplitude = solved[..., :1]
        hessian = (
            amplitude.conj() * (gram[:, count:, count:] - cross @ solved[..., 1:]) * amplitude.swapaxes(1, 2)
        ).real
        gradient = (amplitude.conj() * (match[:, count:] - cross @ amplitude)).real
        step = np.linalg.solve(hessian * (1 + 1e-9 * identity) + 1e-300 * identity, gradient)
        delays[rows] += np.fmin(np.fmax(step[..., 0], -0.4), 0.4)
        cost = energy[rows] - (amplitude.conj() * match[:, :count]).real.sum((1, 2))
        rows = rows[((step * gradient).sum((1, 2)) > 0.3 * cost / data.shape[-1]) & (abs(step).max((1, 2)) > 1e-9)]
        if not len(rows):
            break
    return delays.reshape(shape)
