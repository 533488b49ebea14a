"""A spread may be a few points that lie close together, or may hide one. Points are tried, and must describe it better.

A point takes one and a half complex numbers, and a bin holds one. So a dense row of points draws any spread, in about
as many nats as the spread takes itself. What tells true points apart is that the band resolves them. So points that
crowd pay a price, in nats of description length.
"""

import math
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, bridge, divide, steering, wrapped
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.detection.neighbours import LINK_BINS, MERGED_BINS, RESOLVED_BINS, gaps_between, lie_in
from isacrange.estimation.detection.nomp import Search
from isacrange.estimation.model.cube import RANGE, Echoes
from isacrange.estimation.model.fit import Budget, Fit, refine
from isacrange.estimation.pencil.loewner import lags_between, pencil, profile_bins
from isacrange.waveform.timing import STRONG_SHARE

_WORK = 4000
_WORK_IF_MOVING = 2000
_CHARGE = 250  # of the search's own work, for each try; a fixed sum, so that a failed try leaves no trace
_MOST_POINTS = 12
_MOST_BY_PENCIL = 7
_MOST_FREEDOM = 24.0  # a spread that explains more numbers is no few points
_ONE_SIDED = 0.003  # of an echo's power; with less behind it, it has no neighbour

_DOUBT = 3.0  # nats by which points may be worse, and still win
_NEIGHBOUR_PRICE = 4.0
_HOPELESS = 30.0
_CROWDING = 40.0
_ROW_BINS = 2.25  # points this near to another make a row
_FREE_ROW = 3  # and so many of them cost nothing
_PENCILS_MARGIN_BINS = 16

_EARLY_BINS = 0.15  # an echo this far before zero delay is not there through noise or a radio's own group delay
_EARLIEST_BINS = 16.0
_EARLY_PATH_PRICE = 10.0
_EARLY_PRICE = 1000.0


def resolved(search: Search, fit: Fit, price: float) -> Fit:
    """With points in place of each spread, or a second one within it, where they are better.

    `price` is the instrument's.
    """
    for box in [spread.box for spread in fit.covariance.each_spread]:
        points = _as_points(search, fit, box, price)
        if points:
            fit = search.settled(search.measured(points))
            continue
        pair = _with_neighbour(search, fit, box, price)
        if pair:
            fit = search.prune(pair)
    return fit


def _as_points(search: Search, fit: Fit, box: Array, price: float) -> Fit | None:
    """With points alone in the box."""
    spreads = _spreads_in(fit, box)
    if not spreads or fit.budget.spent or any(spread.inherited for spread in spreads):
        return None
    if sum(spread.freedom for spread in spreads) > _MOST_FREEDOM:
        return None
    local = replace(
        search,
        measure_covariance=lambda same: same,
        wanted=lambda _, peaks: _inside(fit, peaks.echoes, box),
        most=min(len(fit.echoes) + _MOST_POINTS, search.most),
        spreads=False,
        hopeless=lambda points: _are_hopeless(points, fit, box, price),
    )
    budget = Budget(_WORK if spreads[0].stands_still else _WORK_IF_MOVING)
    points = local.settled(refine(fit.without(spreads, fit.echoes, budget)))
    is_one_channel = fit.cube.b.size == fit.cube.sampling.n
    if is_one_channel and not price and not _are_better(points, fit, box, price):
        points = _from_pencil(local, points, box)
    fit.budget.passes -= _CHARGE
    points.budget = fit.budget
    return points if _are_better(points, fit, box, price) else None


def _are_hopeless(points: Fit, fit: Fit, box: Array, price: float) -> bool:
    """Still points that crowd may yet be sorted out by a pencil. Moving ones cannot."""
    if len(fit.cube.sampling.times) > 1 and crowding(points, price, box) > _HOPELESS:
        return True
    return _added_earliness(points, fit) > _HOPELESS


def _are_better(points: Fit, fit: Fit, box: Array, price: float) -> bool:
    # A description of the points need not say where on the whole axis they lie.
    known = (len(points.echoes) - len(fit.echoes)) * math.log(fit.cube.sampling.n / LINK_BINS)
    gain = fit.description_length() - points.description_length() + known
    return gain + _DOUBT > crowding(points, price, box) + _added_earliness(points, fit)


def _from_pencil(search: Search, points: Fit, box: Array) -> Fit:
    """Points that are added one by one can end in pairs that cancel. A matrix pencil places them all at once."""
    inside = _inside(points, points.echoes, box)
    members = np.flatnonzero(inside)
    points.budget.passes = _WORK
    starts = []
    for count in range(max(len(members) - 3, 3), min(len(members), _MOST_BY_PENCIL) + 1):
        ranges = _pencil_of_echoes(points, members, count)
        if ranges is not None:
            starts.append(points.at(points.echoes[~inside] + Echoes.still_at(ranges)))
    if not starts:
        return points
    return search.settled(refine(min(starts, key=Fit.description_length)))


def _with_neighbour(search: Search, fit: Fit, box: Array, price: float) -> Fit | None:
    """With a second point within the main lobe of a lone still echo, such as a wall just behind the leakage."""
    spreads = _spreads_in(fit, box)
    inside = _inside(fit, fit.echoes, box)
    if len(spreads) != 1 or np.count_nonzero(inside) != 1 or fit.budget.spent:
        return None
    spread = spreads[0]
    just_behind = spread.by_range.sided[0] @ (spread.by_range.gaps(0) < RESOLVED_BINS)
    if not spread.stands_still or just_behind < _ONE_SIDED * spread.powers.max():
        return None
    behind = Echoes.at(fit.echoes.parameters[inside], fit.cube.looks)
    behind.parameters[:, RANGE] += 1
    pair = refine(fit.without(spreads, fit.echoes + behind, fit.budget))
    trial = search.measured(pair, boxes=[box])
    if trial.description_length() > fit.description_length():
        return None
    trial = search.measured(search.refined(trial))
    gain = fit.description_length() - trial.description_length()
    if gain > _NEIGHBOUR_PRICE + crowding(trial, price, box) + _added_earliness(trial, fit):
        return trial
    return None


def crowding(fit: Fit, price: float, box: Array | None = None) -> float:
    """The nats that points cost for lying closer than the band resolves. A longer row of them costs more."""
    if not len(fit.echoes):
        return 0.0
    inside = np.ones(len(fit.echoes), bool) if box is None else _inside(fit, fit.echoes, box)
    gaps = gaps_between(fit)[np.ix_(inside, inside)]
    pairs = gaps[np.triu_indices(len(gaps), 1)]
    closest = pairs.min(initial=np.inf)
    in_row = int(np.count_nonzero((gaps < _ROW_BINS).sum(axis=1) > 1))
    surplus = max(in_row - _FREE_ROW, 0)
    nats = price * (surplus + np.maximum(RESOLVED_BINS - pairs, 0).sum())
    nats += _CROWDING * surplus * max(MERGED_BINS - closest, 0) ** 2
    return float(nats)


def _added_earliness(trial: Fit, fit: Fit) -> float:
    return max(_earliness(trial) - _earliness(fit), 0.0)


def _earliness(fit: Fit) -> float:
    """The nats that echoes cost for coming just before a direct path at zero delay, where nothing can arrive.

    One strong one may be the direct path itself, if a later one pulled the lock.
    """
    ranges = wrapped(fit.echoes.ranges, fit.cube.sampling.n)
    powers = fit.echoes.powers
    if not (abs(ranges) < 1).any():
        return 0.0
    early = np.flatnonzero((ranges < -_EARLY_BINS) & (ranges > -_EARLIEST_BINS))
    is_strong = powers > STRONG_SHARE * powers.max()
    if len(early) == 1 and is_strong[early[0]] and ranges[early[0]] > -LINK_BINS:
        return _EARLY_PATH_PRICE
    return _EARLY_PRICE * len(early)


def _spreads_in(fit: Fit, box: Array) -> list[Spread]:
    return [spread for spread in fit.covariance.each_spread if _inside(fit, Echoes.at(spread.cores[0]), box)[0]]


def _inside(fit: Fit, echoes: Echoes, box: Array) -> Array:
    return lie_in(fit.cube.sampling, echoes, box, slack=1.0)


def _pencil_of_echoes(fit: Fit, members: Array, count: int) -> Array | None:
    """The delays that the pencil finds on the bins around some echoes of one antenna, once all others are taken out."""
    weights = fit.cube.sampling.in_tones
    n = fit.cube.sampling.n
    echoes = fit.echoes[members]
    delays = wrapped(echoes.ranges, n, echoes.ranges[0])
    margin = min(_PENCILS_MARGIN_BINS, n // 3)
    lags = lags_between(delays.min() - margin, delays.max() + margin, n)
    if 2 * count > len(lags):
        return None
    residual = bridge(divide(fit.whitened.residual[0, 0].sum(0), weights), weights)
    response = echoes.gains[:, 0] @ steering(echoes.ranges, n) + residual
    return pencil(profile_bins(response, lags), lags, n, count)
