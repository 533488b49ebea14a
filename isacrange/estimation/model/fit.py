"""The one fit: maximum likelihood for point echoes over a covariance, and the one source of error bars.

The gains are linear, and are solved for at each step (variable projection; Golub and Pereyra, 1973). The places follow
by Levenberg-Marquardt. The residual is exact, so the maximum is too, whatever the Gram matrix leaves out.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.covariance.whitening import Covariance, Whitened
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import ALL_ANTENNAS, AXES, LARGE, RANGE, SPEED, Cube, Echoes

_LONGEST_STEP = 0.4  # in bins: the likelihood is convex only within the main lobe
_TRUSTED_BINS = 0.15  # a place whose error bar is wider than this takes shorter steps
_MOST_PASSES = 5  # each brings the gains 30 to 60 dB nearer
_OVERHEAD = 8  # a pass costs about as much as this many more echoes would
_NEW_COVARIANCE = 60  # and measuring a covariance, as this many
_SURE_BINS = 0.04  # a spread holds its echo in place, unless it leaves it an error bar as small as this
_SAME_BINS = 0.45  # between an echo and the core of a spread
_STANDS_OUT = 100.0  # noise variances
SPREAD_PRICE = 4.0
"""The nats that it takes to state the shape of a spread."""


@dataclass
class Budget:
    """The work that a search may still do, counted in passes of one echo over the cube."""

    passes: float

    @property
    def spent(self) -> bool:
        return self.passes <= 0


class Fit:
    """Echoes at given places, with the gains that fit best. `cost` is −log likelihood times the noise variance."""

    def __init__(
        self, cube: Cube, covariance: Covariance, echoes: Echoes, budget: Budget, known: Whitened | None = None
    ) -> None:
        """What the echoes leave of the cube, with the gains that they come with, may be `known`."""
        self.cube, self.covariance, self.budget, self.echoes = cube, covariance, budget, echoes
        self.atoms, count = Atoms(cube, echoes), len(echoes)
        self.gram = self.atoms.gram(covariance) if count else np.zeros((0, 0), complex)
        # A weak prior on the gains keeps two echoes from drawing a slope with huge gains that cancel.
        self._own = inverse(self.gram[:count, :count] + covariance.ridge * np.eye(count)) if count else self.gram
        self._match, self._stale, self.cost = echoes.gains[:0], 0.0, np.inf
        self._passed_gains = echoes.gains
        if count:
            self._settle(known)
        else:
            self._whitened = _kept(known or self._pass(echoes.gains))
            self.cost = self._whitened.cost

    def _settle(self, known: Whitened | None) -> None:
        """Solve for the gains. The Gram matrix only steers, so each step is checked, and shortened if it overshot."""
        count, ridge, gains = len(self.echoes), self.covariance.ridge, self.echoes.gains
        trusted = 1e-6 if self.cube.sampling.free == [RANGE] else 0.01  # how much of a step's promise may be wrong
        step = 0 * gains
        for _ in range(_MOST_PASSES):
            whitened = known or self._pass(gains + step)
            known = None
            cost = whitened.cost + ridge * float(power(gains + step).sum())
            if cost < self.cost:
                self._match = self.atoms.match(whitened.residual)
            whitened = _kept(whitened)
            if not cost < self.cost:
                shorter = self._stale and np.nan_to_num(self._stale / (cost - self.cost + 2 * self._stale))
                step, self._stale = step * shorter, self._stale * shorter
                continue
            gains = self._passed_gains = gains + step
            self._whitened, self.cost = whitened, cost
            pull = self._match[:count] - ridge * gains
            step = self._own @ pull
            self._stale = float(np.vdot(pull, step).real)
            if self._stale * trusted < 0.1 * (cost - self._stale) / self.freedom + 0.1 * self.cube.least_noise:
                gains, self._match = gains + step, self._match - self.gram[:, :count] @ step
                self.cost = max(cost - self._stale, 0.0)
                break
        else:
            self._stale = 0.0
        self.echoes = Echoes(self.echoes.parameters, gains, self.echoes.antenna)

    def _pass(self, gains: Array) -> Whitened:
        spreads = self.covariance.spreads
        self.budget.passes -= (len(gains) + _OVERHEAD) * self.covariance.effort + (spreads.pass_work if spreads else 0)
        return self.covariance.whiten(self.atoms.residual(gains, self.covariance.noise))

    @property
    def whitened(self) -> Whitened:
        """What the echoes leave."""
        found = self._whitened
        if self._stale > 0.3 * self.variance or not found.residual.size:
            found = self._pass(self.echoes.gains)
            self._whitened, self._passed_gains, self._stale = _kept(found), self.echoes.gains, 0.0
        return found

    @property
    def spread_gains(self) -> list[Array]:
        """For each spread, those of its columns."""
        if not (spreads := self.covariance.spreads):
            return []
        return np.split(self.whitened.spread_gains, np.flatnonzero(np.diff(spreads.columns.owner)) + 1, axis=1)

    def at(self, echoes: Echoes) -> "Fit":
        return Fit(self.cube, self.covariance, echoes, self.budget)

    def with_more(self, new: Echoes) -> "Fit":
        """These have no gains yet, so what is left of the cube is known."""
        whitened = self.whitened
        echoes = replace(self.echoes, gains=self._passed_gains) + replace(new, gains=0 * new.gains)
        return Fit(self.cube, self.covariance, echoes, self.budget, whitened)

    def without(self, spreads: Sequence[Spread], echoes: Echoes, budget: Budget) -> "Fit":
        """These echoes, over the covariance without some of its spreads."""
        others = [spread for spread in self.covariance.each_spread if spread not in spreads]
        return Fit(self.cube, self.covariance.with_spreads(others), echoes, budget)

    def over(self, covariance: Covariance) -> "Fit":
        if (covariance.parts, covariance.spreads) != (self.covariance.parts, self.covariance.spreads) or (
            len(self.echoes) and covariance.noise < self.covariance.noise / 4 and self._coarser(covariance)
        ):
            self.budget.passes -= _NEW_COVARIANCE * (covariance.effort - 1)
            self.budget.passes -= covariance.spreads.setup_work if covariance.spreads else 0
            return Fit(self.cube, covariance, self.echoes, self.budget)
        same = copy(self)
        same.covariance = covariance
        return same

    def _coarser(self, covariance: Covariance) -> bool:
        """Whether less noise shows what this fit left out: a gain's pull to 0, or terms within blocks."""
        gains = self.echoes.gains
        return covariance.ridge < self.covariance.ridge / 4 or self.atoms.turns_within(
            gains, covariance.noise
        ) > self.atoms.turns_within(gains, self.covariance.noise)

    @property
    def freedom(self) -> float:
        """The complex degrees of freedom of `variance`."""
        numbers = self.cube.looks + len(self.cube.sampling.free) / 2
        cells = self.covariance.white_cells if self.covariance.white_cells > 0 else self.covariance.cells
        return max(self.cube.channels * cells - numbers * len(self.echoes), 1)

    @property
    def variance(self) -> float:
        """The noise variance, from the cells that hold noise alone or, if there are none, from all over their
        covariance.
        """
        cost = self.cost - self._whitened.polynomial_cost * (self.covariance.white_cells > 0)
        return max(cost / self.freedom, self.cube.least_noise)

    @cached_property
    def holders(self) -> list[tuple[int, Spread, int]]:
        """Each echo that a spread holds: its index, that spread, and its index among the spread's cores."""
        if not len(self.echoes):
            return []
        found = []
        for spread in self.covariance.each_spread:
            gaps = self.cube.sampling.apart(self.echoes.parameters, spread.cores).max(axis=2)
            nearest = gaps.argmin(axis=0)
            is_mutual = gaps.argmin(axis=1)[nearest] == np.arange(len(nearest))
            for core in np.flatnonzero(spread.held & is_mutual & (gaps.min(axis=0) < _SAME_BINS)).tolist():
                found.append((int(nearest[core]), spread, core))
        return found

    @cached_property
    def held(self) -> Array:
        """Whether a spread holds each echo."""
        found = np.zeros(len(self.echoes), bool)
        found[[index for index, _, _ in self.holders]] = True
        return found

    @cached_property
    def beams(self) -> Array:
        """What each echo puts on each channel, shape (echoes, channels)."""
        return (self.echoes.gains[:, :, None] * self.atoms.across[:, None]).reshape(-1, self.cube.channels)

    @cached_property
    def stand_out(self) -> Array:
        """Whether each echo stands so far out of the spreads and the clutter that they leave its fit alone."""
        return self.test_statistic() > _STANDS_OUT * self.covariance.noise

    @cached_property
    def _loose(self) -> Array:
        """Whether each place may move, axis by axis."""
        is_sure = (self.deviations(self.covariance.noise) < _SURE_BINS).all(axis=1)
        return np.tile(is_sure | ~self.held, len(self.cube.sampling.free))

    @cached_property
    def _row_gains(self) -> Array:
        """The gains, once for each free axis."""
        return np.concatenate([self.echoes.gains] * len(self.cube.sampling.free))

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array]:
        """Half the Hessian and half the gradient over the places, axis by axis, and how the gains follow them."""
        count, gains = len(self.echoes), self._row_gains
        coupling = self._own @ self.gram[:count, count:]
        hessian = (self.gram[count:, count:] - self.gram[count:, :count] @ coupling) * (gains.conj() @ gains.T)
        return hessian.real, (gains.conj() * self._match[count:]).real.sum(1), coupling

    @cached_property
    def crb(self) -> Array:
        """The Cramér-Rao bound on the places, axis by axis, for a noise variance of 1."""
        return inverse(self._linearised[0]) / 2

    def deviations(self, noise: Array | float) -> Array:
        """The standard deviations of the places, shape (echoes, AXES); 0 along an axis that measures nothing."""
        found = np.zeros((len(self.echoes), AXES))
        found[:, self.cube.sampling.free] = abs(self.crb.diagonal()).reshape(-1, len(found)).T
        found[self.echoes.antenna != ALL_ANTENNAS, :SPEED] = 0
        return np.sqrt(found * noise)

    def test_statistic(self) -> Array:
        """How much the cost would rise without each echo, if the others kept their places."""
        return power(self.echoes.gains).sum(1) / abs(self._own.diagonal())

    def statistics(self) -> Array:
        """As `test_statistic`, but an echo's own spread, which would vanish with it, does not count against it."""
        found = self.test_statistic()
        for index, spread, core in self.holders:
            found[index] = max(found[index], spread.statistics[core])
        return found

    def certainty(self) -> Array:
        """As `test_statistic`, with all echoes free to move: each gain's power over its variance."""
        coupling = self._linearised[2] * np.sqrt(power(self._row_gains).sum(1))
        moving = ((coupling @ self.crb) * coupling.conj()).real.sum(1)
        return power(self.echoes.gains).sum(1) / abs(self._own.diagonal().real + moving)

    def description_length(self) -> float:
        """The nats that it takes to state the covariance, the echoes as finely as they are known, and what they leave.

        Of two descriptions of the same data, the shorter is the likelier (MDL; Rissanen, 1978).
        """
        cube, count = self.cube, len(self.echoes)
        cells, size = cube.channels * self.covariance.cells, np.sqrt(self.echoes.powers)
        variance = max(self.cost / cells, cube.least_noise)
        length = cells * math.log(variance) + self.cost / variance + cube.channels * self.covariance.log_determinant
        length += SPREAD_PRICE * len(self.covariance.each_spread)
        if not count:
            return length
        parts = size[:, None] * self.gram[:count, :count] * size, self._linearised[0] / np.pi
        gains, parameters = (np.linalg.slogdet(np.eye(len(part)) + part / self.variance)[1] for part in parts)
        return float(length + cube.looks * gains + parameters / 2 + count * math.log(cube.sampling.n))

    def moved_by(self, errors: Array) -> Array:
        """How far each of these small relative errors of b would move the places, shape (errors, echoes, AXES)."""
        count = len(self.echoes)
        found = np.zeros((len(errors), count, AXES))
        for moves, error in zip(found, errors.astype(complex), strict=True) if count else ():
            match = self.atoms.match(self.covariance.whiten(self.cube.b * error).residual)
            pull = match[count:] - self._linearised[2].conj().T @ match[:count]
            by_axis = 2 * self.crb @ (self._row_gains.conj() * pull).real.sum(1)
            moves[:, self.cube.sampling.free] = by_axis.reshape(-1, count).T
        return found

    def step(self, damping: float) -> tuple[Echoes, float]:
        """The next echoes to try, and the fall in cost that the linear model promises."""
        hessian, gradient, coupling = self._linearised
        if self.holders:
            hessian = np.where(np.outer(self._loose, self._loose), hessian, np.eye(len(hessian)))
            gradient = gradient * self._loose
        # Without this, rounding would steer the places that the data hardly tell.
        hessian = hessian + np.eye(len(hessian)) * (self.variance / (2 * _TRUSTED_BINS**2))
        move = inverse(hessian, damping) @ gradient
        promised, free = float(move @ gradient), self.cube.sampling.free
        move *= min(1.0, _LONGEST_STEP / max(abs(move).max(), 1e-300))
        parameters = self.echoes.parameters.copy()
        parameters[:, free] += move.reshape(len(free), -1).T
        gains = self.echoes.gains - coupling @ (move[:, None] * self._row_gains)
        return Echoes(parameters, gains, self.echoes.antenna), promised


def _kept(whitened: Whitened) -> Whitened:
    """A search holds several fits at a time, so a large residual is worked out again when it is needed."""
    return whitened if whitened.residual.size <= LARGE else replace(whitened, residual=np.zeros(0))


def inverse(matrix: Array, damping: float = 0.0) -> Array:
    """The inverse after equilibration, finite even where two echoes coincide."""
    from scipy.linalg import lapack

    scale = 1 / np.sqrt(np.maximum(abs(matrix.diagonal()), 1e-200))
    scaled = matrix * (scale[:, None] * scale)
    scaled.flat[:: len(scale) + 1] += damping + 1e-12
    solve = lapack.zgesv if scaled.dtype.kind == "c" else lapack.dgesv  # NumPy's own costs more than the sums here
    return solve(scaled, np.diag(scale), overwrite_a=True, overwrite_b=True)[2] * scale[:, None]


def refine(fit: Fit, *, steps: int = 30, patience: float = 0.003) -> Fit:
    """The nearest maximum of the likelihood. Stops once a step promises less than `patience` noise variances."""
    damping = 0.0
    for _ in range(steps if len(fit.echoes) else 0):
        proposal, promised = fit.step(damping)
        if promised < patience * fit.variance or fit.budget.spent:
            break
        trial = fit.at(proposal)
        if trial.cost < fit.cost:
            crawling = damping > 1e-5 and fit.cost - trial.cost < 20 * patience * fit.variance  # along a flat valley
            fit, damping = trial, damping / 10
            if crawling:
                break
        elif damping > 10 or promised < 20 * patience * fit.variance:
            break
        else:
            damping = max(damping * 10, 1e-3)
    return fit
