"""An echo's *spread*: the many weak paths round a strong one, as a Gaussian process over speed and range.

Its covariance is one matrix over the times by one over the tones, as for the dense multipath of RIMAX (Richter, 2005),
and antennas are independent.
"""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array, divide, steering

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
        places = self.by_range.places
        powers = self.by_range.powers
        shares = divide(powers[cores].sum(0), powers.sum(0))
        if self.stands_still:  # a distinct echo has all that is nearest to it
            distinct = np.flatnonzero(self.held & (self.powers > _DISTINCT * self.powers.max()))
            gaps = abs(places[:, None] - places[self.by_range.cores[distinct]])
            shares = np.where(np.isin(distinct[gaps.argmin(axis=1)], cores), 1, shares)
        waves = steering(places, self.in_tones.shape[1])
        return replace(self, in_tones=(self.in_ranges * shares) @ waves)
