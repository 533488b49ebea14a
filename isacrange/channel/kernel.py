"""The compiled passes over every cell of a frame. Complex arrays come as real views of twice the width.

`sent` has shape (ports, symbols, 2N), and `residual` (antennas, symbols, 2N). `weights` has one row for each symbol, or
one row for all. `piece` and `row` are as `scratch_for` gives them.
"""

import numpy as np

from isacrange.channel.exponentials import add_exponential, correlations
from isacrange.channel.groups import GROUP
from isacrange.core.arrays import Array
from isacrange.core.compiling import announced, compiled, inner
from isacrange.core.lanes import load, splat, store, summed


@compiled
def powers(energy: Array, weights: Array, block: int, out: Array) -> None:
    """From |x|², add up each block's Σ w·|x|², its two moments as in `Channel`, and its count of cells."""
    for symbol in range(len(energy)):
        index = symbol // block
        size = block if (index + 1) * block < len(energy) else len(energy) - index * block
        offset = np.float32(symbol % block - (size - 1) / 2)
        curve = np.float32(offset * offset - (size * size - 1) / 12)
        given, weight = energy[symbol], weights[symbol % len(weights)]
        total, lever, bend, cells = out[0, index], out[1, index], out[2, index], out[3, index]
        for i in range(len(given)):
            total[i] += given[i] * weight[i]
            cells[i] += np.float32(given[i] * weight[i] > 0)
        for i in range(len(given)):
            lever[i] += given[i] * weight[i] * offset
            bend[i] += given[i] * weight[i] * curve


@compiled
def matched(sent: Array, residual: Array, weights: Array, taper: Array, out: Array) -> None:
    """Add Σ taper·w·conj(x)·residual to `out`, of shape (antennas, ports, blocks, 2N). A block is as long
    as `taper`.
    """
    for antenna in range(len(residual)):
        for symbol in range(residual.shape[1]):
            y, weight, factor = residual[antenna, symbol], weights[symbol % len(weights)], taper[symbol % len(taper)]
            for port in range(len(sent)):
                x, total = sent[port, symbol], out[antenna, port, symbol // len(taper)]
                for i in range(len(weight)):
                    xr, xi, w = x[2 * i], x[2 * i + 1], weight[i] * factor
                    total[2 * i] += w * (xr * y[2 * i] + xi * y[2 * i + 1])
                    total[2 * i + 1] += w * (xr * y[2 * i + 1] - xi * y[2 * i])


@compiled
def less_still(sent: Array, channel: Array, given: Array, out: Array, cells: Array, scratch: Array) -> None:
    """Fill out = given − Σ x·channel, and its power as a mean over the antennas. Both are 0 in the empty cells.

    `channel` has shape (antennas, ports, 2N), and `scratch` is zeros of shape (3, 2N).
    """
    n, share = cells.shape[1], np.float32(1 / len(out))
    others, used, row = scratch[0], scratch[1], scratch[2]
    for symbol in range(out.shape[1]):
        total = cells[symbol]
        for i in range(n):
            total[i] = 0
        for antenna in range(len(out)):
            y, result = given[antenna, symbol], out[antenna, symbol]
            if len(sent) > 1:  # all ports but the last
                for i in range(n):
                    others[2 * i], others[2 * i + 1], used[i] = y[2 * i], y[2 * i + 1], 0
                for port in range(len(sent) - 1):
                    x, h = sent[port, symbol], channel[antenna, port]
                    for i in range(n):
                        xr, xi, hr, hi = x[2 * i], x[2 * i + 1], h[2 * i], h[2 * i + 1]
                        others[2 * i] -= xr * hr - xi * hi
                        others[2 * i + 1] -= xr * hi + xi * hr
                        used[i] += xr * xr + xi * xi
                y = others
            x, h = sent[-1, symbol], channel[antenna, -1]
            for i in range(n):
                xr, xi, hr, hi = x[2 * i], x[2 * i + 1], h[2 * i], h[2 * i + 1]
                kept = np.float32(used[i] + xr * xr + xi * xi > 0)
                er, ei = kept * (y[2 * i] - (xr * hr - xi * hi)), kept * (y[2 * i + 1] - (xr * hi + xi * hr))
                row[2 * i], row[2 * i + 1] = er, ei
                total[i] += share * (er * er + ei * ei)
            for i in range(2 * n):  # `out` may be `given`, which would keep the loop above from running on vectors
                result[i] = row[i]


@inner
def _is_filled(sent: Array, symbol: int) -> bool:
    """A grid of pilots alone leaves most symbols empty."""
    for port in range(len(sent)):
        x = sent[port, symbol]
        for i in range(len(x)):
            if x[i] != 0:
                return True
    return False


@compiled
def add_movers(sent: Array, firsts: Array, rates: Array, gains: Array, piece: Array, row: Array, out: Array) -> None:
    """Add Σ gain·x·tone. On each symbol, a mover is one tone; `gains` has shape (movers, antennas, ports)."""
    for symbol in range(sent.shape[1]):
        for antenna in range(len(out) * _is_filled(sent, symbol)):
            for port in range(len(sent)):
                for mover in range(len(gains)):
                    add_exponential(
                        gains[mover, antenna, port] * firsts[mover, symbol], rates[mover, symbol], piece, row
                    )
                x, total = sent[port, symbol], out[antenna, symbol]
                for i in range(len(x) // 2):
                    xr, xi, hr, hi = x[2 * i], x[2 * i + 1], row[2 * i], row[2 * i + 1]
                    total[2 * i] += xr * hr - xi * hi
                    total[2 * i + 1] += xr * hi + xi * hr
                for i in range(len(row)):
                    row[i] = 0


@compiled
def match_movers(
    sent: Array, residual: Array, weights: Array, firsts: Array, rates: Array, piece: Array, row: Array, out: Array
) -> None:
    """Fill Σ w·conj(x·tone)·residual over each filled symbol, plain and times the subcarrier's number.

    `out` has shape (2, movers, antennas, ports, symbols).
    """
    for symbol in range(sent.shape[1]):
        weight = weights[symbol % len(weights)]
        for antenna in range(len(residual) * _is_filled(sent, symbol)):
            for port in range(len(sent)):
                x, y = sent[port, symbol], residual[antenna, symbol]
                for i in range(len(weight)):
                    xr, xi, yr, yi = x[2 * i], x[2 * i + 1], weight[i] * y[2 * i], weight[i] * y[2 * i + 1]
                    row[2 * i], row[2 * i + 1] = xr * yr + xi * yi, xr * yi - xi * yr
                for mover in range(len(firsts)):
                    plain, ramp = correlations(firsts[mover, symbol], rates[mover, symbol], piece, row)
                    out[0, mover, antenna, port, symbol], out[1, mover, antenna, port, symbol] = plain, ramp


@compiled
def group_sums(values: Array, tones: Array, out: Array) -> None:
    """Fill Σ tones·values over each group of subcarriers of each symbol. A group fills the lanes of one vector."""
    whole = len(tones) // GROUP
    for symbol in range(len(values)):
        row = values[symbol]
        for index in range(whole):
            out[symbol, index] = summed(load(row, index) * load(tones, index))
        for i in range(whole * GROUP, len(tones)):
            out[symbol, whole] += row[i] * tones[i]


@announced
def cell_powers(residual: Array, out: Array) -> None:
    """Fill each cell's |residual|², as a mean over the first axis."""
    share = np.float32(1 / len(residual))
    for symbol in range(len(out)):
        total = out[symbol]
        for i in range(len(total)):
            total[i] = 0
        for antenna in range(len(residual)):
            y = residual[antenna, symbol]
            for i in range(len(total)):
                total[i] += share * (y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1])


@compiled
def cell_weights(groups: Array, tones: Array, values: Array, out: Array, sums: Array) -> None:
    """Fill each cell's weight, from those of its group and its subcarrier, and add Σ w·values over the symbols."""
    whole = len(tones) // GROUP
    for symbol in range(len(out)):
        row, given = out[symbol], values[symbol]
        for index in range(whole):
            weights = splat(row, groups[symbol, index]) * load(tones, index)
            store(row, index, weights)
            store(sums, index, load(sums, index) + weights * load(given, index))
        for i in range(whole * GROUP, len(tones)):
            row[i] = groups[symbol, whole] * tones[i]
            sums[i] += row[i] * given[i]


@compiled
def symbol_gains(received: Array, residual: Array, energy: Array, weights: Array, symbols: Array, out: Array) -> None:
    """With m = received − residual, add these symbols' Σ w·conj(m)·residual (two rows) and Σ w·|m|² to `out`."""
    for antenna in range(len(residual)):
        for symbol in symbols:
            y, e, used, weight = (
                received[antenna, symbol],
                residual[antenna, symbol],
                energy[symbol],
                weights[symbol % len(weights)],
            )
            along = across = expected = np.float32(0)
            for i in range(len(weight)):
                mr, mi, w = y[2 * i] - e[2 * i], y[2 * i + 1] - e[2 * i + 1], weight[i] * np.float32(used[i] > 0)
                along += w * (mr * e[2 * i] + mi * e[2 * i + 1])
                across += w * (mr * e[2 * i + 1] - mi * e[2 * i])
                expected += w * (mr * mr + mi * mi)
            out[0, symbol] += along
            out[1, symbol] += across
            out[2, symbol] += expected


@compiled
def add_rows(factors: Array, rows: Array, base: Array, added: Array, total: Array) -> None:
    """Fill added = Σ factors·rows, and total = base + added, for a few complex factors."""
    for symbol in range(len(base)):
        out, given, result = added[symbol], base[symbol], total[symbol]
        for i in range(len(out)):
            out[i] = 0
        for index in range(len(factors)):
            row, cos, sin = rows[index, symbol], factors[index].real, factors[index].imag
            for i in range(len(out) // 2):
                out[2 * i] += cos * row[2 * i] - sin * row[2 * i + 1]
                out[2 * i + 1] += sin * row[2 * i] + cos * row[2 * i + 1]
        for i in range(len(out)):
            result[i] = given[i] + out[i]


@compiled
def turn_symbols(received: Array, changes: Array, out: Array, residual: Array) -> None:
    """Fill out = received·(1 + change), with one change for each symbol, and add the difference to `residual`."""
    for antenna in range(len(residual)):
        for symbol in range(residual.shape[1]):
            y, result, e = received[antenna, symbol], out[antenna, symbol], residual[antenna, symbol]
            cos, sin = np.float32(changes[symbol].real), np.float32(changes[symbol].imag)
            for i in range(len(y) // 2):
                real, imag = cos * y[2 * i] - sin * y[2 * i + 1], sin * y[2 * i] + cos * y[2 * i + 1]
                result[2 * i], result[2 * i + 1] = y[2 * i] + real, y[2 * i + 1] + imag
                e[2 * i] += real
                e[2 * i + 1] += imag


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


@compiled
def series_sums(values: Array, weights: Array, series: Array, out: Array) -> None:
    """Add Σ w·conj(s)·values over the symbols, for each of `series` in time. `out` has shape (series, 2N)."""
    for symbol in range(len(values)):
        y, weight = values[symbol], weights[symbol]
        for row in range(len(series)):
            sr, si, total = series[row, symbol].real, series[row, symbol].imag, out[row]
            for i in range(len(weight)):
                total[2 * i] += weight[i] * (sr * y[2 * i] + si * y[2 * i + 1])
                total[2 * i + 1] += weight[i] * (sr * y[2 * i + 1] - si * y[2 * i])


@compiled
def less_products(
    in_time: Array, in_frequency: Array, row: Array, received: Array, out: Array, residual: Array
) -> None:
    """Fill out = received − Σ in_time·in_frequency, for a few rows of each, and take the same from `residual`."""
    for symbol in range(len(out)):
        for index in range(len(in_time)):
            sr, si, shape = in_time[index, symbol].real, in_time[index, symbol].imag, in_frequency[index]
            for i in range(len(row) // 2):
                row[2 * i] += sr * shape[2 * i] - si * shape[2 * i + 1]
                row[2 * i + 1] += sr * shape[2 * i + 1] + si * shape[2 * i]
        y, result, e = received[symbol], out[symbol], residual[symbol]
        for i in range(len(row)):
            result[i], e[i], row[i] = y[i] - row[i], e[i] - row[i], 0


@compiled
def plain_sums(sent: Array, received: Array, still: Array, taper: Array, row: Array, out: Array, energy: Array) -> None:
    """For one port and antenna, and e = y − x·still: add each block's Σ conj(x)·e, plain and tapered, to `out`, of
    shape (2, blocks, 2N); and each subcarrier's Σ|e|² over the cells in use to `energy`.
    """
    for symbol in range(len(sent)):
        x, y, factor = sent[symbol], received[symbol], taper[symbol % len(taper)]
        for i in range(len(energy)):
            xr, xi, hr, hi = x[2 * i], x[2 * i + 1], still[2 * i], still[2 * i + 1]
            er, ei = y[2 * i] - (xr * hr - xi * hi), y[2 * i + 1] - (xr * hi + xi * hr)
            row[2 * i], row[2 * i + 1] = xr * er + xi * ei, xr * ei - xi * er
            energy[i] += (er * er + ei * ei) * np.float32(xr * xr + xi * xi > 0)
        mean, slope = out[0, symbol // len(taper)], out[1, symbol // len(taper)]
        for i in range(len(mean)):
            mean[i] += row[i]
            slope[i] += factor * row[i]
