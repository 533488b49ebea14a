"""A look at a few symbols of the rest, which shows whether the longer steps have anything to do."""

from functools import cached_property

import numpy as np

from isacrange.arrays import Array, chance_level, hann, power
from isacrange.frontend.frame import Frame

_SEGMENTS = 32  # of a window


class Probe:
    def __init__(self, frame: Frame) -> None:
        self._frame, self._symbols = frame, frame.payload.probe
        weights = frame.weights_at(self._symbols)
        rest = frame.rest[:, self._symbols] * np.sqrt(weights)
        cells = np.maximum(np.count_nonzero(weights, axis=1), 1)
        levels = np.maximum(power(rest).sum(2).mean(0) / cells, frame.least_level)
        self.level = float(np.sort(levels)[len(levels) // 2])
        """The power of the rest in a usual symbol."""
        # A symbol that a burst hit counts for no more than the others.
        self._rest = rest / np.sqrt(np.maximum(levels, self.level))[:, None]
        self._weights, self._cells = weights, float(cells.mean())

    @cached_property
    def _profiles(self) -> Array:
        """Tapered range profiles on half bins, of shape (antennas, symbols, 2N), in which noise has a power of 1."""
        from scipy import fft

        payload = self._frame.payload
        sent = payload.sent[self._frame.port_gram.diagonal().real.argmax(), self._symbols] * np.sqrt(self._weights)
        band = np.flatnonzero(self._frame.in_tones)
        taper = np.zeros(payload.n, np.float32)
        taper[band[0] : band[-1] + 1] = hann(band[-1] + 1 - band[0])
        sent = sent.conj() * taper
        sent /= np.sqrt(power(sent).sum(1, keepdims=True) + np.float32(1e-35))
        return fft.ifft(self._rest * sent, 2 * payload.n, norm="forward")

    @cached_property
    def echoes(self) -> Array:
        """On every half bin of range, the power in one cell of what still echoes there, over the floor; else 0."""
        profile = power(self._profiles).mean((0, 1))
        floor = max(float(np.partition(profile, len(profile) // 2)[len(profile) // 2]), 1e-3)
        heights = profile / floor
        return (heights - 1) * (heights > chance_level(len(self._symbols), len(profile))) * 1.5 / self._cells

    @cached_property
    def echo_power(self) -> float:
        """The power in one cell of all that still echoes."""
        profile = power(self._profiles).mean((0, 1))
        return float(profile[self.echoes > 0].sum() / len(profile) * self.level)

    @property
    def uneven_in_window(self) -> bool:
        """Whether the rest is louder at some times of the FFT window than at others, as all spill is at its ends."""
        from scipy import fft

        samples = power(fft.ifft(self._rest, -(-self._rest.shape[2] // _SEGMENTS) * _SEGMENTS)).mean((0, 1))
        segments = samples.reshape(_SEGMENTS, -1).mean(1)
        misfit = segments.var() * self._cells * len(self._symbols) / _SEGMENTS
        return bool(misfit > segments.mean() ** 2 * chance_level(_SEGMENTS / 2, 1))

    def covariance(self) -> Array | None:
        """That of the floor across the antennas, with 1 for its quiet directions; None if it is white.

        Ranges that echo are left out. Eigenvalues within the spread that chance gives (Marchenko and Pastur, 1967)
        count as equal.
        """
        antennas = len(self._rest)
        if antennas == 1 or self.level <= self._frame.least_level:
            return None
        quiet = np.convolve(np.pad(self.echoes, 4, "wrap"), np.ones(9), "valid") == 0
        samples = self._profiles[..., quiet].reshape(antennas, -1)
        count = quiet.mean() * self._cells * len(self._symbols) / 2  # the taper halves the independent ones
        if count < 8 * antennas:
            return None
        values, vectors = np.linalg.eigh((samples @ samples.conj().T).astype(complex))
        spread = (1 + (np.sqrt(antennas) + 2) / np.sqrt(count)) ** 2
        noise = values[values <= values[(antennas - 1) // 2] * spread**2].mean()
        noise = values[values <= noise * spread].mean()
        if not 0 < noise * spread < values[-1]:
            return None
        return (vectors * np.where(values > noise * spread, values / noise, 1)) @ vectors.conj().T
