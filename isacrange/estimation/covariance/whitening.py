"""The covariance of what point echoes leave, and its inverse.

Over white noise, each polynomial in time carries a Gaussian process whose power varies with range:

- its mean (order 0) holds the still clutter, as the dense multipath of RIMAX does (Richter, 2005). For movers that
  power counts as infinite, which makes the whitening a clutter canceller (MTI; Skolnik, Radar Handbook);
- its slope and bends hold the internal motion of the clutter, such as foliage in the wind (Billingsley, 2002).

The clutter-to-noise ratio (CNR) is such a power over the noise's, for each bin, given on every half bin. Antennas have
independent covariances.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, as_pairs, power
from isacrange.estimation.covariance.parts import CANCELLER, LARGEST_MATRIX, LEAST_CNR, Part
from isacrange.estimation.model.cube import Echoes, Sampling, apart, at_ranges

HIGHEST_RIPPLE = 10**-1.6
"""What comes within 16 dB of an echo is an echo itself. A Wi-Fi radio with 11 dB of ripple needs this much."""
_TAIL, _TAIL_BINS = 2e-5, 16  # the emulated radio's filters leave 85 dB under the leakage, 12 bins from it
DISTINCT_BINS = 1.5
"""From this far on, a tapered profile shows two echoes as two peaks."""


@dataclass(frozen=True)
class Ripple:
    """An instrument's ripple and dispersion give every echo weak *paired echoes* to each side (Wheeler, 1939).

    They hold `height` times the echo's power in the bin on each side of it, and fall exponentially beyond. The band's
    edges add a faint tail, which falls with the square of the distance.
    """

    height: float = 0.0
    decay_bins: float = 1.0

    @property
    def is_high(self) -> bool:
        """Whether it comes near the most that an instrument is believed to have."""
        return self.height > HIGHEST_RIPPLE / 3

    @property
    def blur_bins(self) -> float:
        """Two echoes nearer than this differ only in the fine shape of their sum, which raised clutter hides."""
        return 1.2 if self.is_high else 0.9

    def around(self, echoes: Echoes, sampling: Sampling, ranges: Array) -> Array:
        """Each echo's paired echoes at these ranges, as energy for each bin on one antenna."""
        gaps = np.maximum(apart(echoes.ranges[:, None], ranges, sampling.n), 1)
        shape = np.exp(-np.minimum((gaps - 1) / self.decay_bins, 200)) + _TAIL * (gaps < _TAIL_BINS) / gaps**2
        share = np.where(echoes.antenna < 0, 1, 1 / len(sampling.positions)) * np.sinc(echoes.speeds) ** 2
        return self.height * sampling.weight * (echoes.powers * share)[:, None] * shape


@dataclass(frozen=True)
class Whitened:
    residual: Array
    """The sums less what the clutter most likely put into them. A matched filter on these is the optimal one."""
    cost: float
    polynomial_cost: float
    """The share of `cost` that lies in the covariance's polynomials."""
    mean: Array
    """The sums' part of order 0, shape (channels, N), in units in which the noise is white; empty over plain noise."""


@dataclass(frozen=True, eq=False)
class Covariance:
    sampling: Sampling
    noise: float
    """The variance of the white noise."""
    freedom: float
    """The degrees of freedom with which `noise` is known."""
    ridge: float
    """The noise variance over the most power that an echo can be believed to have."""
    parts: tuple[Part, ...] = ()
    """By order of the polynomial."""
    cnr: Array = field(default_factory=lambda: np.zeros(1))
    """That of the mean, where it is finite: clutter and ripple together."""
    ripple: Ripple = Ripple()

    @cached_property
    def cells(self) -> int:
        """How many cells of one channel are left to measure with."""
        return self.sampling.cells - int(np.count_nonzero(self.sampling.in_tones)) * (CANCELLER in self.parts)

    @cached_property
    def white_cells(self) -> int:
        """How many lie outside the polynomials, and so hold noise alone."""
        return self.sampling.cells - int(np.count_nonzero(self.sampling.in_tones)) * len(self.parts)

    @cached_property
    def effort(self) -> float:
        """What a pass over this covariance costs, against one over plain noise."""
        size = min(int(np.count_nonzero(self.cnr > LEAST_CNR)), self.sampling.n, LARGEST_MATRIX)
        return 1 + len(self.parts) / 2 + (size / 200) ** 2

    @property
    def log_determinant(self) -> float:
        return sum(part.log_determinant for part in self.parts)

    def whiten(self, sums: Array) -> Whitened:
        """`sums` has the shape of b, and is overwritten."""
        from isacrange.estimation.model.kernel import component, remove

        sampling, pairs, prior, own = self.sampling, as_pairs(sums), 0.0, 0.0
        mean: Array = np.zeros(0)
        if not self.parts:
            return Whitened(sums, float((power(sums) * sampling.inverse_p).sum()), 0.0, mean)
        for order, part in enumerate(self.parts):
            shape, weighted = sampling.shape(order)
            seen = np.zeros((len(pairs) // len(shape), sampling.n), sums.dtype)
            component(pairs, shape, as_pairs(seen))
            solved = part.solve(seen)
            taken, mean = seen - solved, mean if order else seen
            cost = remove(pairs, weighted, as_pairs(taken.astype(sums.dtype, copy=False)), sampling.inverse_p)
            prior, own = prior + float(np.vdot(solved, taken).real), own + float(np.vdot(solved, seen).real)
        return Whitened(sums, cost + prior, own, mean)

    def grams(self, tones: Array) -> Array:
        """The Gram matrices of rows of N tones: over each part, and last over plain noise."""
        found, adjoint = np.zeros((len(self.parts) + 1, len(tones), len(tones)), complex), tones.conj()
        for gram, part in zip(found, self.parts, strict=False):
            if part is not CANCELLER:
                np.matmul(adjoint, part.solve(tones).T, out=gram)
        if len(self.parts) < len(self.sampling.times):
            np.matmul(adjoint, tones.T, out=found[-1])
        return found

    def passed(self, amounts: Array, columns: Array) -> Array:
        """The share of an echo's energy that is left, by speed and half bin, given its power in each polynomial."""
        found = np.maximum(1 - amounts.sum(0), 0)[:, None]
        for amount, part in zip(amounts, self.parts, strict=True):
            if part is not CANCELLER:
                found = found + np.outer(amount, part.passed[columns % len(part.passed)])
        return np.maximum(found, 1e-15 if len(self.sampling.times) == 1 else 1e-9)

    def own_ripple(self, echoes: Echoes) -> Array:
        """By what factor ripple that does not count against an echo raises the clutter under it.

        That is its own, which would vanish with it; or all, if it is a distinct peak too strong to be a paired echo.
        """
        if not self.ripple.height:
            return np.ones(len(echoes))
        paired = self.ripple.around(echoes, self.sampling, np.rint(2 * echoes.ranges) / 2) / self.noise
        powers, near = echoes.powers, apart(echoes.ranges[:, None], echoes.ranges, self.sampling.n) < DISTINCT_BINS
        distinct = (powers > HIGHEST_RIPPLE * powers.max(initial=0)) & ~(near & (powers > powers[:, None])).any(axis=1)
        own = np.where(distinct, paired.sum(0), paired.diagonal())
        cnr = at_ranges(self.cnr, echoes.ranges)
        return (1 + cnr) / (1 + np.maximum(cnr - own, 0))
