"""Measuring an instrument's ripple, by maximum likelihood, on the paired echoes of the strongest echo."""

import numpy as np

from isacrange.arrays import Array, power, steering
from isacrange.estimation.covariance.parts import Part
from isacrange.estimation.covariance.whitening import HIGHEST_RIPPLE, Ripple
from isacrange.estimation.model.cube import Echoes, Sampling, on_half_bins

DECAYS_BINS = (0.15, 0.3, 0.6, 1.2)
"""From a gentle droop to a ripple of several periods across the band."""
_HEIGHTS = HIGHEST_RIPPLE * 10 ** -np.arange(0, 10, 0.2)
_REACH = np.arange(-24, 25)  # half bins


def likeliest_ripple(
    residual: Array, echoes: Echoes, sampling: Sampling, clutter: tuple[Part, ...], noise: float, least_decay: float
) -> Ripple:
    """The ripple that best explains `residual`, which is what the echoes leave: rows of N tones with white noise."""
    near = (round(2 * echoes.ranges[echoes.powers.argmax()]) + _REACH[: 2 * sampling.n]) % (2 * sampling.n)
    root, gram = sampling.root, sampling.kernel[near[:, None] - near]
    for part in clutter:
        turn = np.exp(-2j * np.pi * near / 2 * -sampling.frequencies[0])[:, None]  # as `on_half_bins` counts phase
        gram = on_half_bins(root * part.solve(root * turn * steering(near / 2, sampling.n)))[:, near].T
        residual = part.solve(residual)
    match, best, found = on_half_bins(root * residual)[:, near].T, 0.0, Ripple()
    for decay in DECAYS_BINS[int(np.searchsorted(DECAYS_BINS, least_decay)) :]:
        scale = np.sqrt(Ripple(1, decay).around(echoes, sampling, near / 2).sum(0) / (2 * sampling.weight * noise))
        values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        values = np.maximum(values, 1e-14 * values.max() + 1e-300)
        seen = power(vectors.conj().T @ (scale[:, None] * match)).mean(axis=1) / values / noise
        lifted = np.outer(_HEIGHTS, values)
        likelihood = (seen * lifted / (1 + lifted) - np.log1p(lifted)).sum(1)
        if likelihood.max() > best:
            best, found = likelihood.max(), Ripple(float(_HEIGHTS[likelihood.argmax()]), decay)
    return found
