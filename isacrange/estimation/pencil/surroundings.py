"""What is left near each pole. In clutter that is far more than the window's mean, and it sets the error bars."""

import math

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.estimation.model.cube import chains
from isacrange.estimation.pencil.poles import Poles, Window

_REACH_BINS = 8.0
_RAISED = 8.0  # over the window's quietest bins
_CROWD = 8  # poles within reach of one; with two bins for each, they can draw anything
_SURE_CROWD = 10  # a smaller one may be as many points, unless one of its poles is damped
_LINK_BINS = 4.0  # clutter fades, so shorter gaps between poles do not end it
_TOWERS = 10.0  # times the median energy of a crowd's poles


def in_clutter(window: Window, poles: Poles, damped: Array, threshold: float) -> tuple[Array, Array]:
    """The clutter's variance on one bin near each pole, or 0; and whether each pole is only a peak of that clutter.

    The pencil either leaves clutter in its residual, or draws it with a crowd of poles.
    """
    delays = poles.delays.real
    energies = power(poles.gains).mean(axis=1) * power(poles.columns).sum(axis=0)
    near_bins = abs(window.lags - delays[:, None]) < _REACH_BINS
    left = power(poles.residual).mean(axis=1)
    quiet = np.quantile(left, 0.25) / -math.log(0.75)
    levels = _levels(left, near_bins)
    levels[levels <= _RAISED * quiet] = 0
    draws_clutter = np.zeros(len(delays), bool)
    for crowd in _crowds(delays, damped, window.n):
        is_weak = np.zeros(len(delays), bool)
        is_weak[crowd] = energies[crowd] < _TOWERS * np.median(energies[crowd])
        echoes = poles.columns[:, ~is_weak]
        clutter = power(window.bins - echoes @ np.linalg.lstsq(echoes, window.bins)[0]).mean(axis=1)
        inside = (window.lags > delays[crowd].min() - 1) & (window.lags < delays[crowd].max() + 1)
        levels[crowd] = _levels(clutter, near_bins[crowd] & inside)
        draws_clutter |= is_weak
    return levels, draws_clutter | (energies < threshold * levels)


def _crowds(delays: Array, damped: Array, subcarriers: int) -> list[Array]:
    """The indices of each unbroken row of poles that is too dense, somewhere, to be as many echoes."""
    neighbours = np.count_nonzero(abs(delays[:, None] - delays) < _REACH_BINS, axis=1)
    if neighbours.max() < _CROWD:
        return []
    found = []
    for row in chains(delays, subcarriers, _LINK_BINS):
        least = _CROWD if damped[row].any() else _SURE_CROWD
        if min(neighbours[row].max(), len(row)) >= least:
            found.append(row)
    return found


def _levels(left: Array, near_bins: Array) -> Array:
    """From the median, which another echo hardly raises."""
    return np.array([np.median(left[near]) if near.any() else 0.0 for near in near_bins]) / math.log(2)
