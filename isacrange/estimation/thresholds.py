"""Noise levels, and the thresholds that give a stated false-alarm probability."""

import math

import numpy as np

from isacrange.arrays import Array, hann, power
from isacrange.estimation.fitting import Fit
from isacrange.estimation.model import Observation

_NEARBY_BINS = np.arange(-8, 9)
_RAISED = 2.5  # noise alone lifts the mean of 17 bins this far once in 10⁵


def threshold(pfa: float, delay_bins: float, doppler_bins: float = 0.0) -> float:
    """The energy, in noise variances, that noise's highest peak in a continuous search passes with chance `pfa`.

    From the expected number of excursions of a χ² field: Rice's formula along delay, the Euler characteristic over
    delay and Doppler.
    """
    expected = -math.log1p(-pfa)
    level = 10.0
    for _ in range(20):
        tries = 1 + (delay_bins + doppler_bins) * math.sqrt(math.pi * level / 3)
        tries += delay_bins * doppler_bins * math.pi / 6 * max(2 * level - 1, 0)
        level = max(math.log(tries / expected), 0.1)
    return level


def noise(fit: Fit) -> tuple[float, float]:
    """σ² and its degrees of freedom, from the residual, pooled with the scatter within blocks where they agree.

    They disagree on a real radio: distortion that repeats with the payload does not average out over frames.
    """
    sums = fit.observation.sums
    variance, freedom = fit.cost / fit.freedom, fit.freedom
    if sums.freedom and sums.scatter > 0:
        gap = abs(math.log(max(variance, 1e-300) * sums.freedom / sums.scatter))
        if gap < 3.5 * math.sqrt(1 / freedom + 1 / sums.freedom):
            variance, freedom = (fit.cost + sums.scatter) / (freedom + sums.freedom), freedom + sums.freedom
    return max(variance, fit.observation.noise_floor), freedom


def significance(fall: float, variance: float, freedom: float) -> float:
    """A fall in cost in the units of `threshold`, allowing for the error of an estimated noise level."""
    return freedom * math.log1p(max(fall, 0.0) / (variance * freedom))


def quiet_level(observation: Observation, residual: Array) -> float:
    """σ² from the quietest quarter of the tapered range profile, which echoes not yet fitted leave alone."""
    taper = hann(observation.subcarriers)
    profile = power(np.fft.fft(residual.sum(0) * taper)) / (observation.sums.p.sum(0) @ taper**2)
    quarter = len(profile) // 4
    return float(np.partition(profile, quarter)[quarter] / -math.log(0.75))


def nearby_levels(fit: Fit, variance: float) -> Array:
    """For each echo, `variance` or, where that is plainly higher, the residual's mean level at neighbouring delays."""
    observation = fit.observation
    shifted = (fit.rotation.conj() @ fit.residual) * fit.atoms.conj()
    bins = power(np.fft.fft(shifted)[:, _NEARBY_BINS % observation.subcarriers]) / observation.weight
    level = bins.mean(axis=1)
    return np.where(level > _RAISED * variance, level, variance)
