"""The compiled sliding window of the CFAR."""

import numpy as np

from isacrange.arrays import Array
from isacrange.compiling import compiled


@compiled
def censored_means(values: Array, reach: int, loud: float, counts: Array, trend: Array, out: Array) -> None:
    """Fill the mean within `reach` places, where two fifths of them are `loud`, on an axis that wraps.

    It starts from the median, and leaves out values over 8 times the mean or under a hundredth of it. Each value
    `counts` for so much, and is scaled to the middle place along the `trend`.
    """
    size, stride = len(values), max(reach // 16, 1)
    near, weights = np.empty(2 * reach // stride + 1), np.empty(2 * reach // stride + 1)
    inside = 0
    for offset in range(-reach - 1, reach):
        inside += values[offset % size] > loud
    for place in range(size):
        inside += int(values[(place + reach) % size] > loud) - int(values[(place - reach - 1) % size] > loud)
        if inside <= 0.8 * reach:
            continue
        for index in range(len(near)):  # sorted as they come
            other = (place - reach + index * stride) % size
            value, slot = values[other] * trend[place] / trend[other], index
            for _ in range(index):
                if near[slot - 1] <= value:
                    break
                near[slot], weights[slot], slot = near[slot - 1], weights[slot - 1], slot - 1
            near[slot], weights[slot] = value, counts[other]
        level = near[len(near) // 2] / np.log(2)
        for _ in range(3):
            total = count = 0.0
            for index in range(len(near)):
                if level / 100 <= near[index] <= 8 * level:
                    total, count = total + weights[index] * near[index], count + weights[index]
            level = total / max(count, 1e-300)
        out[place] = level
