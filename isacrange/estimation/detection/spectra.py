"""Each channel's spectrum over speed and range, on the half bins that are worth a search."""

from collections.abc import Iterable

import numpy as np

from isacrange.core.arrays import Array, as_pairs, divide
from isacrange.estimation.model.cube import LARGE, Sampling, on_half_bins
from isacrange.waveform.doppler import over_speeds


class Spectra:
    """Those of a large cube are not kept. They are worked out again, a few channels at a time."""

    def __init__(self, sums: Array, sampling: Sampling, scale: float, near: float, far: float) -> None:
        """`sums` has the shape of b. The ranges from `near` to `far` are always searched."""
        from isacrange.estimation.detection.kernel import column_energies

        self._sampling = sampling
        self._scale = scale
        channels = sums.reshape(-1, *sampling.p.shape)
        is_large = sums.size > LARGE
        self._groups = np.array_split(channels, min(4 * sums.size // LARGE, len(channels))) if is_large else [channels]
        squares = np.zeros(4 * sampling.n)  # the real and the imaginary part of each half bin
        for group in self._groups:
            profiles = on_half_bins(group)
            column_energies(as_pairs(profiles), divide(1.0, sampling.in_time), squares)
        energy = squares[::2] + squares[1::2]
        if len(sampling.times) == 1:
            near = 0
            far = sampling.n
        self.columns, self.searched = _columns(energy, sums.size // sampling.n, near, far)
        self.in_all = energy[self.columns] * (scale**2 / len(channels))
        """Each column's energy over all times, as a mean over the channels."""
        self._spectra: Array | None = None
        self._profiles: list[Array] = []
        if not is_large:
            self._spectra = self._over_speeds(self._chosen(profiles))
            self._groups = []
        elif channels[..., 0].size * len(self.columns) <= 2 * LARGE:
            self._profiles = [self._chosen(on_half_bins(group)) for group in self._groups]

    def _chosen(self, profiles: Array) -> Array:
        profiles = profiles.take(self.columns, axis=-1)
        profiles *= profiles.real.dtype.type(self._scale)
        return profiles

    def _over_speeds(self, profiles: Array) -> Array:
        sampling = self._sampling
        if len(sampling.times) == 1:
            return profiles
        return over_speeds(profiles.astype(np.complex64, copy=False), sampling.times, sampling.speed_bins)

    def _by_group(self) -> Iterable[Array]:
        return self._profiles or (self._chosen(on_half_bins(group)) for group in self._groups)

    def energy(self) -> Array:
        """Added over the channels, shape (speeds, columns)."""
        from isacrange.estimation.detection.kernel import add_powers

        by_group = map(self._over_speeds, self._by_group()) if self._spectra is None else [self._spectra]
        total = None
        for spectra in by_group:
            if total is None:
                total = np.zeros(spectra.shape[1:], spectra.real.dtype)
            add_powers(as_pairs(spectra.reshape(len(spectra), -1)), total.reshape(-1))
        return np.asarray(total)

    def at(self, rows: Array, columns: Array) -> Array:
        """Shape (channels, places)."""
        if self._spectra is not None:
            return self._spectra[:, rows, columns]
        needed, places = np.unique(columns, return_inverse=True)
        by_group = [self._over_speeds(profiles[..., needed])[:, rows, places] for profiles in self._by_group()]
        return np.concatenate(by_group)


def _columns(energy: Array, rows: int, near: float, far: float) -> tuple[Array, Array]:
    """The half bins to keep, and whether each is searched.

    Searched are those that hold more than noise or lie within the limits. A sample of the rest shows the noise.
    """
    size = len(energy)
    median = np.partition(energy, size // 2)[size // 2]
    searched: Array = energy > median * (1 + 6 / rows**0.5)
    searched.put(np.arange(int(2 * near) - 3, int(2 * far) + 5), True, mode="wrap")
    searched = _with_neighbours(searched)
    kept = _with_neighbours(searched)
    kept[:: max(size // 128, 1) * 2] = True
    return np.flatnonzero(kept), searched[kept]


def _with_neighbours(chosen: Array) -> Array:
    around = np.concatenate([chosen[-1:], chosen, chosen[:1]])
    return np.asarray(around[:-2] | chosen | around[2:])
