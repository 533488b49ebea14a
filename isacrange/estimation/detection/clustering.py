"""Clustering: a car or a walker returns several echoes, and those that travel together are one target."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, wrapped
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.instruments import Instrument
from isacrange.estimation.model.cube import ALL_ANTENNAS, RANGE, SPEED, Cube, Sampling
from isacrange.estimation.model.fit import Fit

CAR_M, WALKER_M = 5.0, 1.0
LIMB_MPS = 2.5
"""How much faster or slower than a walker's body its limbs move. A faster body may be a car."""
_SLOWEST_WALKER_MPS = 0.1
_ONE_PLACE, _NEXT_BINS = 0.2, 2.0
_LIMB = 0.5  # a limb returns less than half of the body's power
_AT_REST = 0.1  # and the foot that is down, less than this
PAIRED, PAIRED_BINS = 0.005, 3.5
"""The share of a mover's power that 2 dB of ripple, or the antennas' errors, put beside it; and how far away."""
_EDGES = 1.5  # the amplitude of a body's Doppler sidelobes: at most this times its width, over their distance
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


def clusters_of(
    fit: Fit, noise: Array, scale: Scale, instrument: Instrument, apart_from: int | None = None
) -> list[Cluster]:
    """The fit's echoes in groups, each around its strongest. `noise` is the variance for each echo and axis.

    The echoes from index `apart_from` on each stay alone.
    """
    echoes, count, drift = fit.echoes, len(fit.echoes), instrument.drift_bins
    if not count:
        return []
    deviation, powers = fit.deviations(noise), echoes.powers
    moving = _moving(fit, deviation[:, SPEED], drift)
    bodies, blur = (
        moving | (CANCELLER in fit.covariance.parts),
        instrument.blur_bins * (CANCELLER in fit.covariance.parts),
    )
    # A body's echoes may have large gains that cancel, so each counts by no more than what it adds to their sum.
    added = 4 * fit.test_statistic() / (fit.cube.channels * fit.cube.sampling.weight)
    parameters, strength, spread = (
        echoes.parameters,
        np.where(bodies, np.minimum(powers, added), powers),
        np.hypot(deviation, [0, 0, 0, blur]),
    )
    found = [Cluster(np.array([k]), parameters[k], deviation[k], powers[k], bool(moving[k])) for k in range(count)]
    free = np.arange(count) < (count if apart_from is None else apart_from)
    leakage = echoes.antenna != ALL_ANTENNAS
    # Groups are linked once more, since a body may be strong only as a whole.
    for _ in range(2):
        leads = np.array([each.members[0] for each in found])
        links = _linked(fit.cube.sampling, parameters, spread, strength, bodies[leads], scale)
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
                groups.append(_joined(fit, members, deviation, noise, moving) if len(parts) else found[lead])
        found, strength = groups, np.array([each.power for each in groups])
        parameters, spread = np.array([each.parameters for each in found]), np.array([each.deviation for each in found])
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
    """Whether each echo moves: its speed is sure or, though that is unsure, it plainly changes across the frame."""
    free, count, speeds = fit.cube.sampling.free, len(fit.echoes), abs(fit.echoes.speeds)
    if SPEED not in free:
        return np.zeros(count, bool)
    slopes = fit.gram.diagonal()[count * (1 + free.index(SPEED)) :][:count].real
    change = slopes * speeds**2 * fit.echoes.powers * fit.cube.looks / fit.covariance.noise
    return (speeds > _SIGNIFICANT * np.hypot(deviation, drift)) | ((speeds > _CREEPING_BINS) & (change > _CHANGES))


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


def _smeared(gaps: Array) -> Array:
    """A point that speeds up is drawn as a row of three or more echoes at one place, each next to another in speed."""
    linked = (np.delete(gaps, SPEED, axis=2).max(axis=2) < _ONE_PLACE) & (gaps[..., SPEED] < _NEXT_BINS)
    for _ in range(len(gaps).bit_length() if linked.sum(1).max() > 2 else 0):
        linked = linked @ linked
    return np.asarray(linked & (linked.sum(1) > 2))


def _joined(fit: Fit, members: Array, deviation: Array, noises: Array, moving: Array) -> Cluster:
    """The centre and the width of the members' summed echo, which hold even where the members themselves are unsure."""
    echoes, deviation, noise = fit.echoes[members], deviation[members], noises[members[0]]
    if echoes.antenna[0] != ALL_ANTENNAS:
        return Cluster(members, echoes.parameters[0], deviation[0], float(echoes.powers.mean()), False)
    gaps = echoes.parameters - echoes.parameters[0]
    gaps[:, RANGE] = wrapped(gaps[:, RANGE], fit.cube.sampling.n)
    products = (fit.gram[np.ix_(members, members)] * (echoes.gains.conj() @ echoes.gains.T)).real
    energy = max(products.sum(), noise.max())
    centre = np.clip(products.sum(0) @ gaps / energy, gaps.min(0) - 0.5, gaps.max(0) + 0.5)
    # The parts' phases change from frame to frame, and move the centre by about the body's width. This is *glint*.
    glint = abs(np.einsum("ka,kl,la->a", gaps - centre, products, gaps - centre)) / energy
    alone = lone_peak(fit.cube, echoes.parameters[0] + centre, energy, noise)
    spread = np.sqrt(np.minimum(glint, np.ptp(gaps, axis=0) ** 2 + 0.25) + alone.deviation**2)
    main = members[echoes.powers >= PAIRED * echoes.powers.max()]
    strength = energy / np.median(abs(fit.gram.diagonal()[main])) / fit.cube.looks
    strong = np.flatnonzero(echoes.powers > min(PAIRED * strength, echoes.powers.max() / 2))
    ends = strong[[gaps[strong, RANGE].argmin(), gaps[strong, RANGE].argmax()]]
    length = float(np.ptp(gaps[ends, RANGE]))
    extent = length if length > 3 * np.hypot(*deviation[ends, RANGE]) else None
    return Cluster(members, alone.parameters, spread, float(strength), bool(moving[members].any()), extent)
