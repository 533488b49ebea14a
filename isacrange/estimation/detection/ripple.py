"""An instrument's ripple gives every echo the same weak *paired echoes* to each side (Wheeler, 1939).

They are the even part of the strongest echo's spread. Weaker echoes inherit that part, and need not prove it.
"""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.covariance.spread_shape import EVEN_BINS
from isacrange.estimation.model.cube import RANGE, apart, at_ranges
from isacrange.estimation.model.fit import Fit

_WIDE_BINS = 3.0
_RINGING = 2.0  # times the threshold


def shown_by(fit: Fit, spreads: Sequence[Spread], *, rippled: bool) -> Array | None:
    """The heights of the ripple's steps, if the first of the `spreads` is that of the strongest still echo.

    Unless the instrument is known to be `rippled`, that must be the direct path, before which nothing else can come.
    """
    if not spreads or len(fit.cube.sampling.times) > 1:
        return None
    n = fit.cube.sampling.n
    strongest = fit.echoes.ranges[fit.echoes.powers.argmax()]
    holds_strongest = (apart(spreads[0].cores[:, RANGE], strongest, n) < 1).any()
    if holds_strongest and (rippled or apart(strongest, 0, n) < 1):
        return spreads[0].ripple
    return None


def reach(fit: Fit, heights: Array, strength: float, place: float) -> float:
    """How many bins to each side of an echo of this power the ripple rises over the noise and the clutter."""
    not_fitted = 1 - np.sinc(EVEN_BINS / 2) ** 2  # the echo's own gain takes the rest
    energies = heights * strength * fit.cube.sampling.weight * not_fitted
    floor = fit.covariance.noise * (1 + at_ranges(fit.covariance.cnr, np.array(place)))
    widths = np.maximum(2 * EVEN_BINS, 1)
    return float(EVEN_BINS[energies > floor * widths].max(initial=0))


def boxes(fit: Fit, *, rippled: bool) -> list[Array]:
    """Round each other echo that is strong enough to show the ripple of the strongest."""
    spreads = fit.covariance.each_spread
    heights = shown_by(fit, spreads, rippled=rippled)
    if heights is None:
        return []
    with_strongest = {index for index, spread, _ in fit.holders if spread is spreads[0]}
    round_echoes = []
    for index, (place, strength) in enumerate(zip(fit.echoes.ranges, fit.echoes.powers, strict=True)):
        bins = reach(fit, heights, strength, place)
        if bins and index not in with_strongest:
            round_echoes.append(np.array([[0, place - bins], [0, place + bins]]))
    return round_echoes


def is_ringing(fit: Fit, thresholds: Array, *, rippled: bool) -> Array:
    """Whether each echo barely passes, beside a wide ripple. That goes on under the noise, and lifts its peaks."""
    heights = shown_by(fit, fit.covariance.each_spread, rippled=rippled)
    powers = fit.echoes.powers
    strongest = fit.echoes.ranges[powers.argmax()]
    if heights is None or reach(fit, heights, powers.max(), strongest) < _WIDE_BINS:
        return np.zeros(len(powers), bool)
    is_near = apart(fit.echoes.ranges, strongest, fit.cube.sampling.n) < EVEN_BINS[-1]
    return np.asarray(is_near & (fit.statistics() < _RINGING * thresholds))
