"""The data that the estimator works on, and the echoes that it looks for.

Each axis is counted in its own resolution, the *bin*. With z and x for an antenna's position up and across, t for
time and u for frequency, each centred and of variance 1/12, an echo with the *parameters* (elevation, angle, speed,
range) is

    gain · exp(j2π·((elevation·z + angle·x)·(1 + squint·u) + speed·t·(1 + walk·u) − range·u))

Squint and walk are the two parts of the `stretch`. Each is the bandwidth over the carrier, or 0 where a simulator left
it out: an echo's range differs from antenna to antenna, and a mover's changes within a frame.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from isacrange.core.arrays import Array, centred, divide, power, wrapped
from isacrange.waveform.doppler import has_gaps, speed_span

AXES = 4
ELEVATION, ANGLE, SPEED, RANGE = range(AXES)
ALL_ANTENNAS = -1
LARGE = 1 << 23
"""From this many cells on, memory counts for more than a second pass over them."""
_HIGHEST_ORDER = 4  # polynomials in time up to this order span what moves by less than about a bin


@dataclass(frozen=True)
class Echoes:
    """Parallel arrays, with one row for each echo."""

    parameters: Array
    """Shape (echoes, AXES), in bins."""
    gains: Array
    """Shape (echoes, looks)."""
    antenna: Array
    """ALL_ANTENNAS for a plane wave. A radio's own leakage is no plane wave, and is one echo on each antenna."""

    @staticmethod
    def at(parameters: Any, looks: int = 1) -> "Echoes":
        """Plane waves whose gains are yet to be fitted."""
        parameters = np.array(parameters, float).reshape(-1, AXES)
        return Echoes(parameters, np.zeros((len(parameters), looks), complex), np.full(len(parameters), ALL_ANTENNAS))

    @staticmethod
    def still_at(ranges: Any, looks: int = 1) -> "Echoes":
        """As `at`, for echoes that stand straight ahead."""
        return Echoes.at(np.outer(ranges, np.arange(AXES) == RANGE), looks)

    @property
    def ranges(self) -> Array:
        return self.parameters[:, RANGE]

    @property
    def speeds(self) -> Array:
        return self.parameters[:, SPEED]

    @cached_property
    def powers(self) -> Array:
        return power(self.gains).sum(axis=1) / self.gains.shape[1]

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, index: Any) -> "Echoes":
        return Echoes(self.parameters[index], self.gains[index], self.antenna[index])

    def __add__(self, other: "Echoes") -> "Echoes":
        pairs = (self.parameters, other.parameters), (self.gains, other.gains), (self.antenna, other.antenna)
        return Echoes(*map(np.concatenate, pairs))


@dataclass(frozen=True, eq=False)
class Sampling:
    """Where a cube's cells lie, and how much each counts. A time is a *block* of evenly spaced symbols."""

    p: Array
    """Σ|x|² of shape (blocks, N): the inverse variance of each cell, the same on every antenna, and 0 in a hole."""
    positions: Array
    """Shape (antennas, 2), along ELEVATION and ANGLE."""
    times: Array
    sizes: Array
    """How many symbols each block holds."""
    symbol: float = 0.0
    """The time from one symbol of a block to the next."""
    moments: Array | None = None
    """As in `Channel`."""
    whitening: Array | None = None
    """A matrix that has been applied across the antennas of each look, to make their noise white."""
    fastest: float = 0.0
    """The speed up to which uneven times are searched."""

    @staticmethod
    def of_tones(p: Array, like: "Sampling | None" = None) -> "Sampling":
        """One time only, on one antenna or on those of another sampling."""
        positions, whitening = (like.positions, like.whitening) if like else (np.zeros((1, 2)), None)
        return Sampling(p[None], positions, np.zeros(1), np.ones(1, int), whitening=whitening)

    @cached_property
    def in_double(self) -> "Sampling":
        """The same, with weights in double precision."""
        return self if self.p.dtype == float else replace(self, p=self.p.astype(float))

    def equals(self, other: "Sampling") -> bool:
        return all(np.array_equal(getattr(self, each.name), getattr(other, each.name)) for each in fields(self))

    def whitened(self, phasors: Array) -> Array:
        """Rows of one value for each antenna, as they appear in the cube."""
        return phasors if self.whitening is None else phasors @ self.whitening.T

    @cached_property
    def whitening_factors(self) -> tuple[Array, Array]:
        """L and R of whitening = 1 + L·R. A few loud directions make them thin."""
        assert self.whitening is not None
        left, values, right = np.linalg.svd(self.whitening - np.eye(len(self.whitening)))
        rank = max(np.count_nonzero(values > 1e-9), 1)
        return left[:, :rank] * values[:rank], right[:rank]

    @cached_property
    def n(self) -> int:
        return self.p.shape[1]

    @cached_property
    def free(self) -> list[int]:
        """The axes that have more than one cell, and so measure something."""
        return np.flatnonzero([*abs(self.positions).max(axis=0), len(self.times) > 1, True]).tolist()

    @cached_property
    def is_free(self) -> Array:
        return np.bincount(self.free, minlength=AXES).astype(float)

    @cached_property
    def rows(self) -> Array:
        """The kinds of row in a fit: 0 for the echoes, and 1 + axis for their derivatives along each free axis."""
        return np.array([-1, *self.free]) + 1

    @cached_property
    def root(self) -> Array:
        return np.sqrt(self.in_tones)

    @cached_property
    def frequencies(self) -> Array:
        return centred(self.n)

    @cached_property
    def in_tones(self) -> Array:
        return self.p.sum(0, float)

    @cached_property
    def weight(self) -> float:
        """On one antenna, an echo's energy is its power times this."""
        return float(self.in_tones.sum())

    @cached_property
    def in_time(self) -> Array:
        """Each block's share of the weight."""
        sums = self.p.sum(1).astype(float)
        return sums / sums.sum()

    @cached_property
    def scatter(self) -> float:
        """The largest share of an echo's power that the weights put elsewhere, beyond what one profile in time times
        one over the tones would. With a payload of constant power, that is none.
        """
        from scipy import fft

        uneven = self.p - np.outer(self.in_time, self.in_tones)
        if abs(uneven).max() <= 1e-6 * self.p.max():
            return 0.0
        return float(power(fft.rfft2(uneven)).max()) / self.weight**2

    @cached_property
    def with_moments(self) -> Array:
        assert self.moments is not None
        return np.concatenate([self.p[None], self.moments], dtype=self.p.dtype)

    @cached_property
    def inverse_p(self) -> Array:
        return divide(self.p.dtype.type(1), self.p)

    @cached_property
    def cells(self) -> int:
        return int(np.count_nonzero(self.p))

    @cached_property
    def speed_bins(self) -> float:
        return speed_span(self.times[self.in_time > 0], self.fastest)

    @cached_property
    def has_gaps(self) -> bool:
        return has_gaps(self.times[self.in_time > 0])

    @cached_property
    def kernel(self) -> Array:
        """The inner product of two unit echoes on one antenna, for each difference in half bins of range."""
        return on_half_bins(self.in_tones)

    @cached_property
    def polynomials(self) -> Array:
        """Rows of order 0, 1, … in time, orthonormal under `in_time`."""
        orders = min(_HIGHEST_ORDER + 1, max(int(np.count_nonzero(self.in_time)) // 2, min(len(self.times), 2)))
        rows = np.vander(self.times, orders, increasing=True).T
        return np.linalg.solve(np.linalg.cholesky((rows * self.in_time) @ rows.T + 1e-14 * np.eye(orders)), rows)

    @cached_property
    def _shapes(self) -> list[tuple[Array, Array]]:
        mean = np.repeat(divide(1.0, np.sqrt(self.in_tones)).astype(self.p.dtype)[None], len(self.p), axis=0)
        return [(mean, mean * self.p)]

    def shape(self, order: int) -> tuple[Array, Array]:
        """The polynomial of this order, made orthonormal under `p` on each tone; and that times `p`."""
        for missing in range(len(self._shapes), order + 1):
            shape = np.repeat(self.polynomials[missing].astype(self.p.dtype)[:, None], self.n, axis=1)
            for lower, weighted in self._shapes:
                shape -= lower * np.einsum("tn,tn->n", weighted, shape)
            energy = np.einsum("tn,tn,tn->n", self.p, shape, shape)
            shape *= divide(energy > 1e-6 * self.in_tones, np.sqrt(energy))  # a tone seen once has no slope
            self._shapes.append((shape, shape * self.p))
        return self._shapes[order]

    def apart(self, first: Array, second: Array) -> Array:
        """The distances between two lists of places along each axis, shape (first, second, AXES)."""
        gaps = abs(first[:, None] - second)
        around = gaps[..., RANGE] % self.n
        gaps[..., RANGE] = np.minimum(around, self.n - around)
        return gaps


@dataclass(frozen=True, eq=False)
class Cube:
    """b = Σ conj(x)·y, of shape (looks, antennas, blocks, N).

    An echo has a gain of its own in each *look*. Antennas whose phases are not known are looks, and give no angle.
    """

    b: Array
    sampling: Sampling
    stretch: tuple[float, float] = (0.0, 0.0)
    carrier: float = 0.0
    """The u of the carrier, for which angles and speeds hold."""
    rss: float = 0.0
    """What repeated symbols show of the noise, as in `Channel`."""
    freedom: float = 0.0
    least_noise: float = 1e-200
    """The least noise variance to believe."""
    precise: bool = False
    """Whether echoes are drawn in double precision, as still ones must be. What they leave needs no more than `b`."""

    @property
    def looks(self) -> int:
        return len(self.b)

    @property
    def channels(self) -> int:
        return self.b.shape[0] * self.b.shape[1]

    @cached_property
    def power_by_range(self) -> Array:
        """On every half bin, the most power that lies within a bin of it, at all speeds together."""
        weights = divide(1.0, self.sampling.p.sum(1, float)) / self.sampling.weight
        profile = weights @ power(on_half_bins(self.b)).mean(axis=(0, 1))
        return np.max([np.roll(profile, shift) for shift in range(-2, 3)], axis=0)

    def mean(self) -> "Cube":
        """The frame as one time. What changes within it counts as residual."""
        own = self.sampling
        b = self.b.sum(2, complex, keepdims=True)
        pairs = zip(self.b.reshape(-1, *own.p.shape), divide(b, own.in_tones).reshape(-1, own.n), strict=True)
        change = sum(float(np.vdot(power(each - own.p * mean), own.inverse_p)) for each, mean in pairs)
        freedom = self.freedom + self.channels * (own.cells - np.count_nonzero(own.in_tones))
        sampling = Sampling.of_tones(own.in_tones, own)
        return replace(self, b=b, sampling=sampling, rss=self.rss + change, freedom=freedom)

    def with_least_noise(self, variance: float) -> "Cube":
        return replace(self, least_noise=max(variance, 1e-200))


def on_half_bins(values: Array) -> Array:
    """The matched filter along the tones, at every half bin of range."""
    from scipy import fft

    return fft.ifft(values, 2 * values.shape[-1], norm="forward")


def at_ranges(values: Array, ranges: Array) -> Array:
    """Of values on every half bin, those nearest to these ranges."""
    return values[..., np.rint(2 * ranges).astype(int) % values.shape[-1]]


def apart(first: Any, second: Any, subcarriers: int) -> Array:
    """The distance between ranges, on an axis that wraps."""
    return abs(wrapped(first - second, subcarriers))


def chains(ranges: Array, subcarriers: int, reach: float) -> list[Array]:
    """The indices of each run of echoes that follow one another within `reach` bins, in order of range."""
    order = np.argsort(ranges % subcarriers)
    ends = np.flatnonzero((np.roll(ranges[order], -1) - ranges[order]) % subcarriers > reach) + 1
    if not len(ends):
        return [order] if len(order) else []
    return np.split(np.roll(order, -ends[0]), (ends - ends[0])[1:])
