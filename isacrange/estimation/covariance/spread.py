"""An echo's *spread*: the many weak paths round a strong one, as a Gaussian process over speed and range.

Its covariance is one matrix over the times by one over the tones, as for the dense multipath of RIMAX (Richter, 2005),
and antennas are independent. It has few large eigenvalues, so it is inverted by the Woodbury identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, divide, gram_of, power, steering
from isacrange.estimation.covariance.cholesky import Cholesky
from isacrange.estimation.covariance.parts import Part, split_in_time
from isacrange.estimation.model.cube import Sampling

_DISTINCT = 0.02  # of the power of the strongest echo in a spread


@dataclass(frozen=True, eq=False)
class Profile:
    """A spread's power along one axis."""

    places: Array
    """In bins: a grid of half bins, and then further places at and beside each echo."""
    cells: Array
    """For the places of the grid, their rows or columns in a scan."""
    cores: Array
    """The indices of the echoes' own places."""
    even: Array
    """Shape (echoes, places): what lies alike on both sides of each echo."""
    sided: Array
    """And what lies on one side. In range, that is behind it."""

    @property
    def powers(self) -> Array:
        return self.even + self.sided

    def gaps(self, core: int) -> Array:
        """From an echo to each place."""
        return self.places - self.places[self.cores[core]]


@dataclass(frozen=True, eq=False)
class Spread:
    """The spread of some echoes that lie together. Its power at a place is the product of the two profiles there."""

    box: Array
    """Its lowest and its highest speed and range, shape (2, 2)."""
    cores: Array
    """The places of those echoes, shape (echoes, AXES)."""
    powers: Array
    """Each one's, with all of the spread under it."""
    held: Array
    """Whether each has a spread of its own. It then stands for the peak of many paths, and no fit moves it."""
    ripple: Array
    """The heights of its even steps, over an echo's power."""
    inherited: bool
    """Whether it holds the ripple that a stronger echo has shown."""
    floor: float
    """The variance of what it leaves round it."""
    freedom: float
    """How many complex numbers of each channel it explains."""
    statistics: Array
    """Each one's test statistic, against all but its own spread."""
    by_speed: Profile
    """Its powers add up to 1."""
    by_range: Profile
    passed: Array
    """The share of an echo's energy that is left after whitening, on the two grids."""
    in_time: Array
    """The covariance's factors, shape (orders, factors, blocks). The orders are those of `Sampling.with_moments`."""
    in_tones: Array
    """Shape (factors, N)."""
    in_ranges: Array
    """The same factors, as the gains of echoes at the places of `by_range`."""
    kept: Array
    """Which products of a factor in time and one in tones count. Each is a *column*, whose gain has a variance of 1."""

    @property
    def stands_still(self) -> bool:
        """Whether it is that of a frame's mean."""
        return len(self.by_speed.cells) == 1

    def covers(self, ranges: Array) -> Array:
        """Whether each range lies within its box, on an axis that wraps."""
        near, far = self.box[:, 1]
        return np.asarray((ranges - near) % self.in_tones.shape[1] < far - near)

    def of(self, cores: list[int]) -> "Spread":
        """The part that belongs to these echoes."""
        places, powers = self.by_range.places, self.by_range.powers
        shares = divide(powers[cores].sum(0), powers.sum(0))
        if self.stands_still:  # a distinct echo has all that is nearest to it
            distinct = np.flatnonzero(self.held & (self.powers > _DISTINCT * self.powers.max()))
            gaps = abs(places[:, None] - places[self.by_range.cores[distinct]])
            shares = np.where(np.isin(distinct[gaps.argmin(axis=1)], cores), 1, shares)
        waves = steering(places, self.in_tones.shape[1])
        return replace(self, in_tones=(self.in_ranges * shares) @ waves)


class Columns:
    """The columns of some spreads side by side."""

    def __init__(self, spreads: Sequence[Spread]) -> None:
        orders = max(len(each.in_time) for each in spreads)
        blocks = spreads[0].in_time.shape[2]
        self._within = np.zeros((orders, sum(len(each.kept) for each in spreads), blocks), complex)
        self.turns_within = orders > 1
        self.in_time = self._within[0]
        self.in_tones = np.concatenate([each.in_tones for each in spreads])
        times, tones = [], []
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
        over_time = self.in_time.conj() @ channels
        return (over_time @ self.in_tones.conj().T)[:, self.time, self.tone]

    def subtract(self, sums: Array, gains: Array, sampling: Sampling) -> None:
        """Take the columns with these gains out of sums of the shape of b, in place."""
        products = np.zeros((len(gains), len(self.in_time), len(self.in_tones)), complex)
        products[:, self.time, self.tone] = gains
        within, p = self._within.swapaxes(1, 2).astype(sums.dtype), sampling.p
        weights = sampling.with_moments if len(within) > 1 else [p]
        for channel, own in zip(sums.reshape(-1, *p.shape), products, strict=True):
            in_tones = (own @ self.in_tones).astype(sums.dtype)
            for in_time, weight in zip(within, weights, strict=True):
                channel -= weight * (in_time @ in_tones)


class Spreads:
    """The inverse covariance of some spreads, over that of the noise and of the clutter's `parts`."""

    def __init__(self, spreads: Sequence[Spread], sampling: Sampling, parts: Sequence[Part], noise: float) -> None:
        self.each, self.columns, self.noise = tuple(spreads), Columns(spreads), noise
        self._sampling, self._parts = sampling, parts
        gram = self._separable_gram() if sampling.is_separable else self._exact_gram()
        self._factor = Cholesky(gram / noise)
        self.log_determinant = self._factor.log_determinant

    def step(self, whitened: Array, gains: Array | float) -> Array:
        """From these gains of the columns to the likeliest, given what they leave once the clutter is whitened."""
        return self._factor.solve(self.columns.match(whitened) / self.noise - gains)

    def _exact_gram(self) -> Array:
        columns, sampling = self.columns, self._sampling
        tones, gram = columns.in_tones[columns.tone], np.empty((len(columns.time),) * 2, complex)
        p = sampling.p.astype(float)
        for index, row in enumerate(columns.in_time):
            products = row.conj() * columns.in_time
            weights = products.real @ p + 1j * (products.imag @ p)
            own = columns.time == index
            gram[own] = tones[own].conj() @ (weights[columns.time] * tones).T
        for order, part in enumerate(self._parts):
            rows = (columns.in_time @ sampling.shape(order)[1])[columns.time] * tones
            gram -= gram_of(rows) - part.gram(rows)
        return gram

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """The columns' factors under the weights, for each part and last for plain noise."""
        sampling, columns = self._sampling, self.columns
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
        return self._factor if self._sampling.is_separable else Cholesky(self._separable_gram() / self.noise)

    def hidden(self, times: Array, tones: Array, time: Array, tone: Array) -> Array:
        """What the spreads take from the Gram matrix of some rows, with the weights as `Atoms.gram` takes them.

        Each row is one of the `times` by one of the `tones`, which have been weighted by the root of their power.
        """
        return gram_of(self._separable_factor.whitened(self._cross(times, tones, time, tone).T)) / self.noise

    def cost_of(self, gains: Array) -> float:
        return self.noise * float(power(gains).sum())
