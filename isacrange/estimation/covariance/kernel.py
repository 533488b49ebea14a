"""The compiled sliding window of the CFAR."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.compiling import compiled

_LOG_2 = float(np.log(2))


@compiled
def censored_means(
    values: Array, reach: int, loud: float, counts: Array, trend: Array, scratch: Array, out: Array
) -> None:
    """Fill the mean within `reach` places, where two fifths of them are `loud`, on an axis that wraps.

    It starts from the median, and leaves out values over 8 times the mean or under a hundredth of it. Each value
    `counts` for so much, and is scaled to the middle place along the `trend`. `scratch` has two rows as long as the
    window.
    """
    size, stride = len(values), reach // 16 if reach > 16 else 1
    near, weights = scratch[0, : 2 * reach // stride + 1], scratch[1]
    inside = 0
    for offset in range(-reach - 1, reach):
        inside += values[offset % size] > loud
    for place in range(size):
        inside += (values[(place + reach) % size] > loud) - (values[(place - reach - 1) % size] > loud)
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
        level = near[len(near) // 2] / _LOG_2
        for _ in range(3):
            total = count = 0.0
            for index in range(len(near)):
                if level / 100 <= near[index] <= 8 * level:
                    total, count = total + weights[index] * near[index], count + weights[index]
            level = total / (count + 1e-300)
        out[place] = level
