"""Clustering: a car or a walker returns several echoes, and those that travel together are one target."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.core.instruments import Instrument
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.model.cube import ALL_ANTENNAS, AXES, RANGE, SPEED, Cube, Sampling
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout.places import Places

CAR_M, WALKER_M = 5.0, 1.0
LIMB_MPS = 2.5
"""How much faster or slower than a walker's body its limbs move. A faster body may be a car."""
_STILLEST_CLUTTER_MPS = 0.01  # vibration; no clutter is trusted to stand more still than this
_SLOWEST_WALKER_MPS = 0.1
_ONE_PLACE, _NEXT_BINS = 0.2, 2.0
_LIMB = 0.5  # a limb returns less than half of the body's power
_AT_REST = 0.1  # and the foot that is down, less than this
PAIRED, PAIRED_BINS = 0.005, 3.5
"""The share of a mover's power that 2 dB of ripple, or the antennas' errors, put beside it; and how far away."""
_EDGES = 1.5  # the amplitude of a body's Doppler sidelobes: at most this times its width, over their distance
_STRONG = 0.4  # of the power of a body's strongest path
_LIMB_SEEN = 0.02  # and of that path's, from which a part has a say in its speed
_SIGNIFICANT = 5.0  # standard deviations
_CREEPING_BINS = 0.1  # close still echoes can trade speeds up to this between them
_CHANGES = 12.0  # noise variances in the slope of an echo that is detected already; chance gives e⁻¹² of them


@dataclass(frozen=True)
class Scale:
    """What one bin is along each axis."""

    rise: float
    """The sine of the elevation."""
    sine: float
    mps: float
    metres: float

    @property
    def stillest_bins(self) -> float:
        """The speed within which no dense clutter is trusted to stand still."""
        return _STILLEST_CLUTTER_MPS / abs(self.mps) if self.mps else 0.0


@dataclass(frozen=True, eq=False)
class Cluster:
    """In bins."""

    members: Array
    """Indices of the fit's echoes, the strongest first."""
    parameters: Array
    deviation: Array
    power: float
    moves: bool
    extent: float | None = None
    """From its nearest part to its farthest, where they can be told apart."""
    tail: Array | None = None
    """The box of speeds and ranges that its spread covers, from its own place."""
    is_spread: bool = False
    """Whether any of its echoes has a spread."""
    has_parts: bool = False
    """Whether it is more than one point."""


def clusters_of(
    fit: Fit, places: Places, scale: Scale, instrument: Instrument, apart_from: int | None = None
) -> list[Cluster]:
    """The fit's echoes in groups, each around its strongest. Those from index `apart_from` on each stay alone."""
    echoes, count, drift = fit.echoes, len(fit.echoes), instrument.drift_bins
    if not count:
        return []
    is_cancelled = CANCELLER in fit.covariance.parts
    powers = places.totals
    moving = _moving(fit, places.deviations[:, SPEED], drift)
    moving = _moving_if_dense(moving, places, scale)
    places = _as_far_as_seen(places, moving, scale, is_cancelled)
    bodies = moving | is_cancelled
    blur = instrument.blur_bins if is_cancelled else 0.0
    # A body's echoes may have large gains that cancel, so each counts by no more than what it adds to their sum.
    added = 4 * fit.test_statistic() / (fit.cube.channels * fit.cube.sampling.weight)
    strength = np.where(bodies & ~places.held, np.minimum(powers, added), powers)
    parameters, deviations = places.parameters, np.hypot(places.deviations, [0, 0, 0, blur])
    found = [_joined(fit, np.array([index]), places, moving) for index in range(count)]
    free = np.arange(count) < (count if apart_from is None else apart_from)
    leakage = echoes.antenna != ALL_ANTENNAS
    # Groups are linked once more, since a body may be strong only as a whole.
    for _ in range(2):
        leads = np.array([each.members[0] for each in found])
        links = _linked(fit.cube.sampling, parameters, deviations, strength, bodies[leads], scale)
        if fit.holders:
            links |= _in_one_spread(fit, leads, parameters, scale) & bodies[leads, None]
        links = (
            np.where(leakage[leads, None], leakage[leads], links & ~leakage[leads]) & free[leads] & free[leads, None]
        )
        np.fill_diagonal(links, False)
        if not links.any():
            break
        left, groups = np.ones(len(found), bool), []
        for lead in np.argsort(-strength):
            if left[lead]:
                parts, left = np.flatnonzero(links[lead] & left), left & ~links[lead] & (np.arange(len(left)) != lead)
                members = np.concatenate([found[each].members for each in (lead, *parts)])
                groups.append(_joined(fit, members, places, moving) if len(parts) else found[lead])
        found, strength = groups, np.array([each.power for each in groups])
        parameters = np.array([each.parameters for each in found])
        deviations = np.array([each.deviation for each in found])
    if not drift and not leakage.any():
        return found
    wander = np.array([0, 0, drift * (SPEED in fit.cube.sampling.free), blur])
    return [
        replace(
            each,
            deviation=np.hypot(each.deviation, wander),
            moves=bool(
                each.moves and abs(each.parameters[SPEED]) > _SIGNIFICANT * drift and not leakage[each.members[0]]
            ),
        )
        for each in found
    ]


def lone_peak(cube: Cube, parameters: Array, energy: float, noise: Array | float) -> Cluster:
    """A peak that was not fitted, with the bound of an echo that stands alone."""
    deviation = cube.sampling.is_free * ((1.5 * noise / energy) ** 0.5 / np.pi)
    return Cluster(np.zeros(0, int), parameters, deviation, energy / (cube.channels * cube.sampling.weight), True)


def _moving(fit: Fit, deviation: Array, drift: float) -> Array:
    """Whether each point moves: its speed is sure or, though that is unsure, it plainly changes across the frame."""
    free, count, speeds = fit.cube.sampling.free, len(fit.echoes), abs(fit.echoes.speeds)
    if SPEED not in free:
        return np.zeros(count, bool)
    slopes = fit.gram.diagonal()[count * (1 + free.index(SPEED)) :][:count].real
    change = slopes * speeds**2 * fit.echoes.powers * fit.cube.looks / fit.covariance.noise
    return (speeds > _SIGNIFICANT * np.hypot(deviation, drift)) | ((speeds > _CREEPING_BINS) & (change > _CHANGES))


def _moving_if_dense(moving: Array, places: Places, scale: Scale) -> Array:
    """An echo with a spread goes by its peak. In a spread or in clutter, it must be faster than clutter trembles."""
    if not (places.held | places.in_clutter).any():
        return moving
    speeds = abs(places.parameters[:, SPEED])
    peak_moves = speeds > np.maximum(2 * places.deviations[:, SPEED], _CREEPING_BINS)
    trembles = (places.held | places.in_clutter) & (speeds <= 3 * scale.stillest_bins)
    return np.asarray(np.where(places.held, peak_moves, moving) & ~trembles)


def _as_far_as_seen(places: Places, moving: Array, scale: Scale, is_cancelled: bool) -> Places:
    """Where a slow echo's mean is hidden, only its slope shows, and the slower it is taken to be, the louder it gets.

    So its power is the one that it would have at the highest speed that its error bar allows.
    """
    is_hidden = np.where(moving, places.in_clutter, is_cancelled) | (places.held & is_cancelled)
    if not is_hidden.any():
        return places
    speeds = abs(places.parameters[:, SPEED])
    highest = np.sqrt(speeds**2 + (2 * places.deviations[:, SPEED]) ** 2 + (10 * scale.stillest_bins) ** 2) + 1e-6
    shares = (1 - np.sinc(speeds) ** 2) / (1 - np.sinc(np.minimum(highest, 1)) ** 2)
    powers = np.where(is_hidden & (speeds < 1), shares, 1) * places.powers
    totals = np.where(is_hidden & ~places.held, powers, np.maximum(powers, places.totals))
    return replace(places, powers=powers, totals=totals)


def _linked(
    sampling: Sampling, parameters: Array, deviation: Array, strength: Array, bodies: Array, scale: Scale
) -> Array:
    """For each echo as a body's strongest, along the rows: whether each other echo may be a part of it.

    This is gating, as in the tracking of extended objects (Granström, Baum and Reuter, 2017). With gaps less three
    deviations, a lead of speed v, and a part with the share s of its power, the part belongs to it if it is:

    - near, |Δr| < CAR_M or WALKER_M, and together, |Δv| < v/2, or for a car LIMB_MPS/10;
    - near, and a limb: |Δv| < min(LIMB_MPS, 1.2·v) and s < _LIMB, since a foot moves at 0 to 2·v (Chen, 2011);
    - a paired echo of the instrument's ripple: s < PAIRED within PAIRED_BINS (Wheeler, 1939);
    - or a Doppler sidelobe of a body of width w: √s < _EDGES·w/|Δv|, the envelope of a rectangular window.
    """
    gaps = sampling.apart(parameters, parameters)
    # Echoes within each other's error bars are one, whether they move or not.
    same: Array = np.all(gaps <= np.minimum(np.minimum(deviation, deviation[:, None]), 1), axis=2)
    reach = max(CAR_M / scale.metres, PAIRED_BINS) + 1
    if not (scale.mps and bodies.any() and (gaps[..., RANGE] < reach).sum() > len(parameters)):
        return same
    rise, angle, speed, distance = (gaps - np.minimum(3 * np.hypot(deviation, deviation[:, None]), 1)).transpose(
        2, 0, 1
    )
    aside = np.maximum(rise * scale.rise, angle * scale.sine) * abs(parameters[:, [RANGE]])
    own, limbs, share = abs(parameters[:, [SPEED]]), LIMB_MPS / abs(scale.mps), strength / (strength[:, None] + 1e-300)
    length = np.where(own > limbs, CAR_M, WALKER_M) / scale.metres
    length = np.where(own * abs(scale.mps) < _SLOWEST_WALKER_MPS, np.minimum(length, PAIRED_BINS), length)
    near = (distance < length) & (np.maximum(rise, angle) < 0.5) & (aside < length)
    together = speed < np.where(own > limbs, 0.1 * limbs, own / 2)
    # A limb does not swing backwards over the ground. Parts that the band does not resolve can trade a bin of speed.
    swings = speed < np.minimum(np.maximum(limbs, distance < PAIRED_BINS), 1.2 * own)
    at_rest = (3 * deviation[:, SPEED] > own.T) & (3 * deviation[:, SPEED] < own / 4)
    paired = (share < PAIRED) & (distance < PAIRED_BINS) & ((speed < 1) | together)
    # Limbs change speed within the frame, so a body that is wide in speed has sidelobes which no points can fit.
    paired |= near & (share < np.minimum((_EDGES * deviation[:, [SPEED]] / np.maximum(speed, 1)) ** 2, PAIRED))
    parts = np.where(
        at_rest, near & swings & (share < _AT_REST), paired | (near & (together | swings & (share < _LIMB)))
    )
    return same | ((parts | _smeared(gaps)) & bodies[:, None])


def _in_one_spread(fit: Fit, leads: Array, parameters: Array, scale: Scale) -> Array:
    """The peaks of one spread that go one way, within a walker's length, are one body."""
    spreads = fit.covariance.each_spread
    in_spread = np.zeros((len(fit.echoes), len(spreads)), bool)
    for index, spread, _ in fit.holders:
        in_spread[index, spreads.index(spread)] = not spread.stands_still
    together = in_spread[leads] @ in_spread[leads].T
    near = fit.cube.sampling.apart(parameters, parameters)[..., RANGE] < max(WALKER_M / scale.metres, 1)
    same_way = parameters[:, [SPEED]] * parameters[:, SPEED] > 0
    return np.asarray(together & near & same_way)


def _smeared(gaps: Array) -> Array:
    """A point that speeds up is drawn as a row of three or more echoes at one place, each next to another in speed."""
    linked = (np.delete(gaps, SPEED, axis=2).max(axis=2) < _ONE_PLACE) & (gaps[..., SPEED] < _NEXT_BINS)
    for _ in range(len(gaps).bit_length() if linked.sum(1).max() > 2 else 0):
        linked = linked @ linked
    return np.asarray(linked & (linked.sum(1) > 2))


def _joined(fit: Fit, members: Array, places: Places, moving: Array) -> Cluster:
    """A body lies at its first strong path. `members` begin with the strongest."""
    lead, totals = members[0], places.totals[members]
    if fit.echoes.antenna[lead] != ALL_ANTENNAS:
        return Cluster(members, places.parameters[lead], places.deviations[lead], float(totals.mean()), moves=False)
    if len(members) == 1:
        return _alone(places, lead, bool(moving[lead]))
    gaps = places.parameters[members] - places.parameters[lead]
    gaps[:, RANGE] = wrapped(gaps[:, RANGE], fit.cube.sampling.n)
    powers = places.powers[members]
    first = _first_strong(gaps, powers, places.parameters[lead, SPEED])
    parameters, deviation = places.parameters[members[first]], places.deviations[members[first]]
    # The sums that a peak is read from hold the weaker peaks round it.
    counted = places.alone[members]
    total = float(totals @ counted)
    close = (abs(gaps - gaps[first]) < 1).all(axis=1) & ~places.at_peak[members]
    if close[first] and close.sum() > 1:
        centre, deviation, summed = _centre(fit, members[close], gaps[close], places.noise[lead])
        parameters = places.parameters[lead] + centre
        total = summed + float(totals @ (counted & ~close))
    total = max(total, float(totals.max(where=~counted, initial=0)))
    beside = (abs(gaps[:, RANGE] - gaps[first, RANGE]) < _NEXT_BINS) & ~close & (powers > _LIMB_SEEN * powers[first])
    beside[first] = True
    if beside.sum() > 1:
        shift, variance = _shared_motion(gaps[beside] - gaps[first], powers[beside])
        parameters, deviation = parameters + shift, np.sqrt(deviation**2 + variance)
    strong = powers > min(PAIRED * total, powers.max() / 2)
    return Cluster(
        members=members,
        parameters=parameters,
        deviation=deviation,
        power=total,
        moves=bool(moving[members].any()),
        extent=_extent(places, members[strong], gaps[strong, RANGE]),
        tail=places.tails.get(int(members[first])),
        is_spread=bool(places.held[members].any()),
        has_parts=True,
    )


def _alone(places: Places, index: int, moves: bool) -> Cluster:
    return Cluster(
        members=np.array([index]),
        parameters=places.parameters[index],
        deviation=places.deviations[index],
        power=float(places.totals[index]),
        moves=moves,
        extent=_extent(places, np.array([index]), np.zeros(1)) if places.held[index] else None,
        tail=places.tails.get(int(index)),
        is_spread=bool(places.held[index]),
        has_parts=bool(places.blurred[index]),
    )


def _first_strong(gaps: Array, powers: Array, speed: float) -> int:
    """Among the parts that go at about the body's speed: the highest within a bin of the earliest strong one."""
    along = abs(gaps[:, SPEED]) < max(abs(speed) / 2, 1)
    earliest = gaps[along & (powers >= _STRONG * powers[along].max()), RANGE].min()
    return int(np.argmax(powers * along * (gaps[:, RANGE] < earliest + 1)))


def _shared_motion(gaps: Array, powers: Array) -> tuple[Array, Array]:
    """The mean and the variance of some parts' speeds and directions, by their powers; and 0 for range."""
    shares = powers / powers.sum()
    gaps = gaps * (np.arange(AXES) != RANGE)
    mean = shares @ gaps
    return mean, shares @ (gaps - mean) ** 2


def _extent(places: Places, members: Array, behind: Array) -> float | None:
    """From the nearest end of any of them to the farthest, if that is well over their error bars."""
    ends = behind[:, None] + places.ends[members]
    outermost = members[[ends[:, 0].argmin(), ends[:, 1].argmax()]]
    extent = float(np.ptp(ends))
    return extent if extent > 3 * np.hypot(*places.deviations[outermost, RANGE]) else None


def _centre(fit: Fit, members: Array, gaps: Array, noise: float) -> tuple[Array, Array, float]:
    """The centre, width and power of the sum of close echoes, which hold even where each one is unsure."""
    gains = fit.echoes.gains[members]
    products = (fit.gram[np.ix_(members, members)] * (gains.conj() @ gains.T)).real
    energy = max(products.sum(), noise)
    centre = np.clip(products.sum(0) @ gaps / energy, gaps.min(0) - 0.5, gaps.max(0) + 0.5)
    # The parts' phases change from frame to frame, and move the centre by about the body's width. This is *glint*.
    glint = abs(np.einsum("ka,kl,la->a", gaps - centre, products, gaps - centre)) / energy
    alone = lone_peak(fit.cube, centre, energy, noise)
    width = np.sqrt(np.minimum(glint, np.ptp(gaps, axis=0) ** 2 + 0.25) + alone.deviation**2)
    return centre, width, float(energy / np.median(abs(fit.gram.diagonal()[members])) / fit.cube.looks)
