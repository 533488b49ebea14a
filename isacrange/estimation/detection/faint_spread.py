"""A mover's spread that is too faint to hide or to invent any other echo. It is left in the residual.

Most cars and walkers have such a one. It needs no covariance, and counts only towards the mover's own error bars.
"""

import math

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.detection.clustering import PAIRED, PAIRED_BINS
from isacrange.estimation.detection.scan import Peaks, Scan
from isacrange.estimation.model.cube import RANGE, SPEED
from isacrange.estimation.model.fit import Fit

_MAIN_LOBE_BINS = 1.15  # a slope or a bend across an echo peaks this near to it
_SHARE = 0.1  # of an echo's energy: more than a car of half a bin leaves of itself there
_SIDELOBE_BINS = 1.6
_SIDELOBE_SHARE = 0.02
_LOUDEST = 1000.0  # noise variances; the sidelobes of a louder peak would pass for movers
_PROOF = 8.0  # standard deviations of the noise's energy
_PROOF_IF_REAL = 0.7
_PULL = 5.0  # times the energy that is left beside an echo: the most of it went into the fit
_SIDEWAYS = 0.01  # of that, the share that turns its direction


def stand_apart(fit: Fit, peaks: Peaks) -> Array:
    """Whether each peak is no part of a faint spread."""
    if not len(fit.echoes):
        return np.ones(len(peaks.energy), bool)
    gaps = fit.cube.sampling.apart(peaks.echoes.parameters, fit.echoes.parameters)
    behind = gaps[..., RANGE]
    in_main_lobe = (behind < _MAIN_LOBE_BINS) & (gaps[..., :SPEED].max(axis=2) < 0.5)
    shares = np.select([in_main_lobe, behind < _SIDELOBE_BINS, behind < PAIRED_BINS], [_SHARE, _SIDELOBE_SHARE, PAIRED])
    most = np.minimum(shares * fit.test_statistic(), _LOUDEST * fit.covariance.noise)
    # A canceller's notch pushes the peaks of a slow echo outwards.
    reach = np.where(abs(fit.echoes.speeds) < 1, _MAIN_LOBE_BINS + 1, _MAIN_LOBE_BINS)
    belongs = (gaps[..., SPEED] < reach) & (peaks.energy[:, None] < most)
    return np.asarray(~belongs.any(axis=1))


def variances(fit: Fit, scan: Scan, *, real: bool) -> Array:
    """What each echo's faint spread adds to the noise under it, shape (echoes, AXES).

    What is left a bin to each side is a sample of what has pulled the echo along that axis. A `real` mover is hardly
    ever a point, so it needs little proof.
    """
    beside = scan.round_about(fit.echoes, np.array([-2, 0, 2]))
    in_speed = beside[:, 0, 1] + beside[:, 2, 1]
    in_range = beside[:, 1, 0] + beside[:, 1, 2]
    cells = 2 * fit.cube.channels
    proof = _PROOF_IF_REAL if real else _PROOF
    by_chance = (cells + proof * math.sqrt(cells)) * scan.noise_at(fit.echoes)
    pulls = _PULL * np.maximum(np.c_[in_speed, in_range] - by_chance[:, None], 0)
    sideways = _SIDEWAYS * pulls.sum(axis=1)
    return np.c_[sideways, sideways, pulls]
