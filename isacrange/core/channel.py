"""A frame's channel, kept as its sufficient statistics: b = Σ conj(x)·y and P = Σ|x|² over short blocks of symbols."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.core.frozen import Frozen
from isacrange.core.grid import Grid


@dataclass(frozen=True)
class Joining:
    """What is unsure about a band that was joined from hops."""

    errors: Array
    """Shape (modes, N): independent relative errors of the channel, each at one standard deviation."""
    least_variance: float
    """The noise variance that hides what the hops' disagreement could raise."""


class PrefixLoss(NamedTuple):
    """An echo from past the prefix loses the part that left its window, unless the estimator has put that back."""

    covered: float
    """The delay that the prefix covers, over the length of a window."""
    until: float = 0.0
    """The delay up to which still echoes are whole again."""
    movers_from: float = np.inf
    """The least power at which a mover is whole again too."""


class Channel(Frozen):
    """One frame's channel, from `estimate_channel` or from anybody's estimate `h`.

    `h` has the shape ([antennas,] [ports,] symbols, N), or (N,) for one moment. A cell of 0 or NaN was not measured,
    nor was a masked one.
    An echo at range r and speed v adds α·exp(−j4π·f·(r + v·t)/c) at the frequency f and the time t.

    `weights`, of shape (symbols, N), says how much each cell counts: the inverse of its noise's variance, up to one
    factor. For h = rx/tx that is |tx|². `calibration` is as for `estimate_channel`.

    The attributes `h`, `weights` and `grid` have the same meanings, so a changed channel can be made from them.

    >>> from isacrange import Grid, detect
    >>> h = np.exp(-4j * np.pi * 200e3 * np.arange(256) * 60.9 / 299_792_458)
    >>> [round(target.range_m, 3) for target in detect(Channel(h, Grid(spacing_hz=200e3)))]
    [60.9]
    """

    b: Array
    """Shape (blocks, N), with an axis first for each pair of antenna and port if there are several."""
    p: Array
    """Shape (blocks, N). One block describes a still scene fully, and several keep its Doppler."""
    moments: Array
    """Shape (2, blocks, N): Σ|x|²·d and Σ|x|²·(d² − mean d²), with d counting symbols from the block's middle.

    They say where in a block a random payload put its power, which matters to a fast target.
    """
    block: int
    symbols: int
    rss: float
    """The residual sum of squares Σ|y|² − Σ|b|²/P: the energy that no channel constant over a block explains."""
    freedom: float
    """The complex degrees of freedom of `rss`."""
    joining: Joining | None = None
    times_s: Array | None = None
    """Each symbol's, where they are not evenly spaced."""
    within: tuple[float, float] | None = None
    """For a sum of frames: the residual sum of squares and its freedom without how the frames differ."""
    covariance: Array | None = None
    """That of the noise across the antennas, with 1 in its quiet directions. None if it is white."""
    port_gram: Array | None = None
    """Σ conj(x)·xᵀ across several ports, over Σ p. Each antenna's b is p times this times the channel."""
    drift_bins: float = 0.0
    """The standard deviation of the speed that a wandering phase gave to all echoes."""
    prefix_loss: PrefixLoss | None = None
    port_aliases: Array | None = None
    """As `ports.aliases` gives them."""
    least_noise: float = 0.0
    """The variance that hides what is left of the echoes that were taken out."""
    carrier_offset: float = 0.0
    """The one that was taken out, in subcarrier spacings."""
    unit: float = 1.0
    """What b/P is multiplied by to give `h`. It differs from 1 only for values of an extreme size."""
    time_s: float = 0.0
    """The frame's."""
    frame_grid: Grid
    """That of the frame's symbols. The stage that makes the channel sets it."""

    def __init__(self, h: Any, grid: Grid, *, weights: Any = None, calibration: Any = None) -> None:
        from isacrange.chain.stages.own_channel import channel_of  # it may read a file, which no type here can

        self._set(**vars(channel_of(h, grid, weights, calibration)))

    @classmethod
    def of_one_moment(cls, b: Array, p: Array, *, freedom: float = 0.0) -> Self:
        """From sums with one block of one symbol. Its noise has the variance 1, if there is `freedom` to show it."""
        return cls.of(b=b, p=p, moments=np.zeros((2, *p.shape)), block=1, symbols=1, rss=freedom, freedom=freedom)

    @property
    def h(self) -> Array:
        """Shape ([antennas,] [ports,] times, N). Each time is a symbol, or the mean of a block of them."""
        by_pair = divide(self.b, self.p).reshape(-1, self.frame_grid.ports, self.p.size) * self.unit
        if self.port_gram is not None:
            by_pair = np.linalg.pinv(self.port_gram, 1e-4, hermitian=True).astype(by_pair.dtype) @ by_pair
        leading_axes = [size for size in by_pair.shape[:2] if size > 1]
        return by_pair.reshape(*leading_axes, *self.p.shape)

    @property
    def weights(self) -> Array:
        """Shape (times, N): Σ|tx|² of each cell of `h`, and less where interference hit."""
        return self.p.copy()

    @property
    def grid(self) -> Grid:
        """That of `h`, with one time for each of its rows."""
        grid = self.frame_grid.changed(prefixes_s=None)
        if not grid.has_speeds:
            return grid.changed(own_times=False, symbol_times_s=None)
        times_s = self.times_s
        if times_s is None:
            times_s = np.arange(self.symbols) * (grid.symbol_duration_s or 0)
        return grid.changed(own_times=True, symbol_duration_s=None, symbol_times_s=self.block_means(times_s))

    def block_means(self, by_symbol: Array) -> Array:
        """The mean over each block of one value for each symbol."""
        starts = np.arange(0, self.symbols, self.block)
        return np.add.reduceat(by_symbol, starts) / np.diff(starts, append=self.symbols)

    def on(self, grid: Grid) -> Self:
        return self.changed(frame_grid=grid)

    @property
    def antennas(self) -> int:
        return self.b.size // self.p.size

    @property
    def rss_variance(self) -> float:
        """σ² as the residual sum of squares shows it, or 0 where no symbol repeats within a block."""
        return self.rss / self.freedom if self.freedom else 0.0

    def energy(self) -> float:
        """Σ|b|²/P, the received energy that `rss` leaves out."""
        return float(divide(power(self.b.astype(complex)), self.p).sum())

    def collapsed(self) -> "Channel":
        """The same frame as one block, in double precision."""
        b = self.b.sum(-2, complex, keepdims=True)
        p = self.p.sum(0, float, keepdims=True)
        lost = float(divide(power(self.b - self.p * divide(b, p)), self.p).sum())
        freedom = self.freedom + self.antennas * (np.count_nonzero(self.p) - np.count_nonzero(p))
        whole = self.changed(b=b, p=p, moments=np.zeros((2, *p.shape)), block=self.symbols, times_s=None, within=None)
        return whole.changed(rss=self.rss + lost, freedom=freedom)

    def _in_blocks(self, block: int) -> "Channel":
        """From single symbols."""
        starts = np.arange(0, self.symbols, block)
        sizes = np.diff(starts, append=self.symbols)
        offsets = np.arange(self.symbols) - np.repeat(starts + (sizes - 1) / 2, sizes)
        mean_squares = np.repeat((sizes**2 - 1) / 12, sizes)
        factors = np.array([np.ones(self.symbols), offsets, offsets**2 - mean_squares], np.float32)
        p, *moments = np.add.reduceat(factors[..., None] * self.p, starts, axis=1)
        joined = self.changed(b=np.add.reduceat(self.b, starts, axis=-2), p=p, moments=np.array(moments), block=block)
        freedom = self.freedom + self.antennas * (np.count_nonzero(self.p) - np.count_nonzero(p))
        return joined.changed(rss=self.rss + max(self.energy() - joined.energy(), 0), freedom=freedom)

    def of_antenna(self, antenna: int) -> "Channel":
        """One antenna's."""
        b = self.b.reshape(-1, *self.p.shape)[antenna]
        count = self.antennas
        return self.changed(b=b, rss=self.rss / count, freedom=self.freedom / count, within=None, covariance=None)

    def turned(self, turn: Array, size: float = 1.0) -> "Channel":
        """With the channel times `turn` on each subcarrier, and over `size`."""
        return self.changed(b=self.b * turn / size, rss=self.rss / size**2, least_noise=self.least_noise / size**2)

    def cut(self, band: slice) -> "Channel":
        """Only the subcarriers in `band`."""
        joining = self.joining and replace(self.joining, errors=self.joining.errors[:, band])
        return self.changed(b=self.b[..., band], p=self.p[:, band], moments=self.moments[..., band], joining=joining)

    def __add__(self, other: "Channel") -> "Channel":
        """Two frames as one.

        How they differ goes into the residual sum of squares. At other times, they keep no Doppler.
        """
        if self.block == 1 < other.block:
            return self._in_blocks(other.block) + other
        if other.block == 1 < self.block:
            return self + other._in_blocks(self.block)
        if self.block != other.block or not np.array_equal(self.times_s, other.times_s):  # type: ignore[arg-type]
            return self.collapsed() + other.collapsed()
        p = np.add(self.p, other.p, dtype=float)
        both = np.multiply(self.p, other.p, dtype=float)
        difference = np.multiply(self.b, other.p, dtype=complex) - np.multiply(other.b, self.p, dtype=complex)
        share = float(self.p.sum(dtype=float) / p.sum())
        first = self.within or (self.rss, self.freedom)
        second = other.within or (other.rss, other.freedom)
        return self.changed(
            b=np.add(self.b, other.b, dtype=complex),
            p=p,
            moments=self.moments + other.moments,
            rss=self.rss + other.rss + float(divide(power(difference), both * p).sum()),
            within=(first[0] + second[0], first[1] + second[1]),
            covariance=_mean_matrix(self.covariance, other.covariance, share),
            port_gram=_mean_matrix(self.port_gram, other.port_gram, share),
            least_noise=max(self.least_noise, other.least_noise),
            carrier_offset=share * self.carrier_offset + (1 - share) * other.carrier_offset,
            drift_bins=float(np.hypot(share * self.drift_bins, (1 - share) * other.drift_bins)),
            freedom=self.freedom + other.freedom + self.antennas * int(np.count_nonzero(both)),
        )


def _mean_matrix(first: Array | None, second: Array | None, share: float) -> Array | None:
    """None stands for the identity."""
    known = second if first is None else first
    if known is None:
        return None
    identity = np.eye(len(known))
    return share * (identity if first is None else first) + (1 - share) * (identity if second is None else second)


def side_by_side(antennas: Sequence[Channel]) -> Channel:
    """Several antennas' sums as one. Where their weights differ, each cell takes the mean of their variances."""
    first = antennas[0]
    together = first.changed(
        b=np.array([antenna.b for antenna in antennas]),
        rss=sum(antenna.rss for antenna in antennas),
        freedom=sum(antenna.freedom for antenna in antennas),
    )
    if all(np.array_equal(antenna.p, first.p) for antenna in antennas[1:]):
        return together
    weights = np.array([antenna.p for antenna in antennas])
    variances = divide(first.p.dtype.type(1), weights).sum(0)
    p = divide(len(antennas) * weights.all(axis=0).astype(first.p.dtype), variances)
    shares = divide(p, weights)
    moments = np.mean([antenna.moments * share for antenna, share in zip(antennas, shares, strict=True)], axis=0)
    return together.changed(b=together.b * shares, p=p, moments=moments)


def occupied_band(p: Array) -> slice:
    """The subcarriers from the first occupied one to the last, for powers of shape (..., N)."""
    used = np.flatnonzero(p.reshape(-1, p.shape[-1]).any(axis=0))
    return slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0)


def used_tones(p: Array) -> slice:
    """As `occupied_band`, with a step where the occupied ones form a comb."""
    used = np.flatnonzero(p.reshape(-1, p.shape[-1]).any(axis=0))
    return slice(int(used[0]), int(used[-1]) + 1, max(int(np.gcd.reduce(np.diff(used))), 1))
