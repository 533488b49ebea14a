"""What moves: the search behind a clutter canceller (MTI), which takes out all that stands still, however strong."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.core.instruments import Instrument
from isacrange.estimation.covariance.clutter import internal_motion
from isacrange.estimation.covariance.parts import CANCELLER, Part, Whittle
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection import adaptive, faint_spread
from isacrange.estimation.detection.aliases import grating_lobes
from isacrange.estimation.detection.nomp import Search, under_sidelobes
from isacrange.estimation.detection.resolving import resolved
from isacrange.estimation.detection.scan import Limits, Peaks, Scan
from isacrange.estimation.model.cube import AXES, SPEED, Cube, Echoes, apart
from isacrange.estimation.model.fit import Budget, Fit
from isacrange.estimation.readout.places import Places, places_of

WORK = 10_000
"""The budget of one search, which is about 0.4 s for a default frame."""
MOST_MOVERS = 32
_SIDELOBES = 0.01  # of an echo's energy: what the empty cells of a small grid may scatter to one place
_DOMINANT = 0.3
_SAME_NOISE = 1.3
SLOW_BINS = 1.0
"""Only under this speed does the clutter's own motion matter."""


@dataclass(frozen=True)
class Found:
    search: Search
    fit: Fit
    scan: Scan
    resumed: bool = False
    """Whether the search went on from the frame before."""
    age: int = 0
    """Through how many frames its spreads have been carried."""

    @cached_property
    def places(self) -> Places:
        return places_of(self.fit, self.scan.noise_at(self.fit.echoes), self.misfit)

    @cached_property
    def misfit(self) -> Array:
        """The variance that each echo's faint spread adds along each axis."""
        if not len(self.fit.echoes):
            return np.zeros((0, AXES))
        return faint_spread.variances(self.fit, self.scan, real=self.search.rippled)

    def misfit_at(self, echoes: Echoes) -> Array:
        """The same for the echoes of another fit."""
        gaps = self.fit.cube.sampling.apart(echoes.parameters, self.fit.echoes.parameters)
        return np.asarray((gaps.max(axis=2) < 0.5) @ self.misfit)

    @cached_property
    def unfitted(self) -> float:
        """The power of the strongest echo that is left over, where the search ran out of room or of work."""
        if len(self.fit.echoes) < self.search.most and not self.fit.budget.spent:
            return 0.0
        peaks = self.scan.peaks(self.search.threshold(self.fit) / 2)
        energy = peaks.energy[faint_spread.stand_apart(self.fit, peaks)].max(initial=0)
        return float(energy) / (self.fit.cube.channels * self.fit.cube.sampling.weight)


@dataclass(frozen=True)
class Expected:
    """The movers of the frame before, where their speeds have taken them."""

    echoes: Echoes
    before: Fit


def find_movers(
    cube: Cube, limits: Limits, pfa: float, slowest: float, instrument: Instrument, expected: Expected | None = None
) -> Found:
    """`slowest` is the speed, in bins, within which no dense clutter is trusted to stand still."""
    sampling = cube.sampling
    covariance = Covariance(sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    change = covariance.whiten(cube.b.copy())
    strongest = (change.cost + float(power(change.mean).sum(dtype=float))) / sampling.weight
    freedom, moving = max(cube.channels * covariance.cells, 1), replace(cube, b=change.residual)
    noise = max(change.cost / freedom, cube.least_noise)
    # Echoes that are yet to be fitted raise that noise, and hardly show within a block.
    quiet = max(min(noise, cube.rss / cube.freedom), cube.least_noise) if cube.freedom else noise
    covariance = replace(covariance, noise=noise, freedom=freedom, ridge=quiet / max(10 * strongest, 1e-30 * quiet))

    def measure_noise(fit: Fit) -> Fit:
        ridge = min(fit.covariance.ridge, covariance.ridge * fit.variance / quiet)
        new = replace(fit.covariance, noise=fit.variance, freedom=fit.freedom, ridge=ridge)
        if new.spreads and not 1 / _SAME_NOISE < new.noise / new.spreads.noise < _SAME_NOISE:
            new = new.with_spreads(new.each_spread)
        return fit.over(new)

    search = Search(
        cube=moving,
        limits=limits,
        pfa=pfa,
        measure_covariance=measure_noise,
        steps=5,
        patience=0.05,
        wanted=faint_spread.stand_apart,
        most=MOST_MOVERS,
        crosstalk=instrument.crosstalk,
        rippled=instrument.is_rippled,
    )
    fit = Fit(moving, covariance, Echoes.at([], cube.looks), Budget(WORK), change)
    if instrument.by_packet:
        least = instrument.faintest * strongest * sampling.weight
        wanted = partial(adaptive.own_movers, limits=limits, pfa=pfa, least_energy=least)
        search = replace(search, wanted=wanted, spreads=False)
        return Found(search, *search.run(fit))
    motion = partial(_over_internal_motion, search, cube, slowest)
    if expected and (found := _resumed(search, fit, expected, motion, instrument)):
        return found
    # The clutter's own motion matters only to slow echoes, and is measured once the fast ones are out of the way.
    scan = Scan(fit, limits)
    first = replace(search, wanted=_fast_or_dominant).candidates(fit, scan)
    if len(first.energy):
        fit = search.prune(search.grown(fit, first.echoes[~search.in_shade(fit, first, scan)], scan), scan)
    fit = motion(fit) if _has_slow_peak(search, fit, scan) else fit
    if len(fit.echoes) or len(fit.covariance.parts) > 1:
        del scan  # which is out of date, and may be large
        return _finished(search, *search.run(fit), instrument, motion)
    return _finished(search, *search.run(fit, scan=scan), instrument, motion)


def _finished(
    search: Search, fit: Fit, scan: Scan, instrument: Instrument, motion: Callable[[Fit], Fit], *, resumed: bool = False
) -> Found:
    """With the clutter's own motion if a slow echo calls for it, and with points for the spreads that are none."""
    if len(fit.covariance.parts) == 1 and (abs(fit.echoes.speeds) < SLOW_BINS).any():
        calmer = motion(fit)
        if calmer is not fit:
            fit, scan = search.run(search.prune(calmer))
    points = search.without_drowned(resolved(search, fit, instrument.point_price))
    return Found(search, points, scan if points is fit else Scan(points, search.limits), resumed)


def _has_slow_peak(search: Search, fit: Fit, scan: Scan) -> bool:
    peaks = scan.peaks(search.threshold(fit))
    if not len(peaks.energy):
        return False
    own = ~under_sidelobes(peaks, peaks.energy > 0, fit.cube.sampling)
    return bool((abs(peaks.echoes.speeds[own]) < SLOW_BINS).any())


def _over_internal_motion(search: Search, cube: Cube, slowest: float, fit: Fit) -> Fit:
    if not (motion := internal_motion(cube, fit.whitened.residual, fit.variance, slowest)):
        return fit
    return search.measure_covariance(search.refined(fit.over(fit.covariance.with_parts((CANCELLER, *motion)))))


def _resumed(
    search: Search, empty: Fit, expected: Expected, motion: Callable[[Fit], Fit], instrument: Instrument
) -> Found | None:
    """The search from the `expected` movers, over the clutter's motion as it was. None if the noise has changed."""
    before, old = expected.before, expected.before.covariance
    lobes = grating_lobes(empty.cube.sampling, replace(search.limits, doubted=1.0))
    if before.cube.b.shape != empty.cube.b.shape or any(map(len, lobes)):  # aliases are ranked afresh
        return None
    moving = [Whittle(empty.cube.sampling, each.cnr) for each in old.parts if isinstance(each, Whittle)]
    parts: tuple[Part, ...] = (CANCELLER, *moving)
    covariance = replace(empty.covariance, noise=old.noise, ridge=min(empty.covariance.ridge, old.ridge), parts=parts)
    fit = Fit(replace(empty.cube, stretch=before.cube.stretch), covariance, expected.echoes, empty.budget)
    fit = search.prune(search.measure_covariance(search.refined(fit)))
    if not 1 / _SAME_NOISE < fit.variance / old.noise < _SAME_NOISE:
        return None
    scan = Scan(fit, search.limits)
    scan.peaks(search.threshold(fit) / 2)  # which lists all that the search will ask for
    if _has_slow_peak(search, fit, scan):  # which may be a gust
        fit = motion(fit.over(replace(fit.covariance, parts=(CANCELLER,))))
        if moving or len(fit.covariance.parts) > 1:
            return _finished(search, *search.run(fit), instrument, motion, resumed=True)
    return _finished(search, *search.run(fit, scan=scan), instrument, motion, resumed=True)


def _fast_or_dominant(fit: Fit, peaks: Peaks) -> Array:
    """A peak may be a sidelobe of a higher slow one at its range, or of a far higher one anywhere. It then waits.

    A slow echo that is most of all that changes is no clutter, though empty cells spread it as widely.
    """
    fast, ranges = (abs(peaks.echoes.speeds) > SLOW_BINS) | (peaks.energy > _DOMINANT * fit.cost), peaks.echoes.ranges
    beside = np.where(apart(ranges[:, None], ranges[~fast], fit.cube.sampling.n) < 1, 1, _SIDELOBES)
    return fast & (peaks.energy > (beside * peaks.energy[~fast]).max(axis=1, initial=0))


def faint_peaks(movers: Found, least: float) -> tuple[Peaks, Array]:
    """The peaks from `least` noise variances that lie clear of the echoes and of the clutter, and the noise at each."""
    peaks, fit = movers.scan.peaks(least), movers.fit
    gaps = fit.cube.sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)[..., SPEED:]
    sidelobes = (1 / np.maximum(2.5 * (gaps - 1), 1)).prod(axis=2) ** 2 @ movers.misfit.max(axis=1)
    clear = (gaps.max(-1) > 2).all(axis=1) & (abs(peaks.echoes.speeds) > 0.5) & (sidelobes < movers.scan.noise)
    clear &= movers.search.wanted(fit, peaks)
    if movers.search.crosstalk:  # which explains the peaks that passed the threshold, and are no echoes
        clear &= peaks.energy < movers.search.threshold(fit) * movers.scan.noise_at(peaks.echoes)
    for spread in fit.covariance.each_spread:  # whose tail goes on under the threshold, for about as far again
        near, far = spread.box[:, 1]
        clear &= (peaks.echoes.ranges - near) % fit.cube.sampling.n > 2 * (far - near)
    if movers.search.repeats_in_speed:
        # Gaps in time repeat each peak at other speeds. Only the highest at a range counts, if it is not too fast.
        beside = (
            apart(peaks.echoes.ranges[:, None], np.r_[fit.echoes.ranges, peaks.echoes.ranges], fit.cube.sampling.n) < 1
        )
        clear &= ~np.tril(beside, len(fit.echoes) - 1).any(axis=1) & (
            abs(peaks.echoes.speeds) < movers.search.limits.fastest
        )
    return peaks[clear], movers.scan.noise_at(peaks.echoes[clear])
