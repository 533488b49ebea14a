"""All echoes in one fit, over the covariances of both searches.

This gives the still echoes their speeds. It also places a slow mover, of which a canceller leaves little but a slope.
"""

from dataclasses import replace

import numpy as np

from isacrange.arrays import power
from isacrange.estimation.covariance.clutter import internal_motion
from isacrange.estimation.covariance.parts import CANCELLER, Louder
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection.movers import WORK, Found
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import AXES, SPEED, Cube, Echoes
from isacrange.estimation.model.fit import Budget, Fit

_LOST = 10.0  # detection levels for each mover
_FAST_BINS = 0.5  # from this speed on, a canceller leaves enough of an echo to tell its mean


def fast_echoes(movers: Found | None, looks: int) -> Echoes:
    return movers.fit.echoes[abs(movers.fit.echoes.speeds) > _FAST_BINS] if movers else Echoes.at([], looks)


def what_moves(movers: Found | None, looks: int) -> Echoes:
    """All of each fast echo, and of each slow one what differs from an echo that stands still in its place."""
    if not movers:
        return Echoes.at([], looks)
    slow = movers.fit.echoes[abs(movers.fit.echoes.speeds) <= _FAST_BINS]
    return movers.fit.echoes + replace(slow, parameters=slow.parameters * (np.arange(AXES) != SPEED), gains=-slow.gains)


def without(cube: Cube, echoes: Echoes, noise: float) -> Cube:
    return replace(cube, b=Atoms(cube, echoes).residual(echoes.gains, noise)) if len(echoes) else cube


def fit_together(cube: Cube, still: Found, movers: Found | None, slowest: float) -> Fit:
    """`still` was found without `what_moves`. `slowest` is as for `find_movers`."""
    cube = replace(cube, stretch=(min(cube.stretch[0], still.fit.cube.stretch[0]), cube.stretch[1]))
    own, fast = still.fit.covariance, fast_echoes(movers, cube.looks)
    canceller = Covariance(cube.sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    change = canceller.whiten(Atoms(cube, moving := what_moves(movers, cube.looks)).residual(moving.gains, np.inf))
    noise = movers.scan.noise if movers else change.cost / max(cube.channels * canceller.cells, 1)
    noise = max(noise if movers else min(noise, own.noise), cube.least_noise)
    motion = internal_motion(cube, change.residual, noise, slowest) if own.cnr.any() else ()
    del change
    louder = own.noise / noise if own.noise > 1.3 * noise else 1.0  # by what no averaging removes
    parts = (Louder(own.parts[0] if own.parts else None, louder), *motion)
    ridge = min(own.ridge, movers.fit.covariance.ridge if movers else np.inf)
    covariance = Covariance(cube.sampling, noise, own.freedom, ridge, parts, own.cnr * louder, own.ripple)
    search = replace(still.search, cube=cube, measure_covariance=lambda same: same, steps=8, patience=0.003)
    fit = search.refined(Fit(cube, covariance, still.fit.echoes + fast, Budget(WORK / 2)))
    if not movers and fit.variance < noise / 1.3:  # slow echoes had passed for noise
        covariance = replace(covariance, noise=max(fit.variance, cube.least_noise))
        fit = fit.over(covariance)
    if movers and len(slow := movers.fit.echoes[abs(movers.fit.echoes.speeds) <= _FAST_BINS]):
        atoms = Atoms(cube, slow)
        energy = power(atoms.match(fit.whitened.residual)[: len(slow)]).sum(1)
        unexplained = energy > search.threshold(fit) * noise * abs(atoms.gram(covariance, derivatives=False).diagonal())
        if unexplained.any():
            fit = search.refined(fit.at(fit.echoes + replace(slow, gains=0 * slow.gains)[unexplained]))
    if movers and len(movers.fit.echoes):
        return search.simplified(search.rejoined(search.prune(fit)))
    # The mean of an uneven payload holds sidelobes that a slow echo's speed explains.
    return search.prune(fit, share=0.5)


def loses_movers(fit: Fit, movers: Found) -> bool:
    """Whether the joint fit did not settle, or explains far less of what changes than the movers' own search did.

    Dense clutter at many angles can do that. Its still echoes then take on speeds that are none of theirs.
    """
    own, canceller = movers.fit, Covariance(fit.cube.sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    if len(own.covariance.parts) > 1 or not len(own.echoes):
        return False
    if fit.budget.spent:
        return True
    residual, least = (
        canceller.whiten(each.atoms.residual(each.echoes.gains, own.covariance.noise)).cost for each in (fit, own)
    )
    return residual - least > _LOST * movers.search.threshold(own) * own.covariance.noise * len(own.echoes)
