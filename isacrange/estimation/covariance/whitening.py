"""The covariance of what point echoes leave, and its inverse.

Over white noise, each polynomial in time carries a Gaussian process whose power varies with range:

- its mean (order 0) holds the still clutter, as the dense multipath of RIMAX does (Richter, 2005). For movers that
  power counts as infinite, which makes the whitening a clutter canceller (MTI; Skolnik, Radar Handbook);
- its slope and bends hold the internal motion of the clutter, such as foliage in the wind (Billingsley, 2002).

The clutter-to-noise ratio (CNR) is such a power over the noise's, for each bin, given on every half bin. Antennas have
independent covariances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from isacrange.core.arrays import Array, as_pairs, gram_of, power
from isacrange.estimation.covariance.columns import Spreads
from isacrange.estimation.covariance.parts import CANCELLER, LARGEST_MATRIX, LEAST_CNR, Part
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.model.cube import Sampling


@dataclass(frozen=True)
class Whitened:
    residual: Array
    """The sums less what the clutter most likely put into them. A matched filter on these is the optimal one."""
    cost: float
    polynomial_cost: float
    """The share of `cost` that lies in the covariance's polynomials."""
    mean: Array
    """The sums' part of order 0, shape (channels, N), in units in which the noise is white; empty over plain noise."""
    spread_gains: Array = field(default_factory=lambda: np.zeros(0))
    """Those of the spreads' columns, which have been taken out of all the above."""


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
    """That of the mean, where it is finite."""
    spreads: Spreads | None = None

    @property
    def each_spread(self) -> tuple[Spread, ...]:
        return self.spreads.each if self.spreads else ()

    def with_spreads(self, spreads: Sequence[Spread]) -> "Covariance":
        """With these in place of its own."""
        if not spreads:
            return replace(self, spreads=None)
        return replace(self, spreads=Spreads(spreads, self.sampling.in_double, self.parts, self.noise))

    def with_parts(self, parts: tuple[Part, ...]) -> "Covariance":
        return replace(self, parts=parts).with_spreads(self.each_spread)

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
        return sum(each.log_determinant for each in (*self.parts, self.spreads) if each)

    def whiten(self, sums: Array) -> Whitened:
        """`sums` has the shape of b, and is overwritten."""
        if not self.spreads:
            return self._over_clutter(sums, self.sampling)
        # Nothing whitens the rounding errors that are made from here on, so they must be far smaller than the data's.
        left = sums.astype(complex, copy=False)
        sampling = self.sampling.in_double
        gains: Any = 0.0
        for _ in range(1 + self.spreads.columns.turns_within):  # which the step leaves out
            whitened = self._over_clutter(left.copy(), sampling).residual if self.parts else left
            step = self.spreads.step(whitened, gains)
            self.spreads.columns.subtract(left, step, sampling)
            gains = gains + step
        found = self._over_clutter(left, sampling)
        cost = found.cost + self.spreads.cost_of(gains)
        return replace(found, residual=found.residual.astype(sums.dtype, copy=False), cost=cost, spread_gains=gains)

    def _over_clutter(self, sums: Array, sampling: Sampling) -> Whitened:
        from isacrange.estimation.model.kernel import component, remove

        pairs = as_pairs(sums)
        prior = 0.0
        own = 0.0
        mean: Array = np.zeros(0)
        if not self.parts:
            return Whitened(sums, float((power(sums) * sampling.inverse_p).sum()), 0.0, mean)
        for order, part in enumerate(self.parts):
            shape, weighted = sampling.shape(order)
            seen = np.zeros((len(pairs) // len(shape), sampling.n), sums.dtype)
            component(pairs, shape, as_pairs(seen))
            solved = part.solve(seen)
            taken = seen - solved
            mean = mean if order else seen
            cost = remove(pairs, weighted, as_pairs(taken.astype(sums.dtype, copy=False)), sampling.inverse_p)
            prior = prior + float(np.vdot(solved, taken).real)
            own = own + float(np.vdot(solved, seen).real)
        return Whitened(sums, cost + prior, own, mean)

    def grams(self, tones: Array) -> Array:
        """The Gram matrices of rows of N tones: over each part, and last over plain noise."""
        found = np.zeros((len(self.parts) + 1, len(tones), len(tones)), complex)
        for order, part in enumerate(self.parts):
            found[order] = part.gram(tones)
        if len(self.parts) < len(self.sampling.times):
            found[-1] = gram_of(tones)
        return found

    def passed(self, amounts: Array, columns: Array) -> Array:
        """The share of an echo's energy that is left, by speed and half bin, given its power in each polynomial."""
        found = np.maximum(1 - amounts.sum(0), 0)[:, None]
        finite = [order for order, part in enumerate(self.parts) if part is not CANCELLER]
        if finite:
            by_range = np.array([self.parts[order].passed.take(columns, mode="wrap") for order in finite], np.float32)
            found = found + amounts[finite].T @ by_range
        if self.spreads:
            shares = np.ones((len(found), 2 * self.sampling.n))
            for each in self.each_spread:
                cells = np.ix_(each.by_speed.cells[: len(each.passed)], each.by_range.cells)
                np.minimum.at(shares, cells, each.passed)
            found = found * shares[:, columns]
        return np.maximum(found, 1e-15 if len(self.sampling.times) == 1 or self.spreads else 1e-9)
