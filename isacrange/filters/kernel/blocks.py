"""The passes over a frame's block sums that fitting movers takes. Complex arrays come as views of twice the width."""

import numpy as np

from isacrange.arrays import Array
from isacrange.filters.kernel.compiling import compiled


@compiled
def component(sums: Array, shape: Array, out: Array) -> None:
    """Σ shape·sums over the blocks, on each subcarrier."""
    out[:] = 0
    for j in range(len(sums)):
        row, weight = sums[j], shape[j]
        for i in range(len(weight)):
            out[2 * i] += weight[i] * row[2 * i]
            out[2 * i + 1] += weight[i] * row[2 * i + 1]


@compiled
def less_scaled(sums: Array, scale: Array, values: Array, inverse_p: Array, out: Array) -> float:
    """Fill out = sums − scale·values, and return Σ|out|²/P. `values` has one row, or one for each block."""
    cost = 0.0
    for j in range(len(sums)):
        row, weight, value, inverse, result = sums[j], scale[j], values[j % len(values)], inverse_p[j], out[j]
        part = np.float32(0)
        for i in range(len(weight)):
            real, imag = row[2 * i] - weight[i] * value[2 * i], row[2 * i + 1] - weight[i] * value[2 * i + 1]
            result[2 * i], result[2 * i + 1] = real, imag
            part += (real * inverse[i]) * real + (imag * inverse[i]) * imag
        cost += float(part)
    return cost
