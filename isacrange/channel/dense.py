"""The channel estimator's model in its plainest form: the reference that the tuned steps are tested against.

Each echo is one column, made by sending the payload through a delay as a waveform. All are fitted by least squares.
"""

import numpy as np

from isacrange.core.arrays import Array


def echo(tx: Array, size: int, prefix: int, delay: int, turns: float = 0.0) -> Array:
    """What the receiver's FFTs make of symbols of shape (symbols, N), after a delay in samples of an FFT of this
    `size`.

    The echo turns by so many `turns` in each sample. Nothing was sent before the first symbol.
    """
    symbols, n = tx.shape
    tones = (np.arange(n) - n // 2) % size
    spectra = np.zeros((symbols, size), complex)
    spectra[:, tones] = tx
    bodies = np.fft.ifft(spectra)
    wave = np.concatenate([np.zeros(delay), np.hstack([bodies[:, size - prefix :], bodies]).ravel()])
    wave = (wave * np.exp(2j * np.pi * turns * np.arange(len(wave))))[: symbols * (size + prefix)]
    return np.fft.fft(wave.reshape(symbols, -1)[:, prefix:])[:, tones]


def fit(tx: Array, rx: Array, size: int, prefix: int, echoes: list[tuple[int, float]]) -> tuple[Array, Array]:
    """Each echo's gain from each port, and what they leave of one antenna's rx. tx has shape (ports, symbols, N)."""
    columns = np.stack([echo(port, size, prefix, *each).ravel() for each in echoes for port in tx], axis=1)
    gains = np.linalg.lstsq(columns, rx.ravel())[0]
    return gains.reshape(len(echoes), len(tx)), rx - (columns @ gains).reshape(rx.shape)
