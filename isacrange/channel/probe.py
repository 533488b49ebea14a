"""A look at a few symbols of the residual, which shows whether the longer steps have anything to do."""

from functools import cached_property

import numpy as np

from isacrange.channel.frame import FrameModel
from isacrange.core.arrays import Array, chance_level, mean_power

_TAPER_LOSS = 1.75  # of the Hann taper, for an echo a little off its bin
_DEAD = 1e-9
_SEGMENTS = 32  # of a window


class Probe:
    def __init__(self, frame: FrameModel) -> None:
        self._frame, self._symbols = frame, frame.payload.probe
        residual, cells = frame.residual[:, self._symbols], frame.cells[self._symbols]
        counts = frame.payload.in_symbols[self._symbols]
        if len(frame.weights) > 1:
            residual, cells = residual * np.sqrt(weights := frame.weights[self._symbols]), cells * weights
        levels = np.maximum(cells.sum(1) / counts, frame.least_level)
        self.level = float(np.sort(levels)[len(levels) // 2])
        """The power of the residual in a usual symbol."""
        # A symbol that a burst hit counts for no more than the others.
        residual *= (1 / np.sqrt(np.maximum(levels, self.level)))[:, None]
        self._residual, self._cells = residual, float(counts.mean())

    @property
    def is_rounding(self) -> bool:
        """Whether the residual holds nothing else, as that of a single symbol never does."""
        return self.level < 2 * self._frame.least_level

    @cached_property
    def _profiles(self) -> Array:
        """Tapered range profiles, of shape (antennas, symbols, N), in which noise has a power of 1."""
        from scipy import fft

        return fft.ifft(self._residual * self._frame.payload.probe_filter, norm="forward", overwrite_x=True)

    @cached_property
    def _profile(self) -> Array:
        return mean_power(self._profiles)

    @cached_property
    def echoes(self) -> Array:
        """On every bin of range, the power in one cell of what still echoes there, over the noise floor; else 0."""
        count = len(self._profile)
        heights = self._profile / max(float(np.partition(self._profile, count // 2)[count // 2]), 1e-3)
        return (heights - 1) * (heights > chance_level(len(self._symbols), count)) * (_TAPER_LOSS / self._cells)

    @cached_property
    def echo_power(self) -> float:
        """The power in one cell of all that still echoes."""
        return float(self._profile @ (self.echoes > 0) / len(self._profile) * self.level)

    @cached_property
    def _segments(self) -> Array:
        """The residual's power at each time of the FFT window."""
        from scipy import fft

        samples = mean_power(
            fft.ifft(self._residual, _SEGMENTS * fft.next_fast_len(-(-self._residual.shape[2] // _SEGMENTS)))
        )
        return samples.reshape(_SEGMENTS, -1).mean(1)

    @property
    def uneven_in_window(self) -> bool:
        """Whether the residual is louder at some of those times than at others, as ISI and ICI are at the window's
        ends.
        """
        misfit = self._segments.var() * self._cells * len(self._symbols) / _SEGMENTS
        return bool(misfit > self._segments.mean() ** 2 * chance_level(_SEGMENTS / 2, 1))

    @property
    def isi_ici_share(self) -> float:
        """By what share that lifts the noise floor."""
        return float(self._segments.mean() / np.median(self._segments)) - 1 if self.uneven_in_window else 0.0

    def covariance(self) -> Array | None:
        """That of the noise floor across the antennas, with 1 for its quiet directions; None if it is white.

        Ranges that echo are left out. Eigenvalues within the spread that chance gives (Marchenko and Pastur, 1967)
        count as equal.
        """
        antennas = len(self._residual)
        if antennas == 1 or self.is_rounding:
            return None
        quiet = np.convolve(np.pad(self.echoes, 2, "wrap"), np.ones(5), "valid") == 0
        samples = self._profiles[..., quiet].reshape(antennas, -1)
        count = quiet.mean() * self._cells * len(self._symbols) / 2  # the taper halves the independent ones
        if count < 8 * antennas:
            return None
        products = (samples @ samples.conj().T).astype(complex)
        if (dead := products.diagonal().real < _DEAD * products.diagonal().real.max()).any():  # which is not quiet
            products[dead, dead] = products.diagonal().real[~dead].min()
        values, vectors = np.linalg.eigh(products)
        spread = (1 + (np.sqrt(antennas) + 2) / np.sqrt(count)) ** 2
        values = np.maximum(values, 0)
        noise = values[values <= values[(antennas - 1) // 2] * spread**2].mean()
        noise = values[values <= noise * spread].mean()
        if not 0 < noise * spread < values[-1]:
            return None
        return (vectors * np.where(values > noise * spread, values / noise, 1)) @ vectors.conj().T
