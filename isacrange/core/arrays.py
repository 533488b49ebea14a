"""The array type and the few array helpers that every maths module uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# glibc hands large blocks back to the system until it has seen a larger one freed, and faulting their pages in
# again for every frame costs more than filtering it. This block is never touched, so it costs nothing.
np.empty(30 << 20, np.uint8)


def power(values: Array) -> Array:
    """Squared magnitude."""
    return values.real**2 + values.imag**2


def gram_of(rows: Array) -> Array:
    """The inner products of all rows, with the first of each two conjugated."""
    return np.asarray(rows.conj() @ rows.T)


def divide(top: Any, bottom: Array) -> Array:
    """top/bottom, and 0 where bottom is 0, as on an empty subcarrier."""
    is_zero = bottom == 0
    result = np.asarray(np.divide(top, bottom + is_zero, dtype=np.result_type(top, bottom, np.float32)))
    np.copyto(result, 0, where=is_zero)
    return result


def first_row(samples: Array) -> Array:
    """The first receiver's samples, of one row or several. Timing is taken from it alone."""
    return samples[0] if samples.ndim > 1 else samples


def decibels(ratio: Any) -> Any:
    """A power ratio in dB, finite even for 0."""
    return 10 * np.log10(np.maximum(np.asarray(ratio, float), 1e-300))


def centred(count: int) -> Array:
    """`count` evenly spaced positions that fill −1/2 to 1/2."""
    return (np.arange(count) - (count - 1) / 2) / count


def wrapped(delay_bins: Any, subcarriers: float, around: Any = 0.0) -> Array:
    """Each delay's alias that lies nearest to `around`."""
    return (delay_bins - around + subcarriers / 2) % subcarriers - subcarriers / 2 + around


def hann(count: int) -> Array:
    """A Hann taper without its zero end points."""
    return np.cos(np.pi * centred(count)) ** 2


def bridge(channel: Array, weights: Array) -> Array:
    """The channel interpolated where its weight is 0. Left empty, a hole puts a floor under the range profile."""
    used = np.flatnonzero(weights)
    return np.interp(np.arange(len(channel)), used, channel[used], 0, 0)


def steering(delay_bins: Any, subcarriers: int) -> Array:
    """The response of unit echoes, shape (..., subcarriers), with the phase referred to the middle of the band."""
    # Two short exponentials and their outer product cost a fraction of one long exponential.
    width = int(np.ceil(np.sqrt(subcarriers)))
    rate = -2j * np.pi / subcarriers * np.asarray(delay_bins, float)[..., None]
    coarse = np.exp(rate * (np.arange(0, subcarriers, width) - (subcarriers - 1) / 2))
    product = coarse[..., None] * np.exp(rate * np.arange(width))[..., None, :]
    return product.reshape(*rate.shape[:-1], coarse.shape[-1] * width)[..., :subcarriers]


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Circular Gaussian noise of unit power, as complex64."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]


def as_pairs(values: Array) -> Array:
    """Complex (..., N) as real (rows, 2N), which is how the kernels read it. Copies only if it must."""
    if not (values.dtype.char in "FD" and values.flags.carray):
        values = np.require(values, np.result_type(values, np.complex64), ["C", "W"])
    return values.reshape(-1, values.shape[-1]).view(values.dtype.char.lower())


def as_rows(values: Array) -> Array:
    """Contiguous complex64 of shape (..., N) as a real view of shape (..., 2N), which a kernel may write into."""
    return values.view(np.float32)


def chance_level(cells: Any, tries: float) -> Any:
    """The level that the mean power of so many cells of unit noise passes once in 1000 times so many `tries`.

    This is the bound of Laurent and Massart (2000) on the tail of a χ² variable.
    """
    nats = np.log(1000 * tries) / cells
    return 1 + np.sqrt(2 * nats) + nats


def mean_power(values: Array) -> Array:
    """Over all axes but the last."""
    pairs = as_pairs(values)
    sums = np.einsum("ln,ln->n", pairs, pairs)
    return (sums[::2] + sums[1::2]) / len(pairs)


def unit_scale(values: Array) -> float:
    """1 for values of a usual size. For others, the power of 2 that keeps their products within single precision."""
    size = float(max(abs(values.real).max(), abs(values.imag).max()))
    if 1e-8 < size < 1e8 or not 0 < size < np.inf:
        return 1.0
    least_exponent = -126 if values.itemsize == 8 else -1000
    return 2.0 ** -int(np.clip(np.log2(size), least_exponent, 1000))


def median(values: Array) -> float:
    """That of a short row, in a fifth of NumPy's time."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def local_peaks(values: Array) -> Array:
    """Whether each value is a local maximum, on an axis that wraps. Of equal neighbours, the last one is."""
    return (values >= np.roll(values, 1)) & (values > np.roll(values, -1))
