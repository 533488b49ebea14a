"""The plain ways to do what isacrange does, written with care so that the ratios are fair.

As a script, this is the plain Monte Carlo loop: `python -m benchmarks.baselines RUNS`.
"""

import json
import sys

import numpy as np
from scipy import linalg

from isacrange.core.arrays import Array
from isacrange.filters.dense import dense_weights
from isacrange.waveform.constellations import qam


def toeplitz_weights(tx: Array, notch_bins: int, regularisation: float = 0.1) -> Array:
    """The Toeplitz form with batched FFTs, and scipy's Levinson solver for each symbol."""
    powers = abs(tx.astype(complex)) ** 2
    columns = np.fft.rfft(powers)[:, : 2 * notch_bins + 1]
    columns[:, 0] += regularisation
    middle = np.eye(2 * notch_bins + 1, dtype=complex)[notch_bins]
    taps = np.array([linalg.solve_toeplitz(column, middle, check_finite=False) for column in columns])
    gains = np.fft.irfft(taps[:, notch_bins:], tx.shape[1])
    return tx * gains * (tx.shape[1] / (gains * powers).sum(axis=1, keepdims=True))


def textbook_pencil(response: Array, count: int) -> Array:
    """Delays in bins by Hua and Sarkar's pencil of length N/3, from the SVD of the whole Hankel matrix."""
    n = len(response)
    hankel = linalg.hankel(response[: n - n // 3], response[n - n // 3 - 1 :])
    signal = linalg.svd(hankel, full_matrices=False, check_finite=False)[2][:count].T
    poles = np.linalg.eigvals(np.linalg.pinv(signal[:-1]) @ signal[1:])
    return np.sort(-np.angle(poles) / (2 * np.pi) * n % n)


def plain_simulation(runs: int) -> dict[str, float]:
    """The efficiencies that `isacrange simulate --const 256qam` gives with the pencil, one run at a time."""
    from scipy.signal.windows import dpss

    rng, n, symbols, points = np.random.default_rng(0), 256, 8, qam(256)
    delays = np.array([60.9, 90.9]) * 2 * 50e6 / 299_792_458
    atoms = np.exp(-2j * np.pi * np.outer(delays, np.arange(n)) / n)
    basis = dpss(n, 27, 68).T * np.exp(-2j * np.pi * 23 * np.arange(n) / n)[:, None]
    errors: dict[str, list[Array]] = {}
    for _ in range(runs):
        x = points[rng.integers(256, size=(symbols, n))]
        x /= np.sqrt(np.mean(abs(x) ** 2, axis=1, keepdims=True))
        y = x * (np.sqrt(10) * np.exp(2j * np.pi * rng.random(2)) @ atoms)
        y += (rng.standard_normal(x.shape) + 1j * rng.standard_normal(x.shape)) / np.sqrt(2)
        weights = {"mf": x, "rf": 1 / x.conj(), "wiener": x / (abs(x) ** 2 + 1 / 20)}
        weights["roi-mmf"] = np.array([dense_weights(symbol, notch_bins=50) for symbol in x])
        responses = {name: (w.conj() * y).mean(axis=0) for name, w in weights.items()}
        gram = (basis.conj().T * (abs(x) ** 2).sum(axis=0)) @ basis
        responses["roi-ls"] = basis @ np.linalg.solve(gram, basis.conj().T @ (x.conj() * y).sum(axis=0))
        for name, response in responses.items():
            errors.setdefault(name, []).append(textbook_pencil(response, 2) - delays)
    bound = 6 / ((2 * np.pi) ** 2 * 10 * symbols * n)
    return {name: float(np.sqrt(np.mean(np.square(values)) / bound)) for name, values in errors.items()}


if __name__ == "__main__":
    print(json.dumps(plain_simulation(int(sys.argv[1]))))
