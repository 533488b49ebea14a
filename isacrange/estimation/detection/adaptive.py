"""Which peaks are movers, where each time has errors of its own that many antennas and tones share.

Such errors are white in time, and so raise every speed alike, but nothing else is known of them. Each peak is therefore
tested against the covariance of the antennas at its own range (the generalised likelihood ratio of Kelly, 1986).
"""

import numpy as np

from isacrange.core.arrays import Array, divide, steering, wrapped
from isacrange.estimation.detection.scan import Limits, Peaks
from isacrange.estimation.detection.threshold import threshold_for
from isacrange.estimation.model.fit import Fit

_HARMONICS = np.array([1, 2, 3, 4, -1, -2, -3])
_STRONGEST_HARMONIC = np.array([1, 0.3, 0.1, 0.03, 0.03, 0.03, 0.01])  # of the mover's power
_EARLIEST_BINS = -2.5
_FLICKER = 20.0  # times the faintest mover: lamps flicker up to this, and show at opposite Doppler shifts alike


def own_movers(fit: Fit, peaks: Peaks, *, limits: Limits, pfa: float, least_energy: float) -> Array:
    """Whether each peak stands out, and is no product of a stronger mover."""
    sampling, echoes = fit.cube.sampling, peaks.echoes
    ranges = wrapped(echoes.ranges, sampling.n)
    wanted = (abs(echoes.speeds) < limits.fastest) & (peaks.energy > least_energy)
    mirrored = (abs(echoes.speeds[:, None] + echoes.speeds) < 0.5) & (peaks.energy > peaks.energy[:, None] / 3)
    wanted &= ~mirrored.any(axis=1) | (peaks.energy > _FLICKER * least_energy)
    wanted &= (ranges > _EARLIEST_BINS) & (ranges < sampling.n / 4)
    freedom = int(np.count_nonzero(sampling.in_time)) - fit.cube.channels - 1 - len(fit.echoes)
    if freedom < 2 or not wanted.any():
        return np.zeros(len(wanted), bool)
    threshold = threshold_for(
        pfa, min(2 * limits.fastest, sampling.speed_bins), sampling.n / 4, looks=fit.cube.channels, freedom=freedom
    )
    wanted[wanted] = _over_own_covariance(fit, echoes.speeds[wanted], ranges[wanted]) * freedom > threshold
    speeds, energy = np.r_[fit.echoes.speeds, echoes.speeds], np.r_[fit.test_statistic(), peaks.energy]
    kept = np.r_[np.ones(len(fit.echoes), bool), wanted]
    for index in np.flatnonzero(wanted) + len(fit.echoes):
        # Dividing each packet by its own gain mixes a mover with the still paths, and with itself.
        gaps = abs(wrapped(speeds[index] - np.outer(speeds[:index], _HARMONICS), sampling.speed_bins))
        weak = energy[index] <= np.outer(energy[:index], _STRONGEST_HARMONIC)
        kept[index] = not ((gaps < 1) & (weak | (_HARMONICS == 1)))[kept[:index]].any()
    return kept[len(fit.echoes) :]


def _over_own_covariance(fit: Fit, speeds: Array, ranges: Array) -> Array:
    """yᴴS⁻¹y, where y is each channel's part at that place, and S the scatter of all other speeds at that range."""
    sampling, residual = fit.cube.sampling, fit.whitened.residual
    root = np.sqrt(sampling.in_time)
    series = divide(residual.reshape(-1, *sampling.p.shape) @ steering(-ranges, sampling.n).T, root[:, None]).transpose(
        2, 0, 1
    )
    turns = np.exp(2j * np.pi * np.outer(speeds, sampling.times))
    turns = (turns - (turns @ sampling.in_time)[:, None]) * root
    part = series @ (turns.conj() / np.linalg.norm(turns, axis=1, keepdims=True))[..., None]
    scatter = series @ series.conj().swapaxes(1, 2) - part * part.conj().swapaxes(1, 2)
    scatter += 1e-9 * abs(part).max(axis=1, keepdims=True) ** 2 * np.eye(part.shape[1])
    return (part.conj() * np.linalg.solve(scatter, part)).real.sum((1, 2))
