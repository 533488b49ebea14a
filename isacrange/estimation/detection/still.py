"""What stands still: the search on the frame's mean, over a covariance of clutter and ripple that is measured as it
goes.

The search can end in more than one way. A region of clutter may be a row of points, and a cluster of points may be
one echo and an instrument's ripple. So it starts with and without ripple, tries each result again over a lower noise
floor, and keeps the shortest description.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, hann, local_peaks, power, steering, wrapped
from isacrange.estimation.covariance.whitening import DISTINCT_BINS, HIGHEST_RIPPLE
from isacrange.estimation.detection.movers import WORK, Found
from isacrange.estimation.detection.nomp import LINK_BINS, MOST_ECHOES, Search
from isacrange.estimation.detection.scan import Limits, Scan
from isacrange.estimation.detection.still_covariance import StillCovariance, clutter_cnr, diffuse_channel
from isacrange.estimation.instruments import Instrument
from isacrange.estimation.model.cube import ALL_ANTENNAS, RANGE, Cube, Echoes, apart, at_ranges, chains
from isacrange.estimation.model.fit import Budget, Fit, refine

_LOWER = 30.0  # each further try lowers the noise floor by this factor
_TRIES = 3
_RIPPLE_PRICE = 12.0  # nats; in 400 rows of true points a bin or more apart, chance gave ripple at most 10
_EARLY_BINS = 0.15  # an echo this far before zero delay is not there through noise or a radio's own group delay
_DRAWS_ANYTHING_BINS = 1.5  # a point takes 1.5 complex numbers, and a bin holds one


def find_still(
    cube: Cube, limits: Limits, pfa: float, instrument: Instrument, before: Fit | None = None, *, reported: bool = True
) -> Found:
    """All echoes of a cube of one time that stand out of their noise floor, at any range.

    `before` is the result for the frame before. If that had a covariance, the search goes on from it, to save time.
    Echoes that are not to be `reported` may count as clutter, and get no second try.
    """
    found = _shortest(cube, limits, pfa, instrument, before, reported)
    period = found.search.lobes[RANGE].min(initial=np.inf)
    if ((found.fit.echoes.ranges + 1) % cube.sampling.n < period).all():
        return found
    # Noise or a neighbour can lift an alias over the echo itself, so the nearest repeat gets a search of its own.
    near = _shortest(cube, replace(limits, period=period), pfa, instrument, None, reported)
    return (
        near
        if near.fit.description_length() < found.fit.description_length() + near.search.threshold(near.fit)
        else found
    )


def _shortest(
    cube: Cube, limits: Limits, pfa: float, instrument: Instrument, before: Fit | None, reported: bool
) -> Found:
    plain, rippled = (
        _Description(cube, limits, pfa, instrument, ripple, _TRIES * reported) for ripple in (False, True)
    )
    if before is not None and before.cube.b.shape == cube.b.shape and _goes_on(before, cube):
        chosen = rippled if before.covariance.ripple.height else plain
        return chosen.found(chosen.settled(chosen.start(before.echoes)))
    points = None if instrument.ripple_bins else plain.best()
    if points is not None and _credible(points, plain.search) and not (instrument.real and points.covariance.parts):
        return plain.found(points)
    smooth = rippled.best()
    if points is None or (instrument.real and _vague(points).any()):
        return rippled.found(smooth)
    price = _RIPPLE_PRICE * (not instrument.real)
    return rippled.found(smooth) if _length(smooth) + price < _length(points) else plain.found(points)


@dataclass(frozen=True)
class _Description:
    """Point echoes over noise and clutter, with or without ripple."""

    cube: Cube
    limits: Limits
    pfa: float
    instrument: Instrument
    ripple: bool
    tries: int

    @cached_property
    def search(self) -> Search:
        return Search(cube=self.cube, limits=self.limits, pfa=self.pfa, measure_covariance=self.covariances.measure)

    @cached_property
    def covariances(self) -> StillCovariance:
        return StillCovariance(self.cube, self.instrument, self.ripple, lambda *places: self.search.no_room(*places))

    def start(self, echoes: Echoes | None = None) -> Fit:
        """These echoes or, without any, those of the leakage, which on several antennas is no plane wave."""
        cube, antennas = self.cube, len(self.cube.sampling.positions)
        if echoes is None:
            echoes = Echoes.still_at(np.zeros(antennas * self.instrument.leakage), cube.looks)
            echoes = replace(echoes, antenna=np.arange(len(echoes))) if antennas > 1 else echoes
        fit = Fit(
            cube,
            self.covariances.covariance(cube.least_noise, 1),
            replace(echoes, gains=0 * echoes.gains),
            Budget(WORK),
        )
        fit = self.covariances.measure(fit if self.ripple and len(echoes) else refine(fit, steps=3))
        return self.covariances.measure(refine(fit, steps=3)) if fit.covariance.parts and len(echoes) else fit

    def settled(self, fit: Fit) -> Fit:
        """The search to its end, with a look for needless echoes every few rounds."""
        for _ in range(3):
            fit = self.search.run(fit, 4)[0]
            fit = self.search.simplified(self.search.prune(refine(fit)))
            if not len(self.search.candidates(fit, Scan(fit, self.limits))):
                break
        return fit

    def best(self) -> Fit:
        fit = best = self.settled(self.start())
        for _ in range(self.tries):
            if (trial := self._over_lower_floor(fit)) is None:
                break
            fit = self.settled(trial)
            if _length(fit) > _length(best) - 1:
                break
            best = fit
        return best

    def _over_lower_floor(self, fit: Fit) -> Fit | None:
        """With the echoes that a lower noise floor shows, if there are any and they explain that noise floor away."""
        cube, covariance = self.cube, fit.covariance
        noise = (
            min(covariance.noise, cube.rss / cube.freedom)
            if cube.freedom and cube.sampling.n < 128
            else covariance.noise
        )
        noise = max(noise, covariance.noise / _LOWER, cube.least_noise)
        if fit.budget.spent or not (covariance.parts or noise < covariance.noise / 3):
            return None
        ripple = replace(covariance.ripple, height=covariance.ripple.height / _LOWER)
        lower = self.covariances.covariance(
            noise, covariance.freedom, covariance.cnr * covariance.noise / noise / _LOWER, ripple
        )
        trial = replace(self.search, measure_covariance=lambda same: same, steps=4).run(fit.over(lower), 2)[0]
        if len(trial.echoes) <= len(fit.echoes):
            return None
        measured = self.search.prune(self.covariances.measure(refine(self.covariances.measure(trial), steps=3)))
        length = min(trial.description_length() + 2 * _RIPPLE_PRICE, measured.description_length())
        return measured if length < fit.description_length() + _RIPPLE_PRICE else None

    def _with_distinct_peaks(self, fit: Fit) -> Fit:
        """Ripple hides what is weak, but raises no peak higher than itself: such a peak is an echo.

        An echo that was kept for its strength alone, and makes no peak, is the shoulder of another.
        """
        sampling, taper = self.cube.sampling, hann(self.cube.sampling.n)
        if self.cube.channels > 1 or len(self.search.lobes[RANGE]):  # a peak has no angle, and may be an alias
            return fit
        channel = fit.whitened.residual.ravel() * (sampling.n / sampling.weight) + diffuse_channel(fit)[0]
        channel += fit.echoes.gains[:, 0] @ steering(fit.echoes.ranges, sampling.n)
        profile = power(np.fft.ifft(channel * taper / taper.sum(), 4 * sampling.n, norm="forward"))
        cnr = clutter_cnr(fit)
        least = (self.search.threshold(fit) * fit.covariance.noise * (1 + cnr) / sampling.weight).repeat(2)
        tops = local_peaks(profile)
        shoulders = fit.test_statistic() < self.search.threshold(fit) * fit.covariance.noise
        shoulders &= (apart(np.flatnonzero(tops)[:, None] / 4, fit.echoes.ranges, sampling.n) > DISTINCT_BINS).all(0)
        peaks = np.flatnonzero(tops & (profile > np.maximum(least, HIGHEST_RIPPLE * profile.max()))) / 4
        peaks = peaks[(apart(peaks[:, None], fit.echoes.ranges, sampling.n) > DISTINCT_BINS).all(axis=1)]
        if not (len(peaks) or shoulders.any()):
            return fit
        new = Echoes.still_at(peaks)[: max(MOST_ECHOES - len(fit.echoes), 0)]
        return refine(fit.at(fit.echoes[~shoulders] + new), steps=3)

    def _with_dense_rows_as_clutter(self, fit: Fit) -> Fit:
        """Points less than 1.5 bins apart can draw any clutter, so their fit does not show that they are points.

        Behind a radio, such a row is furniture, and more of it lies under the walls. Its weak echoes count as clutter.
        """
        sampling, waves = self.cube.sampling, np.flatnonzero(fit.echoes.antenna == ALL_ANTENNAS)
        cnr, kept, threshold = fit.covariance.cnr, np.ones(len(fit.echoes), bool), self.search.threshold(fit)
        for members in (waves[each] for each in chains(fit.echoes.ranges[waves], sampling.n, LINK_BINS)):
            first, powers = fit.echoes.ranges[members[0]], fit.echoes.powers[members]
            width = (fit.echoes.ranges[members[-1]] - first) % sampling.n
            weak = powers < threshold * np.sort(powers)[: (len(powers) + 2) // 3].mean()
            if len(members) > 4 and width < _DRAWS_ANYTHING_BINS * len(members) and 2 <= weak.sum() < len(members) - 1:
                under = (np.arange(len(cnr)) / 2 - first + 0.5) % sampling.n < width + 1
                cnr = cnr + under * 2 * powers[weak].sum() / (width + 1) * sampling.weight / fit.covariance.noise
                kept[members[weak]] = False
        if kept.all():
            return fit
        covariance = self.covariances.covariance(
            fit.covariance.noise, fit.covariance.freedom, cnr, fit.covariance.ripple
        )
        fit = refine(Fit(self.cube, covariance, fit.echoes[kept], Budget(WORK / 4)))
        return self.search.simplified(self.search.prune(fit))

    def found(self, fit: Fit) -> Found:
        fit = self._with_dense_rows_as_clutter(fit) if self.instrument.leakage else fit
        fit = self._with_distinct_peaks(fit) if fit.covariance.ripple.height else fit
        return Found(self.search, fit, Scan(fit, self.limits))


def with_next_peaks(fit: Fit, count: int, limits: Limits, inside: Callable[[Array], Array]) -> Fit:
    """With the next best peaks whose ranges are `inside`, for a user who vouches for more targets than stand out."""
    fit.budget.passes = WORK
    for _ in range(min(count, fit.covariance.cells // 2 - len(fit.echoes))):
        # The highest, even where clutter raises the noise floor.
        white = replace(fit.covariance, parts=(), cnr=np.zeros(1))
        peaks = (
            Scan(fit.over(white) if fit.covariance.cnr.any() and not fit.covariance.ripple.height else fit, limits)
            .peaks(0.0)
            .echoes
        )
        free = (apart(peaks.ranges[:, None], fit.echoes.ranges, fit.cube.sampling.n) > 0.05).all(axis=1)
        new = (peaks[inside(peaks.ranges) & free] + Echoes.still_at((limits.near + limits.far) / 2, fit.cube.looks))[:1]
        start = fit.at(fit.echoes + new)
        fit = refine(start, steps=10)
        fit = fit if (inside(fit.echoes.ranges) == inside(start.echoes.ranges)).all() else start
    return fit


def _early(fit: Fit) -> int:
    """How many echoes come just before a path at zero delay, where nothing can arrive."""
    ranges = wrapped(fit.echoes.ranges, fit.cube.sampling.n)
    return int(np.count_nonzero((ranges < -_EARLY_BINS) & (ranges > -2 * LINK_BINS)) * (abs(ranges) < 1).any())


def _length(fit: Fit) -> float:
    """One early echo may be the direct path itself, if a later one pulled the lock."""
    return fit.description_length() + 2 * _RIPPLE_PRICE * bool(_early(fit)) + 1e6 * (_early(fit) > 1)


def _vague(fit: Fit) -> Array:
    """Whether each echo's gain is unsure by more than half."""
    return fit.certainty() < 4 * fit.covariance.noise if len(fit.echoes) else np.zeros(0, bool)


def _credible(fit: Fit, search: Search) -> bool:
    """Points that only draw ripple are unsure, or tail off into some that barely pass. True ones stop abruptly."""
    if len(fit.echoes) < 2 or fit.budget.spent:
        return not fit.budget.spent
    height = fit.test_statistic() / search.thresholds(fit, None)
    row = next(each for each in chains(fit.echoes.ranges, fit.cube.sampling.n, LINK_BINS) if height.argmax() in each)
    weak = (height < 30) & (fit.echoes.powers < HIGHEST_RIPPLE * fit.echoes.powers[height.argmax()])
    tails_off = weak[row].any() and at_ranges(fit.covariance.cnr, fit.echoes.ranges[row]).max() < 1
    return len(row) < 2 or not (tails_off or _vague(fit)[row].any() or _early(fit))


def _goes_on(before: Fit, cube: Cube) -> bool:
    """Whether a frame had a covariance, and the strongest echo is still where it was."""
    if not (before.covariance.parts and len(before.echoes)):
        return False
    n = cube.sampling.n
    strongest = power(np.fft.ifft(cube.b, 16 * n)).reshape(-1, 16 * n).sum(0).argmax() / 16
    return bool(apart(before.echoes.ranges, strongest, n).min() < 0.1)
