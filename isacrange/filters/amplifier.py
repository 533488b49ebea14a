"""What a transmit amplifier adds to the symbols, learnt from the strong echoes of the frame itself.

With s the waveform at unit power, the amplifier sends s·(1 + c₁|s| + c₂|s|² + c₃|s|³). Those three terms follow
cubic, soft-limiting and clipping curves alike. The part of each that is a copy of s belongs to the channel.
"""

import numpy as np

from isacrange.arrays import Array

TERMS = 3
EVIDENT = 25.0
"""Noise variances that a fit of up to three terms explains by chance once in 10⁸ frames."""


def products(tx: Array, terms: int = TERMS) -> Array:
    """What each term puts on the subcarriers, shape (terms, symbols, N). It is 0 in empty cells."""
    from scipy import fft

    # Twice the sample rate keeps third-order products from folding into the band.
    wave = fft.ifft(tx, fft.next_fast_len(2 * tx.shape[1]))
    size, used = abs(wave), tx != 0
    size *= np.float32(1 / max(np.sqrt(np.vdot(size, size) / size.size), 1e-30))
    found = np.empty((terms, *tx.shape), wave.dtype)
    for term in found:
        wave *= size
        np.multiply(fft.fft(wave)[:, : tx.shape[1]], used, out=term)
        term -= tx * (np.vdot(tx, term) / max(np.vdot(tx, tx).real, 1e-30))
    return found


def fit_curve(terms: Array, left: Array, channel: Array, weights: Array) -> tuple[Array, float]:
    """The multiples of `terms` that explain `left` = y − x·channel, and how many variances of the rest they explain."""
    root = np.sqrt(weights)
    design = (terms * (channel * root)).reshape(len(terms), -1).astype(complex)
    left = (left * root).ravel().astype(complex)
    gram, match = design.conj() @ design.T, design.conj() @ left
    curve = np.linalg.solve(gram + (1e-7 * gram.trace().real + 1e-300) * np.eye(len(terms)), match)
    explained = np.vdot(curve, match).real
    variance = max(np.vdot(left, left).real - explained, 1e-300) / max(int(np.count_nonzero(terms[0])), 1)
    return curve, float(explained / variance)
