"""The shapes that echoes have in a cube, without ever building them in full. `dense.py` is the plain form."""

from functools import cached_property
from typing import Any

import numpy as np

from isacrange.core.arrays import Array, as_pairs, gram_of, power
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.model.cube import ALL_ANTENNAS, AXES, RANGE, SPEED, Cube, Echoes

_CACHED_CELLS = 1 << 17


class Atoms:
    """Unit echoes at fixed places. Their *rows* are the echoes, and then their derivatives along each free axis."""

    def __init__(self, cube: Cube, echoes: Echoes) -> None:
        from isacrange.estimation.model import kernel

        self._cube, self._echoes, self._kernel = cube, echoes, kernel
        self._parameters = np.ascontiguousarray(echoes.parameters)
        self._phasors, self._along, self._firsts, self._rates = self._waves(0)
        self.across = cube.sampling.whitened(self._phasors)
        """What each echo puts on each antenna."""

    def _scratch(self, dtype: Any) -> tuple[Array, Array]:
        from isacrange.channel.exponentials import scratch_for

        return scratch_for(self._cube.sampling.n, dtype)

    def _waves(self, order: int) -> tuple[Array, Array, Array, Array]:
        cube, own, count = self._cube, self._cube.sampling, len(self._parameters)
        antennas, blocks = len(own.positions), len(own.times)
        rows = (antennas * blocks, count)
        out = (
            np.empty((count, antennas), complex),
            np.empty((count, blocks), complex),
            np.empty(rows, complex),
            np.empty(rows),
        )
        axes = own.positions, own.times, own.sizes, own.symbol, own.n
        self._kernel.waves(self._parameters, self._echoes.antenna, *axes, cube.stretch, cube.carrier, order, *out)
        return out

    @cached_property
    def _all_firsts(self) -> Array:
        return np.array([self._firsts, self._waves(1)[2], self._waves(2)[2]])

    def turns_within(self, gains: Array, noise: float) -> bool:
        """Whether the echoes turn so much within a block that it matters where a random payload put its power."""
        own = self._cube.sampling
        if own.moments is None:
            return False
        turning = (self._echoes.speeds**2 @ power(gains)).max() * (np.pi * own.symbol * own.sizes[0]) ** 2
        return bool(turning * own.weight > 0.3 * noise * own.cells)

    def residual(self, gains: Array, noise: float) -> Array:
        """b less these echoes, but for terms that would vanish under `noise`."""
        if not gains.any():
            return self._cube.b.copy()
        cube, sampling, gains = self._cube, self._cube.sampling, np.ascontiguousarray(gains)
        weights, firsts, residual = sampling.p[None], self._firsts[None], np.empty_like(cube.b)
        if self.turns_within(gains, noise):
            weights, firsts = sampling.with_moments, self._all_firsts
        scratch = self._scratch(float if cube.precise else cube.b.real.dtype)
        if sampling.whitening is None:
            self._kernel.subtract(
                as_pairs(cube.b), 1.0, weights, gains, firsts, self._rates, *scratch, as_pairs(residual)
            )
            return residual
        for blocks in self._slabs():
            echoes, own = np.zeros(cube.b[:, :, blocks].shape, cube.b.dtype), np.ascontiguousarray(weights[:, blocks])
            waves = self._of_blocks(firsts, blocks), self._of_blocks(self._rates, blocks)
            self._kernel.subtract(as_pairs(echoes), 0.0, own, gains, *waves, *scratch, as_pairs(echoes))
            np.add(_mixed(*sampling.whitening_factors, echoes), cube.b[:, :, blocks], out=residual[:, :, blocks])
        return residual

    def match(self, residual: Array) -> Array:
        """The inner products of the rows with sums of the shape of b, shape (rows, looks)."""
        cube, own, scratch = self._cube, self._cube.sampling, self._scratch(residual.real.dtype)
        found = np.zeros((1 + AXES, len(self._parameters), cube.looks), complex)
        for blocks in self._slabs():
            sums, waves = residual, (self._firsts, self._rates)
            if own.whitening is not None:
                left, right = own.whitening_factors
                sums = _mixed(right.conj().T, left.conj().T, residual[:, :, blocks].copy())
                waves = self._of_blocks(self._firsts, blocks), self._of_blocks(self._rates, blocks)
            axes = own.positions, own.times[blocks], cube.stretch, cube.carrier
            self._kernel.correlate(as_pairs(sums), *waves, *axes, *scratch, found)
        found[1 : 1 + SPEED, self._echoes.antenna != ALL_ANTENNAS] = 0
        return found[own.rows].reshape(-1, cube.looks)

    def energies(self, residual: Array, covariance: Covariance) -> tuple[Array, Array]:
        """The matched filter's power for each echo in a whitened residual, and a unit echo's energy after whitening."""
        matched = power(self.match(residual)[: len(self._parameters)]).sum(1)
        return matched, abs(self.gram(covariance, derivatives=False).diagonal())

    def _slabs(self) -> list[slice]:
        """Runs of blocks that stay in the cache while they are mixed across the antennas."""
        b = self._cube.b
        if self._cube.sampling.whitening is None:
            return [slice(None)]
        step = max(_CACHED_CELLS // b[:, :, 0].size, 1)
        return [slice(first, first + step) for first in range(0, b.shape[2], step)]

    def _of_blocks(self, waves: Array, blocks: slice) -> Array:
        """Of values for each row and echo, those of some blocks."""
        orders, count = waves.shape[:-2], waves.shape[-1]
        chosen = waves.reshape(*orders, *self._cube.b.shape[1:3], count)[..., blocks, :]
        return np.ascontiguousarray(chosen).reshape(*orders, chosen.shape[-3] * chosen.shape[-2], count)

    def gram(self, covariance: Covariance, *, derivatives: bool = True) -> Array:
        """The rows' inner products over the covariance, from one small matrix for each axis.

        That is exact for one antenna at one time. Otherwise it takes the weights as one profile in time times one
        over the tones, and leaves out the stretch, which acts alike on echoes near enough to matter to each other.
        """
        own, count = self._cube.sampling, len(self._parameters)
        kinds, tones = own.rows[: None if derivatives else 1], np.empty((count * (1 + derivatives), own.n), complex)
        self._kernel.over_tones(self._parameters, own.root, *self._scratch(float), tones)
        spatial = self.across
        if derivatives and len(own.positions) > 1:
            slopes = (
                self._phasors
                * (self._echoes.antenna == ALL_ANTENNAS)[:, None]
                * (2j * np.pi * own.positions.T[:, None])
            )
            spatial = np.concatenate([spatial, *own.whitened(slopes)])
        polynomials = own.polynomials[: len(covariance.parts)]
        amounts, rest = np.zeros((2 * count, len(polynomials)), complex), np.empty((2 * count, len(own.times)), complex)
        self._kernel.in_time(self._along, own.times, own.in_time, polynomials, amounts, rest)
        gram = np.empty((len(kinds) * count, len(kinds) * count), complex)
        factors = gram_of(spatial), gram_of(rest), amounts, covariance.grams(tones)
        self._kernel.assemble(*factors, kinds, gram)
        if covariance.spreads:
            echo = np.tile(np.arange(count), len(kinds))
            axis = np.repeat(kinds - 1, count)  # of each row's derivative, or -1
            times = np.concatenate([self._along, self._along * (2j * np.pi * own.times)])
            time, tone = echo + count * (axis == SPEED), echo + count * (axis == RANGE)
            in_space = echo + count * (axis + 1) * (axis < SPEED)
            gram -= covariance.spreads.hidden(times, tones, time, tone) * factors[0][np.ix_(in_space, in_space)]
        return gram


def _mixed(left: Array, right: Array, sums: Array) -> Array:
    """Multiply contiguous sums of the shape of b by 1 + left·right across the antennas, in place."""
    from scipy.linalg import get_blas_funcs

    left, right, gemm = left.astype(sums.dtype), right.astype(sums.dtype), get_blas_funcs("gemm", dtype=sums.dtype)
    for look in sums.reshape(*sums.shape[:2], -1):
        gemm(1, (right @ look).T, left.T, 1, look.T, overwrite_c=True)
    return sums
