"""The received data once the steady channel is divided out, and the spectrum of a motion."""

import numpy as np

from isacrange.core.arrays import Array, decibels, power
from isacrange.motion.spectrum import Times
from isacrange.waveform.payload import equalise


def data_points(tx: Array, rx: Array) -> tuple[Array, float]:
    """The points at a mean power of 1, and their RMS error vector magnitude as a ratio."""
    sent = tx[tx != 0]
    received = equalise(tx, rx)
    error = float(np.sqrt(power(received - sent).sum() / power(tx).sum()))
    return received / np.sqrt(power(sent).mean()), error


def amplitude_spectrum(times_s: Array, values: Array, highest_hz: float) -> tuple[Array, Array]:
    """The rates in Hz, and the amplitude at each in dB."""
    times = Times(times_s)
    squares = 4 * times.periodogram(values[:, None])[:, 0] / len(values)
    shown = (times.rates_hz > 0) & (times.rates_hz < highest_hz)
    return times.rates_hz[shown], decibels(np.maximum(squares[shown], 1e-8 * squares.max()))
