"""Whitening with spreads. Each is a few *columns*, so their covariance is inverted by the Woodbury identity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, gram_of, power
from isacrange.estimation.covariance.cholesky import Cholesky
from isacrange.estimation.covariance.parts import Part, split_in_time
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.model.cube import Sampling

_CACHED_CELLS = 1 << 14
_LARGEST_CACHED, _PAST_CACHE = 1 << 20, 150  # beyond so many cells, double precision costs this many echoes more
_UNSEEN = 0.3  # of the noise: the most that a column may get from the others through uneven weights, unaccounted


class Columns:
    """The columns of some spreads side by side."""

    def __init__(self, spreads: Sequence[Spread]) -> None:
        orders = max(len(each.in_time) for each in spreads)
        blocks = spreads[0].in_time.shape[2]
        self._within = np.zeros((orders, sum(len(each.kept) for each in spreads), blocks), complex)
        self.turns_within = orders > 1
        self.in_time = self._within[0]
        self.in_tones = np.concatenate([each.in_tones for each in spreads])
        self.fewest_factors = min(len(self.in_tones), len(self.in_time))
        self._has_fewer_tones = len(self.in_tones) < len(self.in_time)
        times = []
        tones = []
        first_time = first_tone = 0
        for each in spreads:
            rows, columns = np.nonzero(each.kept)
            self._within[: len(each.in_time), first_time : first_time + len(each.kept)] = each.in_time
            times.append(first_time + rows)
            tones.append(first_tone + columns)
            first_time += len(each.kept)
            first_tone += len(each.in_tones)
        self.time, self.tone = np.concatenate(times), np.concatenate(tones)
        """For each column, the indices of its two factors."""
        self.owner = np.repeat(np.arange(len(spreads)), [len(each) for each in times])

    def match(self, sums: Array) -> Array:
        """The columns' inner products with sums of the shape of b, shape (channels, columns)."""
        channels = sums.reshape(-1, *sums.shape[-2:])
        in_time = self.in_time.conj()
        in_tones = self.in_tones.conj().T
        products = in_time @ (channels @ in_tones) if self._has_fewer_tones else (in_time @ channels) @ in_tones
        return products[:, self.time, self.tone]

    def subtract(self, sums: Array, gains: Array, sampling: Sampling) -> None:
        """Take the columns with these gains out of sums of the shape of b, in place."""
        products = np.zeros((len(gains), len(self.in_time), len(self.in_tones)), complex)
        products[:, self.time, self.tone] = gains
        weights = sampling.with_moments if self.turns_within else [sampling.p]
        blocks, n = sampling.p.shape
        step = max(_CACHED_CELLS // n, 1)
        for channel, own in zip(sums.reshape(-1, blocks, n), products, strict=True):
            for within, weight in zip(self._within, weights, strict=True):
                if self._has_fewer_tones:
                    left = within.T @ own
                    right = self.in_tones
                else:
                    left = within.T
                    right = own @ self.in_tones
                left = np.broadcast_to(left, (blocks, len(right)))  # the columns may be those of a frame's mean
                for first in range(0, blocks, step):
                    slab = slice(first, first + step)
                    channel[slab] -= weight[slab] * (left[slab] @ right)

    def gram(self, weights: Array) -> Array:
        """Their inner products under weights of shape (blocks, N)."""
        if self._has_fewer_tones:
            return _gram_of_products(self.in_tones, self.tone, self.in_time[self.time], weights.T)
        return _gram_of_products(self.in_time, self.time, self.in_tones[self.tone], weights)


def _gram_of_products(factors: Array, chosen: Array, others: Array, weights: Array) -> Array:
    """Each column is the `chosen` of a few `factors` along the rows of `weights`, by its own of the `others`."""
    gram = np.empty((len(chosen), len(chosen)), complex)
    for index, factor in enumerate(factors):
        own = np.flatnonzero(chosen == index)
        earlier = np.flatnonzero(chosen <= index)
        products = factor.conj() * factors[: index + 1]
        real, imag = np.split(np.concatenate([products.real, products.imag]) @ weights, 2)
        block = others[own].conj() @ ((real + 1j * imag)[chosen[earlier]] * others[earlier]).T
        gram[np.ix_(earlier, own)] = block.conj().T
        gram[np.ix_(own, earlier)] = block
    return gram


class Spreads:
    """The inverse covariance of some spreads, over that of the noise and of the clutter's `parts`."""

    def __init__(self, spreads: Sequence[Spread], sampling: Sampling, parts: Sequence[Part], noise: float) -> None:
        self.each = tuple(spreads)
        self.columns = Columns(spreads)
        self.noise = noise
        self._sampling = sampling
        self._parts = parts
        gram = self._separable_gram() / noise
        self._is_separable = gram.trace().real * sampling.scatter < _UNSEEN
        self._factor = Cholesky(gram if self._is_separable else self._exact_gram() / noise)
        self.log_determinant = self._factor.log_determinant

    @property
    def pass_work(self) -> int:
        """What they add to a pass over the cube, as a number of echoes."""
        return self.columns.fewest_factors + _PAST_CACHE * (self._sampling.p.size > _LARGEST_CACHED)

    @property
    def setup_work(self) -> float:
        """The same for setting them up."""
        return 0.0 if self._is_separable else self.columns.fewest_factors**2 / 2

    def step(self, whitened: Array, gains: Array | float) -> Array:
        """From these gains of the columns to the likeliest, given what they leave once the clutter is whitened."""
        return self._factor.solve(self.columns.match(whitened) / self.noise - gains)

    def _exact_gram(self) -> Array:
        columns = self.columns
        sampling = self._sampling
        tones = columns.in_tones[columns.tone]
        gram = columns.gram(sampling.p)
        for order, part in enumerate(self._parts):
            rows = (columns.in_time @ sampling.shape(order)[1])[columns.time] * tones
            gram -= gram_of(rows) - part.gram(rows)
        return gram

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """The columns' factors under the weights, for each part and last for plain noise."""
        sampling = self._sampling
        columns = self.columns
        tones = columns.in_tones * sampling.root
        in_tones = np.array([*(part.solve(tones) for part in self._parts), tones])
        return split_in_time(columns.in_time, sampling, len(self._parts)), in_tones

    def _cross(self, times: Array, tones: Array, time: Array, tone: Array) -> Array:
        """The columns' inner products with some rows, which are given as for `hidden`."""
        in_time, in_tones = self._factors
        found = np.zeros((len(self.columns.time), len(time)), complex)
        for over_time, over_tones in zip(in_time, in_tones, strict=True):
            if over_time.any() and over_tones.any():
                by_time = (over_time.conj() @ times.T)[:, time]
                by_tone = (over_tones.conj() @ tones.T)[:, tone]
                found += by_time[self.columns.time] * by_tone[self.columns.tone]
        return found

    def _separable_gram(self) -> Array:
        columns = self.columns
        return self._cross(columns.in_time, columns.in_tones * self._sampling.root, columns.time, columns.tone)

    @cached_property
    def _separable_factor(self) -> Cholesky:
        return self._factor if self._is_separable else Cholesky(self._separable_gram() / self.noise)

    def hidden(self, times: Array, tones: Array, time: Array, tone: Array) -> Array:
        """What the spreads take from the Gram matrix of some rows, with the weights as `Atoms.gram` takes them.

        Each row is one of the `times` by one of the `tones`, which have been weighted by the root of their power.
        """
        return gram_of(self._separable_factor.whitened(self._cross(times, tones, time, tone).T)) / self.noise

    def cost_of(self, gains: Array) -> float:
        return self.noise * float(power(gains).sum())
