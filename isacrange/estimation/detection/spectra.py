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

        channels, self._sampling, self._scale = sums.reshape(-1, *sampling.p.shape), sampling, scale
        self._groups = np.array_split(channels, min(4 * sums.size // LARGE, len(channels))) if sums.size > LARGE else []
        squares = np.zeros(4 * sampling.n)
        for group in self._groups or [channels]:
            column_energies(as_pairs(profiles := on_half_bins(group)), divide(1.0, sampling.in_time), squares)
        energy = squares[::2] + squares[1::2]
        near, far = (near, far) if len(sampling.times) > 1 else (0, sampling.n)
        self.columns, self.searched = _columns(energy, sums.size // sampling.n, near, far)
        self.in_all = energy[self.columns] * (scale**2 / len(channels))
        """Each column's energy over all times, as a mean over the channels."""
        self._profiles = [] if self._groups else [self._chosen(profiles)]
        if self._groups and channels[..., 0].size * len(self.columns) <= 2 * LARGE:
            self._profiles = [self._chosen(on_half_bins(group)) for group in self._groups]
        self._kept = [] if self._groups else [self._over_speeds(self._profiles.pop())]

    def _chosen(self, profiles: Array) -> Array:
        profiles = profiles.take(self.columns, axis=-1)
        profiles *= profiles.real.dtype.type(self._scale)
        return profiles

    def _over_speeds(self, profiles: Array) -> Array:
        own = self._sampling
        if len(own.times) == 1:
            return profiles
        return over_speeds(profiles.astype(np.complex64, copy=False), own.times, own.speed_bins)

    def _by_group(self) -> Iterable[Array]:
        return self._profiles or (self._chosen(on_half_bins(group)) for group in self._groups)

    def energy(self) -> Array:
        """Added over the channels, shape (speeds, columns)."""
        from isacrange.estimation.detection.kernel import add_powers

        total = None
        for spectra in self._kept or map(self._over_speeds, self._by_group()):
            if total is None:
                total = np.zeros(spectra.shape[1:], spectra.real.dtype)
            add_powers(as_pairs(spectra.reshape(len(spectra), -1)), total.reshape(-1))
        return np.asarray(total)

    def at(self, rows: Array, columns: Array) -> Array:
        """Shape (channels, places)."""
        if self._kept:
            return self._kept[0][:, rows, columns]
        needed, places = np.unique(columns, return_inverse=True)
        return np.concatenate([self._over_speeds(each[..., needed])[:, rows, places] for each in self._by_group()])


def _columns(energy: Array, rows: int, near: float, far: float) -> tuple[Array, Array]:
    """The half bins that hold more than noise or lie within the limits, with a sample of the rest; and which are not
    only a sample."""
    size = len(energy)
    searched: Array = energy > np.partition(energy, size // 2)[size // 2] * (1 + 6 / rows**0.5)
    searched.put(np.arange(int(2 * near) - 3, int(2 * far) + 5), True, mode="wrap")
    searched = _with_neighbours(searched)
    wanted = _with_neighbours(searched)
    wanted[:: max(size // 128, 1) * 2] = True
    return np.flatnonzero(wanted), searched[wanted]


def _with_neighbours(chosen: Array) -> Array:
    around = np.concatenate([chosen[-1:], chosen, chosen[:1]])
    return np.asarray(around[:-2] | chosen | around[2:])
