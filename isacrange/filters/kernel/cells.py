"""The passes over every cell of a frame that cleaning it takes. Complex arrays come as views of twice the width."""

import numpy as np

from isacrange.arrays import Array
from isacrange.filters.kernel.compiling import compiled


@compiled
def weighted_channel(tx: Array, rx: Array, weights: Array, out: Array) -> None:
    """Add Σ w·conj(x)·y (two rows) and Σ w·|x|² over all symbols to `out`."""
    real, imag, sent = out[0], out[1], out[2]
    for symbol in range(len(tx)):
        x, y, w = tx[symbol], rx[symbol], weights[symbol]
        for i in range(len(w)):
            xr, xi, yr, yi = x[2 * i], x[2 * i + 1], y[2 * i], y[2 * i + 1]
            real[i] += w[i] * (xr * yr + xi * yi)
            imag[i] += w[i] * (xr * yi - xi * yr)
            sent[i] += w[i] * (xr * xr + xi * xi)


@compiled
def unexplained(tx: Array, rx: Array, channel: Array, left: Array, level: Array) -> None:
    """Fill left = y − x·channel and level = |left|², both 0 in empty cells."""
    for symbol in range(len(tx)):
        x, y, e, row = tx[symbol], rx[symbol], left[symbol], level[symbol]
        for i in range(len(row)):
            xr, xi, hr, hi = x[2 * i], x[2 * i + 1], channel[2 * i], channel[2 * i + 1]
            used = np.float32(xr * xr + xi * xi > 0)
            er, ei = used * (y[2 * i] - xr * hr + xi * hi), used * (y[2 * i + 1] - xr * hi - xi * hr)
            e[2 * i], e[2 * i + 1], row[i] = er, ei, er * er + ei * ei


@compiled
def faults(b: Array, p: Array, left: Array, group: int, channel: Array, gains: Array, patches: Array) -> None:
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
        for first in range(0, n, group):
            total, used = 0.0, 0
            for i in range(first, min(first + group, n)):
                total += left_row[i]
                used += p_row[i] > 0
            patches[j, first // group] = total / max(used, 1)


@compiled
def group_levels(level: Array, used: Array, scale: Array, group: int, out: Array) -> None:
    """The mean of level·scale over the used cells of each `group` of subcarriers, in each symbol."""
    n = level.shape[1]
    values, counts = np.zeros(out.shape[1] * group, np.float32), np.zeros(out.shape[1] * group, np.float32)
    for symbol in range(len(level)):
        row, mask = level[symbol], used[symbol]
        for i in range(n):
            values[i], counts[i] = row[i] * scale[i] * mask[i], mask[i]
        for index in range(out.shape[1]):
            total, count = np.float32(0), np.float32(0)
            for i in range(group):
                total += values[np.uint64(index * group + i)]
                count += counts[np.uint64(index * group + i)]
            out[symbol, index] = total / max(count, np.float32(1))


@compiled
def spread_weights(level: Array, used: Array, patches: Array, group: int, weights: Array, totals: Array) -> None:
    """Give each used cell its group's weight, and add each subcarrier's Σ weight·level and used cells to `totals`."""
    n = level.shape[1]
    wide, total, count = np.empty(patches.shape[1] * group, np.float32), totals[0], totals[1]
    for symbol in range(len(level)):
        for index in range(patches.shape[1]):
            for i in range(group):
                wide[np.uint64(index * group + i)] = patches[symbol, index]
        row, mask, w = level[symbol], used[symbol], weights[symbol]
        for i in range(n):
            w[i] = wide[i] * mask[i]
            total[i] += wide[i] * mask[i] * row[i]
            count[i] += mask[i]


@compiled
def symbol_gains(tx: Array, left: Array, channel: Array, weights: Array, out: Array) -> None:
    """For each symbol, the multiple of x·channel that fits `left` best."""
    for symbol in range(len(tx)):
        x, e, w = tx[symbol], left[symbol], weights[symbol]
        along, across, expected = np.float32(0), np.float32(0), np.float32(1e-30)
        for i in range(len(w)):
            mr = x[2 * i] * channel[2 * i] - x[2 * i + 1] * channel[2 * i + 1]
            mi = x[2 * i] * channel[2 * i + 1] + x[2 * i + 1] * channel[2 * i]
            along += w[i] * (mr * e[2 * i] + mi * e[2 * i + 1])
            across += w[i] * (mr * e[2 * i + 1] - mi * e[2 * i])
            expected += w[i] * (mr * mr + mi * mi)
        out[2 * symbol], out[2 * symbol + 1] = along / expected, across / expected


@compiled
def scaled(values: Array, weights: Array, out: Array) -> None:
    """values·√weights."""
    for symbol in range(len(values)):
        row, w, result = values[symbol], weights[symbol], out[symbol]
        for i in range(len(w)):
            root = np.sqrt(w[i])
            result[2 * i], result[2 * i + 1] = row[2 * i] * root, row[2 * i + 1] * root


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
