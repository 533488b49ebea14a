"""The compiled passes over a map of speed and range."""

import numpy as np

from isacrange.arrays import Array
from isacrange.compiling import compiled


@compiled
def column_energies(rows: Array, weights: Array, out: Array) -> None:
    """Add up the squares down the columns of a real view, both parts of each value apart. The `weights` repeat."""
    for row in range(len(rows)):
        given, weight = rows[row], weights[row % len(weights)]
        for i in range(len(out)):
            out[i] += weight * given[i] * given[i]


@compiled
def local_maxima(image: Array, least: float, searched: Array, out: Array) -> int:
    """List the peaks over `least` in the `searched` columns, as far as `out` has room, and return how many there are.

    Each is its row and column, its offsets from those by parabolas through the roots of the image, and its height.
    """
    rows, columns, count = image.shape[0], image.shape[1], 0
    for row in range(rows):
        above, own, below = image[row - 1], image[row], image[(row + 1) % rows]
        for column in range(columns):
            top = own[column]
            if top <= least or not searched[column]:
                continue
            left, right = column - 1, (column + 1) % columns
            highest = max(above[left], above[column], above[right], below[left], below[column], below[right])
            if top < max(highest, own[left], own[right]):
                continue
            if count < len(out):
                size = height = np.sqrt(np.float64(top))
                for axis, (before, after) in enumerate(((above[column], below[column]), (own[left], own[right]))):
                    rise, bend = np.sqrt(after) - np.sqrt(before), 2 * size - np.sqrt(before) - np.sqrt(after)
                    out[count, 2 + axis] = offset = min(max(rise / max(2 * bend, 1e-30), -0.5), 0.5)
                    height += offset * rise / 4
                out[count, 0], out[count, 1], out[count, 4] = row, column, height * height
            count += 1
    return count
