"""The still echoes and the moving points in one fit, over the covariances of both searches.

This gives the still echoes their speeds. It also places a slow mover, of which a canceller leaves little but a slope.
A moving body gains nothing from it, since its own spread hides its mean. So bodies are taken out first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.estimation.covariance.clutter import internal_motion
from isacrange.estimation.covariance.parts import CANCELLER, Louder, Part, diffuse
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection.movers import WORK, Found
from isacrange.estimation.detection.neighbours import main_lobe
from isacrange.estimation.detection.nomp import Search
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import AXES, SPEED, Cube, Echoes, apart
from isacrange.estimation.model.fit import Budget, Fit

_LOST = 10.0  # detection levels for each mover
_SAME_NOISE = 1.3
_FAST_BINS = 0.5  # from this speed on, a canceller leaves enough of an echo to tell its mean


@dataclass(frozen=True)
class Moving:
    """What the search for movers has found, as the search for still echoes needs it."""

    found: Found
    in_body: Array
    """Whether each of its echoes belongs to a moving body that has a spread."""

    @property
    def _is_fast(self) -> Array:
        return abs(self.found.fit.echoes.speeds) > _FAST_BINS

    @property
    def _trembles(self) -> Array:
        """Whether each echo has a spread, but no sure speed. It counts as standing still."""
        return self.found.fit.held & ~self.in_body

    @property
    def is_point(self) -> Array:
        return ~(self.in_body | self._trembles)

    @property
    def fast_points(self) -> Echoes:
        return self.found.fit.echoes[self._is_fast & self.is_point]

    @property
    def slow_points(self) -> Echoes:
        return self.found.fit.echoes[~self._is_fast & self.is_point]

    @cached_property
    def _of_bodies(self) -> set[Spread]:
        return {spread for index, spread, _ in self.found.fit.holders if self.in_body[index]}

    def without_spreads(self, cube: Cube) -> Cube:
        """Less all spreads, the echoes of the bodies, and what changes of those that tremble."""
        fit = self.found.fit
        echoes = fit.echoes[self.in_body] + _change_of(fit.echoes[self._trembles])
        return without_spreads(without(cube, echoes, self.found.scan.noise), fit)

    def without_points(self, cube: Cube) -> Cube:
        """Less all of each fast point, and what changes of each slow one."""
        return without(cube, self.fast_points + _change_of(self.slow_points), self.found.scan.noise)

    def leftovers(self) -> Array:
        """The energy on each half bin that the bodies may have left in the frame's mean, where a canceller hides it."""
        fit = self.found.fit
        places = self.found.places
        sampling = fit.cube.sampling
        powers = np.zeros(2 * sampling.n)
        for spread in self._of_bodies:
            slow = main_lobe(wrapped(spread.by_speed.places, sampling.speed_bins)) @ spread.by_speed.powers.sum(0)
            cells = np.rint(2 * spread.by_range.places).astype(int) % len(powers)
            np.add.at(powers, cells, slow * spread.by_range.powers.sum(0))
        for index in np.flatnonzero(self.in_body):  # a slow echo's gain is as unsure as its speed
            speed = places.parameters[index, SPEED]
            deviation = places.deviations[index, SPEED]
            cells = np.rint(2 * fit.echoes.ranges[index]).astype(int) + np.arange(-1, 2)
            unsure = min(deviation / abs(speed), 1) ** 2
            powers[cells % len(powers)] += main_lobe(speed) * unsure * fit.echoes.powers[index]
        return 2 * sampling.weight * powers


def _change_of(echoes: Echoes) -> Echoes:
    """Each one, less an echo that stands still in its place."""
    standing = echoes.parameters * (np.arange(AXES) != SPEED)
    return echoes + replace(echoes, parameters=standing, gains=-echoes.gains)


def without(cube: Cube, echoes: Echoes, noise: float) -> Cube:
    return replace(cube, b=Atoms(cube, echoes).residual(echoes.gains, noise)) if len(echoes) else cube


def without_spreads(cube: Cube, fit: Fit) -> Cube:
    """Less the likeliest paths of a fit's spreads. That fit may be of the cube's mean."""
    spreads = fit.covariance.spreads
    if not spreads:
        return cube
    b = cube.b.copy()
    spreads.columns.subtract(b, fit.whitened.spread_gains, cube.sampling)
    return replace(cube, b=b)


def _clutter(still: Fit, slow: Echoes) -> tuple[Part | None, Array]:
    """A spread that has been taken out has taken the mean of a slow mover under it, so there it counts as clutter."""
    covariance = still.covariance
    sampling = still.cube.sampling
    hidden = np.zeros(2 * sampling.n)
    for spread in covariance.each_spread:
        cells = spread.by_range.cells
        np.add.at(hidden, cells, spread.by_range.powers.sum(0)[: len(cells)])
    hidden *= (apart(np.arange(len(hidden))[:, None] / 2, slow.ranges, sampling.n) < 1).any(axis=1)
    cnr = np.maximum(covariance.cnr, 2 * hidden * sampling.weight / covariance.noise)
    parts = diffuse(sampling, cnr) if hidden.any() else covariance.parts
    return (parts[0] if parts else None), cnr


def fit_together(cube: Cube, still: Found, moving: Moving | None, slowest: float) -> Fit:
    """`still` was found without all that is `moving`. `slowest` is as for `find_movers`."""
    squint, walk = cube.stretch
    cube = replace(cube, stretch=(min(squint, still.fit.cube.stretch[0]), walk))
    without_bodies = moving.without_spreads(cube) if moving else cube
    cube = without_spreads(without_bodies, still.fit)
    covariance = _joint_covariance(cube, without_bodies, still.fit, moving, slowest)
    search = replace(
        still.search, cube=cube, measure_covariance=lambda same: same, spreads=False, steps=8, patience=0.003
    )
    echoes = still.fit.echoes + moving.fast_points if moving else still.fit.echoes
    fit = search.refined(Fit(cube, covariance, echoes, Budget(WORK / 2)))
    if moving:
        fit = _with_slow_points(search, fit, moving.slow_points)
    elif fit.variance < covariance.noise / _SAME_NOISE:  # slow echoes had passed for noise
        fit = fit.over(replace(covariance, noise=max(fit.variance, cube.least_noise)))
    if moving and moving.is_point.any():
        return search.simplified(search.rejoined(search.prune(fit)))
    # The mean of an uneven payload holds sidelobes that a slow echo's speed explains.
    return search.prune(fit, share=0.5)


def _joint_covariance(
    cube: Cube, with_still_spreads: Cube, still: Fit, moving: Moving | None, slowest: float
) -> Covariance:
    """The mean has the clutter of the still search, and what changes has the noise of the movers' search."""
    of_mean = still.covariance
    clutter, cnr = _clutter(still, moving.slow_points if moving else still.echoes[:0])
    canceller = Covariance(cube.sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    change = canceller.whiten((moving.without_points(cube) if moving else cube).b.copy())
    if moving:
        noise = moving.found.scan.noise
        ridge = min(of_mean.ridge, moving.found.fit.covariance.ridge)
    else:
        noise = min(change.cost / max(cube.channels * canceller.cells, 1), of_mean.noise)
        ridge = of_mean.ridge
    noise = max(noise, cube.least_noise)
    motion: Sequence[Part] = ()
    if of_mean.cnr.any() or of_mean.spreads:
        motion = internal_motion(with_still_spreads, change.residual, noise, slowest)
    louder = 1.0
    if of_mean.noise > _SAME_NOISE * noise:  # by what no averaging removes
        louder = of_mean.noise / noise
    return Covariance(cube.sampling, noise, of_mean.freedom, ridge, (Louder(clutter, louder), *motion), cnr * louder)


def _with_slow_points(search: Search, fit: Fit, slow: Echoes) -> Fit:
    """With those that no still echo has explained by taking on a speed."""
    if not len(slow):
        return fit
    energy, unit_energy = Atoms(fit.cube, slow).energies(fit.whitened.residual, fit.covariance)
    unexplained = energy > search.threshold(fit) * fit.covariance.noise * unit_energy
    return search.refined(fit.with_more(slow[unexplained])) if unexplained.any() else fit


def loses_movers(fit: Fit, moving: Moving) -> bool:
    """Whether the joint fit did not settle, or explains far less of what changes than the movers' own search did.

    Dense clutter at many angles can do that. Its still echoes then take on speeds that are none of theirs.
    """
    of_movers = moving.found.fit
    if len(of_movers.covariance.parts) > 1 or not moving.is_point.any():
        return False
    if fit.budget.spent:
        return True
    cost_of_change = of_movers.covariance.whiten(fit.atoms.residual(fit.echoes.gains, of_movers.covariance.noise)).cost
    return cost_of_change - of_movers.cost > _LOST * moving.found.search.threshold(
        of_movers
    ) * of_movers.covariance.noise * len(of_movers.echoes)
