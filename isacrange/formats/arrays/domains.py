"""Whether an array that does not say so holds time samples or subcarriers. Where in doubt, the user is asked."""

import math

import numpy as np

from isacrange.core.arrays import Array, hann, power

_ROWS = 16


def _peakedness(products: Array) -> float:
    """The share of a range profile's energy in its highest sixteenth. Noise has a quarter there."""
    profile = np.sort(power(np.fft.ifft(products, 2 * products.shape[-1])).sum(axis=0))
    return float(profile[-max(len(profile) // 16, 2) :].sum()) / (float(profile.sum()) or 1.0)


@np.errstate(all="ignore")  # values that overflow are refused later
def may_be_time(tx: Array, rx: Array) -> bool:
    """Whether rx shows echoes of tx when both are read as time samples. A plain copy of tx looks alike both ways."""
    tx, rx = np.broadcast_arrays(tx[:_ROWS].astype(complex), rx[:_ROWS].astype(complex))
    rx = rx - tx * (np.vdot(tx, rx) / (float(power(tx).sum()) or 1.0))
    if not tx.all() or abs(rx).max() < 1e-6 * abs(tx).max():
        return False
    in_time = _peakedness(np.fft.fft(rx) * np.exp(-1j * np.angle(np.fft.fft(tx))))
    return in_time > max(0.3 + 3 / math.sqrt(tx.size), 0.9 * _peakedness(rx * tx.conj()))


@np.errstate(all="ignore")
def is_response(values: Array) -> bool:
    """Whether most of the energy lies within a sixteenth of the delay axis, in one stretch.

    A waveform's spectrum fills more than that, and one that repeats has lines all over the axis.
    """
    profile = power(np.fft.ifft(values[:_ROWS].astype(complex), 2 * values.shape[-1])).sum(axis=0)
    width = max(len(profile) // 16, 4)
    running = np.cumsum(np.r_[0, profile, profile[:width]])
    return bool((running[width:] - running[:-width]).max() > 0.45 * profile.sum())


@np.errstate(all="ignore")
def starts_at_zero(responses: Array) -> bool:
    """Whether a path within 30 dB of the strongest lies at no delay at all."""
    profile = power(np.fft.ifft(responses * hann(responses.shape[-1]), 4 * responses.shape[-1])).sum(0)
    return bool(
        profile[0] > max(1e-3 * profile.max(), 30 * np.median(profile), 2 * profile[-4]) and profile[0] >= profile[-1]
    )
