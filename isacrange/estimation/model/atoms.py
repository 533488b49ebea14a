"""The shapes that echoes have in a cube, without ever building them in full. `dense.py` is the plain form."""

from functools import cached_property
from typing import Any

import numpy as np

from isacrange.arrays import Array, as_pairs, power
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.model.cube import ALL_ANTENNAS, AXES, SPEED, Cube, Echoes

_CACHED_CELLS = 1 << 16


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
        cube, sampling, gains = self._cube, self._cube.sampling, np.ascontiguousarray(gains)
        weights, firsts, residual = sampling.p[None], self._firsts[None], np.empty_like(cube.b)
        if self.turns_within(gains, noise):
            weights, firsts = sampling.with_moments, self._all_firsts
        scratch, share = self._scratch(float if cube.precise else cube.b.real.dtype), sampling.whitening is None
        self._kernel.subtract(
            as_pairs(cube.b), float(share), weights, gains, firsts, self._rates, *scratch, as_pairs(residual)
        )
        if sampling.whitening is not None:
            _mixed(*sampling.whitening_factors, residual, residual, cube.b)
        return residual

    def match(self, residual: Array) -> Array:
        """The inner products of the rows with sums of the shape of b, shape (rows, looks)."""
        cube, own = self._cube, self._cube.sampling
        found = np.zeros((1 + AXES, len(self._parameters), cube.looks), complex)
        if own.whitening is not None:
            left, right = own.whitening_factors
            residual = _mixed(right.conj().T, left.conj().T, residual, np.empty_like(residual))
        axes, scratch = (own.positions, own.times), self._scratch(residual.real.dtype)
        self._kernel.correlate(
            as_pairs(residual), self._firsts, self._rates, *axes, cube.stretch, cube.carrier, *scratch, found
        )
        found[1 : 1 + SPEED, self._echoes.antenna != ALL_ANTENNAS] = 0
        return found[own.rows].reshape(-1, cube.looks)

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
        factors = spatial.conj() @ spatial.T, rest.conj() @ rest.T, amounts, covariance.grams(tones)
        self._kernel.assemble(*factors, kinds, gram)
        return gram


def _mixed(left: Array, right: Array, sums: Array, out: Array, base: Array | None = None) -> Array:
    """Fill `out` with sums of the shape of b, times 1 + left·right across the antennas, plus any `base`."""
    left, right = left.astype(sums.dtype), right.astype(sums.dtype)
    given, found = (each.reshape(*sums.shape[:2], -1) for each in (sums, out))
    for first in range(0, given.shape[2], step := _CACHED_CELLS // len(left)):
        part = np.s_[..., first : first + step]
        change = left @ (right @ given[part])
        if base is not None:
            change += base.reshape(given.shape)[part]
        np.add(given[part], change, out=found[part])
    return out
