"""The poles of a response, and how many there are, from the response alone.

A pole is a complex delay d in bins, which puts exp(−j2π·n·d/N) on tone n. An echo is a pole without damping, and so
has a real d. A real radio's leakage is no point, and the pencil draws it with a few further, damped poles.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from isacrange.core.arrays import Array, power, wrapped
from isacrange.estimation.pencil.loewner import Decomposition, profile_bins

POLISH_STEPS = 6
_MOST_POLES = 48
_PATIENCE = 4  # further orders that are tried after the best one
_MOST_POLISHED = 10  # more poles are compared as the pencil gives them, which is far quicker
_PRECISION = 1e-12  # of a single-precision response, as a share of its energy
_LONGEST_STEP = 0.4  # bins
_OFF_A_BIN = 1e-8  # on a whole bin, a pole's slope is 0/0


@dataclass(frozen=True)
class Poles:
    """Poles with the gains that fit best. For a stack of responses, each array has an axis for them first."""

    delays: Array
    columns: Array
    """Shape (bins, poles)."""
    slopes: Array
    """The columns' derivatives by their delays."""
    coupling: Array
    """Shape (poles, poles): how much of each column each slope holds."""
    gains: Array
    """Shape (poles, channels)."""
    residual: Array
    """Shape (bins, channels)."""
    rss: Any

    @property
    def freedom(self) -> int:
        """The residual's complex degrees of freedom."""
        bins, channels = self.residual.shape[-2:]
        return (bins * channels) - self.delays.shape[-1] * (channels + 1)


class RealStep(NamedTuple):
    """One step of the polish, for poles without damping."""

    bins: Array
    worth: Any
    """How much it lowers the residual's energy, over the noise's variance."""
    variances: Array
    """Those of the delays, for a noise of 1."""


class Window:
    """Some whole bins, the `lags`, of the range profile of responses of shape ([stack,] channels, N).

    A hole is a tone that is 0 in all of them.
    """

    def __init__(self, response: Array, lags: Array) -> None:
        self.n = response.shape[-1]
        self.lags = lags
        self.holes = _empty_columns(response.reshape(-1, self.n))
        self.used = self.n - len(self.holes)
        self.bins = profile_bins(response, lags).mT
        self._least_rss = _PRECISION * len(lags) / self.n**2 * _energy(response) + 1e-300
        self._decomposition: Decomposition | None = None

    @cached_property
    def _from_holes(self) -> Array:
        """The inverse FFT from the holes to the lags."""
        return np.exp(2j * np.pi / self.n * np.outer(self.lags, self.holes)) / self.n

    def of_rows(self, rows: Array) -> Self:
        """For some of a stack's responses."""
        part = copy.copy(self)
        part.bins = self.bins[rows]
        part._least_rss = self._least_rss[rows]
        return part

    def tones(self, delays: Array, numbers: Array) -> Array:
        """Each pole on the tones of these `numbers`. It is 1 at the band's edge where it is largest."""
        return np.exp(self._rates(delays, numbers) * delays[..., None, :])

    def _rates(self, delays: Array, numbers: Array) -> Array:
        largest_at = (self.n - 1) * (delays.imag > 0)
        return -2j * np.pi / self.n * (numbers[:, None] - largest_at[..., None, :])

    def _columns(self, delays: Array) -> tuple[Array, Array]:
        """The inverse FFT of `tones`, less what the holes lack; and its derivative by the delays.

        It is the geometric series (exp(N·r) − 1)/(N·(exp(r) − 1)), with r = ±j2π(lag − delay)/N.
        """
        n = self.n
        rising = delays.imag[..., None] > 0
        sign = np.where(rising, -1, 1)
        whole = np.rint(delays.real)[..., None]
        fraction = delays[..., None] - whole
        rate = -2j * np.pi / n * sign * np.where(abs(fraction) < _OFF_A_BIN, _OFF_A_BIN, fraction)
        turn_less_one = np.expm1(rate)
        below = _turns_less_one(n).take(sign * (self.lags - whole.astype(int)), mode="wrap")
        below *= 1 + turn_less_one
        below += turn_less_one
        inverse = np.reciprocal(below, out=below)
        above = np.expm1(n * rate)
        columns = above / n * inverse
        slopes = ((above + 1 - columns) * inverse - columns) * (-2j * np.pi / n * sign)
        if rising.any():
            from_the_top = np.where(rising, np.exp(-2j * np.pi / n * self.lags), 1)
            columns *= from_the_top
            slopes *= from_the_top
        if not len(self.holes):
            return columns.mT, slopes.mT
        in_holes = self.tones(delays, self.holes)
        slopes_in_holes = in_holes * self._rates(delays, self.holes)
        return columns.mT - self._from_holes @ in_holes, slopes.mT - self._from_holes @ slopes_in_holes

    def fit(self, delays: Array) -> Poles:
        columns, slopes = self._columns(delays)
        channels = self.bins.shape[-1]
        solved = _least_squares(columns, np.concatenate([self.bins, slopes], axis=-1))
        gains = solved[..., :channels]
        coupling = solved[..., channels:]
        residual = self.bins - columns @ gains
        rss = np.maximum(_energy(residual), self._least_rss)
        return Poles(delays, columns, slopes, coupling, gains, residual, rss)

    def filled(self, known: Poles) -> Array:
        """The bins, with what the `known` poles would have put into the holes."""
        return self.bins + self._from_holes @ self.tones(known.delays, self.holes) @ known.gains

    def pencil(self, order: int, known: Poles) -> Array:
        """The delays of so many poles: the eigenvalues of the Loewner pencil."""
        if self._decomposition is None or len(self.holes):
            self._decomposition = Decomposition(self.filled(known), self.lags, self.n)
        return self._decomposition.poles(order)

    def linearised(self, poles: Poles) -> tuple[Array, Array]:
        """JᴴJ and Jᴴ·residual, for the derivatives J by the delays, with the gains projected out."""
        slopes = poles.slopes - poles.columns @ poles.coupling
        adjoint = slopes.conj().mT
        normal = (adjoint @ slopes) * (poles.gains.conj() @ poles.gains.mT)
        return normal, (adjoint @ poles.residual * poles.gains.conj()).sum(-1)

    def polished(self, poles: Poles) -> Poles:
        """The nearest least-squares fit on the same bins, by Gauss-Newton."""
        for _ in range(POLISH_STEPS):
            normal, pull = self.linearised(poles)
            step = inverse_of(normal) @ pull
            if np.vdot(pull, step).real < 0.01 * poles.rss / poles.freedom:
                break
            step /= max(1.0, (abs(step) / (_LONGEST_STEP + abs(poles.delays.imag) / 2)).max())
            trials = (self.fit(poles.delays + share * step) for share in (1, 0.3))
            better = next((trial for trial in trials if trial.rss < poles.rss), None)
            if better is None:
                break
            poles = better
        return poles

    def real_step(self, poles: Poles, chosen: Array | slice) -> RealStep:
        """For the `chosen` poles, with the others held."""
        normal, pull = self.linearised(poles)
        inverse = inverse_of(normal.real[..., chosen, :][..., chosen])
        pull = pull.real[..., chosen]
        step = (inverse @ pull[..., None])[..., 0]
        worth = np.vecdot(step, pull) * poles.freedom / poles.rss
        variances = abs(inverse.diagonal(0, -2, -1)) / 2
        return RealStep(step.clip(-_LONGEST_STEP, _LONGEST_STEP), worth, variances)

    def undamped(self, poles: Poles, chosen: Array) -> tuple[Poles, Array]:
        """With the `chosen` poles polished as real delays; and their variances for a noise of 1."""
        delays = poles.delays.copy()
        delays[chosen] = delays[chosen].real
        for _ in range(POLISH_STEPS):
            poles = self.fit(delays.copy())
            step = self.real_step(poles, chosen)
            if step.worth < 0.001:
                break
            delays[chosen] += step.bins
        return poles, step.variances

    @property
    def most_poles(self) -> int:
        return min(len(self.lags) // 3, _MOST_POLES)

    def of_order(self, order: int, known: Poles) -> Poles:
        poles = self.fit(self.pencil(order, known))
        return self.polished(poles) if order <= _MOST_POLISHED else poles

    def shortest(self, threshold: float) -> Poles:
        """The order of minimum description length, at a price of `threshold` nats for each pole."""
        best = self.fit(np.zeros(0, complex))
        last = best
        for order in range(1, self.most_poles + 1):
            last = self.of_order(order, min(best, last, key=lambda poles: poles.rss))
            if last.freedom * math.log(best.rss / last.rss) > threshold * (order - len(best.delays)):
                best = last
            elif order >= _PATIENCE + 2 * len(best.delays) and last.rss > best.rss / 4:
                break
        return best

    def statistics(self, poles: Poles) -> Array:
        """Each pole's log-likelihood ratio against a fit without it."""
        variances = abs(inverse_of(poles.columns.conj().T @ poles.columns).diagonal())
        return poles.freedom * np.log1p(power(poles.gains).sum(1) / variances / poles.rss)


@lru_cache(maxsize=2)
def _turns_less_one(n: int) -> Array:
    return np.expm1(2j * np.pi / n * wrapped(np.arange(n), n))


@lru_cache(maxsize=2 * _MOST_POLES)
def _ridge(size: int, height: float) -> Array:
    return height * np.eye(size)


def _empty_columns(rows: Array) -> Array:
    """The first row rules out most columns, which spares a pass over a whole stack."""
    empty = (rows[0] == 0).nonzero()[0]
    if len(empty):
        empty = empty[~rows[:, empty].any(axis=0)]
    return empty


def _energy(values: Array) -> Array:
    """Over the last two axes."""
    flat = values.reshape(*values.shape[:-2], -1)
    return np.vecdot(flat, flat).real


def _least_squares(columns: Array, values: Array) -> Array:
    """NumPy's takes no stack, so a stack gets the normal equations."""
    if columns.ndim == 2:
        return np.linalg.lstsq(columns, values)[0]
    adjoint = columns.conj().mT
    return np.linalg.solve(adjoint @ columns + _ridge(columns.shape[-1], 1e-13), adjoint @ values)


def inverse_of(matrix: Array) -> Array:
    """That of a Hermitian matrix, finite even where two poles coincide."""
    root = 1 / np.sqrt(abs(matrix.diagonal(0, -2, -1)) + 1e-300)
    scale = root[..., :, None] * root[..., None, :]
    return np.linalg.inv(matrix * scale + _ridge(matrix.shape[-1], 1e-12)) * scale
