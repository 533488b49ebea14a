"""Whether a frame's noise is that of the frame before, as the distortion of a repeating payload is."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, divide, hann

_CELLS = 4096
_REPEATED = 0.2
"""About a quarter of the noise. The highest peaks of a smaller share are too low to build up a track."""


def noise_phases(b: Array, p: Array) -> Array:
    """The phases of a part of the range-Doppler map, from one antenna's sums. Nearly all of its cells hold noise."""
    step = max(p.size // _CELLS, 1)
    b = b[:, ::step]
    p = p[:, ::step]
    changing = divide(b - p * divide(b.sum(0), p.sum(0)), np.sqrt(p))
    cells = fft.fft2(changing * np.outer(hann(len(p)), hann(p.shape[1])))
    return divide(cells, abs(cells))


def repeats(now: Array, before: Array | None) -> bool:
    if before is None or before.shape != now.shape:
        return False
    return bool(abs(np.vdot(before, now)) > _REPEATED * now.size)
