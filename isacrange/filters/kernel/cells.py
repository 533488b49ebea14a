"""The passes over every cell of a frame that cleaning it takes. Complex arrays come as views of twice the width."""

import numpy as np

from isacrange.arrays import Array
from isacrange.filters.kernel.compiling import compiled

GROUP = 16
"""Subcarriers that share a level within a symbol: 0.6 MHz by default, which is narrower than a Bluetooth burst."""


@compiled
def _unexplained(x: Array, y: Array, channel: Array, real: Array, imag: Array) -> None:
    """Fill y − x·channel for one symbol, and 0 in its empty cells."""
    for i in range(len(x) // 2):
        xr, xi, hr, hi = x[2 * i], x[2 * i + 1], channel[2 * i], channel[2 * i + 1]
        used = np.float32(xr * xr + xi * xi > 0)
        real[i], imag[i] = used * (y[2 * i] - xr * hr + xi * hi), used * (y[2 * i + 1] - xr * hi - xi * hr)


@compiled
def _spread(groups: Array, wide: Array) -> None:
    for index in range(len(groups)):
        for i in range(GROUP):
            wide[np.uint64(index * GROUP + i)] = groups[index]


@compiled
def survey(
    tx: Array, rx: Array, channel: Array, tones: Array, common: float, loud: float, step: int, out: tuple[Array, ...]
) -> None:
    """Measure what `channel` leaves of every `step`-th symbol, and weigh its groups of subcarriers by that.

    `tones` are the subcarriers' weights. A group whose level is over `loud`·`common` gets the weight common/level.
    With e = y − x·channel, `out` is the groups' levels and their weights; the rows Σ w·conj(x)·e (two), Σ w·|x|²,
    Σ w·|e|² and the number of cells; and each symbol's multiple of x·channel that fits e best.
    """
    levels, weights, sums, gains = out
    n, size = len(tones), levels.shape[1] * GROUP
    real, imag, level = np.zeros(size, np.float32), np.zeros(size, np.float32), np.zeros(size, np.float32)
    used, wide = np.zeros(size, np.float32), np.zeros(size, np.float32)
    along_x, across_x, sent, left, cells = sums[0], sums[1], sums[2], sums[3], sums[4]
    for symbol in range(0, len(tx), step):
        x = tx[symbol]
        _unexplained(x, rx[symbol], channel, real, imag)
        for i in range(n):
            level[i] = (real[i] * real[i] + imag[i] * imag[i]) * tones[i]
            used[i] = np.float32((x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]) * tones[i] > 0)
        for index in range(levels.shape[1]):
            total, count = np.float32(0), np.float32(0)
            for i in range(GROUP):
                total += level[np.uint64(index * GROUP + i)]
                count += used[np.uint64(index * GROUP + i)]
            levels[symbol, index] = mean = total / max(count, np.float32(1))
            weights[symbol, index] = common / mean if mean > loud * common else 1
        _spread(weights[symbol], wide)
        for i in range(n):
            xr, xi, er, ei, w = x[2 * i], x[2 * i + 1], real[i], imag[i], wide[i]
            real[i], imag[i], level[i] = w * (xr * er + xi * ei), w * (xr * ei - xi * er), w * (xr * xr + xi * xi)
            wide[i] = w * (er * er + ei * ei)
        along, across, expected = np.float32(0), np.float32(0), np.float32(1e-30)
        for i in range(n):
            hr, hi = channel[2 * i], channel[2 * i + 1]
            along += tones[i] * (hr * real[i] + hi * imag[i])
            across += tones[i] * (hr * imag[i] - hi * real[i])
            expected += tones[i] * level[i] * (hr * hr + hi * hi)
        gains[symbol] = complex(along / expected, across / expected)
        for i in range(n):
            along_x[i] += real[i]
            across_x[i] += imag[i]
        for i in range(n):
            sent[i] += level[i]
            left[i] += wide[i]
        for i in range(n):
            cells[i] += used[i]


@compiled
def series_sums(tx: Array, rx: Array, channel: Array, weights: Array, series: Array, out: Array) -> None:
    """With e = y − x·channel, add up Σ w·conj(s)·x and Σ w·conj(s)·e for s = x and for each of `series` in time.

    `out` has shape (1 + series, 4, N), with real and imaginary parts in rows of their own.
    """
    n = out.shape[2]
    real, imag, wide = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(weights.shape[1] * GROUP, np.float32)
    x_real, x_imag = np.empty(n, np.float32), np.empty(n, np.float32)
    for symbol in range(len(tx)):
        x, sent, along, across = tx[symbol], out[0, 0], out[0, 2], out[0, 3]
        _unexplained(x, rx[symbol], channel, real, imag)
        _spread(weights[symbol], wide)
        for i in range(n):
            x_real[i], x_imag[i] = x[2 * i], x[2 * i + 1]
        for i in range(n):
            sent[i] += wide[i] * (x_real[i] * x_real[i] + x_imag[i] * x_imag[i])
            along[i] += wide[i] * (x_real[i] * real[i] + x_imag[i] * imag[i])
            across[i] += wide[i] * (x_real[i] * imag[i] - x_imag[i] * real[i])
        for row in range(len(series)):
            sr, si = series[row, symbol].real, series[row, symbol].imag
            for part, (first, second) in enumerate(((x_real, x_imag), (real, imag))):
                along, across = out[row + 1, 2 * part], out[row + 1, 2 * part + 1]
                for i in range(n):
                    along[i] += wide[i] * (sr * first[i] + si * second[i])
                    across[i] += wide[i] * (sr * second[i] - si * first[i])


@compiled
def less_products(values: Array, in_time: Array, in_frequency: Array, out: Array) -> None:
    """Fill out = values − Σ in_time·in_frequency, for a few complex rows of each. `in_frequency` is a real view."""
    for symbol in range(len(values)):
        result = out[symbol]
        for row in range(len(in_time)):
            given = values[symbol] if row == 0 else result
            sr, si, shape = in_time[row, symbol].real, in_time[row, symbol].imag, in_frequency[row]
            for i in range(len(result) // 2):
                real = given[2 * i] - sr * shape[2 * i] + si * shape[2 * i + 1]
                imag = given[2 * i + 1] - sr * shape[2 * i + 1] - si * shape[2 * i]
                result[2 * i], result[2 * i + 1] = real, imag


@compiled
def weighted(tx: Array, rx: Array, weights: Array, tones: Array, turns: Array, tx_out: Array, rx_out: Array) -> None:
    """Fill x·√w and y·√w·turn, from the weights of each symbol's groups and of the subcarriers."""
    wide, roots = np.empty(weights.shape[1] * GROUP, np.float32), np.sqrt(tones)
    for symbol in range(len(tx)):
        x, y, sent, got, cos, sin = (
            tx[symbol],
            rx[symbol],
            tx_out[symbol],
            rx_out[symbol],
            turns[symbol].real,
            turns[symbol].imag,
        )
        _spread(np.sqrt(weights[symbol]), wide)
        for i in range(len(tones)):
            sent[2 * i], sent[2 * i + 1] = x[2 * i] * wide[i] * roots[i], x[2 * i + 1] * wide[i] * roots[i]
        for i in range(len(tones)):
            yr, yi = y[2 * i] * wide[i] * roots[i], y[2 * i + 1] * wide[i] * roots[i]
            got[2 * i], got[2 * i + 1] = cos * yr - sin * yi, sin * yr + cos * yi


@compiled
def faults(b: Array, p: Array, left: Array, channel: Array, gains: Array, patches: Array) -> None:
    """From block sums, fill the mean `channel`, each block's complex gain against it, and `left` summed in groups."""
    n = p.shape[1]
    real, imag, weight = np.zeros(n), np.zeros(n), np.zeros(n)
    for j in range(len(p)):
        b_row, p_row = b[j], p[j]
        for i in range(n):
            real[i] += b_row[2 * i]
            imag[i] += b_row[2 * i + 1]
            weight[i] += p_row[i]
    for i in range(n):
        real[i], imag[i] = real[i] / (weight[i] + 1e-300), imag[i] / (weight[i] + 1e-300)
        channel[2 * i], channel[2 * i + 1] = real[i], imag[i]
    for j in range(len(p)):
        b_row, p_row, left_row = b[j], p[j], left[j]
        along, across, expected = 0.0, 0.0, 1e-300
        for i in range(n):
            along += real[i] * b_row[2 * i] + imag[i] * b_row[2 * i + 1]
            across += real[i] * b_row[2 * i + 1] - imag[i] * b_row[2 * i]
            expected += p_row[i] * (real[i] * real[i] + imag[i] * imag[i])
        gains[2 * j], gains[2 * j + 1] = along / expected, across / expected
        for first in range(0, n, GROUP):
            total, used = 0.0, 0
            for i in range(first, min(first + GROUP, n)):
                total += left_row[i]
                used += p_row[i] > 0
            patches[j, first // GROUP] = total / max(used, 1)


@compiled
def through_curve(wave: Array, curve: Array) -> None:
    """Multiply each sample s by c₁|s| + c₂|s|² + c₃|s|³, in place."""
    r1, i1, r2, i2, r3, i3 = curve[0], curve[1], curve[2], curve[3], curve[4], curve[5]
    for symbol in range(len(wave)):
        row = wave[symbol]
        for i in range(len(row) // 2):
            sr, si = row[2 * i], row[2 * i + 1]
            size = np.sqrt(sr * sr + si * si)
            gr, gi = size * (r1 + size * (r2 + size * r3)), size * (i1 + size * (i2 + size * i3))
            row[2 * i], row[2 * i + 1] = sr * gr - si * gi, sr * gi + si * gr
