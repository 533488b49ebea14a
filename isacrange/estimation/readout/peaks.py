"""The peak of an echo and its spread together.

That is the peak which a Fourier transform would show if nothing else were there. An instrument's own delay then cancels
between echoes, and no model of the spread can move it. A *peak* here is a fit of one point, in sums of its own.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, power, steering
from isacrange.estimation.covariance.columns import Columns
from isacrange.estimation.covariance.parts import CANCELLER, channel_of
from isacrange.estimation.detection.neighbours import RESOLVED_BINS
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import RANGE, SPEED, Cube, Echoes, Sampling, apart, at_ranges
from isacrange.estimation.model.fit import Budget, Fit

STILL_BINS = 0.1
"""Under this speed, a canceller leaves 3 % of an echo, so only the mean's covariance counts."""
_CORE_BINS = 0.3
_COMPACT = 0.2  # a compact echo has less than this share of its power outside its core
_COMPARABLE = 0.25  # of an echo's power
_ALL_CLUTTER = 100.0  # times an echo's power
_WORK = 3000
_MOST_STEPS = 12
_THERE_BINS = 2e-4
_LONGEST_STEP = 0.4


class PeakReader:
    """Gives each echo's peak, in the data without what can be told from it.

    That is every echo that stands far out of the spreads and the clutter, and all that is stronger than itself.
    The echoes that count `as_one` are never taken from one another.
    """

    def __init__(self, fit: Fit, as_one: Array) -> None:
        self._fit = fit
        self._as_one = as_one
        self._left = fit.whitened
        self._powers = fit.echoes.powers.copy()
        self.compact = np.zeros(len(fit.echoes), bool)
        """Whether each echo has a spread, but is nearly a point all the same."""
        for index, spread, core in fit.holders:
            self._powers[index] = spread.powers[core]
            outside = spread.by_range.powers[core] @ (abs(spread.by_range.gaps(core)) > _CORE_BINS)
            self.compact[index] = outside < _COMPACT * spread.powers[core]
        in_clutter = at_ranges(fit.covariance.cnr, fit.echoes.ranges) > 1
        self._is_dense = ((fit.held | in_clutter) & ~fit.stand_out) | as_one

    @cached_property
    def _mean(self) -> Cube:
        """Of what the fit leaves."""
        cube = self._fit.cube
        sampling = Sampling.of_tones(cube.sampling.in_tones, cube.sampling)
        return replace(cube, b=self._left.residual.sum(2, complex, keepdims=True), sampling=sampling)

    @cached_property
    def _clutter_gains(self) -> Array:
        return self._fit.covariance.parts[0].gains(self._left.mean)

    def peak_of(self, index: int, *, still: bool) -> Fit:
        """That of a `still` echo is read in the frame's mean."""
        fit = self._fit
        cube = self._fit.cube
        if still:
            cube = self._mean
            sums = cube.b + self._clutter_under(index).reshape(cube.b.shape) * cube.sampling.in_tones
        else:
            sums = self._left.residual.copy()
        is_it = np.arange(len(fit.echoes)) == index
        weaker = self._weaker(index, still) | is_it
        self._put_back_spreads(sums, cube.sampling, weaker)
        echoes = fit.echoes[is_it | (weaker & self._is_dense)]
        echo = fit.echoes[[index]]
        if still:
            echoes.parameters[:, SPEED] = 0
            echo.parameters[:, SPEED] = 0
        cube = replace(cube, b=Atoms(replace(cube, b=sums), echoes).residual(-echoes.gains, fit.covariance.noise))
        if still:
            gaps = np.linspace(-0.75, 0.75, 7)
            echo.parameters[:, RANGE] += gaps[profile(cube, echo, gaps).argmax()]
        parts = (CANCELLER,) if CANCELLER in fit.covariance.parts else ()
        plain = replace(fit.covariance, sampling=cube.sampling, parts=parts, spreads=None)
        return _climbed(Fit(cube, plain, echo, Budget(_WORK)))

    def _weaker(self, index: int, still: bool) -> Array:
        """But for compact echoes that are about as strong, and that the band resolves from it."""
        echoes = self._fit.echoes
        n = self._fit.cube.sampling.n
        weaker = self._powers <= self._powers[index]
        if self._as_one[index]:
            weaker |= self._as_one
        elif still:
            is_resolved = apart(echoes.ranges, echoes.ranges[index], n) > RESOLVED_BINS
            weaker &= ~(self.compact & is_resolved & (self._powers > _COMPARABLE * self._powers[index]))
        if still:
            weaker &= abs(echoes.speeds) < STILL_BINS
        return weaker

    def _put_back_spreads(self, sums: Array, sampling: Sampling, chosen: Array) -> None:
        """Those of the `chosen` echoes, in place."""
        fit = self._fit
        for spread, gains in zip(fit.covariance.each_spread, fit.spread_gains, strict=True):
            gone = [core for index, holder, core in fit.holders if holder is spread and not chosen[index]]
            if len(gone) < np.count_nonzero(spread.held):
                cores = [core for core in range(len(spread.cores)) if core not in gone]
                Columns([spread.of(cores)]).subtract(sums, -gains, sampling)

    def _clutter_under(self, index: int) -> Array:
        """The channel of the clutter, wherever it is weaker than an echo."""
        covariance = self._fit.covariance
        cube = self._fit.cube
        if not covariance.cnr.any():
            return np.zeros((cube.channels, cube.sampling.n))
        energy = self._powers[index] * cube.sampling.weight
        if self._as_one[index]:
            energy *= _ALL_CLUTTER
        is_weaker = covariance.cnr * covariance.noise < energy
        return channel_of(self._clutter_gains * is_weaker)


def place_of(peak: Fit) -> Array:
    """Its speed and range are those of the antennas' summed powers, which paths that cancel in one beam leave alone."""
    cube = peak.cube
    place = peak.echoes.parameters[0].copy()
    if len(cube.sampling.positions) == 1:
        return place
    sampling = replace(cube.sampling, positions=np.zeros((1, 2)), whitening=None)
    looks = replace(cube, b=cube.b.reshape(-1, 1, *sampling.p.shape), sampling=sampling)
    echo = Echoes.at(place * sampling.is_free, cube.channels)
    summed = _climbed(Fit(looks, replace(peak.covariance, sampling=sampling), echo, Budget(_WORK)))
    place[SPEED:] = summed.echoes.parameters[0, SPEED:]
    return place


def profile(cube: Cube, echo: Echoes, gaps: Array) -> Array:
    """The power at an echo's speed, so many bins behind it."""
    sampling = cube.sampling
    sums = np.exp(-2j * np.pi * echo.speeds[0] * sampling.times) @ cube.b.reshape(cube.channels, *sampling.p.shape)
    return np.asarray(power(sums @ steering(-echo.ranges[0] - gaps, sampling.n).T).sum(0))


def over_time(peak: Fit) -> Array:
    """The whitened sums at its range, shape (channels, blocks)."""
    cube = peak.cube
    sums = peak.covariance.whiten(cube.b.copy()).residual.reshape(cube.channels, *cube.sampling.p.shape)
    return np.asarray(sums @ steering(-peak.echoes.ranges[0], cube.sampling.n).ravel())


def _climbed(fit: Fit) -> Fit:
    """To the nearest peak. It is broader than a point's, so each step is stretched to the top of a parabola."""
    for _ in range(_MOST_STEPS):
        proposal, promised = fit.step(0.0)
        move = proposal.parameters - fit.echoes.parameters
        if abs(move).max() < _THERE_BINS:
            break
        trial = fit.at(proposal)
        bend = trial.cost - fit.cost + 2 * promised
        scale = promised / max(bend, promised * abs(move).max() / _LONGEST_STEP)
        if abs(scale - 1) > 0.1:
            trial = fit.at(replace(proposal, parameters=fit.echoes.parameters + scale * move))
        if trial.cost >= fit.cost:
            break
        fit = trial
    return fit
