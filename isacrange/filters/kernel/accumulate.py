"""One pass over a frame for each set of sums. `tx` and `rx` are (symbols, 2N) views of complex arrays."""

import numpy as np

from isacrange.arrays import Array
from isacrange.filters.kernel.compiling import compiled


@compiled
def block_sums(tx: Array, rx: Array, block: int, b: Array, p: Array, moments: Array, left: Array) -> tuple[float, int]:
    """Fill b = Σ conj(x)·y, p = Σ|x|², the two `moments` of |x|², and left = Σ|y|² − |b|²/p, for each block.

    Returns the sum of `left` over the occupied cells, and its degrees of freedom. Double precision keeps that
    difference meaningful beside a strong leakage.
    """
    n = p.shape[1]
    real, imag, weight, lever, bend = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    energy, scatter, freedom = np.empty(n), 0.0, 0
    for j in range(len(p)):
        first, last = j * block, min((j + 1) * block, len(tx))
        for i in range(n):
            real[i] = imag[i] = weight[i] = lever[i] = bend[i] = energy[i] = 0.0
        for symbol in range(first, last):
            x, y, offset = tx[symbol], rx[symbol], symbol - (first + last - 1) / 2
            curve = offset * offset - ((last - first) ** 2 - 1) / 12
            for i in range(n):
                xr, xi = np.float64(x[2 * i]), np.float64(x[2 * i + 1])
                yr, yi = np.float64(y[2 * i]), np.float64(y[2 * i + 1])
                sent = xr * xr + xi * xi
                real[i] += xr * yr + xi * yi
                imag[i] += xr * yi - xi * yr
                weight[i] += sent
                lever[i] += sent * offset
                bend[i] += sent * curve
                energy[i] += (yr * yr + yi * yi) * (sent > 0)
                freedom += int(sent > 0)
        b_row, p_row, first_moment, second_moment = b[j], p[j], moments[0, j], moments[1, j]
        for i in range(n):
            b_row[2 * i], b_row[2 * i + 1], p_row[i] = real[i], imag[i], weight[i]
        for i in range(n):
            first_moment[i], second_moment[i] = lever[i], bend[i]
        for i in range(n):
            energy[i] -= (real[i] * real[i] + imag[i] * imag[i]) / (weight[i] + 1e-300)
            freedom -= weight[i] > 0
            scatter += energy[i]
        left_row = left[j]
        for i in range(n):
            left_row[i] = energy[i]
    return scatter, freedom


@compiled
def weighted_sums(tx: Array, rx: Array, gains: Array, symbols: int, out: Array) -> None:
    """For w = x·gains and each frame of `symbols` rows, add Σ conj(w)·y (two rows), Σ conj(w)·x and Σ|w|² to `out`."""
    for symbol in range(len(tx)):
        x, y, g, sums = tx[symbol], rx[symbol], gains[symbol], out[symbol // symbols]
        real, imag, signal, noise = sums[0], sums[1], sums[2], sums[3]
        for i in range(len(g)):
            xr, xi, yr, yi = x[2 * i], x[2 * i + 1], y[2 * i], y[2 * i + 1]
            wr, wi = xr * g[i], xi * g[i]
            real[i] += wr * yr + wi * yi
            imag[i] += wr * yi - wi * yr
            signal[i] += wr * xr + wi * xi
            noise[i] += wr * wr + wi * wi
