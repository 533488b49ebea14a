"""What moves: the search behind a clutter canceller (MTI), which takes out all that stands still, however strong."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from isacrange.arrays import Array, power
from isacrange.estimation.covariance.clutter import internal_motion
from isacrange.estimation.covariance.parts import CANCELLER, Part, Whittle
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection import adaptive
from isacrange.estimation.detection.clustering import PAIRED, PAIRED_BINS
from isacrange.estimation.detection.nomp import Search, under_sidelobes
from isacrange.estimation.detection.scan import Limits, Peaks, Scan
from isacrange.estimation.instruments import Instrument
from isacrange.estimation.model.cube import AXES, SPEED, Cube, Echoes, apart
from isacrange.estimation.model.fit import Budget, Fit

WORK = 10_000
"""The budget of one search, which is about 0.4 s for a default frame."""
MOST_MOVERS = 32
_MAIN_LOBE = 1.15  # a slope or a bend across an echo peaks within this many bins of it
_SHAPE = 0.1  # of its energy: more than a car of 0.5 bins leaves of itself
_LOUD_SHAPE = 1000.0  # noise variances; the first sidelobes of a louder one would pass for movers, so it is fitted
_LEAST_ASIDE = 0.15, 0.15, 1, 0.15  # half bins: how well a peak is placed; a misfit in speed always counts in full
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

    @cached_property
    def _residual_peaks(self) -> Peaks:
        return self.scan.peaks(self.search.threshold(self.fit) / 2)

    def noise_at(self, echoes: Echoes) -> Array:
        """The variance that counts for the error bars at these places, shape (echoes, AXES).

        It includes the misfit of the mover there, which pulls only along the axes on which it lies aside. A walker's
        limbs blur its speed, but hardly its range or its angle.
        """
        noise, sampling = self.scan.noise_at(echoes)[:, None] * np.ones(AXES), self.fit.cube.sampling
        if not (len(self._residual_peaks.energy) and len(self.fit.echoes)):
            return noise
        over = self._residual_peaks.energy * (
            self._residual_peaks.energy > self.search.threshold(self.fit) * self.scan.noise
        )
        aside = (
            np.clip(
                2 * sampling.apart(self._residual_peaks.echoes.parameters, self.fit.echoes.parameters), _LEAST_ASIDE, 1
            )
            ** 2
        )
        near = (sampling.apart(echoes.parameters, self.fit.echoes.parameters) < 0.5).all(axis=2)
        return noise + 2 * near @ np.einsum("p,pe,pea->ea", over, _shapes(self.fit, self._residual_peaks), aside)

    @cached_property
    def unfitted(self) -> float:
        """The power of the strongest echo that is left over, where the search ran out of room or of work."""
        if len(self.fit.echoes) < self.search.most and not self.fit.budget.spent:
            return 0.0
        energy = self._residual_peaks.energy[_own_bodies(self.fit, self._residual_peaks)].max(initial=0)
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
        return fit.over(replace(fit.covariance, noise=fit.variance, freedom=fit.freedom, ridge=ridge))

    search = Search(
        cube=moving,
        limits=limits,
        pfa=pfa,
        measure_covariance=measure_noise,
        steps=5,
        patience=0.05,
        wanted=_own_bodies,
        most=MOST_MOVERS,
    )
    fit = Fit(moving, covariance, Echoes.at([], cube.looks), Budget(WORK), change)
    if instrument.by_packet:
        least = instrument.faintest * strongest * sampling.weight
        search = replace(search, wanted=partial(adaptive.own_movers, limits=limits, pfa=pfa, least_energy=least))
        return Found(search, *search.run(fit))
    motion = partial(_over_internal_motion, search, cube, slowest)
    if expected and (found := _resumed(search, fit, expected, motion)):
        return found
    # The clutter's own motion matters only to slow echoes, and is measured once the fast ones are out of the way.
    scan = Scan(fit, limits)
    if len(first := replace(search, wanted=_fast_or_dominant).candidates(fit, scan)):
        fit = search.prune(search.grown(fit, first, scan), scan)
    fit = motion(fit) if _has_slow_peak(search, fit, scan) else fit
    if len(fit.echoes) or len(fit.covariance.parts) > 1:
        del scan  # which is out of date, and may be large
        return Found(search, *search.run(fit))
    return Found(search, *search.run(fit, scan=scan))


def _has_slow_peak(search: Search, fit: Fit, scan: Scan) -> bool:
    peaks = scan.peaks(search.threshold(fit))
    if not len(peaks.energy):
        return False
    own = ~under_sidelobes(peaks, peaks.energy > 0, fit.cube.sampling)
    return bool((abs(peaks.echoes.speeds[own]) < SLOW_BINS).any())


def _over_internal_motion(search: Search, cube: Cube, slowest: float, fit: Fit) -> Fit:
    if not (motion := internal_motion(cube, fit.whitened.residual, fit.variance, slowest)):
        return fit
    return search.measure_covariance(search.refined(fit.over(replace(fit.covariance, parts=(CANCELLER, *motion)))))


def _resumed(search: Search, empty: Fit, expected: Expected, motion: Callable[[Fit], Fit]) -> Found | None:
    """The search from the `expected` movers, over the clutter's motion as it was. None if the noise has changed."""
    before, old = expected.before, expected.before.covariance
    if before.cube.b.shape != empty.cube.b.shape or any(map(len, search.lobes)):  # aliases are ranked afresh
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
            return Found(search, *search.run(fit), resumed=True)
    return Found(search, *search.run(fit, scan=scan), resumed=True)


def _fast_or_dominant(fit: Fit, peaks: Peaks) -> Array:
    """A peak may be a sidelobe of a higher slow one at its range, or of a far higher one anywhere. It then waits.

    A slow echo that is most of all that changes is no clutter, though empty cells spread it as widely.
    """
    fast, ranges = (abs(peaks.echoes.speeds) > SLOW_BINS) | (peaks.energy > _DOMINANT * fit.cost), peaks.echoes.ranges
    beside = np.where(apart(ranges[:, None], ranges[~fast], fit.cube.sampling.n) < 1, 1, _SIDELOBES)
    return fast & (peaks.energy > (beside * peaks.energy[~fast]).max(axis=1, initial=0))


def _own_bodies(fit: Fit, peaks: Peaks) -> Array:
    return (_shapes(fit, peaks).sum(axis=1) == 0) | (peaks.energy > _LOUD_SHAPE * fit.covariance.noise)


def _shapes(fit: Fit, peaks: Peaks) -> Array:
    """For each peak and each echo, whether the peak is only that echo's shape.

    A body is longer than a point and its parts move, so a little of it is left within its own main lobe. An
    instrument's ripple adds fainter paired echoes, a few bins to each side.
    """
    if not len(fit.echoes):
        return np.zeros((len(peaks.energy), 0), bool)
    rise, angle, speed, distance = fit.cube.sampling.apart(peaks.echoes.parameters, fit.echoes.parameters).transpose(
        2, 0, 1
    )
    most = np.where(
        (distance < _MAIN_LOBE) & (np.maximum(rise, angle) < 0.5), _SHAPE, PAIRED * (distance < PAIRED_BINS)
    )
    return (speed < _MAIN_LOBE + (abs(fit.echoes.speeds) < 1)) & (peaks.energy[:, None] < most * fit.test_statistic())


def faint_peaks(movers: Found, least: float) -> tuple[Peaks, Array]:
    """The peaks from `least` noise variances that lie clear of the echoes and of the clutter, and the noise at each."""
    peaks, fit = movers.scan.peaks(least), movers.fit
    gaps = fit.cube.sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)[..., SPEED:]
    misfit = movers.noise_at(fit.echoes)[:, SPEED] - movers.scan.noise
    sidelobes = (1 / np.maximum(2.5 * (gaps - 1), 1)).prod(axis=2) ** 2 @ misfit
    clear = (gaps.max(-1) > 2).all(axis=1) & (abs(peaks.echoes.speeds) > 0.5) & (sidelobes < movers.scan.noise)
    clear &= movers.search.wanted(fit, peaks)
    if movers.search.repeats_in_speed:
        # Gaps in time repeat each peak at other speeds. Only the highest at a range counts, if it is not too fast.
        beside = (
            apart(peaks.echoes.ranges[:, None], np.r_[fit.echoes.ranges, peaks.echoes.ranges], fit.cube.sampling.n) < 1
        )
        clear &= ~np.tril(beside, len(fit.echoes) - 1).any(axis=1) & (
            abs(peaks.echoes.speeds) < movers.search.limits.fastest
        )
    return Peaks(peaks.echoes[clear], peaks.energy[clear]), movers.scan.noise_at(peaks.echoes[clear])
