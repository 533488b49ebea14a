"""Where each echo lies, and how far it reaches. A point is where the fit puts it, and any other echo at its peak."""

from dataclasses import dataclass, fields

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.detection.neighbours import main_lobe
from isacrange.estimation.model.cube import AXES, RANGE, SPEED, apart, at_ranges
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout import glint
from isacrange.estimation.readout.peaks import STILL_BINS, PeakReader, over_time, place_of

PULL_BINS = 0.39
"""√1.5/π: how far noise as strong as an echo moves it."""
_BLURRED = 30.0  # noise variances
_TAIL = 10.0  # noise variances, over a bin behind the echo
_MOST_HIDDEN = 0.1  # of a peak's power; in dense multipath, that much may lie under it unseen
_PULLS_BINS = 2.0
_OUTSIDE = 0.01  # of an echo's power lies beyond each of its ends
_BODY_BINS = 8  # of speed, to each side


@dataclass(frozen=True)
class Places:
    """Parallel arrays, with one row for each of a fit's echoes. In bins."""

    parameters: Array
    deviations: Array
    powers: Array
    """At the peak."""
    totals: Array
    """With all of the spread."""
    ends: Array
    """Shape (echoes, 2): from how far before the peak to how far behind it nearly all of that lies."""
    pull: Array
    """The part of the range's variance that comes from the spread."""
    ripple: Array
    """And the part of that which comes from the even steps, such as an instrument gives to all echoes."""
    noise: Array
    """The variance under it."""
    blurred: Array
    """Whether it has a faint spread in speed."""
    held: Array
    """Whether it has a spread."""
    in_clutter: Array
    at_peak: Array
    alone: Array
    """Whether its power is no part of a stronger echo's peak."""
    peaks: dict[int, Fit]
    """For each echo that has a spread."""
    tails: dict[int, Array]
    """For each echo that has a tail, the box that this covers, from the echo's own place."""

    def adopt(self, index: int, other: "Places", its_index: int) -> None:
        """Take all but the speed from another reading of the same echo."""
        speed = self.parameters[index, SPEED]
        deviation = self.deviations[index, SPEED]
        for field in fields(self):
            ours = getattr(self, field.name)
            theirs = getattr(other, field.name)
            if not isinstance(theirs, dict) or its_index in theirs:
                ours[index] = theirs[its_index]
        self.parameters[index, SPEED] = speed
        self.deviations[index, SPEED] = deviation


def places_of(fit: Fit, noise: Array, misfit: Array, as_one: Array | None = None) -> Places:
    """`noise` is the variance under each echo, and `misfit` what a faint spread adds to it along each axis.

    The echoes that count `as_one` are read at their common peak, unless they are all points.
    """
    places = _of_points(fit, noise, misfit)
    covariance = fit.covariance
    if not (len(fit.echoes) and (covariance.spreads or covariance.cnr.any() or covariance.parts[1:])):
        return places
    over_clutter = at_ranges(covariance.cnr, fit.echoes.ranges) > 1
    places.in_clutter[:] = over_clutter
    if len(covariance.parts) > 1:  # the clutter's own motion
        places.in_clutter[:] |= at_ranges(covariance.parts[1].passed, fit.echoes.ranges) < 0.5

    as_one = np.zeros(len(fit.echoes), bool) if as_one is None else as_one
    reader = PeakReader(fit, as_one)
    for index, spread, core in fit.holders:
        peak = reader.peak_of(index, still=spread.stands_still)
        _move_to_peak(places, index, peak)
        places.peaks[index] = peak
        _add_pull(places, index, spread, core, float(at_ranges(covariance.cnr, peak.echoes.ranges)[0]))
        _add_extent(places, index, spread, core)
    _add_rivals(places, fit, reader.compact)

    is_still_clutter = over_clutter & (abs(fit.echoes.speeds) < STILL_BINS)
    is_dense = is_still_clutter & ~fit.stand_out
    if (as_one & (is_still_clutter | fit.held)).any():
        is_dense |= as_one
    for index in np.flatnonzero(is_dense & ~fit.held).tolist():
        _move_to_peak(places, index, reader.peak_of(index, still=True))
    places.alone[:] = ~places.at_peak | fit.stand_out
    return places


def _of_points(fit: Fit, noise: Array, misfit: Array) -> Places:
    echoes = fit.echoes
    count = len(fit.echoes)
    return Places(
        parameters=echoes.parameters.copy(),
        deviations=fit.deviations(noise[:, None] + misfit) if count else np.zeros((0, AXES)),
        powers=echoes.powers.copy(),
        totals=echoes.powers.copy(),
        ends=np.zeros((count, 2)),
        pull=np.zeros(count),
        ripple=np.zeros(count),
        noise=noise,
        blurred=misfit[:, SPEED] > _BLURRED * noise,
        held=fit.held.copy(),
        in_clutter=np.zeros(count, bool),
        at_peak=np.zeros(count, bool),
        alone=np.ones(count, bool),
        peaks={},
        tails={},
    )


def _move_to_peak(places: Places, index: int, peak: Fit) -> None:
    axes = peak.cube.sampling.free
    places.parameters[index, axes] = place_of(peak)[axes]
    places.powers[index] = peak.echoes.powers[0]
    places.totals[index] = peak.echoes.powers[0]
    places.at_peak[index] = True


def _add_pull(places: Places, index: int, spread: Spread, core: int, cnr: float) -> None:
    """In speed and range, an error bar is at least the fit's own, up to where that says nothing."""
    peak = places.peaks[index]
    floor = places.noise[index] * (1 + cnr) if spread.stands_still else places.noise[index]
    added, even = glint.pulls(peak, spread, core)
    unit = peak.deviations(1.0)[0]
    least = np.minimum(places.deviations[index], [0, 0, PULL_BINS, PULL_BINS])
    deviations = np.maximum(unit * np.sqrt(floor + added), least)
    axes = peak.cube.sampling.free
    places.deviations[index, axes] = deviations[axes]
    variance = deviations[RANGE] ** 2
    places.pull[index] = max(variance - unit[RANGE] ** 2 * floor, 0)
    places.ripple[index] = variance * even / (floor + added[RANGE])


def _add_rivals(places: Places, fit: Fit, compact: Array) -> None:
    """Widen each range's error bar for the peaks beside it, and for the paths that may hide under it."""
    still = [index for index, spread, _ in fit.holders if spread.stands_still]
    for index, spread, core in fit.holders:
        others = still if spread.stands_still else []
        are_sure = compact[others] & compact[index]
        variance = glint.to_rivals(places.peaks[index], places.parameters[others, RANGE], are_sure) ** 2
        # A stronger neighbour has been taken out of this peak. If they change places, it pulls the peak instead.
        gaps = apart(places.parameters[others, RANGE], places.parameters[index, RANGE], fit.cube.sampling.n)
        shares = divide(places.powers[index], places.powers[others])
        variance += PULL_BINS**2 * glint.chance_to_outdo(shares[(shares < 1) & (gaps < _PULLS_BINS) & ~are_sure])
        if spread.stands_still and np.count_nonzero(spread.held) > 1:
            hidden = PULL_BINS**2 * min(spread.by_range.sided.sum() / spread.powers[core], _MOST_HIDDEN)
            places.pull[index] += max(hidden - variance, 0)
            variance = max(variance, hidden)
        places.deviations[index, RANGE] = np.sqrt(places.deviations[index, RANGE] ** 2 + variance)


def _add_extent(places: Places, index: int, spread: Spread, core: int) -> None:
    """Its ends and its tail; and for a mover, its whole power."""
    peak = places.peaks[index]
    noise = places.noise[index]
    weight = peak.cube.sampling.weight
    speeds = spread.by_speed.gaps(core)
    ranges = spread.by_range.gaps(core)
    by_speed = spread.by_speed.powers.sum(0)
    of_core = spread.by_range.powers[core]
    seen = np.outer(by_speed, spread.by_range.powers.sum(0)) * weight > noise
    behind = spread.by_range.sided.sum(0)[ranges > 1].sum() * weight
    if seen.any() and behind > _TAIL * noise:
        seen_speeds = speeds[seen.any(axis=1)]
        seen_ranges = ranges[seen.any(axis=0)]
        places.tails[index] = np.array([[seen_speeds.min(), 0], [seen_speeds.max(), seen_ranges.max()]])
    if spread.stands_still:  # whose even steps are the instrument's
        places.ends[index] = _ends(ranges, spread.by_range.sided[core], places.powers[index])
        return
    places.ends[index] = _ends(ranges, of_core, places.powers[index])
    places.totals[index] = _at_all_speeds(peak, noise)
    # The peak of equal paths may lie beside them all, and the middle of their power cannot.
    near = of_core * main_lobe(ranges) * (by_speed @ np.sinc(speeds) ** 2)
    places.parameters[index, RANGE] += near @ ranges / (near.sum() + places.powers[index])


def _ends(gaps: Array, powers: Array, peak_power: float) -> Array:
    gaps = np.r_[gaps, 0]
    powers = np.r_[powers, peak_power]
    order = np.argsort(gaps)
    shares = np.cumsum(powers[order]) / powers.sum()
    return gaps[order][np.searchsorted(shares, [_OUTSIDE, 1 - _OUTSIDE])]


def _at_all_speeds(peak: Fit, noise: float) -> float:
    """The power at the peak's range, over the speeds round its own that go the same way."""
    cube = peak.cube
    sampling = peak.cube.sampling
    speed = peak.echoes.speeds[0]
    speeds = speed + np.arange(-_BODY_BINS, _BODY_BINS + 1)
    root = np.sqrt(sampling.in_time * sampling.weight)
    waves = np.exp(2j * np.pi * np.outer(speeds[speeds * speed >= 0], sampling.times)) * root
    _, sizes, basis = np.linalg.svd(waves, full_matrices=False)
    basis = basis[sizes > 0.5 * sizes[0]]
    energy = power(divide(over_time(peak), root) @ basis.conj().T).sum() / cube.channels
    return float(energy - noise * len(basis)) / sampling.weight
