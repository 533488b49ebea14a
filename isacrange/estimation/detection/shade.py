"""Which peaks lie in the *shade* of something far stronger. The search tries those as its spread first."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.detection.neighbours import LINK_BINS, RESOLVED_BINS, as_boxes, components, gaps_of_boxes
from isacrange.estimation.detection.scan import Peaks, Scan
from isacrange.estimation.model.cube import SPEED, Echoes
from isacrange.estimation.model.fit import Fit

AS_STRONG = 0.3
"""With this share of an echo's power, a peak beside it is no part of its spread."""
DISTINCT = 0.01
"""The same for two peaks of a frame's mean that are both new, and that the band resolves."""
_ALONE = 50.0  # times the energy round a peak


def shaded(fit: Fit, peaks: Peaks, scan: Scan) -> Array:
    """Whether each peak lies together with something far stronger, and has other paths all round it."""
    count = len(fit.echoes)
    if count + len(peaks.energy) < 2:
        return np.zeros(len(peaks.energy), bool)
    labels = _groups(fit, peaks.echoes)
    together = labels[count:, None] == labels
    energies = fit.statistics() if count else np.zeros(0)
    strongest_echo = (together[:, :count] * energies).max(axis=1, initial=0)
    strongest_peak = (together[:, count:] * peaks.energy).max(axis=1)
    has_speeds = len(fit.cube.sampling.times) > 1
    share = AS_STRONG if has_speeds else DISTINCT
    is_weak = peaks.energy < np.maximum(AS_STRONG * strongest_echo, share * strongest_peak)
    if has_speeds and is_weak.any():
        is_weak &= peaks.energy < _ALONE * scan.surroundings(peaks.echoes)
    return np.asarray(is_weak | unresolved(fit, peaks))


def unresolved(fit: Fit, peaks: Peaks) -> Array:
    """Whether each peak lies within the main lobe of an echo."""
    gaps = fit.cube.sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)
    same_direction = (gaps[..., :SPEED] < RESOLVED_BINS / 2).all(axis=2)
    same_place = (gaps[..., SPEED:] < RESOLVED_BINS).all(axis=2)
    return np.asarray(np.any(same_direction & same_place, axis=1))


def _groups(fit: Fit, peaks: Echoes) -> Array:
    """A number for each of the fit's echoes, and then for each peak. Those that lie together share one."""
    points = as_boxes(fit.echoes + peaks)
    spreads = np.reshape([spread.box for spread in fit.covariance.each_spread], (-1, 2, 2))
    boxes = np.concatenate([points, spreads])
    return components(gaps_of_boxes(fit.cube.sampling, boxes, boxes).max(axis=2) < LINK_BINS)[: len(points)]
