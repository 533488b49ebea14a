"""The echo model, on a frame's block sums.

Delay counts bins of 1/(NΔf), and Doppler counts cycles per frame. Frequency u and time t both run from −1/2 to 1/2,
and an echo is α·exp(−j2π·delay·u)·exp(j2π·doppler·t·(1 + stretch·u)).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isacrange.arrays import Array, centred, divide, power, steering, wrapped
from isacrange.filters.sums import Sums

_PRECISION = 1e-13  # single-precision samples carry nothing this far under their own power


@dataclass(frozen=True)
class Echoes:
    """Parallel arrays, one entry for each echo."""

    delay: Array
    doppler: Array
    amplitude: Array

    @staticmethod
    def at(delay: Any, doppler: Any = 0.0) -> "Echoes":
        """Echoes at these places, with amplitudes yet to be fitted."""
        delay = np.array(delay, float, ndmin=1)
        return Echoes(delay, np.zeros_like(delay) + doppler, np.zeros(len(delay), complex))

    def __len__(self) -> int:
        return len(self.delay)

    def __getitem__(self, index: Any) -> "Echoes":
        return Echoes(self.delay[index], self.doppler[index], self.amplitude[index])

    def __add__(self, other: "Echoes") -> "Echoes":
        return Echoes(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Observation:
    """Sums over an occupied band, and the model's view of them."""

    sums: Sums
    stretch: float = 0.0
    """Bandwidth over carrier: how much a target's range changes within the frame, in bins for each Doppler cycle."""

    @staticmethod
    def of(b: Array, p: Array) -> "Observation":
        """A single response b/p with weights p."""
        return Observation(Sums(b[None], p[None], np.zeros((2, 1, len(p))), 1, 1, 0.0, 0))

    def with_b(self, b: Array) -> "Observation":
        return replace(self, sums=replace(self.sums, b=b))

    @property
    def blocks(self) -> int:
        return len(self.sums.p)

    @property
    def subcarriers(self) -> int:
        return self.sums.p.shape[1]

    @property
    def is_sweep(self) -> bool:
        """One symbol, and so no measure of the noise but a fit's own residual."""
        return self.blocks == 1 and not self.sums.freedom

    @cached_property
    def cells(self) -> int:
        return int(np.count_nonzero(self.sums.p))

    @cached_property
    def weight(self) -> float:
        """ΣP: an echo's energy is |α|² times this."""
        return float(self.sums.p.sum(dtype=float))

    @cached_property
    def inverse_p(self) -> Array:
        return divide(1.0, self.sums.p.astype(float))

    @cached_property
    def noise_floor(self) -> float:
        """The least noise variance worth believing."""
        return _PRECISION * self.cost(self.sums.b.astype(complex)) / self.cells + 1e-300

    @cached_property
    def _negligible(self) -> float:
        """An amplitude far under what the noise lets anyone see."""
        variance = max(self.noise_floor, self.sums.scatter_variance / 100)
        return 0.1 * (variance / self.weight) ** 0.5

    @cached_property
    def _block_sizes(self) -> Array:
        return np.minimum(self.sums.block, self.sums.symbols - self.sums.block * np.arange(self.blocks))

    @cached_property
    def times(self) -> Array:
        """The middle of each block."""
        return (self.sums.block * np.arange(self.blocks) + self._block_sizes / 2) / self.sums.symbols - 0.5

    def rotation(self, doppler: Array) -> Array:
        """Each echo's mean Doppler phasor in each block, shape (echoes, blocks)."""
        return np.exp(2j * np.pi * np.outer(doppler, self.times)) * self._shrinkage(doppler)

    def _shrinkage(self, doppler: Array) -> Array:
        """How much a turning phasor shortens when averaged over each block."""
        rate = doppler[:, None] / self.sums.symbols
        return np.sinc(rate * self._block_sizes) / np.sinc(rate)

    def predict(self, echoes: Echoes, atoms: Array | None = None) -> Array:
        """The b that these echoes would give without noise. `atoms` are their steering vectors, if at hand."""
        atoms = steering(echoes.delay, self.subcarriers) if atoms is None else atoms
        if not echoes.doppler.any():
            return self.sums.p * (echoes.amplitude @ atoms)
        slow = (echoes.amplitude[:, None] * self.rotation(echoes.doppler)).T
        b = self._migrate(slow, echoes.doppler, atoms)
        b *= self.sums.p
        if self.sums.block > 1:
            turns = steering(-echoes.doppler, self.sums.symbols).T
            for moment, shape in zip(self.sums.moments, self._moment_shapes, strict=True):
                parts = np.add.reduceat(shape[:, None] * turns, self.sums.block * np.arange(self.blocks))
                term = (parts * echoes.amplitude) @ atoms
                term *= moment
                b += term
        return b

    @cached_property
    def _moment_shapes(self) -> list[Array]:
        """For each moment, the weights over symbols that pick its polynomial's coefficient out of a block."""
        block = np.arange(self.sums.symbols) // self.sums.block
        offset = (centred(self.sums.symbols) - self.times[block]) * self.sums.symbols
        polynomials = offset, offset**2 - (self._block_sizes[block] ** 2 - 1) / 12
        return [divide(each, np.bincount(block, each**2).round(6)[block]) for each in polynomials]

    def _migrate(self, slow: Array, doppler: Array, atoms: Array) -> Array:
        """slow @ atoms, with exp(j2π·doppler·stretch·u·t) as a power series, whose terms are separable."""
        coupling = 2j * np.pi * self.stretch * np.outer(self.times, doppler)
        upper, lower = (self._shrinkage(doppler * (1 + side * self.stretch / 2)).T for side in (1, -1))
        coupling += (upper - lower) / np.maximum((upper + lower) / 2, 0.5)  # the shrinkage tilts across the band too
        frequency = centred(self.subcarriers)
        lefts, rights = [slow], [atoms]
        for order in range(1, 40):
            slow = slow * coupling / order
            if abs(slow).max() <= self._negligible * 2**order:
                break
            lefts.append(slow)
            rights.append(rights[-1] * frequency)
        return np.hstack(lefts) @ np.vstack(rights)

    def cost(self, residual: Array) -> float:
        """Σ|residual|²/P, whose mean is σ² for each cell."""
        return float(np.vdot(power(residual), self.inverse_p))

    def precedes_zero(self, delay: Array) -> bool:
        """Whether an echo lies just before zero delay, where no path can."""
        return bool((self.apart(delay, -1.7) < 1.5).any())

    def apart(self, first: Any, second: Any) -> Array:
        """The distance between delays, on an axis that wraps."""
        return abs(wrapped(first - second, self.subcarriers))
