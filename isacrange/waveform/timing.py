"""Finding a known frame in samples, and referring its timing and phase to the earliest strong path."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from isacrange.arrays import Array, bridge, decibels, divide, hann, power
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import demodulate, modulate

LOCK_SNR_DB = 30.0  # over the whole frame; below it the reference itself wanders by more than 0.01 bin
STRONG_DB = 25.0  # a path this far under the strongest still counts; the taper's sidelobes are 31 dB down
_OVERSAMPLING = 8
_LEVEL_STEP = 0.15  # more than the radio's tracking loops should cause
_PHASE_SNR = 300.0  # a symbol's own phase is worth using once it is good to 0.04 rad


@dataclass(frozen=True)
class Lock:
    """A demodulated frame whose reference path has zero delay and zero phase."""

    rx: Array
    start: float
    """Where the frame begins in the samples."""
    level: float
    """The reference path's amplitude, in received units per sent unit."""
    snr_db: float
    """The reference path's SNR over the whole frame."""
    whole: bool
    """False if the path vanishes for part of the frame, as it does after lost samples."""


def correlate(samples: Array, reference: Array) -> Array:
    """Σ samples[k + i]·conj(reference[i]) for each k at which the reference fits."""
    size = fft.next_fast_len(len(samples))
    product = fft.fft(samples, size) * fft.fft(reference, size).conj()
    return fft.ifft(product, overwrite_x=True)[: len(samples) - len(reference) + 1]


def margin(numerology: Numerology) -> int:
    """Samples to keep before the strongest path, for an earlier path and for an early FFT window."""
    return 2 * _reach(numerology) + 2


def _reach(numerology: Numerology) -> int:
    return max(numerology.prefix_samples, numerology.advance_samples, numerology.fft_size // 8)


def block_samples(numerology: Numerology) -> int:
    """The even length of a block that holds one whole frame of a cyclic transmission, wherever it starts."""
    return 2 * (numerology.frame_samples + margin(numerology))


def find_frame(samples: Array, tx: Array, numerology: Numerology) -> Lock:
    """Lock on the one whole frame in a block of `block_samples`. The caller judges the result by its SNR."""
    lead = margin(numerology)
    match = correlate(samples[lead:-lead] - samples.mean(), modulate(tx, numerology))
    return lock_frame(samples, lead + int(np.argmax(power(match))), tx, numerology)


def lock_frame(samples: Array, strongest: int, tx: Array, numerology: Numerology) -> Lock:
    """Demodulate the frame whose strongest path starts at `strongest`, `margin` samples or more from either end."""
    sent = power(tx).sum(0)
    taper = hann(len(sent)) * (sent > 0)
    rate = 2 * np.pi * numerology.offsets / numerology.fft_size

    def observe(start: int) -> tuple[Array, Array]:
        rx = demodulate(samples, start, numerology)
        return rx, taper * divide((tx.conj() * rx).sum(0, complex), sent)

    rx, channel = observe(strongest)
    delay = _earliest_path(bridge(channel, sent), numerology)
    start = strongest + round(delay)
    if start != strongest:
        rx, channel = observe(start)
    delay, reference = nearest_peak(channel, rate, delay - (start - strongest))
    rx *= np.exp(1j * (rate * delay - np.angle(reference))).astype(np.complex64)

    level = float(abs(reference) / taper.sum())
    profile = power(fft.fft(bridge(channel, sent)))
    snr = abs(reference) ** 2 / max(np.median(profile) / np.log(2), 1e-300)
    whole = _steady_phase(tx, rx, taper, snr / len(tx))
    return Lock(rx, start + delay, level, float(decibels(snr)), whole)


def nearest_peak(channel: Array, rate: Array, delay: float) -> tuple[float, complex]:
    """The place and value of the peak of |Σ channel·exp(j·rate·delay)| next to `delay`, by Newton's method.

    Taper the channel first, so that echoes a few bins away do not pull the peak.
    """
    for _ in range(4):
        value, slope, bend = ((1j * rate) ** order * channel @ np.exp(1j * rate * delay) for order in range(3))
        curvature = abs(slope) ** 2 + (bend * value.conjugate()).real
        if curvature < 0:
            delay -= float(np.clip((slope * value.conjugate()).real / curvature, -0.5, 0.5))
    return delay, complex(channel @ np.exp(1j * rate * delay))


def _earliest_path(channel: Array, numerology: Numerology) -> float:
    """The delay, in samples, of the first strong peak up to a prefix before the strongest, which is near 0."""
    profile = power(fft.ifft(channel, _OVERSAMPLING * numerology.fft_size))
    lags = np.arange(-_OVERSAMPLING * _reach(numerology), _OVERSAMPLING + 1)
    near = profile[lags]
    floor = max(near.max() * 10 ** (-STRONG_DB / 10), 30 * np.median(profile))
    peaks = lags[(near >= floor) & (near >= profile[lags - 1]) & (near > profile[lags + 1])]
    return float(peaks[0] / _OVERSAMPLING) if len(peaks) else 0.0


def _steady_phase(tx: Array, rx: Array, taper: Array, symbol_snr: float) -> bool:
    """Turn each symbol of `rx`, in place, so that the reference path keeps its phase. Returns whether it held.

    The two synthesisers wander apart within a frame. Left in, that would smear the leakage over every velocity.
    """
    sent = power(tx)
    products = tx.conj() * rx
    static = divide(products.sum(0), sent.sum(0))
    # Comparing with the whole static response, not the reference alone, keeps other echoes' payload sidelobes out.
    weights = taper.astype(np.float32)
    expected = sent @ (weights * static)
    ratio = 1 + divide(products @ weights - expected, (sent @ weights) * (static @ weights / weights.sum()))
    # The magnitude has the same noise as the phase, and none of the wander.
    if symbol_snr > _PHASE_SNR and np.angle(ratio).std() >= 1.2 * _roughness(abs(ratio)):
        rx *= np.exp(-1j * np.angle(ratio))[:, None]
    pieces = np.array_split(ratio, int(np.clip(symbol_snr * len(tx) / 100, 1, len(tx))))
    levels = np.array([abs(piece.mean()) for piece in pieces])
    allowed = max(_LEVEL_STEP, 6 * (len(pieces) / max(symbol_snr * len(tx), 1)) ** 0.5)
    return bool(np.ptp(levels) <= max(allowed * levels.max(), 12 * _roughness(levels)))


def _roughness(values: Array) -> float:
    """The standard deviation of the noise on a series, which a step does not change; 0 for a short one."""
    return float(np.median(abs(np.diff(values))) / 0.954) if len(values) > 7 else 0.0
