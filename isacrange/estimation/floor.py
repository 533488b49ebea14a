"""The floor under the point echoes of a still scene: white noise, plus diffuse power that varies with delay.

As in Richter's RIMAX, the diffuse part is a Gaussian process. It has two sources here:

- clutter, whose power changes slowly with delay, and is read off the range profile as a CFAR detector does;
- skirts. Filters, ripple and dispersion spread every echo alike, so each has a skirt in proportion to its power.

Both are drawn by echoes with random amplitudes on every half bin. Fitting over such a floor is generalised least
squares, which keeps even a strong patch of clutter from leaking into the rest of the axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, divide, hann, power
from isacrange.estimation.echoes import Echoes, apart

WIDE_BINS = 16
"""Clutter is averaged over this many bins to each side: 16 independent values, for an error of 1 dB."""
RAISED = 3.5
"""Noise alone lifts such an average this far once in 10⁷."""
_MOST_COLUMNS = 384  # a Cholesky factor of 5 ms; weaker stretches of the floor are taken as locally white
_PRECISION = 1e-13  # single-precision samples carry nothing this far under their own power
_SKIRT_DECAYS_BINS = (0.15, 0.3, 0.6, 1.2)  # from a gentle droop to a ripple of several periods across the band
HIGHEST_SKIRT = 10**-1.6
"""What comes within 16 dB of an echo is an echo itself. A Wi-Fi radio with 11 dB of ripple needs this much."""
_SKIRT_HEIGHTS = HIGHEST_SKIRT * 10 ** -np.arange(0, 10, 0.2)
_SKIRT_REACH = np.arange(-32, 33)


@dataclass(frozen=True)
class Response:
    """A still scene on its occupied band: b = Σ conj(x)·y and P = Σ|x|², each of shape (N,)."""

    b: Array
    p: Array
    scatter: float = 0.0
    """What repeated symbols show of the noise, as in `Sums`."""
    freedom: float = 0.0
    origin: float = 0.0
    """The bin that stands for zero delay."""
    least: float = 0.0
    """The least noise variance to believe, where that is more than the samples' precision."""
    rings: bool = False
    """Whether the radio is known to give every echo a wide skirt."""

    @cached_property
    def n(self) -> int:
        return len(self.p)

    @cached_property
    def cells(self) -> int:
        return int(np.count_nonzero(self.p))

    @cached_property
    def weight(self) -> float:
        """ΣP: an echo's energy is |α|² times this."""
        return float(self.p.sum())

    @cached_property
    def inverse_p(self) -> Array:
        return divide(1.0, self.p)

    @cached_property
    def energy(self) -> float:
        return float(power(self.b) @ self.inverse_p)

    @cached_property
    def least_variance(self) -> float:
        return max(_PRECISION * self.energy / self.cells, self.least, 1e-200)

    @cached_property
    def kernel(self) -> Array:
        """The inner product of two unit echoes, for each difference in half bins."""
        return self.on_half_bins(self.p)

    @cached_property
    def sidelobes(self) -> Array:
        """The most that a unit echo shows within a bin of each distance, in half bins."""
        return np.max([np.roll(abs(self.kernel), shift) for shift in range(-2, 3)], axis=0) / self.weight

    @cached_property
    def half_bins(self) -> Array:
        return np.arange(2 * self.n) / 2

    def on_half_bins(self, values: Array) -> Array:
        return np.fft.ifft(values, 2 * self.n, norm="forward")

    def profile(self, smooth: Array, left: Array) -> Array:
        """The tapered power on each half bin, of a channel `smooth` plus the unexplained sums `left`.

        White noise gives σ². The channel also spans the holes, which would otherwise spread its power everywhere.
        """
        taper = hann(self.n) ** 2
        return power(self.on_half_bins(taper * (left + smooth * (self.weight / self.n)))) / (self.p @ taper**2)


def clutter(profile: Array, reach: int, clear: Array, trend: Array | None = None) -> Array:
    """By how much the mean of a profile within `reach` places exceeds the noise's 1, where that is more than chance.

    Lone peaks are left out of the mean, and so is what lies beyond a steep edge. Places that are not `clear` count
    for little: fitting an echo there also took away the clutter under it. The mean is taken along a `trend`.
    """
    size, stride = len(profile), max(reach // 16, 1)
    loud = np.cumsum(np.take(profile > RAISED * np.log(2), np.arange(-reach - 1, size + reach), mode="wrap"))
    places = np.flatnonzero(loud[2 * reach + 1 :] - loud[:size] > 0.8 * reach)
    window = (places[:, None] + np.arange(-reach, reach + 1, stride)) % size
    near, counts = profile[window], np.where(clear, 1, 0.01)[window]
    if trend is not None:
        near *= trend[places, None] / trend[window]
    level = np.sort(near)[:, near.shape[1] // 2] / np.log(2)
    for _ in range(3 if len(places) else 0):
        kept = counts * ((near <= 8 * level[:, None]) & (near >= level[:, None] / 100))
        level = divide((near * kept).sum(1), kept.sum(1))
    excess = np.zeros(size)
    excess[places] = (level - 1) * (level > RAISED)
    return excess


def falling_clutter(profile: Array, clear: Array, delays: Array) -> Array:
    """As `clutter`, on half bins at these signed `delays`. Clutter that begins at the radio falls as a power of range.

    That fall is too steep near the radio for a plain mean, so its exponent is fitted first.
    """
    level = clutter(profile, 2 * WIDE_BINS, clear)
    near = (level > 0) & clear & (delays > 1.5) & (delays < 4 * WIDE_BINS)
    if np.count_nonzero(near & (delays < WIDE_BINS)) < WIDE_BINS / 2 or near.sum() < 2 * WIDE_BINS:
        return level
    exponent = np.polyfit(np.log(delays[near]), np.log(profile[near] + 1), 1)[0]
    trend = np.clip(abs(delays), 1.5, 4 * WIDE_BINS) ** np.clip(exponent, -4, 0)
    return np.where(delays > -2, clutter(profile, 2 * WIDE_BINS, clear & (delays > 0), trend), level)


@dataclass(frozen=True)
class Skirt:
    """Diffuse power of `height` times an echo's in the bin on each side of it, which falls exponentially beyond."""

    height: float = 0.0
    decay_bins: float = 1.0

    def around(self, echoes: Echoes, response: Response, delays: Array) -> Array:
        """Each echo's skirt at these delays, as energy for each bin."""
        distance = np.clip((apart(echoes.delay[:, None], delays, response.n) - 1) / self.decay_bins, 0, 200)
        return self.height * response.weight * power(echoes.amplitude)[:, None] * np.exp(-distance)


class Floor:
    """The covariance of what point echoes leave, over the noise variance."""

    def __init__(
        self, response: Response, ratio: Array | None = None, noise: float = 1.0, skirts: Array | float = 0.0
    ) -> None:
        """`ratio` is the diffuse energy for each bin over the `noise`'s, on every half bin, `skirts` included."""
        self.response, self.noise, self.skirts = response, noise, skirts
        self.ratio = np.zeros(2 * response.n) if ratio is None else ratio
        self.columns = np.flatnonzero(self.ratio > 0.05)
        self.excess = np.ones(2 * response.n)
        """By what factor the noise is raised where no column draws the floor."""
        if len(self.columns) > _MOST_COLUMNS:
            self.columns = np.sort(np.argsort(-self.ratio)[:_MOST_COLUMNS])
            self.excess += self.ratio
            self.excess[self.columns] = 1
        self._scale = np.sqrt(self.ratio[self.columns] / (2 * response.weight))
        self.log_determinant = 0.0
        if len(self.columns):
            from scipy.linalg import cholesky

            gram = response.kernel[self.columns[:, None] - self.columns] * np.outer(self._scale, self._scale)
            gram.flat[:: len(gram) + 1] += 1 + 1e-15 * gram.trace().real
            self._factor = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
            self.log_determinant = 2 * float(np.log(self._factor.diagonal().real).sum())

    def _solve(self, values: Array, transposed: bool = False) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self._factor, values, "C" if transposed else "N", lower=True, check_finite=False)

    def reduced(self, sums: Array) -> Array:
        """What the floor can explain of each row of sums. Inner products over the floor lack those of these."""
        if not len(self.columns):
            return np.zeros((*sums.shape[:-1], 0))
        return self._solve((self.response.on_half_bins(sums)[..., self.columns] * self._scale).T).T

    def split(self, sums: Array) -> tuple[Array, float]:
        """The likeliest diffuse amplitudes in `sums`, on every half bin, and their cost."""
        amplitudes = np.zeros(2 * self.response.n, complex)
        if not len(self.columns):
            return amplitudes, 0.0
        units = self._solve(self.reduced(sums), transposed=True)
        amplitudes[self.columns] = units * self._scale
        return amplitudes, float(power(units).sum())

    def likeliest_skirt(self, echoes: Echoes, sums: Array, variance: float) -> Skirt:
        """The skirt that best explains `sums` around the strongest echo, on top of this floor."""
        response = self.response
        near = (round(2 * echoes.delay[abs(echoes.amplitude).argmax()]) + _SKIRT_REACH[: 2 * response.n]) % (
            2 * response.n
        )
        gram, match = response.kernel[near[:, None] - near], response.on_half_bins(sums)[near]
        if len(self.columns):
            cross = self._solve(response.kernel[self.columns[:, None] - near] * self._scale[:, None])
            gram, match = gram - cross.conj().T @ cross, match - cross.conj().T @ self.reduced(sums)
        best, skirt = 0.0, Skirt()
        for decay in _SKIRT_DECAYS_BINS[2 * response.rings :]:
            scale = np.sqrt(
                Skirt(1, decay).around(echoes, response, near / 2).sum(0) / (2 * response.weight * variance)
            )
            values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
            values = np.maximum(values, 1e-14 * values.max() + 1e-300)
            seen = power(vectors.conj().T @ (scale * match)) / values / variance
            lifted = np.outer(_SKIRT_HEIGHTS, values)
            gain = (seen * lifted / (1 + lifted) - np.log1p(lifted)).sum(1)
            if gain.max() > best:
                best, skirt = gain.max(), Skirt(float(_SKIRT_HEIGHTS[gain.argmax()]), decay)
        return skirt
