"""What a transmit amplifier adds to the symbols, learnt from the strong echoes of the frame itself.

With s the waveform at unit power, the amplifier sends s·(1 + c₁|s| + c₂|s|² + c₃|s|³). Those three terms follow
cubic, soft-limiting and clipping curves alike. The part of each that is a copy of s belongs to the channel.
"""

import numpy as np

from isacrange.core.arrays import Array, as_pairs

TERMS = 3
EVIDENT = 25.0
"""Noise variances that a fit of up to three terms explains by chance once in 10⁸ frames."""


def products(tx: Array, terms: int = TERMS) -> Array:
    """What each term puts on the subcarriers, shape (terms, [ports,] symbols, N). It is 0 in empty cells."""
    wave, unit = _waveform(tx, tx)
    size, found = abs(wave) * unit, np.empty((terms, *tx.shape), wave.dtype)
    for term in found:
        wave *= size
        term[:] = _beyond(tx, wave.copy())
    return found


def added(tx: Array, curve: Array, fitted: Array) -> Array:
    """What all terms together add to `tx`, for a curve that was found on the symbols `fitted`."""
    from isacrange.channel.kernel import through_curve

    wave, unit = _waveform(tx, fitted)
    through_curve(as_pairs(wave), (curve * unit ** np.arange(1, TERMS + 1)).astype(np.complex64).view("f4"))
    return _beyond(tx, wave)


def _waveform(tx: Array, like: Array) -> tuple[Array, float]:
    """At twice the rate, which keeps third-order products from folding in; and the gain that gives `like` power 1."""
    from scipy import fft

    size = fft.next_fast_len(2 * tx.shape[-1])
    return fft.ifft(tx, size), size / max(float(np.vdot(like, like).real * like.shape[-1] / like.size) ** 0.5, 1e-30)


def _beyond(tx: Array, wave: Array) -> Array:
    """The waveform on the cells in use, less its copy of `tx`. It is overwritten."""
    from scipy import fft

    cells = fft.fft(wave, overwrite_x=True)[..., : tx.shape[-1]] * (tx != 0)
    cells -= tx * (np.vdot(tx, cells) / max(np.vdot(tx, tx).real, 1e-30))
    return cells


def fit_curve(terms: Array, residual: Array, channel: Array, weights: Array) -> tuple[Array, float]:
    """The multiples of `terms` that explain `residual` = y − x·channel, and how many variances of the residual they
    explain.
    """
    root = np.sqrt(weights)
    design = np.multiply(terms, channel * root).reshape(len(terms), -1, residual.size).sum(1, complex)
    residual = np.multiply(residual, root, dtype=complex).ravel()
    gram, match = design.conj() @ design.T, design.conj() @ residual
    curve = np.linalg.solve(gram + (1e-7 * gram.trace().real + 1e-300) * np.eye(len(terms)), match)
    explained = np.vdot(curve, match).real
    variance = max(np.vdot(residual, residual).real - explained, 1e-300) / max(int(np.count_nonzero(design[0])), 1)
    return curve, float(explained / variance)
