"""Finding the still echoes and their floor together.

Add the peaks that stand out of the floor, refit all echoes, estimate the floor again from what they leave, and drop
the echoes that no longer stand out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, bridge, divide, power, wrapped
from isacrange.estimation.echoes import Echoes, apart, chains
from isacrange.estimation.fitting import clear_of_sidelobes, refine
from isacrange.estimation.floor import RAISED, WIDE_BINS, Floor, Response, clutter, falling_clutter
from isacrange.estimation.pencil import lag_window, pencil, profile_bins
from isacrange.estimation.still import StillFit
from isacrange.estimation.thresholds import WORTH_A_TRY, allowing_for, threshold

LINK_BINS = 3.0
"""Echoes further apart than this hardly affect each other's fit."""
BLUR_BINS = 0.9
"""Two echoes nearer than this are told apart only by the fine shape of their sum, which a raised floor hides."""
LONGEST_ROW = 14
"""Rows up to this long are tried point by point, in under 0.1 s. Longer ones must give way at the first try."""
_NARROW_BINS = 4  # the half-width of the taper's main lobe, and a bin
_SPARE_NUMBERS = 7  # a stretch of W bins holds about W + 7 complex numbers that stand 60 dB out of the noise
_SAME_BINS = 0.03  # two echoes end up this close only to draw a slope across the band, by cancelling


@dataclass(frozen=True)
class Search:
    """One way to describe a response. Masks are on half bins."""

    response: Response
    pfa: float
    bins: float
    """The chance of a false echo within this many bins."""
    reach: Array
    """The bins to each side over which clutter is averaged: wide, narrow, or 0 where none is allowed."""
    allowed: Array
    """Where echoes are looked for."""
    skirted: bool = False
    most_noise: float = np.inf

    def noise(self, fit: StillFit) -> float:
        """σ². Echoes not yet found inflate the mean residual, but not the quietest quarter of the profile."""
        quarter = len(fit.profile) // 4
        quiet = 2 * np.partition(fit.profile, quarter)[quarter] / -np.log(0.75)
        mean = fit.variance if fit.floor.excess.max() == 1 else max(fit.variance, quiet / 2)  # or it is only a guess
        return max(min(mean, quiet, self.most_noise), self.response.least_variance)

    def bars(self, fit: StillFit) -> Array:
        """The fall in cost that an echo must bring, on each half bin. A raised floor has its own, fewer, tries."""
        raised = fit.floor.ratio > RAISED
        anywhere, over_floor = (
            allowing_for(threshold(self.pfa, min(self.bins, tries)), fit.freedom)
            for tries in (np.inf, max(np.count_nonzero(raised) / 2, 2 * WIDE_BINS))
        )
        return self.noise(fit) * fit.floor.excess * np.where(raised, over_floor, anywhere)

    def with_new_floor(self, fit: StillFit) -> StillFit:
        response, noise = self.response, self.noise(fit)
        if self.skirted and len(fit.echoes) and not fit.skirt.height:  # or the skirts would count as clutter
            fit = _with_skirt(fit, np.zeros(2 * response.n), noise)
        profile = response.profile(fit.smooth - fit.skirts().sum(0), fit.left) if fit.skirt.height else fit.profile
        ratio, clear = np.zeros(2 * response.n), np.ones(2 * response.n, bool)
        clear[(np.rint(2 * fit.echoes.delay).astype(int)[:, None] + np.arange(-2, 3)) % len(clear)] = False
        if WIDE_BINS in self.reach:
            delays = wrapped(response.half_bins - response.origin, response.n)
            ratio += (self.reach == WIDE_BINS) * falling_clutter(profile / noise, clear, delays)
        if _NARROW_BINS in self.reach:
            ratio += (self.reach == _NARROW_BINS) * clutter(profile / noise, 2 * _NARROW_BINS, clear)
        if self.skirted and len(fit.echoes):
            return _with_skirt(fit, ratio, noise)
        return StillFit(Floor(response, ratio, noise), fit.echoes) if ratio.any() or fit.floor.ratio.any() else fit

    def peaks(self, fit: StillFit) -> Echoes:
        """The peaks of the residual that are worth a try."""
        response = self.response
        scale = np.repeat((1 + fit.floor.ratio) / fit.floor.excess / self.bars(fit) / response.weight, 2)
        height = power(np.fft.ifft(fit.left, 4 * response.n, norm="forward")) * scale
        before, after = np.roll(height, 1), np.roll(height, -1)
        found = np.flatnonzero((height >= np.maximum(before, WORTH_A_TRY)) & (height > after) & self.allowed.repeat(2))
        if fit.skirt.height:
            found = found[apart(found[:, None] / 4, fit.echoes.delay, response.n).min(axis=1, initial=9) > BLUR_BINS]
        nearest_first = height[found] * (1 - 1e-6 * ((found + 4) % len(height)) / len(height))  # among equal aliases
        found = found[np.argsort(-nearest_first)][: response.cells // 4]
        found = found[height[found] > height[found[:1]] / 100]  # sidelobe bounds are rough: the rest can wait
        found = found[clear_of_sidelobes(height[found], response.sidelobes[(found[:, None] - found) // 2])]
        vertex = (before - after)[found] / (2 * (before - 2 * height + after)[found])
        return Echoes.at(wrapped((found + vertex) / 4, response.n, response.n / 2 - 1))

    def prune(self, fit: StillFit, *, thorough: bool, share: float = 1.0) -> StillFit:
        """Drop each echo that the others can do without; if `thorough`, also when they must move to take its place."""
        while len(fit.echoes):
            bar = share * fit.at_echoes(self.bars(fit))
            evidence = fit.evidence() / bar
            free, gaps = fit.certainty() / bar, apart(fit.echoes.delay[:, None], fit.echoes.delay, self.response.n)
            # Over a raised floor, two echoes within a bin can also draw the floor's own wiggles.
            blurred = (fit.at_echoes(fit.floor.ratio) > 1) & ((free < 1) | (fit.skirt.height > 0))
            failing = (evidence < 1) | (blurred & ((gaps < BLUR_BINS).sum(axis=1) > 1))
            if failing.any():
                rank = np.argsort(np.argsort(np.where(failing, evidence, np.inf)))
                weakest = rank == np.where(gaps < LINK_BINS, rank, len(rank)).min(axis=1)
                fit = refine(fit.moved(fit.echoes[~(weakest & failing)]), steps=10 if thorough else 2, patience=0.03)
                continue
            doubtful = [index for index in np.argsort(free)[:4] if free[index] < min(30, evidence[index] / 1.2)]
            for index in doubtful if thorough else ():
                trial = refine(fit.moved(fit.echoes[np.arange(len(free)) != index]), patience=0.01)
                if trial.cost - fit.cost < bar[index]:
                    fit = trial
                    break
            else:
                break
        return fit

    def crowd(self, fit: StillFit, *, growing: bool = False) -> Array | None:
        """A run of echoes that takes more numbers than its stretch of delay holds, and so is no run of points."""
        for members in chains(fit.echoes.delay, self.response.n, LINK_BINS):
            width = (fit.echoes.delay[members[-1]] - fit.echoes.delay[members[0]]) % self.response.n
            if 1.5 * len(members) > min(width + _SPARE_NUMBERS, self.response.cells / 1.5):
                return members
            if not growing and (np.diff(fit.echoes.delay[members]) % self.response.n < _SAME_BINS).any():
                return members
        return None

    def grow(self, fit: StillFit) -> StillFit:
        """Add echoes until none stands out, or until they crowd."""
        fit, stalled = self.with_new_floor(fit), 0
        while stalled < 2 and self.crowd(fit, growing=True) is None and len(peaks := self.peaks(fit)):
            trial = refine(fit.moved(fit.echoes + peaks), steps=10, patience=0.03)
            if fit.floor.ratio.any():  # each new echo would lower the floor for the others
                trial = self.prune(trial, thorough=False, share=0.75)
            trial = self.prune(self.with_new_floor(trial), thorough=False)
            stalled += len(trial.echoes) <= len(fit.echoes)
            if len(trial.echoes) <= len(fit.echoes) and trial.total_length() > fit.total_length() - 1:
                break
            fit = trial
        return fit

    def settle(self, fit: StillFit) -> tuple[StillFit, Array | None]:
        """Grow to the end and tidy up. Also returns the echoes that crowd, if that is why it ended."""
        for _ in range(3):
            fit = self.grow(fit)
            stopped = self.crowd(fit) is not None
            fit = self.untangle(self.prune(refine(fit, steps=10 if stopped else 40), thorough=True))
            if not stopped or self.crowd(fit) is not None:
                return fit, self.crowd(fit)
        fit = self.grow(fit)
        return fit, self.crowd(fit)

    def finish(self, fit: StillFit) -> StillFit:
        """As `settle`, but where echoes crowd, all but the strongest become a narrow patch of clutter."""
        search, response = self, self.response
        while True:
            fit = search.settle(fit)[0]
            if (members := search.crowd(fit)) is None:
                return fit
            patch = apart(fit.echoes.delay[members, None], response.half_bins, response.n).min(axis=0) < LINK_BINS
            closed = patch & (search.reach[patch] == _NARROW_BINS).all()  # it crowded even over its own floor
            search = replace(
                search, reach=np.where(patch, _NARROW_BINS, search.reach), allowed=search.allowed & ~closed
            )
            spare = np.delete(members, fit.evidence()[members].argmax())
            fit = refine(fit.moved(fit.echoes[np.setdiff1d(np.arange(len(fit.echoes)), spare)]))

    def untangle(self, fit: StillFit) -> StillFit:
        """In a tight row, adding peaks one by one can leave two echoes on one and none on the next: start it afresh."""
        n = self.response.n
        for members in chains(fit.echoes.delay, n, LINK_BINS):
            delay = wrapped(fit.echoes.delay[members], n, fit.echoes.delay[members[0]])
            in_clutter = fit.at_echoes(fit.floor.ratio)[members].max() > 1
            if in_clutter or not 3 <= len(members) <= LONGEST_ROW or np.diff(delay).min() > 0.9:
                continue
            others, price = fit.echoes[np.setdiff1d(np.arange(len(fit.echoes)), members)], self.bars(fit).min()
            for start in _fresh_starts(fit, members, delay):
                trial = refine(fit.moved(others + start), patience=0.01)
                if trial.cost + price * len(start) < fit.cost + price * len(members) - 0.1 * price:
                    return self.untangle(self.prune(refine(trial), thorough=True))
        return fit

    def resolve(self, fit: StillFit) -> StillFit:
        """Try points in place of each stretch of clutter."""
        search, response = self, self.response
        raised = np.flatnonzero(fit.clutter_ratio() > fit.floor.skirts + 1)
        for members in chains(raised / 2, response.n, WIDE_BINS):
            if len(members) > len(fit.floor.columns):  # too wide to be drawn, and so to be compared
                continue
            stretch = np.zeros(2 * response.n, bool)
            stretch[(raised[members, None] + np.arange(-2 * WIDE_BINS, 2 * WIDE_BINS + 1)) % len(stretch)] = True
            rival = replace(search, reach=search.reach * ~stretch, most_noise=self.noise(fit))
            trial = rival.with_new_floor(fit)
            # Once every peak has its echo, points have given up nearly all of the stretch's power, and clutter
            # some nine tenths.
            while len(trial.echoes) < len(fit.echoes) + len(members) / 5 and len(peaks := rival.peaks(trial)):
                trial = refine(trial.moved(trial.echoes + peaks), steps=3, patience=0.1)
            left, before = (np.median(each.profile[raised[members]]) for each in (trial, fit))
            if len(trial.echoes) - len(fit.echoes) > LONGEST_ROW and left > max(before / 100, RAISED * self.noise(fit)):
                continue
            trial, crowd = rival.settle(trial)
            if crowd is None and trial.total_length() < fit.total_length():
                search, fit = rival, trial
        return fit


def _with_skirt(fit: StillFit, clutter_ratio: Array, noise: float) -> StillFit:
    response = fit.response
    skirt = Floor(response, clutter_ratio).likeliest_skirt(fit.echoes, fit.residual, noise)
    skirts = skirt.around(fit.echoes, response, response.half_bins).sum(0) / noise
    return StillFit(Floor(response, clutter_ratio + skirts, noise, skirts), fit.echoes, skirt)


def _fresh_starts(fit: StillFit, members: Array, delay: Array) -> Iterator[Echoes]:
    """Other ways to place a row's echoes: evenly, and where a pencil puts them."""
    count = len(members)
    for fewer in range(count - 2, count + 1):
        yield Echoes.at(np.linspace(delay[0], delay[-1], fewer))
    for number in range(max(count // 2, 2), count + 2):
        if (found := by_pencil(fit, members, number)) is not None:
            yield Echoes.at(found)


def by_pencil(fit: StillFit, members: Array, count: int) -> Array | None:
    """The delays that a matrix pencil finds on the bins around some echoes, once all others are taken out."""
    p, n = fit.response.p, fit.response.n
    delay = wrapped(fit.echoes.delay[members], n, fit.echoes.delay[members[0]])
    margin = min(WIDE_BINS, n // 3)
    lags = lag_window(delay.min() - margin, delay.max() + margin, n)
    if 2 * count > len(lags):
        return None
    channel = fit.echoes.amplitude[members] @ fit.atoms[members] + bridge(divide(fit.left, p), p)
    return pencil(profile_bins(channel, lags), lags, n, count)
