"""What stands still: the search on the frame's mean, over a covariance that is measured as it goes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.channel.estimator import OLDEST
from isacrange.core.arrays import Array, bridge, divide, hann, local_peaks, power, wrapped
from isacrange.core.instruments import Instrument
from isacrange.estimation.detection import ripple
from isacrange.estimation.detection.joint import Moving
from isacrange.estimation.detection.movers import WORK, Found
from isacrange.estimation.detection.neighbours import RESOLVED_BINS
from isacrange.estimation.detection.nomp import Search
from isacrange.estimation.detection.resolving import crowding, resolved
from isacrange.estimation.detection.scan import Limits, Scan
from isacrange.estimation.detection.shade import DISTINCT
from isacrange.estimation.detection.still_covariance import StillCovariance
from isacrange.estimation.model.cube import RANGE, Cube, Echoes, apart, on_half_bins
from isacrange.estimation.model.fit import Budget, Fit, refine

_LOWER = 30.0  # each further try lowers the noise floor by this factor
_TRIES = 3
_WORTH_SETTLING = 12.0  # nats by which a try may be worse at first
_SURROUNDINGS_BINS = 9.0
_FINE = 4  # points of a tapered profile in each bin
_SHOULDER = 0.3  # of a peak's height; an echo that lies lower on its flank does not stand for it


def find_still(
    cube: Cube,
    limits: Limits,
    pfa: float,
    instrument: Instrument,
    before: Found | None = None,
    *,
    moving: Moving | None = None,
    reported: bool = True,
) -> Found:
    """All echoes of a cube of one time that stand out of their noise floor, at any range.

    `before` is the result for the frame before. If that had a covariance, the search goes on from it, to save time.
    The cube is without all that is `moving`. Echoes that are not to be `reported` may count as clutter, and get no
    second try.
    """
    leftovers = moving.leftovers() if moving else np.zeros(2 * cube.sampling.n)
    anywhere = _StillSearch(cube, limits, pfa, instrument, leftovers).found(before, reported)
    period = anywhere.search.lobes[RANGE].min(initial=np.inf)
    if ((anywhere.fit.echoes.ranges + 1) % cube.sampling.n < period).all():
        return anywhere
    # Noise or a neighbour can lift an alias over the echo itself, so the nearest repeat gets a search of its own.
    nearest = _StillSearch(cube, replace(limits, period=period), pfa, instrument, leftovers).found(None, reported)
    allowance = nearest.search.threshold(nearest.fit)
    if nearest.fit.description_length() < anywhere.fit.description_length() + allowance:
        return nearest
    return anywhere


@dataclass(frozen=True)
class _StillSearch:
    cube: Cube
    limits: Limits
    pfa: float
    instrument: Instrument
    leftovers: Array
    """The energy that moving bodies may have left on each half bin."""

    @cached_property
    def search(self) -> Search:
        return Search(
            cube=self.cube,
            limits=self.limits,
            pfa=self.pfa,
            measure_covariance=self.covariances.measure,
            crosstalk=self.instrument.crosstalk,
            rippled=self.instrument.is_rippled,
        )

    @cached_property
    def covariances(self) -> StillCovariance:
        return StillCovariance(self.cube, self.leftovers, lambda echoes, ranges: self.search.no_room(echoes, ranges))

    def found(self, before: Found | None, reported: bool) -> Found:
        if before and before.age < OLDEST and _goes_on(before.fit, self.cube):
            fit = self.search.without_drowned(self._resumed(before.fit))
            age = before.age + 1 if fit.covariance.spreads else before.age
            return Found(self.search, fit, Scan(fit, self.limits), age=age)
        fit = self.search.settled(self._start())
        if reported:
            fit = self._without_false_clutter(fit)
        fit = self._with_ripple(self._with_distinct_peaks(fit))
        fit = self.search.without_drowned(resolved(self.search, fit, self.instrument.point_price))
        return Found(self.search, fit, Scan(fit, self.limits))

    def _resumed(self, before: Fit) -> Fit:
        old = before.covariance
        covariance = self.covariances.covariance(max(old.noise, self.cube.least_noise), old.freedom, old.cnr)
        echoes = replace(before.echoes, gains=0 * before.echoes.gains)
        fit = Fit(self.cube, covariance.with_spreads(old.each_spread), echoes, Budget(2 * WORK))
        return self.search.settled(self.covariances.measure(refine(fit, steps=3)))

    def _start(self) -> Fit:
        """With the leakage, which on several antennas is no plane wave."""
        cube = self.cube
        antennas = len(cube.sampling.positions)
        echoes = Echoes.still_at(np.zeros(antennas if self.instrument.leakage else 0), cube.looks)
        if antennas > 1:
            echoes = replace(echoes, antenna=np.arange(len(echoes)))
        white = replace(self.covariances.covariance(cube.least_noise, 1), parts=(), cnr=np.zeros(1))
        fit = refine(Fit(cube, white, echoes, Budget(2 * WORK)), steps=3)
        if self.search.rippled or len(self.search.lobes[RANGE]):
            fit = self._round_the_strongest(fit)
        return self.covariances.measure(fit)

    def _round_the_strongest(self, fit: Fit) -> Fit:
        """An instrument spreads every echo. The strongest is searched first, or its spread would count as clutter."""
        n = self.cube.sampling.n
        is_searched = (np.arange(2 * n) / 2 + 1) % n < self.limits.period
        profile = power(on_half_bins(self.cube.b)).reshape(-1, 2 * n).sum(0) * is_searched
        strongest = np.argmax(profile > 0.999 * profile.max()) / 2  # of aliases, the nearest
        search = replace(
            self.search,
            measure_covariance=self.covariances.measure_noise,
            wanted=lambda _, peaks: apart(peaks.echoes.ranges, strongest, n) < _SURROUNDINGS_BINS,
        )
        return search.run(self.covariances.measure_noise(fit), 5)[0]

    def _with_distinct_peaks(self, fit: Fit) -> Fit:
        """A peak of a spread's tapered profile is an echo itself, unless it is far lower than the spread's highest."""
        n = self.cube.sampling.n
        spreads = fit.covariance.each_spread
        if not spreads or len(self.cube.sampling.positions) > 1:
            return fit
        if len(self.search.lobes[RANGE]):  # with which it may be an alias
            return fit
        profile = _tapered_profile(self.cube)
        ranges, heights = _summits(profile)
        is_near = apart(ranges[:, None], fit.echoes.ranges, n) <= RESOLVED_BINS
        is_on_it = _height_at(profile, fit.echoes.ranges) > _SHOULDER * heights[:, None]
        is_new = ~np.any(is_near & is_on_it, axis=1)
        new = fit.echoes[:0]
        for spread in spreads:
            highest = _height_at(profile, spread.cores[:, RANGE]).max()
            chosen = is_new & spread.covers(ranges) & (heights > DISTINCT * highest)
            new += Echoes.still_at(wrapped(ranges[chosen], n, spread.box[0, 1]), self.cube.looks)
        if not len(new):
            return fit
        plain = fit.without(spreads, fit.echoes + new, fit.budget)
        return self.search.prune(self.search.measured(plain, boxes=[spread.box for spread in spreads]))

    def _with_ripple(self, fit: Fit) -> Fit:
        """With a spread for each echo that is strong enough to show the instrument's ripple, and without its peaks."""
        if not (fit.covariance.spreads and len(fit.echoes)):
            return fit
        search = self.search
        ringing = ripple.is_ringing(fit, search.thresholds(fit, None), rippled=search.rippled)
        if ringing.any():
            fit = fit.at(fit.echoes[~ringing])
        boxes = ripple.boxes(fit, rippled=search.rippled)
        if boxes:
            fit = search.prune(search.refined(search.measured(fit, boxes=boxes)))
        return fit

    def _without_false_clutter(self, fit: Fit) -> Fit:
        """A row of points raises the mean that the clutter is measured by, so lower noise floors are tried."""
        for _ in range(_TRIES):
            trial = self._over_lower_floor(fit)
            if trial is None:
                break
            trial = self.search.settled(trial)
            if self._length(trial) > self._length(fit) - 1:
                break
            fit = trial
        return fit

    def _length(self, fit: Fit) -> float:
        return fit.description_length() + crowding(fit, self.instrument.point_price)

    def _over_lower_floor(self, fit: Fit) -> Fit | None:
        """With the echoes that a lower noise floor shows, if there are any and they explain that noise floor away."""
        cube = self.cube
        covariance = fit.covariance
        noise = covariance.noise
        if cube.freedom and cube.sampling.n < 128:
            noise = min(noise, cube.rss / cube.freedom)
        noise = max(noise, covariance.noise / _LOWER, cube.least_noise)
        if fit.budget.spent or not (covariance.parts or noise < covariance.noise / 3):
            return None
        cnr = covariance.cnr * covariance.noise / noise / _LOWER
        lower = self.covariances.covariance(noise, covariance.freedom, cnr).with_spreads(covariance.each_spread)
        search = replace(self.search, measure_covariance=lambda same: same, steps=4, spreads=False)
        start = fit.over(lower)
        trial, _ = search.run(start, 2)
        if trial is start:
            return None
        measured = self.search.prune(self.search.measured(refine(self.search.measured(trial), steps=3)))
        length = min(trial.description_length() + 2 * _WORTH_SETTLING, measured.description_length())
        return measured if length < fit.description_length() + _WORTH_SETTLING else None


def _tapered_profile(cube: Cube) -> Array:
    n = cube.sampling.n
    weights = cube.sampling.in_tones
    channels = [bridge(channel, weights) for channel in divide(cube.b, weights).reshape(-1, n)]
    return np.asarray(power(np.fft.ifft(channels * hann(n), _FINE * n)).sum(0))


def _height_at(profile: Array, ranges: Array) -> Array:
    return profile[np.rint(_FINE * ranges).astype(int) % len(profile)]


def _summits(profile: Array) -> tuple[Array, Array]:
    """The ranges of a tapered profile's peaks, by parabolas, and their heights."""
    tops = np.flatnonzero(local_peaks(profile))
    before, top, after = (profile[(tops + step) % len(profile)] for step in (-1, 0, 1))
    shifts = divide(after - before, 2 * (2 * top - before - after))
    return (tops + shifts) / _FINE, top


def with_next_peaks(fit: Fit, count: int, limits: Limits, inside: Callable[[Array], Array]) -> Fit:
    """With the next best peaks whose ranges are `inside`, for a user who vouches for more targets than stand out."""
    fit.budget.passes = WORK
    for _ in range(min(count, fit.covariance.cells // 2 - len(fit.echoes))):
        cluttered = fit.covariance.cnr.any()
        white = fit
        if cluttered:  # the highest peak is wanted, even where clutter raises the noise floor
            white = fit.over(replace(fit.covariance, cnr=np.zeros(1)).with_parts(()))
        peaks = Scan(white, limits).peaks(0.0).echoes
        is_new = (apart(peaks.ranges[:, None], fit.echoes.ranges, fit.cube.sampling.n) > 0.05).all(axis=1)
        in_the_middle = Echoes.still_at((limits.near + limits.far) / 2, fit.cube.looks)  # if there is no peak at all
        candidates = peaks[inside(peaks.ranges) & is_new] + in_the_middle
        start = fit.with_more(candidates[:1])
        fit = refine(start, steps=0 if cluttered else 10)
        if (inside(fit.echoes.ranges) != inside(start.echoes.ranges)).any():
            fit = start
    return fit


def _goes_on(before: Fit, cube: Cube) -> bool:
    """Whether a frame had a covariance, and the strongest echo is still where it was."""
    had_covariance = before.covariance.parts or before.covariance.spreads
    if before.cube.b.shape != cube.b.shape or not (had_covariance and len(before.echoes)):
        return False
    (place, height) = _strongest(cube)
    (old_place, old_height) = _strongest(before.cube)
    return bool(apart(place, old_place, cube.sampling.n) < 0.1 and 1 / 1.5 < height / old_height < 1.5)


def _strongest(cube: Cube) -> tuple[float, float]:
    """The range and the power of the highest peak."""
    n = cube.sampling.n
    profile = power(np.fft.ifft(cube.b, 16 * n)).reshape(-1, 16 * n).sum(0)
    return float(profile.argmax() / 16), float(profile.max()) / cube.sampling.weight**2 + 1e-300
