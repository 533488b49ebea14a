"""The compiled passes over a map of speed and range."""

from isacrange.core.arrays import Array
from isacrange.core.compiling import compiled


@compiled
def column_energies(rows: Array, weights: Array, out: Array) -> None:
    """Add up the squares down the columns of a real view, both parts of each value apart. The `weights` repeat."""
    for row in range(len(rows)):
        given, weight = rows[row], weights[row % len(weights)]
        for i in range(len(out)):
            out[i] += weight * given[i] * given[i]


@compiled
def add_powers(rows: Array, out: Array) -> None:
    """Add the power of each complex value in the rows of a real view to `out`, which is one row."""
    for row in range(len(rows)):
        given = rows[row]
        for i in range(len(out)):
            out[i] += given[2 * i] * given[2 * i] + given[2 * i + 1] * given[2 * i + 1]


@compiled
def local_maxima(image: Array, least: float, searched: Array, out: Array) -> int:
    """List the peaks over `least` in the `searched` columns, as far as `out` has room, and return how many there are.

    Each is its row and its column.
    """
    rows, columns, count = image.shape[0], image.shape[1], 0
    for row in range(rows):
        above, middle, below = image[row - 1], image[row], image[(row + 1) % rows]
        for column in range(columns):
            top = middle[column]
            if top <= least or not searched[column]:
                continue
            left, right = column - 1, (column + 1) % columns
            if top < above[left] or top < above[column] or top < above[right] or top < middle[left]:
                continue
            if top < below[left] or top < below[column] or top < below[right] or top < middle[right]:
                continue
            if count < len(out):
                out[count, 0], out[count, 1] = row, column
            count += 1
    return count
