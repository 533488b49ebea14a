"""The one search: Newtonised orthogonal matching pursuit (NOMP; Mamandipoor, Ramasamy and Madhow, 2016).

Take the peaks that stand out of the noise floor, as new echoes or as the spread of those beside them. Refit all echoes
together, measure the noise floor again from what they leave, and drop the echoes that no longer stand out. Its rounds,
its echoes and its passes over the data are all bounded.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.covariance.clutter import WINDOW_BINS
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.detection import aliases, beams
from isacrange.estimation.detection.neighbours import LINK_BINS, MERGED_BINS, RESOLVED_BINS, any_in_spread, gaps_between
from isacrange.estimation.detection.regions import may_spread
from isacrange.estimation.detection.scan import Limits, Peaks, Scan
from isacrange.estimation.detection.shade import AS_STRONG, shaded, unresolved
from isacrange.estimation.detection.spreading import with_spreads
from isacrange.estimation.detection.threshold import threshold_for
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import RANGE, SPEED, Cube, Echoes, Sampling, apart, at_ranges
from isacrange.estimation.model.fit import Fit, refine

MOST_ECHOES = 48
MOST_ROUNDS = 10
_MOST_SETTLING = 12
_ROUNDS_PER_LOOK = 4
_LOUDEST = 3.0  # times all the power that the data have at an echo's range
_AT_ONCE = 0.05  # of the highest peak's energy; lower ones may be its sidelobes, and are covered in a later round
_ALIAS_ROUNDS = 3
_MOST_MEASUREMENTS = 2
_MOST_WIDENINGS = 3
_UNCOVERED = 10.0  # nats
_MANY = 4
_SQUINT, _WALK = range(2)  # the parts of a cube's stretch
_QUICK_LOOK = 8  # peaks
_MOST_BEYOND = 12  # echoes past the far limit, which are fitted only to keep their sidelobes out
_ALONE = 0.88  # the share of the threshold from which a peak is tried
_BESIDE = 0.5  # the same beside an echo, which hides a part of the peak
_FAR_BINS = 9  # stands for no echo at all
_IN_CLUTTER = 0.65  # of the level, which at the default pfa makes the 10 dB that a CFAR detector is commonly set to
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
    hopeless: Callable[[Fit], bool] = lambda _: False
    """Whether to give up on a fit."""
    crosstalk: bool = False
    """As the instrument's."""
    spreads: bool = True
    """Whether echoes may have a spread."""
    rippled: bool = False
    """Whether the even spread of the strongest echo is known to be the instrument's."""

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
        threshold = self.threshold(fit)
        covariance = fit.covariance
        if not covariance.cnr.any():
            return threshold
        cnr = at_ranges(covariance.cnr, echoes.ranges)
        clutters_share = cnr / (1 + cnr) * (abs(echoes.speeds) < 0.5)
        heights = fit.echoes.powers * self.cube.sampling.weight / covariance.noise
        heights /= 1 + at_ranges(covariance.cnr, fit.echoes.ranges)
        weak_heights = heights * (heights < 2 * threshold)
        gaps = apart(echoes.ranges[:, None], fit.echoes.ranges, self.cube.sampling.n)
        in_window = (gaps > 1) & (gaps < WINDOW_BINS)
        unmeasured = in_window @ weak_heights / (2 * WINDOW_BINS)
        return threshold * (1 - clutters_share + clutters_share * _IN_CLUTTER * (1 + unmeasured))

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
        scan = scan or Scan(fit, self.limits)
        for _ in range(rounds):
            better = self._next(fit, scan)
            if better is None:
                break
            fit = better
            scan = Scan(fit, self.limits)
        pruned = self.prune(fit, scan)
        if pruned is fit:
            return fit, scan
        return pruned, Scan(pruned, self.limits)

    def settled(self, fit: Fit) -> Fit:
        """The search to its end, with a look for needless echoes every few rounds."""
        count_at_last_look = len(fit.echoes)
        for round_number in range(1, _MOST_SETTLING + 1):
            better = self._next(fit, Scan(fit, self.limits))
            if better and round_number % _ROUNDS_PER_LOOK:
                fit = better
                continue
            latest = better or fit
            if self.hopeless(latest):
                return latest
            fit = self.simplified(self.prune(refine(latest)))
            if not better and len(fit.echoes) in (len(latest.echoes), count_at_last_look):
                break
            count_at_last_look = len(fit.echoes)
        return fit

    def _next(self, fit: Fit, scan: Scan) -> Fit | None:
        """One round: the peaks as echoes or as spread, whichever is likelier first. None if neither helps."""
        if fit.budget.spent or self.hopeless(fit):
            return None
        peaks = self.candidates(fit, scan)
        if not len(peaks.energy):
            return None
        in_shade = self.in_shade(fit, peaks, scan)
        if in_shade[0]:
            tries = [(self._covering, peaks[in_shade]), (self._adding, peaks[~unresolved(fit, peaks)])]
        else:
            tries = [(self._adding, peaks[~in_shade]), (self._covering, peaks)]
        length = fit.description_length()
        with_more_echoes = None
        for way, chosen in tries:
            trial = way(fit, chosen, scan) if len(chosen.energy) else fit
            # Crosstalk gives many peaks at once. If they stayed for a round, the noise would seem to fall.
            if len(trial.echoes) >= len(fit.echoes) + _MANY:
                kept = self.without_drowned(trial)
                if kept is not trial:
                    return self.measured(kept) if len(kept.echoes) > len(fit.echoes) else None
            if trial.description_length() < length - 1:
                return trial
            if len(trial.echoes) > len(fit.echoes):
                with_more_echoes = trial
        if any_in_spread(fit, peaks.echoes[:1]):
            return None
        return with_more_echoes  # outside all spreads, to pass the threshold is enough

    def in_shade(self, fit: Fit, peaks: Peaks, scan: Scan) -> Array:
        return shaded(fit, peaks, scan) if self.spreads else np.zeros(len(peaks.energy), bool)

    def _adding(self, fit: Fit, peaks: Peaks, scan: Scan) -> Fit:
        return self.prune(self.grown(fit, peaks.echoes, scan), scan)

    def _covering(self, fit: Fit, peaks: Peaks, scan: Scan) -> Fit:
        if not (self.spreads and len(fit.echoes)):
            return fit
        trial = fit
        # Clutter gives way to a spread. What it had hidden round that then shows, and belongs to the spread too.
        for _ in range(_MOST_WIDENINGS):
            paths = self._paths(trial, peaks)
            if not len(paths):
                break
            trial = self.measured(trial, paths)
            if not fit.covariance.cnr.any() or trial.description_length() < fit.description_length() + _UNCOVERED:
                break
            peaks = self.candidates(trial, Scan(trial, self.limits))
        if trial is fit or not trial.covariance.spreads:
            return fit
        return self.prune(self.refined(trial), scan)

    def _paths(self, fit: Fit, peaks: Peaks) -> Echoes:
        """Those of the peaks that a spread may cover now."""
        ranges = peaks.echoes.ranges
        gaps = apart(ranges[:, None], fit.echoes.ranges[may_spread(fit)], self.cube.sampling.n)
        is_near = (gaps < 2 * LINK_BINS).any(axis=1)
        is_clear = at_ranges(fit.covariance.cnr, ranges) < 1  # dense clutter has a covariance of its own
        return peaks.echoes[(peaks.energy > _AT_ONCE * peaks.energy.max(initial=0)) & (is_near | is_clear)]

    def measured(self, fit: Fit, peaks: Echoes | None = None, boxes: Sequence[Array] = ()) -> Fit:
        """The same echoes over the covariance that they leave, with spreads that cover any `peaks` and `boxes` too."""
        if not self.spreads:
            return self.measure_covariance(fit)
        fit = self.measure_covariance(with_spreads(fit, peaks, boxes, rippled=self.rippled))
        # A spread that was measured over a floor far above the noise is measured again, while that floor falls.
        last_floor = np.inf
        for _ in range(_MOST_MEASUREMENTS):
            floor = max((spread.floor for spread in fit.covariance.each_spread), default=0.0)
            if fit.budget.spent or not 3 * fit.covariance.noise < floor < last_floor / 3:
                break
            fit = self.measure_covariance(with_spreads(fit, rippled=self.rippled))
            last_floor = floor
        return fit

    def candidates(self, fit: Fit, scan: Scan) -> Peaks:
        """The peaks that are worth a try, but for those that may be sidelobes of higher ones, which wait a round."""
        has_neighbours = len(fit.echoes) or fit.covariance.cnr.any()
        peaks = scan.peaks((_BESIDE if has_neighbours else _ALONE) * self.threshold(fit))
        if not len(peaks.energy):
            return peaks
        peaks = replace(peaks, echoes=aliases.beside_echoes(fit, peaks.echoes, self.lobes[RANGE]))
        if fit.covariance.spreads and fit.covariance.cnr.any():
            peaks = _with_exact_energies(fit, peaks[: 2 * MOST_ECHOES])
        worth_a_try = self._worth_a_try(fit, peaks, scan)
        if not worth_a_try.any():
            return peaks[worth_a_try]
        worth_a_try &= ~under_sidelobes(peaks, worth_a_try, self.cube.sampling)
        worth_a_try &= ~self.no_room(fit.echoes, peaks.echoes.ranges)
        peaks = peaks[worth_a_try][: 2 * MOST_ECHOES]
        wanted = self.wanted(fit, peaks)
        if len(peaks.echoes) < 2 or not wanted.any():
            return peaks[wanted]
        taken = self._over_sidelobes(fit, peaks, wanted)
        beyond = taken & self._beyond(peaks.echoes.ranges)
        room_beyond = _MOST_BEYOND - np.count_nonzero(self._beyond(fit.echoes.ranges))
        taken &= ~beyond | (np.cumsum(beyond) <= room_beyond)
        return peaks[taken][: self._most - len(fit.echoes)]

    def _worth_a_try(self, fit: Fit, peaks: Peaks, scan: Scan) -> Array:
        """Whether each peak lies beside a point or nearly passes alone, and is not taken for an alias."""
        sampling = self.cube.sampling
        points = fit.echoes.parameters[~fit.held]
        gaps = sampling.apart(peaks.echoes.parameters, points)[..., SPEED:].max(-1)
        is_beside = gaps.min(1, initial=_FAR_BINS) < 2
        nearly_passes = peaks.energy > _ALONE * self._thresholds_at(fit, peaks.echoes) * scan.noise_at(peaks.echoes)
        is_no_alias = (peaks.echoes.ranges + 1) % sampling.n < self.limits.period
        return np.asarray((is_beside | nearly_passes) & is_no_alias)

    def _over_sidelobes(self, fit: Fit, peaks: Peaks, wanted: Array) -> Array:
        """Whether each peak is wanted, and outdoes the sidelobes of all higher ones that are taken or are clutter."""
        amplitudes = np.sqrt(peaks.energy)
        sidelobes = self._sidelobes(fit, peaks.echoes, amplitudes, wanted)
        counts = ~wanted
        for index in np.flatnonzero(wanted & (amplitudes > _PEDESTAL * amplitudes[wanted][0])):
            counts[index] = amplitudes[index] > sidelobes[index, :index] @ counts[:index]
        return np.asarray(counts & wanted)

    def _sidelobes(self, fit: Fit, peaks: Echoes, amplitudes: Array, wanted: Array) -> Array:
        """The amplitude that each peak, along the columns, may have at each other one's place."""
        sampling = self.cube.sampling
        gram = abs(Atoms(fit.cube, peaks).gram(fit.covariance, derivatives=False))
        norms = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
        sidelobes = amplitudes * (1.5 * gram / norms + _PEDESTAL / 2 * wanted)
        # What is never fitted has no known shape, so only the envelope of its sidelobes is known.
        gaps = sampling.apart(peaks.parameters, peaks.parameters)[..., SPEED:]
        envelope = 1 / np.maximum(1.5 * gaps, 1).prod(axis=2)
        sidelobes = np.where(wanted, sidelobes, np.maximum(sidelobes, amplitudes * envelope))
        if not self.repeats_in_speed:
            return sidelobes
        # Gaps in time repeat an echo at other speeds, nearly as high. One is fitted first, and moved to the best.
        same_range = apart(peaks.ranges[:, None], peaks.ranges, sampling.n) < 1
        return np.where(same_range, np.maximum(sidelobes, amplitudes * wanted), sidelobes)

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
        """With the new echoes, each at its best alias, over a new covariance, and with the data's own stretch."""
        before = fit
        fit = self.refined(fit.with_more(new))
        if self.spreads:
            fit = self._resolvable(fit, before)
        count = len(fit.echoes)
        if fit.covariance.cnr.any():  # or each new echo would lower the noise floor for the others
            fit = self.prune(fit, scan, share=0.75)
        fit = self.measured(fit)
        # If the new echoes had passed for noise, finer terms now matter.
        if fit.covariance.noise < before.covariance.noise / 4:
            fit = self.refined(fit)
            if self.spreads and len(fit.echoes) == count:
                fit = self._resolvable(fit, before)
            fit = self.measured(fit)
        fit = self.rejoined(self._at_best_aliases(fit))
        return self._at_best_stretch(fit, before)

    def _resolvable(self, fit: Fit, before: Fit) -> Fit:
        """Without the new echoes that the fit has drawn so close to another that the two only stand for a spread."""
        count = len(before.echoes)
        powers = fit.echoes.powers
        closest = np.where(powers[:, None] < AS_STRONG * powers, RESOLVED_BINS, MERGED_BINS)
        merged = np.tril(gaps_between(fit) < closest, -1)[count:].any(axis=1)
        if not merged.any():
            return fit
        return self.refined(before.with_more(fit.echoes[count:][~merged]))

    def _at_best_aliases(self, fit: Fit) -> Fit:
        for _ in range(_ALIAS_ROUNDS):  # a wrong alias raises the noise floor, under which the next ones look alike
            moved = aliases.best_aliases(fit, self.lobes, self.limits, self.threshold(fit))
            if not moved:
                break
            fit = self.measured(self.refined(fit.at(moved)))
        return fit

    def rejoined(self, fit: Fit) -> Fit:
        """With one echo in place of several that only draw it from its sidelobes, which no small step can mend."""
        for _ in range(_ALIAS_ROUNDS):
            better = self._with_one_group_joined(fit)
            if better is None:
                break
            fit = self.measured(better)
        return fit

    def _with_one_group_joined(self, fit: Fit) -> Fit | None:
        for group in aliases.split_echoes(fit):
            if fit.budget.spent:
                break
            trial = self._as_one(fit, group)
            if trial.cost < fit.cost + (len(group) - 1) * self.threshold(fit) * fit.variance:
                return trial
        return None

    def _as_one(self, fit: Fit, group: Array) -> Fit:
        others = fit.at(fit.echoes[np.setdiff1d(np.arange(len(fit.echoes)), group)])
        peaks = Scan(others, self.limits).peaks(self.threshold(fit)).echoes
        at_its_range = apart(peaks.ranges, fit.echoes.ranges[group[0]], self.cube.sampling.n) < 1
        trial = self.refined(others.with_more(peaks[at_its_range][:1]))
        moved = aliases.best_aliases(trial, self.lobes, self.limits, self.threshold(fit))
        return self.refined(trial.at(moved)) if moved else trial

    def _at_best_stretch(self, fit: Fit, before: Fit) -> Fit:
        """Real echoes squint and walk in range, but many simulators only turn their phase.

        This is tried again only once there is far more to tell it by than `before`.
        """
        for part in (_SQUINT, _WALK):
            at_stake = self._at_stake(fit, part)
            needed = max(3, 2 * self._at_stake(before, part) / before.variance) * fit.variance
            if at_stake <= needed:
                continue
            stretch = list(fit.cube.stretch)
            stretch[part] = self.cube.stretch[part] - stretch[part]  # on if it was off, and off if it was on
            cube = replace(fit.cube, stretch=(stretch[_SQUINT], stretch[_WALK]))
            other = Fit(cube, fit.covariance, fit.echoes, fit.budget)
            if other.cost < fit.cost - max(3 * other.variance, at_stake / 2):
                fit = self.measured(self.refined(other))
        return fit

    def _at_stake(self, fit: Fit, part: int) -> float:
        """An echo at so many bins along an axis loses (π·stretch·bins/6)² of its energy in the wrong model."""
        axes = slice(SPEED, RANGE) if part == _WALK else slice(SPEED)
        bins = fit.echoes.parameters[:, axes]
        return float(fit.test_statistic() @ (bins**2).sum(1)) * (np.pi * self.cube.stretch[part] / 6) ** 2

    def thresholds(self, fit: Fit, scan: Scan | None) -> Array:
        """The test statistic that each echo needs. A scan older than the covariance says only where it is raised."""
        noise: Array | float = fit.covariance.noise
        if scan and len(self.cube.sampling.times) > 1:
            local = scan.noise_at(fit.echoes)
            is_raised = local > 1.001 * scan.noise  # by more than rounding
            noise = np.where(is_raised, local, min(scan.noise, fit.covariance.noise))
        return np.broadcast_to(self._thresholds_at(fit, fit.echoes) * noise, len(fit.echoes))

    def prune(self, fit: Fit, scan: Scan | None = None, *, share: float = 1.0) -> Fit:
        """Drop the echoes that do not stand out, the weakest of each neighbourhood first."""
        for rounds_left in reversed(range(MOST_ROUNDS)):
            if not len(fit.echoes):
                break
            heights = fit.statistics() / (share * self.thresholds(fit, scan))
            failing = (heights < 1) | louder_than_the_data(fit)
            if not failing.any():
                break
            is_last_round = not rounds_left or fit.budget.spent
            if not is_last_round:
                ranks = np.argsort(np.argsort(np.where(failing, heights, np.inf)))
                lowest_nearby = np.where(gaps_between(fit) < LINK_BINS, ranks, len(ranks)).min(axis=1)
                failing &= ranks == lowest_nearby
            fit = refine(fit.at(fit.echoes[~failing]), steps=3, patience=0.03)
            if is_last_round:
                break
        return fit

    def without_drowned(self, fit: Fit) -> Fit:
        """Drop the echoes that the ports' crosstalk explains."""
        if not (self.crosstalk and len(fit.echoes)):
            return fit
        drowned = beams.drowned(fit, self.thresholds(fit, None))
        return self.refined(fit.at(fit.echoes[~drowned])) if drowned.any() else fit

    def simplified(self, fit: Fit, scan: Scan | None = None) -> Fit:
        """Also drop each echo whose place the others can take by moving."""
        for _ in range(MOST_ROUNDS):
            simpler = self._less_a_needless_echo(fit, scan)
            if simpler is None:
                break
            fit = self.prune(simpler, scan)
        return fit

    def _less_a_needless_echo(self, fit: Fit, scan: Scan | None) -> Fit | None:
        if len(fit.echoes) < 2 or fit.budget.spent:
            return None
        thresholds = self.thresholds(fit, scan)
        if_others_move = fit.certainty() / thresholds
        if_others_stay = fit.test_statistic() / thresholds
        if_others_move[fit.held] = np.inf
        for index in np.argsort(if_others_move)[:4]:
            if if_others_move[index] < min(30, if_others_stay[index] / 1.2):
                others = fit.echoes[np.arange(len(fit.echoes)) != index]
                trial = refine(fit.at(others), patience=0.01)
                if trial.cost - fit.cost < thresholds[index]:
                    return trial
        return None


def _with_exact_energies(fit: Fit, peaks: Peaks) -> Peaks:
    """A scan knows only roughly how much of an echo a spread and the clutter hide together."""
    matched, unit = Atoms(fit.cube, peaks.echoes).energies(fit.whitened.residual, fit.covariance)
    energies = matched / (unit + fit.covariance.ridge)
    return Peaks(peaks.echoes, energies)[np.argsort(-energies)]


def louder_than_the_data(fit: Fit) -> Array:
    """Whether each echo is a point within a spread, whose gain only cancels that of the spread's own echo."""
    if not fit.holders:
        return np.zeros(len(fit.echoes), bool)
    powers = fit.echoes.powers
    if CANCELLER in fit.covariance.parts:
        powers = powers * (1 - np.sinc(fit.echoes.speeds) ** 2)
    is_loud = powers > _LOUDEST * at_ranges(fit.cube.power_by_range, fit.echoes.ranges)
    is_within = gaps_between(fit)[fit.held].min(axis=0) < RESOLVED_BINS
    return np.asarray(is_loud & is_within & ~fit.held)


def under_sidelobes(peaks: Peaks, counted: Array, sampling: Sampling) -> Array:
    """A quick look, which spares most peaks of a map the exact one: a sidelobe at d bins has the size 1/(π·d)."""
    if len(sampling.times) == 1:
        return np.zeros(len(peaks.energy), bool)
    highest = np.flatnonzero(counted)[:_QUICK_LOOK]
    amplitudes = np.sqrt(peaks.energy)
    gaps = sampling.apart(peaks.echoes.parameters, peaks.echoes.parameters[highest])
    decay = np.maximum(np.pi * gaps[..., SPEED], 1) * np.maximum(np.pi * gaps[..., RANGE], 1)
    sidelobes = np.minimum(1.2 * amplitudes[highest] / decay, amplitudes[highest] / 3)
    return np.asarray((amplitudes[:, None] < sidelobes).any(axis=1))
