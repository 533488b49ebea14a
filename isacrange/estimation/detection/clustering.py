"""Clustering: a car or a walker returns several echoes, and those that travel together are one target."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.core.instruments import Instrument
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.model.cube import ALL_ANTENNAS, ANGLE, AXES, ELEVATION, RANGE, SPEED, Cube, Sampling
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout.places import Places

CAR_M = 5.0
WALKER_M = 1.0
LIMB_MPS = 2.5
"""How much faster or slower than a walker's body its limbs move. A faster body may be a car."""
_STILLEST_CLUTTER_MPS = 0.01  # vibration; no clutter is trusted to stand more still than this
_SLOWEST_WALKER_MPS = 0.1
_ONE_PLACE = 0.2
_NEXT_BINS = 2.0
_LIMB = 0.5  # a limb returns less than half of the body's power
_AT_REST = 0.1  # and the foot that is down, less than this
PAIRED = 0.005
"""The share of a mover's power that 2 dB of ripple, or the antennas' errors, put beside it."""
PAIRED_BINS = 3.5
"""How far away they put it."""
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
    count = len(fit.echoes)
    if not count:
        return []
    is_cancelled = CANCELLER in fit.covariance.parts
    moving = _moving(fit, places.deviations[:, SPEED], instrument.drift_bins)
    moving = _moving_if_dense(moving, places, scale)
    may_be_body = moving | is_cancelled
    # A body's echoes may have large gains that cancel, so each counts by no more than what it adds to their sum.
    added = 4 * fit.test_statistic() / (fit.cube.channels * fit.cube.sampling.weight)
    strengths = np.where(may_be_body & ~places.held, np.minimum(places.totals, added), places.totals)
    places = _as_far_as_seen(places, moving, scale, is_cancelled)
    blur = instrument.blur_bins if is_cancelled else 0.0
    parameters = places.parameters
    deviations = np.hypot(places.deviations, [0, 0, 0, blur])
    clusters = [_joined(fit, np.array([index]), places, moving) for index in range(count)]
    may_join = np.arange(count) < (count if apart_from is None else apart_from)
    is_leakage = fit.echoes.antenna != ALL_ANTENNAS
    for _ in range(2):  # groups are linked once more, since a body may be strong only as a whole
        leads = np.array([cluster.members[0] for cluster in clusters])
        links = _linked(fit.cube.sampling, parameters, deviations, strengths, may_be_body[leads], scale)
        if fit.holders:
            links |= _in_one_spread(fit, leads, parameters, scale) & may_be_body[leads, None]
        # The antennas' leakages are one group, which nothing else joins.
        links = np.where(is_leakage[leads, None], is_leakage[leads], links & ~is_leakage[leads])
        links &= may_join[leads] & may_join[leads, None]
        np.fill_diagonal(links, False)
        if not links.any():
            break
        clusters = _merged(fit, clusters, links, strengths, places, moving)
        strengths = np.array([cluster.power for cluster in clusters])
        parameters = np.array([cluster.parameters for cluster in clusters])
        deviations = np.array([cluster.deviation for cluster in clusters])
    if not instrument.drift_bins and not is_leakage.any():
        return clusters
    return [_with_instruments_errors(fit, cluster, instrument.drift_bins, blur) for cluster in clusters]


def _merged(
    fit: Fit, clusters: list[Cluster], links: Array, strengths: Array, places: Places, moving: Array
) -> list[Cluster]:
    """The strongest first, each cluster takes those that it is linked to and that are still free."""
    is_free = np.ones(len(clusters), bool)
    merged = []
    for lead in np.argsort(-strengths):
        if not is_free[lead]:
            continue
        parts = np.flatnonzero(links[lead] & is_free)
        is_free[lead] = False
        is_free[parts] = False
        if len(parts):
            members = np.concatenate([clusters[index].members for index in (lead, *parts)])
            merged.append(_joined(fit, members, places, moving))
        else:
            merged.append(clusters[lead])
    return merged


def _with_instruments_errors(fit: Fit, cluster: Cluster, drift_bins: float, blur_bins: float) -> Cluster:
    """A speed counts only beyond the instrument's drift, and a leakage never moves."""
    errors = np.zeros(AXES)
    errors[RANGE] = blur_bins
    if SPEED in fit.cube.sampling.free:
        errors[SPEED] = drift_bins
    is_leakage = fit.echoes.antenna[cluster.members[0]] != ALL_ANTENNAS
    moves = cluster.moves and abs(cluster.parameters[SPEED]) > _SIGNIFICANT * drift_bins and not is_leakage
    return replace(cluster, deviation=np.hypot(cluster.deviation, errors), moves=bool(moves))


def lone_peak(cube: Cube, parameters: Array, energy: float, noise: Array | float) -> Cluster:
    """A peak that was not fitted, with the bound of an echo that stands alone."""
    deviation = cube.sampling.is_free * ((1.5 * noise / energy) ** 0.5 / np.pi)
    return Cluster(np.zeros(0, int), parameters, deviation, energy / (cube.channels * cube.sampling.weight), True)


def _moving(fit: Fit, deviations: Array, drift_bins: float) -> Array:
    """Whether each point moves: its speed is sure or, though that is unsure, it plainly changes across the frame."""
    free_axes = fit.cube.sampling.free
    count = len(fit.echoes)
    if SPEED not in free_axes:
        return np.zeros(count, bool)
    speeds = abs(fit.echoes.speeds)
    first_row = count * (1 + free_axes.index(SPEED))  # of the derivatives by speed
    slopes = fit.gram.diagonal()[first_row : first_row + count].real
    change = slopes * speeds**2 * fit.echoes.powers * fit.cube.looks / fit.covariance.noise
    is_sure = speeds > _SIGNIFICANT * np.hypot(deviations, drift_bins)
    plainly_changes = (speeds > _CREEPING_BINS) & (change > _CHANGES)
    return np.asarray(is_sure | plainly_changes)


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
    sampling: Sampling, parameters: Array, deviations: Array, strengths: Array, bodies: Array, scale: Scale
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
    same: Array = np.all(gaps <= np.minimum(np.minimum(deviations, deviations[:, None]), 1), axis=2)
    reach = max(CAR_M / scale.metres, PAIRED_BINS) + 1
    any_in_reach = (gaps[..., RANGE] < reach).sum() > len(parameters)
    if not (scale.mps and bodies.any() and any_in_reach):
        return same
    sure_gaps = gaps - np.minimum(3 * np.hypot(deviations, deviations[:, None]), 1)
    speed_gaps = sure_gaps[..., SPEED]
    in_ripple = sure_gaps[..., RANGE] < PAIRED_BINS
    shares = strengths / (strengths[:, None] + 1e-300)
    lead_speeds = abs(parameters[:, [SPEED]])
    limb_speed = LIMB_MPS / abs(scale.mps)
    may_be_car = lead_speeds > limb_speed

    near = _within_a_body(sure_gaps, parameters, may_be_car, scale)
    together = speed_gaps < np.where(may_be_car, 0.1 * limb_speed, lead_speeds / 2)
    # A limb does not swing backwards over the ground. Parts that the band does not resolve can trade a bin of speed.
    swings = speed_gaps < np.minimum(np.maximum(limb_speed, in_ripple), 1.2 * lead_speeds)
    is_limb = near & swings & (shares < _LIMB)
    is_paired = (shares < PAIRED) & in_ripple & ((speed_gaps < 1) | together)
    # Limbs change speed within the frame, so a body that is wide in speed has sidelobes which no points can fit.
    envelope = (_EDGES * deviations[:, [SPEED]] / np.maximum(speed_gaps, 1)) ** 2
    is_sidelobe = near & (shares < np.minimum(envelope, PAIRED))
    is_moving_part = (near & together) | is_limb | is_paired | is_sidelobe

    speed_errors = 3 * deviations[:, SPEED]
    at_rest = (speed_errors > lead_speeds.T) & (speed_errors < lead_speeds / 4)
    is_foot = near & swings & (shares < _AT_REST)
    is_part = np.where(at_rest, is_foot, is_moving_part) | _smeared(gaps)
    return same | (is_part & bodies[:, None])


def _within_a_body(gaps: Array, parameters: Array, may_be_car: Array, scale: Scale) -> Array:
    """Whether each echo lies within a body's length of each lead, along the range and across it."""
    lengths = np.where(may_be_car, CAR_M, WALKER_M) / scale.metres
    barely_moves = abs(parameters[:, [SPEED]]) * abs(scale.mps) < _SLOWEST_WALKER_MPS
    lengths = np.where(barely_moves, np.minimum(lengths, PAIRED_BINS), lengths)
    same_beam = np.maximum(gaps[..., ELEVATION], gaps[..., ANGLE]) < 0.5
    sines = np.maximum(gaps[..., ELEVATION] * scale.rise, gaps[..., ANGLE] * scale.sine)
    sideways = sines * abs(parameters[:, [RANGE]])
    return np.asarray((gaps[..., RANGE] < lengths) & same_beam & (sideways < lengths))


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
    same_place = np.delete(gaps, SPEED, axis=2).max(axis=2) < _ONE_PLACE
    linked = same_place & (gaps[..., SPEED] < _NEXT_BINS)
    if linked.sum(1).max() > 2:
        for _ in range(len(gaps).bit_length()):  # each product doubles how far the links reach
            linked = linked @ linked
    return np.asarray(linked & (linked.sum(1) > 2))


def _joined(fit: Fit, members: Array, places: Places, moving: Array) -> Cluster:
    """A body lies at its first strong path. `members` begin with the strongest."""
    lead = members[0]
    totals = places.totals[members]
    if fit.echoes.antenna[lead] != ALL_ANTENNAS:
        return Cluster(members, places.parameters[lead], places.deviations[lead], float(totals.mean()), moves=False)
    if len(members) == 1:
        return _alone(places, lead, bool(moving[lead]))
    gaps = places.parameters[members] - places.parameters[lead]
    gaps[:, RANGE] = wrapped(gaps[:, RANGE], fit.cube.sampling.n)
    powers = places.powers[members]
    first = _first_strong(gaps, powers, places.parameters[lead, SPEED])
    from_first = gaps - gaps[first]
    parameters = places.parameters[members[first]]
    deviation = places.deviations[members[first]]

    counted = places.alone[members]  # the sums that a peak is read from hold the weaker peaks round it
    total = float(totals @ counted)
    unresolved = (abs(from_first) < 1).all(axis=1) & ~places.at_peak[members]
    if unresolved[first] and unresolved.sum() > 1:
        centre, deviation, their_power = _centre(fit, members[unresolved], gaps[unresolved], places.noise[lead])
        parameters = places.parameters[lead] + centre
        total = their_power + float(totals @ (counted & ~unresolved))
    total = max(total, float(totals.max(where=~counted, initial=0)))

    limbs = (abs(from_first[:, RANGE]) < _NEXT_BINS) & ~unresolved & (powers > _LIMB_SEEN * powers[first])
    limbs[first] = True
    if limbs.sum() > 1:
        shift, variance = _shared_motion(from_first[limbs], powers[limbs])
        parameters = parameters + shift
        deviation = np.sqrt(deviation**2 + variance)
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
