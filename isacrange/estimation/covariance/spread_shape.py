"""The likeliest shape of a spread, by restricted maximum likelihood (Patterson and Thompson, 1971).

Along each axis, an echo's spread is a sum of flat *steps* that all hold the echo, so its power can only fall with the
distance from it. That is what tells the power under the echo, which its own fit has taken away. The steps' heights
follow by the fixed point of sparse Bayesian learning (Tipping, 2001).
"""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, gram_of, power
from isacrange.estimation.covariance.spread import Profile

EVEN_BINS = np.array([0, 0.25, 0.6, 1.1, 2, 3, 5, 8, 12])
"""How far each even step reaches to both sides."""
_SIDED_BINS = np.array([0.6, 1.1, 1.6, 2.2, 3, 4, 5.5, 7.5, 11, 16, 24, 36, 64])
_ROUNDS = 8
_HASTE = 1.4  # the fixed point is slow, so each round goes this much further
_HIGHEST_FLOOR = 0.005  # of the strongest coordinate's energy; what is louder than this is no noise
_RANK = 1e-12  # of an echo's energy


@dataclass(frozen=True)
class Axis:
    """Unit echoes at some places along one axis, in few coordinates in which the noise is white."""

    places: Array
    cells: Array
    cores: Array
    """The indices of the echoes' own places."""
    active: Array
    """Whether each place may hold power. The others lie round those, for the scan."""
    waves: Array
    """Shape (places, samples)."""
    basis: Array
    """Shape (coordinates, samples)."""
    weighted_basis: Array
    """The same under the inverse covariance."""
    atoms: Array
    """Shape (places, coordinates)."""
    outside: Array
    """The energy of each that the coordinates leave out."""

    @staticmethod
    def of(places: Array, cells: Array, cores: Array, active: Array, waves: Array, weighted: Array) -> "Axis":
        """`weighted` is the inverse covariance times the `waves`."""
        # All places have about one energy, so rounding would choose among them.
        scales = 1 + 0.1 * np.cos(np.arange(np.count_nonzero(active)))[:, None]
        first = _orthonormal(scales * waves[active], scales * weighted[active], _RANK)
        # That leaves the last coordinates inexact (CholeskyQR2; Fukaya and others, 2014).
        basis, weighted_basis = _orthonormal(*first, 0.1)
        atoms = weighted @ basis.conj().T
        outside = np.einsum("ps,ps->p", waves.conj(), weighted).real - power(atoms).sum(1)
        return Axis(places, cells, cores, active, waves, basis, weighted_basis, atoms, np.maximum(outside, 0))


def _orthonormal(rows: Array, weighted: Array, least: float) -> tuple[Array, Array]:
    """A basis for all of the rows but the `least` share of one's energy, and that under the inverse covariance."""
    from scipy.linalg import lapack

    gram = rows.conj() @ weighted.T
    factor, order, rank, _ = lapack.zpstrf(gram, least * gram.diagonal().real.max(), lower=True)
    pivots = order[:rank] - 1
    inverse = np.tril(lapack.ztrtri(factor[:rank, :rank], lower=True)[0]).conj()
    return inverse @ rows[pivots], inverse @ weighted[pivots]


@dataclass(frozen=True)
class Cores:
    """The echoes that a spread lies round."""

    across: Array
    """What each puts on each antenna."""
    powers: Array
    """Each one's, with all of the spread under it."""
    most: Array
    """The highest power that a step of each can have."""
    ripple: Array | None = None
    """The least heights of the even steps, over an echo's power."""


class _Steps:
    """The steps along an axis, and their heights.

    The even steps are those of an instrument's ripple, so all echoes share them, each by its power. Each echo has its
    own steps to one side.
    """

    def __init__(self, axis: Axis, sides: tuple[int, ...], cores: Cores) -> None:
        """`sides` are the directions in which an echo has steps of its own."""
        count = len(axis.cores)
        grid = len(axis.cells)
        offsets = axis.places - axis.places[axis.cores, None]
        # Near an echo, its own places stand in for those of the grid.
        on_grid = axis.active[:grid] & (abs(offsets[:, :grid]) > 0.3)
        beside = np.repeat(np.eye(count, dtype=bool), (len(axis.places) - grid) // count, axis=1)
        usable = np.c_[on_grid, beside]

        even = usable & (abs(offsets) <= EVEN_BINS[:, None, None] + 1e-6)  # shape (widths, echoes, places)
        counts = even.sum(2, keepdims=True)
        shares = cores.powers / cores.powers.sum()
        self._widths = np.diff(counts.sum((1, 2)), prepend=0) > 0  # the box cuts the wider ones to the same width
        self._even = (even / counts * shares[:, None])[self._widths]

        onwards = np.multiply.outer(sides, offsets)[:, :, None]
        sided = usable[:, None] & (onwards > -1e-6) & (onwards < _SIDED_BINS[:, None])
        counts = sided.sum(3)  # shape (sides, echoes, lengths)
        distinct = np.diff(counts, prepend=1) > 0
        self._owner = np.nonzero(distinct)[1]

        self.axis = axis
        self.shapes = np.r_[self._even.sum(1), sided[distinct] / counts[distinct, None]]
        self.most = np.r_[np.full(len(self._even), cores.most.sum()), cores.most[self._owner]]
        self.heights = self.most / self.most.sum()

    def decomposed(self) -> tuple[Array, Array, Array]:
        """The covariance's eigenvalues and eigenvectors, and the axis's unit echoes along those."""
        from scipy.linalg import lapack

        atoms = self.axis.atoms
        values, vectors, _ = lapack.zheevd((atoms.T * (self.heights @ self.shapes)) @ atoms.conj())
        return np.maximum(values, 0), vectors, atoms @ vectors.conj()

    def update(self, seen: Array, expected: Array) -> None:
        """Each height grows by the energy that is seen under its step, over what the present heights expect there."""
        least = 1e-9 * abs(expected).max() + 1e-300
        growth = (self.shapes @ seen + least) / (self.shapes @ np.maximum(expected, 0) + least)
        self.heights = self.heights * growth**_HASTE

    def even_heights(self) -> Array:
        """For each of the widths that an even step can have."""
        found = np.zeros(len(EVEN_BINS))
        found[self._widths] = self.heights[: len(self._even)]
        return found

    def least(self, even_heights: Array) -> Array:
        """Heights of the even steps alone."""
        return np.r_[even_heights[self._widths], np.zeros(len(self._owner))]

    def profile(self) -> Profile:
        count = len(self._even)
        own = (self._owner == np.arange(len(self.axis.cores))[:, None]) * self.heights[count:]
        even = np.tensordot(self.heights[:count], self._even, 1)
        return Profile(self.axis.places, self.axis.cells, self.axis.cores, even, own @ self.shapes[count:])


@dataclass(frozen=True)
class Shape:
    by_speed: Profile
    by_range: Profile
    in_time: Array
    """The covariance's factors along each axis, as the gains of echoes at its places."""
    in_tones: Array
    levels: Array
    """The energy of each product of those two."""
    gains: Array
    """The likeliest gains of those products, on each channel."""
    passed: Array
    """As in `Spread`."""
    ripple: Array
    """As in `Cores`."""
    noise: float
    nats: float
    """By how much the spread raises the log-likelihood."""
    freedom: Array
    """How many numbers of each channel every echo's own spread explains."""


def likeliest(speeds: Axis, ranges: Axis, data: Array, echoes: Cores, least_noise: float) -> Shape:
    """`data` has the shape (channels, coordinates in time, coordinates in tones), without the echoes themselves."""
    in_time = _Steps(speeds, (1, -1), echoes)
    in_tones = _Steps(ranges, (1,), echoes)
    channels = len(data)
    energy = float(power(data).sum())
    noise = max(least_noise, 1e-3 * energy / data.size)
    most_noise = max(least_noise, _HIGHEST_FLOOR * float(power(data).mean(0).max()))
    in_tones.heights *= max(energy / channels, noise) / power(ranges.atoms).sum(1).max()
    least = 0.0 if echoes.ripple is None else in_tones.least(echoes.ripple * echoes.powers.sum())
    in_tones.heights = np.maximum(in_tones.heights, least)
    time_values, time_vectors, times = in_time.decomposed()
    for rounds_left in reversed(range(_ROUNDS)):
        tone_values, tone_vectors, tones = in_tones.decomposed()
        weights = 1 / (noise + np.outer(time_values, tone_values))
        turned = time_vectors.conj().T @ data @ tone_vectors.conj()
        cores = times[speeds.cores, :, None] * tones[ranges.cores, None]
        whitened, taken, volume = _without_cores(turned, cores, echoes.across, weights)
        both = np.concatenate([whitened, taken])
        seen, expected = _by_place(tones, both, time_values, weights, channels)
        if not rounds_left:
            break
        in_tones.update(seen, expected)
        in_tones.heights = np.clip(in_tones.heights, least, in_tones.most)
        if len(time_values) > 1:
            in_time.update(*_by_place(times, both.swapaxes(1, 2), tone_values, weights.T, channels))
            in_time.heights /= in_time.heights.sum()
            time_values, time_vectors, times = in_time.decomposed()
        expected_in_all = max(channels * weights.sum() - power(taken).sum(), 1e-300)
        noise *= float(power(whitened).sum() / expected_in_all)
        noise = min(max(noise, least_noise), most_noise)
    plain, _, plain_volume = _without_cores(turned, cores, echoes.across, np.full(weights.shape, 1 / noise))
    nats = np.vdot(turned, plain - whitened).real + channels * np.log(noise * weights).sum() + plain_volume - volume
    by_speed = in_time.profile()
    by_range = in_tones.profile()
    time_roots = np.sqrt(time_values) + 1e-150
    tone_roots = np.sqrt(tone_values) + 1e-150
    return Shape(
        by_speed=by_speed,
        by_range=by_range,
        in_time=times.conj().T * by_speed.powers.sum(0) / time_roots[:, None],
        in_tones=tones.conj().T * by_range.powers.sum(0) / tone_roots[:, None],
        levels=np.outer(time_values, tone_values),
        gains=whitened * np.outer(time_roots, tone_roots),
        passed=_passed(speeds, ranges, power(times), power(tones), noise * weights),
        ripple=in_tones.even_heights() / echoes.powers.sum(),
        noise=noise,
        nats=float(nats),
        freedom=by_range.powers @ expected / channels,
    )


def _passed(speeds: Axis, ranges: Axis, in_time: Array, in_tones: Array, shares: Array) -> Array:
    """From each place's energy along each eigenvector, and the `shares` that whitening leaves of their products."""
    whole = np.outer(in_time.sum(1) + speeds.outside, in_tones.sum(1) + ranges.outside)
    inside = np.outer(in_time.sum(1), in_tones.sum(1))
    passed = (whole - inside + in_time @ shares @ in_tones.T) / (whole + 1e-300)
    return np.clip(passed[: len(speeds.cells), : len(ranges.cells)], 1e-15, 1)


def _without_cores(data: Array, cores: Array, across: Array, weights: Array) -> tuple[Array, Array, float]:
    """The data times the inverse covariance, with the `cores` projected out of each look.

    Also rows whose outer products add up to what that takes from the inverse, over all channels; and the
    log-determinant of the cores' Gram matrix.
    """
    from scipy.linalg import lapack

    flat = cores.reshape(len(cores), -1)
    looks = len(data) // across.shape[1]
    weighted = flat * weights.ravel()
    in_space = gram_of(across)
    gram = flat.conj() @ weighted.T * in_space
    gram.flat[:: len(gram) + 1] *= 1 + 1e-8
    root = lapack.ztrtri(lapack.zpotrf(gram, lower=True)[0], lower=True)[0]
    inverse = root.conj().T @ root
    rows = data.reshape(looks, -1, weights.size)
    gains = (rows @ weighted.conj().T * across.conj().T).sum(1) @ inverse.T
    whitened = rows * weights.ravel() - (gains[:, None] * across.T) @ weighted
    taken = lapack.zpotrf(looks * inverse * in_space.T, lower=True)[0].T @ weighted
    volume = -2 * looks * float(np.log(root.diagonal().real).sum())
    return whitened.reshape(data.shape), taken.reshape(cores.shape), volume


def _by_place(atoms: Array, both: Array, other_values: Array, weights: Array, channels: int) -> tuple[Array, Array]:
    """The whitened energy at each place along the last axis, and what is expected of it.

    `both` holds the whitened channels, and then the rows that the cores take.
    """
    energies = other_values @ power(both @ atoms.conj().T)
    expected = channels * (power(atoms) @ (other_values @ weights)) - energies[channels:].sum(0)
    return energies[:channels].sum(0), expected
