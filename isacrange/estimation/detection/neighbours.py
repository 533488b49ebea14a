"""How near echoes, peaks and spreads lie to one another, in bins.

A *box* is an array of shape (2, 2): its lowest speed and range, and then its highest.
"""

import numpy as np

from isacrange.core.arrays import Array, gram_of, power, wrapped
from isacrange.estimation.model.cube import SPEED, Echoes, Sampling
from isacrange.estimation.model.fit import Fit

LINK_BINS = 3.0
"""Echoes further apart than this hardly affect each other's fit."""
RESOLVED_BINS = 1.5
"""From this far on, a tapered profile shows two echoes as two peaks."""
MERGED_BINS = 0.9
"""Two points that are nearer than this may only stand for one echo's spread."""
_SAME_BEAM = 0.3  # the correlation across the antennas under which they tell two echoes apart


def offsets(sampling: Sampling, places: Array, origin: Array) -> Array:
    """Of places given as speed and range, on axes that wrap. Echoes have more behind them than before them."""
    from_origin = places - origin
    from_origin[..., 1] = wrapped(from_origin[..., 1], sampling.n, sampling.n / 4)
    if len(sampling.times) > 1 and not sampling.has_gaps:
        from_origin[..., 0] = wrapped(from_origin[..., 0], sampling.speed_bins)
    return from_origin


def as_boxes(echoes: Echoes) -> Array:
    """A box of no size for each."""
    return np.repeat(echoes.parameters[:, None, SPEED:], 2, axis=1)


def gaps_of_boxes(sampling: Sampling, first: Array, second: Array) -> Array:
    """In speed and in range, shape (first, second, 2). A gap is negative where two boxes overlap."""
    our_middles = first.mean(axis=1)
    their_middles = second.mean(axis=1)
    our_halves = np.ptp(first, axis=1) / 2
    their_halves = np.ptp(second, axis=1) / 2
    onwards = offsets(sampling, our_middles[:, None], their_middles)
    back = offsets(sampling, their_middles, our_middles[:, None])
    return np.minimum(abs(onwards), abs(back)) - our_halves[:, None] - their_halves


def lie_in(sampling: Sampling, echoes: Echoes, box: Array, slack: float = 0.0) -> Array:
    """Whether each echo lies in the box, or within `slack` of it."""
    gaps = gaps_of_boxes(sampling, as_boxes(echoes), box[None])[:, 0]
    return np.asarray((gaps <= slack).all(axis=1))


def any_in_spread(fit: Fit, echoes: Echoes) -> bool:
    return any(lie_in(fit.cube.sampling, echoes, spread.box).any() for spread in fit.covariance.each_spread)


def gaps_between(fit: Fit) -> Array:
    """How many bins each two echoes lie apart in speed or range; infinite if the antennas tell them apart."""
    across = fit.atoms.across / np.sqrt(power(fit.atoms.across).sum(1, keepdims=True))
    gaps = fit.cube.sampling.apart(fit.echoes.parameters, fit.echoes.parameters)[..., SPEED:].max(-1)
    return np.where(abs(gram_of(across)) > _SAME_BEAM, gaps, np.inf)


def components(linked: Array) -> Array:
    """For each node of a graph, the first one that it is connected with."""
    labels = np.arange(len(linked))
    for _ in linked:
        lowest = np.where(linked, labels, len(labels)).min(axis=1)
        if (lowest == labels).all():
            break
        labels = lowest[lowest]
    return labels


def main_lobe(gaps: Array) -> Array:
    """The share of an echo's power that shows so many bins from it, without the sidelobes."""
    return np.sinc(gaps) ** 2 * (abs(gaps) < 1)
