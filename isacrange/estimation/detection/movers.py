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
    canceller = Covariance(sampling, 0.0, 1.0, 0.0, (CANCELLER,))
    change = canceller.whiten(cube.b.copy())
    changing = replace(cube, b=change.residual)
    strongest = (change.cost + float(power(change.mean).sum(dtype=float))) / sampling.weight
    freedom = max(cube.channels * canceller.cells, 1)
    noise = max(change.cost / freedom, cube.least_noise)
    # Echoes that are yet to be fitted raise that noise, and hardly show within a block.
    quiet_noise = noise
    if cube.freedom:
        quiet_noise = max(min(noise, cube.rss / cube.freedom), cube.least_noise)
    first_ridge = quiet_noise / max(10 * strongest, 1e-30 * quiet_noise)

    def measure_noise(fit: Fit) -> Fit:
        ridge = min(fit.covariance.ridge, first_ridge * fit.variance / quiet_noise)
        measured = replace(fit.covariance, noise=fit.variance, freedom=fit.freedom, ridge=ridge)
        if measured.spreads and not _is_same_noise(measured.noise, measured.spreads.noise):
            measured = measured.with_spreads(measured.each_spread)
        return fit.over(measured)

    search = Search(
        cube=changing,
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
    covariance = replace(canceller, noise=noise, freedom=freedom, ridge=first_ridge)
    fit = Fit(changing, covariance, Echoes.at([], cube.looks), Budget(WORK), change)
    if instrument.by_packet:
        least_energy = instrument.faintest * strongest * sampling.weight
        wanted = partial(adaptive.own_movers, limits=limits, pfa=pfa, least_energy=least_energy)
        search = replace(search, wanted=wanted, spreads=False)
        return Found(search, *search.run(fit))
    over_motion = partial(_over_internal_motion, search, cube, slowest)
    if expected:
        resumed = _resumed(search, fit, expected, over_motion, instrument)
        if resumed:
            return resumed
    # The clutter's own motion matters only to slow echoes, and is measured once the fast ones are out of the way.
    scan = Scan(fit, limits)
    fast = replace(search, wanted=_fast_or_dominant).candidates(fit, scan)
    if len(fast.energy):
        unshaded = fast.echoes[~search.in_shade(fit, fast, scan)]
        fit = search.prune(search.grown(fit, unshaded, scan), scan)
    if _has_slow_peak(search, fit, scan):
        fit = over_motion(fit)
    if len(fit.echoes) or _has_motion(fit):
        del scan  # which is out of date, and may be large
        return _finished(search, *search.run(fit), instrument, over_motion)
    return _finished(search, *search.run(fit, scan=scan), instrument, over_motion)


def _is_same_noise(now: float, before: float) -> bool:
    return 1 / _SAME_NOISE < now / before < _SAME_NOISE


def _has_motion(fit: Fit) -> bool:
    """Whether its covariance holds the clutter's own motion, beside the canceller."""
    return len(fit.covariance.parts) > 1


def _finished(
    search: Search,
    fit: Fit,
    scan: Scan,
    instrument: Instrument,
    over_motion: Callable[[Fit], Fit],
    *,
    resumed: bool = False,
) -> Found:
    """With the clutter's own motion if a slow echo calls for it, and with points for the spreads that are none."""
    if not _has_motion(fit) and (abs(fit.echoes.speeds) < SLOW_BINS).any():
        calmer = over_motion(fit)
        if calmer is not fit:
            fit, scan = search.run(search.prune(calmer))
    points = search.without_drowned(resolved(search, fit, instrument.point_price))
    if points is not fit:
        scan = Scan(points, search.limits)
    return Found(search, points, scan, resumed)


def _has_slow_peak(search: Search, fit: Fit, scan: Scan) -> bool:
    peaks = scan.peaks(search.threshold(fit))
    if not len(peaks.energy):
        return False
    is_no_sidelobe = ~under_sidelobes(peaks, peaks.energy > 0, fit.cube.sampling)
    return bool((abs(peaks.echoes.speeds[is_no_sidelobe]) < SLOW_BINS).any())


def _over_internal_motion(search: Search, cube: Cube, slowest: float, fit: Fit) -> Fit:
    motion = internal_motion(cube, fit.whitened.residual, fit.variance, slowest)
    if not motion:
        return fit
    covariance = fit.covariance.with_parts((CANCELLER, *motion))
    return search.measure_covariance(search.refined(fit.over(covariance)))


def _resumed(
    search: Search, empty: Fit, expected: Expected, over_motion: Callable[[Fit], Fit], instrument: Instrument
) -> Found | None:
    """The search from the `expected` movers, over the clutter's motion as it was. None if the noise has changed."""
    before = expected.before
    old = before.covariance
    sampling = empty.cube.sampling
    has_aliases = any(map(len, grating_lobes(sampling, replace(search.limits, doubted=1.0))))
    if before.cube.b.shape != empty.cube.b.shape or has_aliases:  # which are ranked afresh
        return None
    old_motion = [Whittle(sampling, part.cnr) for part in old.parts if isinstance(part, Whittle)]
    parts: tuple[Part, ...] = (CANCELLER, *old_motion)
    covariance = replace(empty.covariance, noise=old.noise, ridge=min(empty.covariance.ridge, old.ridge), parts=parts)
    fit = Fit(replace(empty.cube, stretch=before.cube.stretch), covariance, expected.echoes, empty.budget)
    fit = search.prune(search.measure_covariance(search.refined(fit)))
    if not _is_same_noise(fit.variance, old.noise):
        return None
    scan = Scan(fit, search.limits)
    scan.peaks(search.threshold(fit) / 2)  # which lists all that the search will ask for
    if _has_slow_peak(search, fit, scan):  # which may be a gust
        fit = over_motion(fit.over(replace(fit.covariance, parts=(CANCELLER,))))
        if old_motion or _has_motion(fit):
            return _finished(search, *search.run(fit), instrument, over_motion, resumed=True)
    return _finished(search, *search.run(fit, scan=scan), instrument, over_motion, resumed=True)


def _fast_or_dominant(fit: Fit, peaks: Peaks) -> Array:
    """A peak may be a sidelobe of a higher slow one at its range, or of a far higher one anywhere. It then waits.

    A slow echo that is most of all that changes is no clutter, though empty cells spread it as widely.
    """
    ranges = peaks.echoes.ranges
    is_fast = (abs(peaks.echoes.speeds) > SLOW_BINS) | (peaks.energy > _DOMINANT * fit.cost)
    same_range = apart(ranges[:, None], ranges[~is_fast], fit.cube.sampling.n) < 1
    from_slow_peaks = np.where(same_range, 1, _SIDELOBES) * peaks.energy[~is_fast]
    return is_fast & (peaks.energy > from_slow_peaks.max(axis=1, initial=0))


def faint_peaks(movers: Found, least: float) -> tuple[Peaks, Array]:
    """The peaks from `least` noise variances that lie clear of the echoes and of the clutter, and the noise at each."""
    fit = movers.fit
    search = movers.search
    sampling = fit.cube.sampling
    peaks = movers.scan.peaks(least)
    ranges = peaks.echoes.ranges
    speeds = abs(peaks.echoes.speeds)
    gaps = sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)[..., SPEED:]
    envelope = (1 / np.maximum(2.5 * (gaps - 1), 1)).prod(axis=2) ** 2
    sidelobes = envelope @ movers.misfit.max(axis=1)
    clear = (gaps.max(-1) > 2).all(axis=1) & (speeds > 0.5) & (sidelobes < movers.scan.noise)
    clear &= search.wanted(fit, peaks)
    if search.crosstalk:  # which explains the peaks that passed the threshold, and are no echoes
        clear &= peaks.energy < search.threshold(fit) * movers.scan.noise_at(peaks.echoes)
    for spread in fit.covariance.each_spread:  # whose tail goes on under the threshold, for about as far again
        near, far = spread.box[:, 1]
        clear &= (ranges - near) % sampling.n > 2 * (far - near)
    if search.repeats_in_speed:
        # Gaps in time repeat each peak at other speeds. Only the highest at a range counts, if it is not too fast.
        same_range = apart(ranges[:, None], np.r_[fit.echoes.ranges, ranges], sampling.n) < 1
        is_outdone = np.tril(same_range, len(fit.echoes) - 1).any(axis=1)
        clear &= ~is_outdone & (speeds < search.limits.fastest)
    return peaks[clear], movers.scan.noise_at(peaks.echoes[clear])
