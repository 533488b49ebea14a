"""The region of speed and range that each body's spread has to cover, and the echoes within it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.detection.neighbours import LINK_BINS, as_boxes, components, gaps_of_boxes, offsets
from isacrange.estimation.model.cube import SPEED, Echoes, Sampling, at_ranges
from isacrange.estimation.model.fit import Fit

_TOWERS = 1000.0  # times the clutter under an echo, from which it can show a spread of its own
_AS_THE_STRONGEST = 0.25
_WIDEST = np.array([[-8.0, -16.0], [8.0, 64.0]])  # a box round a body's strongest echo
_ROOM_BINS = 0.75  # beyond the outermost peak
_ROOM_SHARE = 0.2  # and this share of its distance more, since a tail goes on under the noise
_ONE_SPEED_BINS = 0.6
_OVERLAP_BINS = 2.0  # in speed, from which two spreads become one
_AHEAD_BINS = 1.5


@dataclass(frozen=True)
class Region:
    members: Array
    """Indices of the fit's echoes, the strongest first."""
    box: Array
    before: list[int]
    """The indices of the boxes that it takes the place of: those of the fit's spreads, and then any others."""
    has_peaks: bool


def may_spread(fit: Fit) -> Array:
    """Dense clutter has a covariance of its own. In it, only the strongest echoes can show a spread as well."""
    cnr = at_ranges(fit.covariance.cnr, fit.echoes.ranges)
    energies = fit.echoes.powers * fit.cube.sampling.weight
    towers = energies > _TOWERS * cnr * fit.covariance.noise
    leads = energies > _AS_THE_STRONGEST * energies.max(initial=0)
    return np.asarray(fit.held | (cnr < 1) | towers | leads)


def regions_of(fit: Fit, peaks: Echoes, more_boxes: Sequence[Array]) -> list[Region]:
    """One for each body that has any of the `peaks`, a spread, or one of the boxes. The strongest comes first."""
    sampling = fit.cube.sampling
    order = np.argsort(-fit.statistics())
    order = order[may_spread(fit)[order]]
    count = len(order)
    if not count:
        return []
    old_boxes = np.reshape([*(spread.box for spread in fit.covariance.each_spread), *more_boxes], (-1, 2, 2))
    boxes = np.concatenate([as_boxes(fit.echoes[order]), old_boxes])
    bodies = _bodies(sampling, boxes, count)
    owners = _owners(sampling, boxes, bodies, peaks)
    regions = []
    for body in np.unique(bodies[:count]).tolist():
        before = np.flatnonzero(bodies[count:] == body).tolist()
        if before or body in owners:
            members = order[bodies[:count] == body]
            box, inside = _box_round(sampling, fit.echoes[members], peaks[owners == body], old_boxes[before])
            regions.append(Region(members[inside], box, before, body in owners))
    return regions


def _bodies(sampling: Sampling, boxes: Array, count: int) -> Array:
    """A number for each box, of which the first `count` are echoes.

    A body's echoes follow one another in range at about one speed, or lie within its spread.
    """
    gaps = gaps_of_boxes(sampling, boxes, boxes)
    linked = gaps[..., 1] < LINK_BINS
    if len(sampling.times) > 1:
        reach = np.zeros(linked.shape)
        reach[:count, :count] = _ONE_SPEED_BINS
        reach[count:, count:] = -_OVERLAP_BINS
        linked &= gaps[..., 0] < reach
    np.fill_diagonal(linked, True)
    return components(linked)


def _owners(sampling: Sampling, boxes: Array, bodies: Array, peaks: Echoes) -> Array:
    """Each peak's body: the nearest, or else the one that a chain of peaks leads to. Without any, it is -1."""
    points = as_boxes(peaks)
    gaps = gaps_of_boxes(sampling, points, boxes).max(axis=2)
    fronts = np.c_[boxes[:, :, 0].mean(axis=1), boxes[:, 0, 1]]
    from_front = offsets(sampling, points[:, :1], fronts)
    comes_first = (from_front[..., 1] < -_AHEAD_BINS) & (abs(from_front[..., 0]) > _ONE_SPEED_BINS)
    gaps[comes_first] = np.inf  # no path comes before its echo
    owners = np.where(gaps.min(axis=1) < LINK_BINS, bodies[gaps.argmin(axis=1)], -1)
    chains = components(gaps_of_boxes(sampling, points, points).max(axis=2) < LINK_BINS)
    for index in np.flatnonzero(owners < 0):
        reached = owners[(chains == chains[index]) & (owners >= 0)]
        if len(reached):
            owners[index] = reached[0]
    return owners


def _box_round(sampling: Sampling, echoes: Echoes, peaks: Echoes, old_boxes: Array) -> tuple[Array, Array]:
    """The box that holds all of these, as far as a spread can reach; and whether each echo lies within it."""
    origin = echoes.parameters[0, SPEED:]
    cores = offsets(sampling, echoes.parameters[:, SPEED:], origin)
    paths = offsets(sampling, peaks.parameters[:, SPEED:], origin)
    outwards = paths * (1 + _ROOM_SHARE)
    places = np.concatenate([cores, paths, outwards])
    corners = [places - _ROOM_BINS, places + _ROOM_BINS]
    for old in old_boxes:
        middle = old.mean(axis=0)
        corners.append(old - middle + offsets(sampling, middle, origin))
    every_corner = np.concatenate(corners)
    box = np.clip([every_corner.min(axis=0), every_corner.max(axis=0)], _WIDEST[0], _WIDEST[1])
    box[1, 1] = min(box[1, 1], box[0, 1] + sampling.n - 0.5)
    if len(sampling.times) == 1:
        box[:, 0] = 0
    inside = ((cores >= box[0]) & (cores <= box[1])).all(axis=1)
    return box + origin, inside
