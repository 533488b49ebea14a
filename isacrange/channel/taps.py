"""What stands still, as one FIR filter for each antenna and port."""

from dataclasses import dataclass

import numpy as np

from isacrange.channel.frame import FrameModel
from isacrange.core.arrays import Array, bridge, hann, power, wrapped
from isacrange.core.channel import occupied_band

LATEST = 0.875
"""The share of a window from which on a delay counts as negative."""
_MOST_UNKNOWNS = 1536  # taps times ports, which take 0.1 s to solve for
_OVER_NOISE = 8.0  # noise alone gives one tap in 3000
_FOLDS = 1.15  # with less room beside the band than this, an echo between two samples rings over many


@dataclass(frozen=True)
class Taps:
    size: int
    """The samples in a window."""
    delays: Array
    """In samples."""
    gains: Array
    """Shape (antennas, ports, taps)."""

    def response(self, subcarriers: int) -> Array:
        from scipy import fft

        wide = np.zeros((*self.gains.shape[:2], self.size), complex)
        wide[..., self.delays] = self.gains
        return fft.fft(wide)[..., np.arange(subcarriers) - subcarriers // 2]


def profile(frame: FrameModel, size: int, level: float, *, tapered: bool = True) -> Array:
    """The still echoes' power at each delay in samples, or 0 where a residual of this `level` could have put
    it there.
    """
    from scipy import fft

    band = occupied_band(frame.in_tones)
    weights, channels = frame.in_tones[band], frame.still[:4, :, band].reshape(-1, band.stop - band.start)
    step = int(np.gcd.reduce(np.diff(np.flatnonzero(weights))))
    taper = hann(len(weights)) if tapered else np.ones(len(weights))
    found = power(fft.ifft([bridge(each, weights) * taper for each in channels], size)).mean(0)
    noise = level * step * (taper**2 @ bridge(1 / np.maximum(weights, weights.mean() / 100), weights)) / size**2
    return found * (found > _OVER_NOISE * max(noise, np.median(found)))  # holes in the band raise a noise floor too


def fit(frame: FrameModel, size: int, level: float) -> Taps:
    """The likeliest taps, if each has the power that the `profile` shows (the Wiener estimate)."""
    from scipy import fft, linalg

    (antennas, ports, n), prior = (
        frame.still.shape,
        profile(frame, size, level, tapered=size > _FOLDS * frame.payload.n),
    )
    prior = np.max([np.roll(prior, shift) for shift in (-1, 0, 1)], axis=0)
    chosen = np.argsort(-prior)[: min(np.count_nonzero(prior), _MOST_UNKNOWNS // ports)]
    delays = wrapped(chosen, size, (LATEST - 0.5) * size).round().astype(int)
    if not len(delays):
        return Taps(size, delays, np.zeros((antennas, ports, 0), complex))

    def at_lags(values: Array) -> Array:
        wide = np.zeros((*values.shape[:-1], size), complex)
        wide[..., np.arange(n) - n // 2] = values
        return fft.ifft(wide, norm="forward")

    normal = at_lags(np.moveaxis(frame.gram, 0, -1))[:, :, (delays[:, None] - delays) % size]
    normal = normal.swapaxes(1, 2).reshape(ports * len(delays), -1)
    normal.flat[:: len(normal) + 1] += np.tile(level / prior[chosen], ports) + 1e-11 * frame.in_tones.sum()
    match = at_lags(np.einsum("npq,aqn->apn", frame.gram, frame.still))[..., delays].reshape(antennas, -1)
    gains = linalg.lu_solve(linalg.lu_factor(normal, overwrite_a=True, check_finite=False), match.T).T
    return Taps(size, delays, gains.reshape(antennas, ports, -1))
