"""The one search: Newtonised orthogonal matching pursuit (NOMP; Mamandipoor, Ramasamy and Madhow, 2016).

Add the peaks that stand out of the noise floor, refit all echoes together, measure the noise floor again from what they
leave, and drop the echoes that no longer stand out. Its rounds, its echoes and its passes over the data are all
bounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, power
from isacrange.estimation.covariance.clutter import WINDOW_BINS
from isacrange.estimation.detection import aliases
from isacrange.estimation.detection.scan import Limits, Peaks, Scan
from isacrange.estimation.detection.threshold import threshold_for
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import RANGE, SPEED, Cube, Echoes, Sampling, apart, at_ranges
from isacrange.estimation.model.fit import Fit, refine

MOST_ECHOES = 48
MOST_ROUNDS = 10
_ALIAS_ROUNDS = 3
_QUICK_LOOK = 8  # peaks
_MOST_BEYOND = 12  # echoes past the far limit, which are fitted only to keep their sidelobes out
LINK_BINS = 3.0
"""Echoes further apart than this hardly affect each other's fit."""
_ALONE, _BESIDE = 0.88, 0.5  # the shares of the threshold from which a peak is tried; a neighbour hides part of one
_IN_CLUTTER = 0.65  # of the level, which at the default --pfa makes the 10 dB that a CFAR detector is commonly set to
_PEDESTAL = 0.02  # of an echo's amplitude: what its sidelobes may reach where the model has a null


@dataclass(frozen=True, kw_only=True)
class Search:
    cube: Cube
    limits: Limits
    pfa: float
    """The chance of a false echo within the limits."""
    measure_covariance: Callable[[Fit], Fit]
    """Gives the same echoes over the covariance that they leave."""
    steps: int = 10
    patience: float = 0.01
    """As for `refine`, for each echo."""
    wanted: Callable[[Fit, Peaks], Array] = lambda _, peaks: np.ones(len(peaks.energy), bool)
    """Which peaks may become echoes. The others count as clutter."""
    most: int = MOST_ECHOES

    def threshold(self, fit: Fit) -> float:
        """The test statistic that an echo needs, in noise variances."""
        return threshold_for(
            self.pfa,
            *self.limits.bins(self.cube.sampling),
            looks=self.cube.looks,
            freedom=round(fit.covariance.freedom),
        )

    def _thresholds_at(self, fit: Fit, echoes: Echoes) -> Array | float:
        """As `threshold`, at these places. A peak of still clutter is a real echo, and so needs less than one of noise.

        The covariance is measured between the echoes. Weak ones may be its own peaks, so they count against each other.
        """
        threshold, covariance = self.threshold(fit), fit.covariance
        if not covariance.cnr.any():
            return threshold
        cnr = at_ranges(covariance.cnr, echoes.ranges)
        paired = covariance.ripple.around(fit.echoes, self.cube.sampling, echoes.ranges).sum(0) / covariance.noise
        share = np.maximum(cnr - paired, 0) / (1 + cnr) * (abs(echoes.speeds) < 0.5)
        heights = fit.echoes.powers * self.cube.sampling.weight / covariance.noise
        heights /= 1 + at_ranges(covariance.cnr, fit.echoes.ranges)
        gaps = apart(echoes.ranges[:, None], fit.echoes.ranges, self.cube.sampling.n)
        missed = ((gaps > 1) & (gaps < WINDOW_BINS)) @ (heights * (heights < 2 * threshold)) / (2 * WINDOW_BINS)
        return threshold * (1 - share + share * _IN_CLUTTER * (1 + missed))

    @property
    def lobes(self) -> list[Array]:
        return aliases.grating_lobes(self.cube.sampling, self.limits)

    @property
    def repeats_in_speed(self) -> bool:
        """Whether gaps in time repeat an echo within the speeds that are searched."""
        lobes = self.lobes[SPEED]
        return bool(len(lobes) and lobes[0] < self.cube.sampling.speed_bins - 1)

    def run(self, fit: Fit, rounds: int = MOST_ROUNDS, scan: Scan | None = None) -> tuple[Fit, Scan]:
        """The echoes, and the scan of what they leave."""
        scan, stalls = scan or Scan(fit, self.limits), 0
        for _ in range(rounds):
            new = self.candidates(fit, scan)
            if not len(new) or fit.budget.spent or stalls == 2:
                break
            trial = self.prune(self.grown(fit, new, scan), scan)
            if len(trial.echoes) <= len(fit.echoes):
                if trial.description_length() > fit.description_length() - 1:
                    break
                stalls += 1
            fit, scan = trial, Scan(trial, self.limits)
        if (pruned := self.prune(fit, scan)) is not fit:
            fit, scan = pruned, Scan(pruned, self.limits)
        return fit, scan

    def candidates(self, fit: Fit, scan: Scan) -> Echoes:
        """The peaks that are worth a try, but for those that may be sidelobes of higher ones, which wait a round."""
        threshold, sampling = self.threshold(fit), self.cube.sampling
        peaks = scan.peaks((_BESIDE if len(fit.echoes) or fit.covariance.cnr.any() else _ALONE) * threshold)
        if not len(peaks.energy):
            return peaks.echoes
        gaps = sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)[..., SPEED:].max(-1).min(1, initial=9)
        worth = (gaps < 2) | (
            peaks.energy > _ALONE * self._thresholds_at(fit, peaks.echoes) * scan.noise_at(peaks.echoes)
        )
        worth &= gaps > fit.covariance.ripple.blur_bins if fit.covariance.ripple.height else True
        worth &= (peaks.echoes.ranges + 1) % sampling.n < self.limits.period
        worth &= ~under_sidelobes(peaks, worth, sampling)
        kept = np.flatnonzero(worth & ~self.no_room(fit.echoes, peaks.echoes.ranges))[: 2 * MOST_ECHOES]
        peaks = Peaks(peaks.echoes[kept], peaks.energy[kept])
        echoes, size, wanted = peaks.echoes, np.sqrt(peaks.energy), self.wanted(fit, peaks)
        if len(echoes) < 2 or not wanted.any():
            return echoes[wanted]
        gram = abs(Atoms(fit.cube, echoes).gram(fit.covariance, derivatives=False))
        reach = size * (1.5 * gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal())) + _PEDESTAL / 2 * wanted)
        # What is never fitted has no known shape, so only the envelope of its sidelobes is known.
        envelope = 1 / np.maximum(1.5 * sampling.apart(echoes.parameters, echoes.parameters)[..., SPEED:], 1).prod(
            axis=2
        )
        reach, taken = np.where(wanted, reach, np.maximum(reach, size * envelope)), ~wanted
        if self.repeats_in_speed:
            # Gaps in time repeat an echo at other speeds, nearly as high. One is fitted first, and moved to the best.
            reach = np.where(
                apart(echoes.ranges[:, None], echoes.ranges, sampling.n) < 1, np.maximum(reach, size * wanted), reach
            )
        for index in np.flatnonzero(wanted & (size > _PEDESTAL * size[wanted][0])):
            taken[index] = size[index] > reach[index, :index] @ taken[:index]
        taken &= wanted
        beyond = taken & self._beyond(echoes.ranges)
        taken &= ~beyond | (np.cumsum(beyond) <= _MOST_BEYOND - np.count_nonzero(self._beyond(fit.echoes.ranges)))
        return echoes[taken][: self._most - len(fit.echoes)]

    @property
    def _most(self) -> int:
        return min(self.most, self.cube.channels * self.cube.sampling.cells // 4)

    def _beyond(self, ranges: Array) -> Array:
        """Whether each range lies well past the limits, and clear of the leakage."""
        ranges = (ranges + 2 * LINK_BINS) % self.cube.sampling.n - 2 * LINK_BINS
        return ranges > self.limits.far + 2 * LINK_BINS

    def no_room(self, echoes: Echoes, ranges: Array) -> Array:
        """Whether the search can take no more than these `echoes`, at each of these ranges."""
        many_beyond = np.count_nonzero(self._beyond(echoes.ranges)) >= _MOST_BEYOND
        return (self._beyond(ranges) & many_beyond) | (len(echoes) >= self._most)

    def refined(self, fit: Fit) -> Fit:
        return refine(fit, steps=self.steps, patience=self.patience * len(fit.echoes))

    def grown(self, fit: Fit, new: Echoes, scan: Scan) -> Fit:
        """With the new echoes, each at its best alias, over a new covariance, and with the stretch that the
        data have.
        """
        before, fit = fit, self.refined(fit.at(fit.echoes + new))
        if fit.covariance.cnr.any():  # or each new echo would lower the noise floor for the others
            fit = self.prune(fit, scan, share=0.75)
        fit = self.measure_covariance(fit)
        if (
            fit.covariance.noise < before.covariance.noise / 4
        ):  # the new echoes had passed for noise, and finer terms now matter
            fit = self.measure_covariance(self.refined(fit))
        for _ in range(_ALIAS_ROUNDS):  # a wrong alias raises the noise floor, under which the next ones look alike
            if not (moved := aliases.best_aliases(fit, self.lobes, self.limits, self.threshold(fit))):
                break
            fit = self.measure_covariance(self.refined(fit.at(moved)))
        return self._at_best_stretch(self.rejoined(fit), before)

    def rejoined(self, fit: Fit) -> Fit:
        """With one echo in place of several that only draw it from its sidelobes, which no small step can mend."""
        for _ in range(_ALIAS_ROUNDS):
            trials = (self._as_one(fit, group) for group in aliases.split_echoes(fit) if not fit.budget.spent)
            if (better := next(filter(None, trials), None)) is None:
                break
            fit = self.measure_covariance(better)
        return fit

    def _as_one(self, fit: Fit, group: Array) -> Fit | None:
        others = fit.at(fit.echoes[np.setdiff1d(np.arange(len(fit.echoes)), group)])
        peaks = Scan(others, self.limits).peaks(self.threshold(fit)).echoes
        highest = peaks[apart(peaks.ranges, fit.echoes.ranges[group[0]], self.cube.sampling.n) < 1][:1]
        trial = self.refined(others.at(others.echoes + highest))
        if moved := aliases.best_aliases(trial, self.lobes, self.limits, self.threshold(fit)):
            trial = self.refined(trial.at(moved))
        return trial if trial.cost < fit.cost + (len(group) - 1) * self.threshold(fit) * fit.variance else None

    def _at_best_stretch(self, fit: Fit, before: Fit) -> Fit:
        """Real echoes squint and walk in range, but many simulators only turn their phase.

        This is tried again only once there is far more to tell it by than `before`.
        """
        for part in range(2):
            at_stake = self._at_stake(fit, part)
            if at_stake > max(3, 2 * self._at_stake(before, part) / before.variance) * fit.variance:
                stretch = list(fit.cube.stretch)
                stretch[part] = self.cube.stretch[part] - stretch[part]
                other = Fit(replace(fit.cube, stretch=(stretch[0], stretch[1])), fit.covariance, fit.echoes, fit.budget)
                if other.cost < fit.cost - max(3 * other.variance, at_stake / 2):
                    fit = self.measure_covariance(self.refined(other))
        return fit

    def _at_stake(self, fit: Fit, part: int) -> float:
        """An echo at so many bins along an axis loses (π·stretch·bins/6)² of its energy in the wrong model."""
        bins = fit.echoes.parameters[:, SPEED:RANGE] if part else fit.echoes.parameters[:, :SPEED]
        return float(fit.test_statistic() @ (bins**2).sum(1)) * (np.pi * self.cube.stretch[part] / 6) ** 2

    def thresholds(self, fit: Fit, scan: Scan | None) -> Array:
        """The test statistic that each echo needs. A scan that is older than the covariance says only where it is
        raised.
        """
        noise: Array | float = fit.covariance.noise
        if scan and len(self.cube.sampling.times) > 1:
            local = scan.noise_at(fit.echoes)
            noise = np.where(local > scan.noise, local, min(scan.noise, fit.covariance.noise))
        return self._thresholds_at(fit, fit.echoes) * noise / fit.covariance.own_ripple(fit.echoes)

    def prune(self, fit: Fit, scan: Scan | None = None, *, share: float = 1.0) -> Fit:
        """Drop the echoes that do not stand out, the weakest of each neighbourhood first."""
        for attempts in reversed(range(MOST_ROUNDS)):
            if not len(fit.echoes):
                break
            thresholds = share * self.thresholds(fit, scan)
            height = fit.test_statistic() / thresholds
            if height.min() >= 1 and not fit.covariance.cnr.any():
                break
            gaps = gaps_between(fit)
            blurred = ((gaps < fit.covariance.ripple.blur_bins).sum(1) > 1) & (
                at_ranges(fit.covariance.cnr, fit.echoes.ranges) > 1
            )
            blurred &= len(self.cube.sampling.times) == 1
            if blurred.any() and not fit.covariance.ripple.height:
                blurred &= fit.certainty() < thresholds
            failing = (height < 1) | blurred
            if not failing.any():
                break
            rank = np.argsort(np.argsort(np.where(failing, height, np.inf)))
            last = not attempts or fit.budget.spent
            failing &= (rank == np.where(gaps < LINK_BINS, rank, len(rank)).min(axis=1)) | (last & (height < 1))
            fit = refine(fit.at(fit.echoes[~failing]), steps=3, patience=0.03)
            if last:
                break
        return fit

    def simplified(self, fit: Fit, scan: Scan | None = None) -> Fit:
        """Also drop each echo whose place the others can take by moving."""
        for _ in range(MOST_ROUNDS):
            if len(fit.echoes) < 2:
                break
            thresholds = self.thresholds(fit, scan)
            free, tied = fit.certainty() / thresholds, fit.test_statistic() / thresholds
            doubtful = [index for index in np.argsort(free)[:4] if free[index] < min(30, tied[index] / 1.2)]
            for index in () if fit.budget.spent else doubtful:
                trial = refine(fit.at(fit.echoes[np.arange(len(free)) != index]), patience=0.01)
                if trial.cost - fit.cost < thresholds[index]:
                    fit = self.prune(trial, scan)
                    break
            else:
                break
        return fit


def under_sidelobes(peaks: Peaks, counted: Array, sampling: Sampling) -> Array:
    """A quick look, which spares most peaks of a map the exact one: a sidelobe at d bins has the size 1/(π·d)."""
    highest, size = np.flatnonzero(counted)[: _QUICK_LOOK * (len(sampling.times) > 1)], np.sqrt(peaks.energy)
    gaps = sampling.apart(peaks.echoes.parameters, peaks.echoes.parameters[highest])
    reach = 1.2 * size[highest] / (np.maximum(np.pi * gaps[..., SPEED], 1) * np.maximum(np.pi * gaps[..., RANGE], 1))
    return ((size[:, None] < reach) & (size[:, None] < size[highest] / 3)).any(axis=1)


def gaps_between(fit: Fit) -> Array:
    """How many bins each two echoes lie apart in speed or range; infinite if the antennas tell them apart."""
    across = fit.atoms.across / np.sqrt(power(fit.atoms.across).sum(1, keepdims=True))
    gaps = fit.cube.sampling.apart(fit.echoes.parameters, fit.echoes.parameters)[..., SPEED:].max(-1)
    return np.where(abs(across.conj() @ across.T) > 0.3, gaps, np.inf)
