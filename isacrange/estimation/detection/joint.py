"""The still echoes and the moving points in one fit, over the covariances of both searches.

This gives the still echoes their speeds. It also places a slow mover, of which a canceller leaves little but a slope.
A moving body gains nothing from it, since its own spread hides its mean. So bodies are taken out first.
"""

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
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import AXES, SPEED, Cube, Echoes, apart
from isacrange.estimation.model.fit import Budget, Fit

_LOST = 10.0  # detection levels for each mover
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
        fit, places = self.found.fit, self.found.places
        sampling = fit.cube.sampling
        found = np.zeros(2 * sampling.n)
        for spread in self._of_bodies:
            slow = main_lobe(wrapped(spread.by_speed.places, sampling.speed_bins)) @ spread.by_speed.powers.sum(0)
            cells = np.rint(2 * spread.by_range.places).astype(int) % len(found)
            np.add.at(found, cells, slow * spread.by_range.powers.sum(0))
        for index in np.flatnonzero(self.in_body):  # a slow echo's gain is as unsure as its speed
            speed, deviation = places.parameters[index, SPEED], places.deviations[index, SPEED]
            cells = np.rint(2 * fit.echoes.ranges[index]).astype(int) + np.arange(-1, 2)
            unsure = min(deviation / abs(speed), 1) ** 2
            found[cells % len(found)] += main_lobe(speed) * unsure * fit.echoes.powers[index]
        return 2 * sampling.weight * found


def _change_of(echoes: Echoes) -> Echoes:
    """Each one, less an echo that stands still in its place."""
    standing = echoes.parameters * (np.arange(AXES) != SPEED)
    return echoes + replace(echoes, parameters=standing, gains=-echoes.gains)


def without(cube: Cube, echoes: Echoes, noise: float) -> Cube:
    return replace(cube, b=Atoms(cube, echoes).residual(echoes.gains, noise)) if len(echoes) else cube


def without_spreads(cube: Cube, fit: Fit) -> Cube:
    """Less the likeliest paths of a fit's spreads. That fit may be of the cube's mean."""
    if not (spreads := fit.covariance.spreads):
        return cube
    b = cube.b.copy()
    spreads.columns.subtract(b, fit.whitened.spread_gains, cube.sampling)
    return replace(cube, b=b)


def _clutter(still: Fit, slow: Echoes) -> tuple[Part | None, Array]:
    """A spread that has been taken out has taken the mean of a slow mover under it, so there it counts as clutter."""
    own, sampling = still.covariance, still.cube.sampling
    hidden = np.zeros(2 * sampling.n)
    for spread in own.each_spread:
        cells = spread.by_range.cells
        np.add.at(hidden, cells, spread.by_range.powers.sum(0)[: len(cells)])
    hidden *= (apart(np.arange(len(hidden))[:, None] / 2, slow.ranges, sampling.n) < 1).any(axis=1)
    cnr = np.maximum(own.cnr, 2 * hidden * sampling.weight / own.noise)
    parts = diffuse(sampling, cnr) if hidden.any() else own.parts
    return (parts[0] if parts else None), cnr


def fit_together(cube: Cube, still: Found, moving: Moving | None, slowest: float) -> Fit:
    """`still` was found without all that is `moving`. `slowest` is as for `find_movers`."""
    cube = replace(cube, stretch=(min(cube.stretch[0], still.fit.cube.stretch[0]), cube.stretch[1]))
    whole = moving.without_spreads(cube) if moving else cube
    cube, own = without_spreads(whole, still.fit), still.fit.covariance
    clutter, cnr = _clutter(still.fit, moving.slow_points if moving else still.fit.echoes[:0])
    canceller = Covariance(cube.sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    change = canceller.whiten((moving.without_points(cube) if moving else cube).b.copy())
    noise = moving.found.scan.noise if moving else change.cost / max(cube.channels * canceller.cells, 1)
    noise = max(noise if moving else min(noise, own.noise), cube.least_noise)
    motion = internal_motion(whole, change.residual, noise, slowest) if own.cnr.any() or own.spreads else ()
    del change
    louder = own.noise / noise if own.noise > 1.3 * noise else 1.0  # by what no averaging removes
    parts = (Louder(clutter, louder), *motion)
    ridge = min(own.ridge, moving.found.fit.covariance.ridge if moving else np.inf)
    covariance = Covariance(cube.sampling, noise, own.freedom, ridge, parts, cnr * louder)
    search = replace(
        still.search, cube=cube, measure_covariance=lambda same: same, spreads=False, steps=8, patience=0.003
    )
    echoes = still.fit.echoes + moving.fast_points if moving else still.fit.echoes
    fit = search.refined(Fit(cube, covariance, echoes, Budget(WORK / 2)))
    if not moving and fit.variance < noise / 1.3:  # slow echoes had passed for noise
        covariance = replace(covariance, noise=max(fit.variance, cube.least_noise))
        fit = fit.over(covariance)
    if moving and len(slow := moving.slow_points):
        energy, unit_energy = Atoms(cube, slow).energies(fit.whitened.residual, covariance)
        unexplained = energy > search.threshold(fit) * noise * unit_energy
        if unexplained.any():
            fit = search.refined(fit.with_more(slow[unexplained]))
    if moving and moving.is_point.any():
        return search.simplified(search.rejoined(search.prune(fit)))
    # The mean of an uneven payload holds sidelobes that a slow echo's speed explains.
    return search.prune(fit, share=0.5)


def loses_movers(fit: Fit, moving: Moving) -> bool:
    """Whether the joint fit did not settle, or explains far less of what changes than the movers' own search did.

    Dense clutter at many angles can do that. Its still echoes then take on speeds that are none of theirs.
    """
    own = moving.found.fit
    if len(own.covariance.parts) > 1 or not moving.is_point.any():
        return False
    if fit.budget.spent:
        return True
    left = own.covariance.whiten(fit.atoms.residual(fit.echoes.gains, own.covariance.noise)).cost
    return left - own.cost > _LOST * moving.found.search.threshold(own) * own.covariance.noise * len(own.echoes)
