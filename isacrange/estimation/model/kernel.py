"""The compiled passes over a cube, whose rows of N tones come as real views of twice the width.

Whatever its place, an echo is one pure tone along each row. That keeps range walk exact at no cost. `piece` and
`row` are as `scratch_for` gives them.
"""

import math

import numpy as np

from isacrange.channel.exponentials import add_exponential, correlations, phasor
from isacrange.core.arrays import Array
from isacrange.core.compiling import announced, compiled, inner

_TURN = 2 * np.pi


@inner
def _within(turn: float, size: int, order: int) -> complex:
    """The mean (order 0), slope or bend of a phasor that makes `turn` radians on each of a block's symbols."""
    real, imag, energy = 0.0, 0.0, 1e-300
    for symbol in range(size):
        offset = symbol - (size - 1) / 2
        shape = 1.0 if order == 0 else offset if order == 1 else offset * offset - (size * size - 1) / 12
        real, imag = real + shape * math.cos(turn * offset), imag + shape * math.sin(turn * offset)
        energy += shape * shape
    return complex(real / energy, imag / energy)


@inner
def _turned(value: complex, factor: float) -> complex:
    """j·factor·value."""
    return complex(-factor * value.imag, factor * value.real)


@announced
def waves(
    parameters: Array,
    antenna: Array,
    positions: Array,
    times: Array,
    sizes: Array,
    symbol: float,
    n: int,
    stretch: tuple[float, float],
    carrier: float,
    order: int,
    across: Array,
    along: Array,
    firsts: Array,
    rates: Array,
) -> None:
    """Fill each echo's phasors `across` the antennas and `along` the blocks; and on each row, its value on the first
    tone and its radians for each further one. `order` picks a polynomial within the blocks."""
    lowest = -(n - 1) / 2 / n
    for echo in range(len(parameters)):
        elevation, angle, speed, delay = (
            parameters[echo, 0],
            parameters[echo, 1],
            parameters[echo, 2],
            parameters[echo, 3],
        )
        full = _within(_TURN * speed * symbol, sizes[0] if symbol else 1, order)
        last = _within(_TURN * speed * symbol, sizes[-1] if symbol else 1, order)
        for block in range(len(times)):
            along[echo, block] = phasor(_TURN * speed * times[block]) * (full if sizes[block] == sizes[0] else last)
        for index in range(len(positions)):
            ahead = elevation * positions[index, 0] + angle * positions[index, 1]
            plane = phasor(_TURN * ahead)
            across[echo, index] = plane if antenna[echo] < 0 else complex(1.0 if antenna[echo] == index else 0.0, 0.0)
            for block in range(len(times)):
                row, walk = index * len(times) + block, stretch[0] * ahead + stretch[1] * speed * times[block]
                turn = phasor(_TURN * ((walk - delay) * lowest - walk * carrier))
                firsts[row, echo], rates[row, echo] = (
                    across[echo, index] * along[echo, block] * turn,
                    _TURN / n * (walk - delay),
                )


@compiled
def subtract(
    sums: Array,
    share: float,
    weights: Array,
    gains: Array,
    firsts: Array,
    rates: Array,
    piece: Array,
    row: Array,
    out: Array,
) -> None:
    """Fill out = share·sums − Σ weights·Σ echoes, with `weights` and `firsts` for each polynomial within the blocks.

    The rows run over looks, antennas and blocks. They are worked out in the precision of `row`.
    """
    for index in range(len(sums)):
        result, (look, own) = out[index], divmod(index, len(rates))
        for order in range(len(firsts)):
            for echo in range(len(gains)):
                if firsts[order, own, echo] != 0:  # a leakage is on one antenna only
                    add_exponential(gains[echo, look] * firsts[order, own, echo], rates[own, echo], piece, row)
            weight = weights[order, index % weights.shape[1]]
            if order == 0:
                given, kept = sums[index], row.dtype.type(share)
                for i in range(len(weight)):
                    result[2 * i] = kept * given[2 * i] - weight[i] * row[2 * i]
                    result[2 * i + 1] = kept * given[2 * i + 1] - weight[i] * row[2 * i + 1]
            else:
                for i in range(len(weight)):
                    result[2 * i] -= weight[i] * row[2 * i]
                    result[2 * i + 1] -= weight[i] * row[2 * i + 1]
            for i in range(len(row)):
                row[i] = 0


@compiled
def correlate(
    sums: Array,
    firsts: Array,
    rates: Array,
    positions: Array,
    times: Array,
    stretch: tuple[float, float],
    carrier: float,
    piece: Array,
    row: Array,
    out: Array,
) -> None:
    """Add the sums' inner products with the echoes and with their four derivatives, shape (5, echoes, looks)."""
    n = sums.shape[1] // 2
    for index in range(len(sums)):
        given, (look, own) = sums[index], divmod(index, len(rates))
        antenna, block = divmod(own, len(times))
        up, aside, time = positions[antenna, 0], positions[antenna, 1], times[block]
        for i in range(len(given)):
            row[i] = given[i]
        for echo in range(rates.shape[1]):
            if firsts[own, echo] == 0:
                continue
            plain, ramp = correlations(firsts[own, echo], rates[own, echo], piece, row)
            tilted = (ramp - (n - 1) / 2 * plain) * (1 / n)
            squinted, walked = (
                plain + stretch[0] * (tilted - carrier * plain),
                plain + stretch[1] * (tilted - carrier * plain),
            )
            out[0, echo, look] += plain
            out[1, echo, look] += _turned(squinted, -_TURN * up)
            out[2, echo, look] += _turned(squinted, -_TURN * aside)
            out[3, echo, look] += _turned(walked, -_TURN * time)
            out[4, echo, look] += _turned(tilted, _TURN)


@compiled
def over_tones(parameters: Array, root: Array, piece: Array, row: Array, out: Array) -> None:
    """Fill each echo's response times `root`; and below these, if there is room, their derivatives by range."""
    n, count = len(root), len(parameters)
    for echo in range(count):
        rate = -_TURN * parameters[echo, 3] / n
        add_exponential(phasor(-rate * (n - 1) / 2), rate, piece, row)
        for i in range(n):
            out[echo, i] = complex(row[2 * i] * root[i], row[2 * i + 1] * root[i])
        for i in range(n if len(out) > count else 0):
            slope = root[i] * _TURN * (i - (n - 1) / 2) / n
            out[count + echo, i] = complex(row[2 * i + 1] * slope, -row[2 * i] * slope)
        for i in range(len(row)):
            row[i] = 0


@compiled
def in_time(along: Array, times: Array, shares: Array, polynomials: Array, amounts: Array, rest: Array) -> None:
    """For the echoes `along` the blocks, and then their derivatives by speed: add their `amounts` of each of the
    `polynomials`, and fill the `rest` of them, weighted by the root of each block's share."""
    count = len(along)
    for row in range(2 * count):
        for block in range(len(times)):
            rest[row, block] = along[row % count, block] * (1j * _TURN * times[block] if row >= count else 1 + 0j)
        for order in range(len(polynomials)):
            for block in range(len(times)):
                amounts[row, order] += rest[row, block] * shares[block] * polynomials[order, block]
            for block in range(len(times)):
                rest[row, block] -= amounts[row, order] * polynomials[order, block]
        for block in range(len(times)):
            rest[row, block] *= math.sqrt(shares[block]) if len(polynomials) < len(times) else 0.0


@compiled
def assemble(in_space: Array, in_rest: Array, amounts: Array, in_tones: Array, kinds: Array, out: Array) -> None:
    """Fill the Gram matrix of the rows, whose `kinds` are 0 for the echoes and 1 + axis for their derivatives.

    It is a product of the Gram matrices over the antennas, the times and the tones. Those `in_tones` hold under each
    polynomial in time, of which the rows have these `amounts`, and last under all the rest.
    """
    count, orders = len(amounts) // 2, amounts.shape[1]
    for first in range(len(out)):
        kind, echo = kinds[first // count], first % count
        a, t, f = echo + count * kind * (kind < 3), echo + count * (kind == 3), echo + count * (kind == 4)
        for second in range(len(out)):
            kind, echo = kinds[second // count], second % count
            b, s, g = echo + count * kind * (kind < 3), echo + count * (kind == 3), echo + count * (kind == 4)
            total = in_rest[t, s] * in_tones[orders, f, g]
            for order in range(orders):
                total += amounts[t, order].conjugate() * amounts[s, order] * in_tones[order, f, g]
            out[first, second] = total * in_space[a, b]


@compiled
def component(sums: Array, shape: Array, out: Array) -> None:
    """Add Σ shape·sums over each channel's blocks to `out`, which has one row for each channel."""
    for row in range(len(sums)):
        given, weight, total = sums[row], shape[row % len(shape)], out[row // len(shape)]
        for i in range(len(weight)):
            total[2 * i] += weight[i] * given[2 * i]
            total[2 * i + 1] += weight[i] * given[2 * i + 1]


@compiled
def remove(sums: Array, shape: Array, amounts: Array, inverse_p: Array) -> float:
    """Take shape·amounts from each channel's blocks, in place, and return Σ|·|²/p of what is left."""
    cost = 0.0
    for row in range(len(sums)):
        given, weight, inverse = sums[row], shape[row % len(shape)], inverse_p[row % len(shape)]
        amount, part = amounts[row // len(shape)], sums.dtype.type(0)
        for i in range(len(weight)):
            real, imag = given[2 * i] - weight[i] * amount[2 * i], given[2 * i + 1] - weight[i] * amount[2 * i + 1]
            given[2 * i], given[2 * i + 1] = real, imag
            part += (real * inverse[i]) * real + (imag * inverse[i]) * imag
        cost += float(part)
    return cost
