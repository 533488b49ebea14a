"""The clutter-plus-noise covariance of one polynomial in time, and the ways to invert its covariance. `diffuse` picks
the cheapest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from isacrange.core.arrays import Array, bridge, divide, gram_of, power
from isacrange.estimation.covariance.cholesky import Cholesky
from isacrange.estimation.model.cube import Sampling, on_half_bins

LARGEST_MATRIX = 512  # which takes 20 ms to factor and invert
LEAST_CNR = 0.05


class Part(Protocol):
    """The clutter-plus-noise covariance of one polynomial. It works on rows of N tones whose noise has a variance
    of 1.
    """

    @property
    def log_determinant(self) -> float: ...

    def solve(self, rows: Array) -> Array:
        """The inverse covariance times each row."""

    def gram(self, rows: Array) -> Array:
        """The rows' inner products over the covariance."""

    def gains(self, rows: Array) -> Array:
        """The likeliest gains of the echoes, one on each half bin, that make up the clutter in each row."""

    @property
    def passed(self) -> Array:
        """The share of an echo's energy that is left after whitening, on every half bin."""


class Canceller:
    """Infinite clutter."""

    log_determinant = 0.0
    passed = np.zeros(1)

    def solve(self, rows: Array) -> Array:
        return np.zeros(rows.shape, rows.dtype)

    def gram(self, rows: Array) -> Array:
        return np.zeros((len(rows), len(rows)))

    def gains(self, rows: Array) -> Array:
        raise NotImplementedError("a canceller tells no echo from another")


CANCELLER = Canceller()


class Woodbury:
    """An echo with a random gain on each half bin, inverted exactly on the few half bins that have any power."""

    def __init__(self, sampling: Sampling, cnr: Array) -> None:
        self._columns = columns = np.flatnonzero(cnr > LEAST_CNR)
        self._root = sampling.root
        self._cnr = cnr
        self._scale = np.sqrt(cnr[columns] / (2 * sampling.weight))
        gram = sampling.kernel[columns[:, None] - columns] * np.outer(self._scale, self._scale)
        self._factor = Cholesky(gram)
        self.log_determinant = self._factor.log_determinant

    def _match(self, rows: Array) -> Array:
        return on_half_bins(rows * self._root)[:, self._columns] * self._scale

    def gains(self, rows: Array) -> Array:
        found = np.zeros((len(rows), len(self._cnr)), complex)
        found[:, self._columns] = self._factor.solve(self._match(rows)) * self._scale
        return found

    def gram(self, rows: Array) -> Array:
        return gram_of(rows) - gram_of(self._factor.whitened(self._match(rows)))

    def solve(self, rows: Array) -> Array:
        return rows - self._root * channel_of(self.gains(rows))

    @cached_property
    def passed(self) -> Array:
        found = np.ones(len(self._cnr))
        found[self._columns] = 2 * np.maximum(1 - power(self._factor.inverse).sum(0), 1e-3) / self._cnr[self._columns]
        return np.minimum(found, 1)


class Direct:
    """The same covariance, inverted exactly on the few tones that are in use."""

    def __init__(self, sampling: Sampling, cnr: Array) -> None:
        self._tones = np.flatnonzero(sampling.in_tones)
        self._root = sampling.root
        self._variances = cnr / (2 * sampling.weight)
        self._weight = sampling.weight
        self._lags = self._tones[:, None] - self._tones
        self._roots = np.outer(*[self._root[self._tones]] * 2)
        self._factor = Cholesky(np.fft.fft(self._variances)[self._lags] * self._roots)
        self.log_determinant = self._factor.log_determinant

    def solve(self, rows: Array) -> Array:
        solved = np.zeros_like(rows)
        solved[:, self._tones] = self._factor.solve(rows[:, self._tones])
        return solved

    def gram(self, rows: Array) -> Array:
        return gram_of(self._factor.whitened(rows[:, self._tones]))

    def gains(self, rows: Array) -> Array:
        return on_half_bins(self.solve(rows) * self._root) * self._variances

    @cached_property
    def passed(self) -> Array:
        size = len(self._variances)
        terms = (gram_of(self._factor.inverse.T) * self._roots).ravel()
        lags = self._lags.ravel() % size
        sums = np.bincount(lags, terms.real, size) + 1j * np.bincount(lags, terms.imag, size)
        return np.maximum(np.fft.ifft(sums, norm="forward").real / self._weight, 1e-14)


def channel_of(gains: Array) -> Array:
    """The response of echoes on every half bin."""
    from scipy import fft

    return fft.fft(gains)[..., : gains.shape[-1] // 2]


class Whittle:
    """The same covariance with its bins taken as independent (Whittle, 1953), which costs two FFTs at any width.

    The sidelobes of the clutter then count as clutter too, so it suits clutter that is weak or lies everywhere.
    """

    def __init__(self, sampling: Sampling, cnr: Array) -> None:
        self._root = sampling.root
        self.cnr = cnr
        self._used = self._root > 0
        leakage = power(on_half_bins(self._root))
        self._leakage = np.fft.rfft(leakage / (2 * sampling.n * sampling.weight))
        periodogram = np.maximum(np.fft.irfft(np.fft.rfft(cnr) * self._leakage)[::2], 0)
        self._kept = 1 / (1 + periodogram)
        self.log_determinant = float(np.log1p(periodogram).sum())

    def solve(self, rows: Array) -> Array:
        from scipy import fft

        return fft.fft(fft.ifft(rows) * self._kept, overwrite_x=True) * self._used

    def gram(self, rows: Array) -> Array:
        from scipy import fft

        return gram_of(fft.ifft(rows, norm="ortho") * np.sqrt(self._kept))

    def gains(self, rows: Array) -> Array:
        found = np.zeros((len(rows), 2 * len(self._root)), complex)
        found[:, ::2] = np.fft.ifft([bridge(each, self._root) for each in divide(rows - self.solve(rows), self._root)])
        return found

    @cached_property
    def passed(self) -> Array:
        spread = np.zeros(2 * len(self._kept))
        spread[::2] = 2 * self._kept
        return np.maximum(np.fft.irfft(np.fft.rfft(spread) * self._leakage), self._kept.min())


@dataclass(frozen=True)
class Louder:
    """A part, or else plain noise, whose variance is `factor` times that of the other polynomials."""

    part: Part | None
    factor: float
    log_determinant: float = 0.0

    def solve(self, rows: Array) -> Array:
        return (self.part.solve(rows) if self.part else rows) / self.factor

    def gram(self, rows: Array) -> Array:
        return (self.part.gram(rows) if self.part else gram_of(rows)) / self.factor

    def gains(self, rows: Array) -> Array:
        return self.part.gains(rows) if self.part else np.zeros((len(rows), 2 * rows.shape[1]), complex)

    @property
    def passed(self) -> Array:
        return (self.part.passed if self.part else np.ones(1)) / self.factor


def diffuse(sampling: Sampling, cnr: Array) -> tuple[Part, ...]:
    """The part for this CNR, or none if it is as good as 0."""
    columns = np.count_nonzero(cnr > LEAST_CNR)
    tones = np.count_nonzero(sampling.in_tones)
    form = Whittle if min(columns, tones) > LARGEST_MATRIX else Woodbury if columns <= tones else Direct
    return (form(sampling, cnr),) if columns else ()


def split_in_time(rows: Array, sampling: Sampling, orders: int) -> Array:
    """Rows over the blocks times each block's share: their part in each of so many polynomials, and last the rest."""
    polynomials = sampling.polynomials[:orders]
    parts = ((rows * sampling.in_time) @ polynomials.T).T[..., None] * polynomials[:, None]
    rest = (rows - parts.sum(0)) * (orders < len(sampling.times))
    return np.concatenate([parts, rest[None]]) * sampling.in_time
