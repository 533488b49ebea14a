"""What a block of samples says about the band, and a frame about the amplifier."""

import numpy as np

from isacrange.channel import amplifier
from isacrange.channel.interference import typical
from isacrange.core.arrays import Array, decibels, divide, hann, power

_SLOT = 512  # samples; 20 µs by default, which is shorter than any Wi-Fi packet


def band_use(block: Array, used_share: float) -> tuple[float, float, float]:
    """The share of the time that bursts fill, and a steady tone's level over the noise in dB and its frequency.

    The frequency is a fraction of the sample rate, of which the signal will use the middle `used_share`.
    """
    slots = (block - block.mean())[: len(block) // _SLOT * _SLOT].reshape(-1, _SLOT)
    frequency = np.fft.fftfreq(_SLOT)
    inside = (abs(frequency) < used_share / 2) & (abs(frequency) > 2 / _SLOT)
    spectra = power(np.fft.fft(slots * hann(_SLOT) ** 2))[:, inside]
    steady = np.median(spectra, axis=0) + 1e-30
    loudness = (spectra / steady).mean(axis=1)
    busy = float(np.mean(loudness > 2 * typical(loudness)))
    return busy, float(decibels(steady.max() / np.median(steady))), float(frequency[inside][steady.argmax()])


def distortion_db(tx: Array, rx: Array) -> float | None:
    """What the amplifier adds to the signal, against the signal; None if none shows."""
    tx = tx[:512]
    rx = rx[:512]
    channel = divide((tx.conj() * rx).sum(0), power(tx).sum(0))
    left = (rx - tx * channel) * (tx != 0)
    terms = amplifier.products(tx)
    levels = power(left).mean(axis=1, keepdims=True)
    curve, evidence = amplifier.fit_curve(
        terms, left, channel, 1 / np.maximum(levels / max(np.median(levels), 1e-30), 1)
    )
    added = power(np.tensordot(curve, terms, 1)).sum() / power(tx).sum()
    return float(decibels(added)) if evidence > amplifier.EVIDENT else None
