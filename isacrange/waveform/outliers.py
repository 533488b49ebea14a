"""Frames that do not match the others of their recording, such as a packet that the buffer cut off."""

import numpy as np

from isacrange.core.arrays import Array, divide, power

_FAR_OFF = 10.0  # times the usual noise, and the usual SNR over as much


def levels(tx: Array, rx: Array) -> tuple[float, float]:
    """A frame's power, and its noise: what is smooth neither across the tones, as a near echo is, nor in time."""
    rx, used = rx.reshape(-1, *tx.shape)[0], tx != 0
    channel, noises = divide(rx, tx), []
    for rough, known, gain in (
        (np.diff(channel, 2), used[:, 2:] & used[:, 1:-1] & used[:, :-2], 6),
        (np.diff(channel, axis=0), used[1:] & used[:-1], 2),
    ):
        noises += [float(power(rough[known]).mean()) / gain] if known.any() else []
    return float(power(channel[used]).mean()) if used.any() else 0.0, min(noises, default=0.0)


def outliers(found: Array) -> Array:
    """For rows of `levels`. A frame that is only weaker, or only louder, matches."""
    signal, noise = found.T
    usual = np.argsort(divide(noise, signal))[(len(noise) - 1) // 2]
    louder = noise > _FAR_OFF * max(noise[usual], 1e-9 * signal[usual])
    return np.asarray(louder & (noise * signal[usual] > _FAR_OFF * noise[usual] * signal))
