"""Noise that comes from one direction. Ports that a payload does not keep apart scatter each echo over all ranges."""

import math

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.estimation.model.fit import Fit

_MARGIN = 3.0  # a weak echo must outdo this many times the excess, since the scatter is no white noise


def drowned(fit: Fit, thresholds: Array) -> Array:
    """Whether each echo stays under its threshold, once that is raised by the noise at its speed in its own beam."""
    cube = fit.cube
    sampling = fit.cube.sampling
    heights = fit.statistics() / thresholds
    is_weak = heights < cube.channels  # no beam holds more than all of the noise
    is_drowned = np.zeros(len(fit.echoes), bool)
    if cube.channels == 1 or not is_weak.any():
        return is_drowned
    weak = fit.echoes[is_weak]
    beams = fit.beams[is_weak]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-300
    without_strong = fit.atoms.residual(fit.echoes.gains * ~is_weak[:, None], fit.covariance.noise)
    residual = fit.covariance.whiten(without_strong).residual.reshape(cube.channels, *sampling.p.shape)
    in_time = np.exp(-2j * np.pi * np.outer(weak.speeds, sampling.times)).astype(residual.dtype)
    sums = np.einsum("ec,cen->en", beams.conj(), in_time @ residual)
    profiles = power(np.fft.ifft(sums, norm="forward")) / sampling.weight
    levels = np.median(profiles, axis=1) / (math.log(2) * fit.covariance.noise)
    by_chance = 1 + 1.44 / math.sqrt(sampling.n)  # one standard deviation of such a median
    is_drowned[is_weak] = heights[is_weak] < 1 + _MARGIN * (levels - by_chance)
    return is_drowned
