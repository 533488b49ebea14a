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
    sampling = fit.cube.sampling
    speeds = peaks.echoes.speeds
    ranges = wrapped(peaks.echoes.ranges, sampling.n)
    has_mirror_image = (abs(speeds[:, None] + speeds) < 0.5) & (peaks.energy > peaks.energy[:, None] / 3)
    is_flicker = has_mirror_image.any(axis=1) & (peaks.energy <= _FLICKER * least_energy)
    is_indoors = (ranges > _EARLIEST_BINS) & (ranges < sampling.n / 4)
    wanted = (abs(speeds) < limits.fastest) & (peaks.energy > least_energy) & is_indoors & ~is_flicker
    freedom = int(np.count_nonzero(sampling.in_time)) - fit.cube.channels - 1 - len(fit.echoes)
    if freedom < 2 or not wanted.any():
        return np.zeros(len(wanted), bool)
    speed_bins = min(2 * limits.fastest, sampling.speed_bins)
    threshold = threshold_for(pfa, speed_bins, sampling.n / 4, looks=fit.cube.channels, freedom=freedom)
    wanted[wanted] = _over_own_covariance(fit, speeds[wanted], ranges[wanted]) * freedom > threshold
    return _without_harmonics(fit, peaks, wanted)


def _without_harmonics(fit: Fit, peaks: Peaks, wanted: Array) -> Array:
    """Dividing each packet by its own gain mixes a mover with the still paths, and with itself."""
    speeds = np.r_[fit.echoes.speeds, peaks.echoes.speeds]
    energies = np.r_[fit.test_statistic(), peaks.energy]
    kept = np.r_[np.ones(len(fit.echoes), bool), wanted]
    for index in np.flatnonzero(wanted) + len(fit.echoes):
        gaps = abs(wrapped(speeds[index] - np.outer(speeds[:index], _HARMONICS), fit.cube.sampling.speed_bins))
        is_weak_enough = energies[index] <= np.outer(energies[:index], _STRONGEST_HARMONIC)
        is_harmonic = (gaps < 1) & (is_weak_enough | (_HARMONICS == 1))
        kept[index] = not is_harmonic[kept[:index]].any()
    return kept[len(fit.echoes) :]


def _over_own_covariance(fit: Fit, speeds: Array, ranges: Array) -> Array:
    """yᴴS⁻¹y, where y is each channel's part at that place, and S the scatter of all other speeds at that range."""
    sampling = fit.cube.sampling
    root_weights = np.sqrt(sampling.in_time)
    residual = fit.whitened.residual.reshape(-1, *sampling.p.shape)
    at_ranges = divide(residual @ steering(-ranges, sampling.n).T, root_weights[:, None])
    series = at_ranges.transpose(2, 0, 1)  # peaks, channels, times
    waves = np.exp(2j * np.pi * np.outer(speeds, sampling.times))
    waves = (waves - (waves @ sampling.in_time)[:, None]) * root_weights
    part = series @ (waves.conj() / np.linalg.norm(waves, axis=1, keepdims=True))[..., None]
    scatter = series @ series.conj().swapaxes(1, 2) - part * part.conj().swapaxes(1, 2)
    scatter += 1e-9 * abs(part).max(axis=1, keepdims=True) ** 2 * np.eye(part.shape[1])
    return (part.conj() * np.linalg.solve(scatter, part)).real.sum((1, 2))
