"""A frame's block sums, and the shape that a moving echo has in them."""

from functools import cached_property

import numpy as np

from isacrange.arrays import Array, centred, divide, power, steering
from isacrange.estimation.echoes import Echoes
from isacrange.filters.sums import Sums

_PRECISION = 1e-12  # of single-precision sums and products, as a share of the frame's power
_HIGHEST_SWAY = 4  # polynomials up to this order span what moves by less than about a cycle in a frame


class Blocks:
    """Block sums over an occupied band, and the shape that an echo has in them."""

    def __init__(self, sums: Sums, stretch: float) -> None:
        """`stretch` is bandwidth over carrier: the bins that a target travels in a frame, for each Doppler cycle."""
        self.sums, self.stretch = sums, stretch
        self.b, self.p = np.require(sums.b, np.complex64, ["C", "W"]), np.require(sums.p, np.float32, ["C", "W"])
        self.count, self.n = self.p.shape
        self.in_time, self.in_frequency = self.p.sum(1).astype(float), self.p.sum(0, float)
        self.weight = float(self.in_time.sum())
        self._sizes = np.minimum(sums.block, sums.symbols - sums.block * np.arange(self.count))
        self.times = (sums.block * np.arange(self.count) + self._sizes / 2) / sums.symbols - 0.5
        self.inverse_p = divide(np.float32(1), self.p)
        self.cells, self.used = int(np.count_nonzero(self.p)), int(np.count_nonzero(self.in_frequency))
        self.mean_shape = np.repeat(divide(1.0, self.in_frequency).astype(np.float32)[None], self.count, axis=0)
        self.channel = self.component(self.b, self.mean_shape)
        """The mean over the frame."""
        self.change, self.change_cost = self.less(self.b, self.p, self.channel)
        energy = float(power(self.channel) @ self.in_frequency) + self.change_cost
        self.least_variance = _PRECISION * energy / self.cells + 1e-200
        self._shapes: list[tuple[Array, Array]] = []

    def component(self, sums: Array, shape: Array) -> Array:
        from isacrange.filters.kernel.blocks import component

        found = np.empty(self.n, complex)
        component(sums.view(np.float32), shape, found.view(float))
        return found

    def less(self, sums: Array, scale: Array, values: Array) -> tuple[Array, float]:
        """sums − scale·values, and its cost Σ|·|²/P."""
        from isacrange.filters.kernel.blocks import less_scaled

        out, values = np.empty_like(sums), np.atleast_2d(values.astype(np.complex64, copy=False))
        return out, less_scaled(sums.view("f4"), scale, values.view("f4"), self.inverse_p, out.view("f4"))

    def shape(self, order: int) -> tuple[Array, Array]:
        """The polynomial of this order from 1 on, made orthonormal under P on each subcarrier; and that times P."""
        while len(self._shapes) < order:
            shape = self.polynomials[len(self._shapes) + 1].astype(np.float32)[:, None]
            shape = shape - (self.p * shape).sum(0) * self.mean_shape[0]
            for lower, weighted in self._shapes:
                shape -= lower * (weighted * shape).sum(0)
            shape *= divide(np.float32(1), np.sqrt((self.p * shape * shape).sum(0)))
            self._shapes.append((shape, shape * self.p))
        return self._shapes[order - 1]

    def rotation(self, doppler: Array) -> Array:
        """Each echo's mean Doppler phasor in each block, shape (echoes, blocks). Averaging shortens it."""
        angle = np.pi / self.sums.symbols * (doppler[:, None] + 1e-20)
        return np.exp(2j * np.pi * doppler[:, None] * self.times) * (
            np.sin(angle * self._sizes) / (self._sizes * np.sin(angle))
        )

    def predict(self, echoes: Echoes, noise: float, stretch: float) -> Array:
        """The b that these echoes give. Terms that would vanish under `noise` are left out."""
        return -self.without(np.zeros_like(self.b), echoes, noise, stretch)[0]

    def without(
        self, sums: Array, echoes: Echoes, noise: float, stretch: float, parts: tuple[Array, Array] | None = None
    ) -> tuple[Array, float]:
        """The sums less the echoes' share, and their cost. `parts` are the echoes' rotations and steering vectors."""
        rotation, atoms = parts or (self.rotation(echoes.doppler), steering(echoes.delay, self.n))
        atoms, doppler, slow = atoms.astype(np.complex64), echoes.doppler, (echoes.amplitude[:, None] * rotation).T
        # exp(j2π·doppler·stretch·u·t) as a power series, whose terms are separable. The shrinkage tilts with u too.
        coupling = 2j * np.pi * stretch * np.outer(self.times, doppler)
        tilt = -((np.pi * doppler * self.sums.block / self.sums.symbols) ** 2) * stretch / 3
        lefts, rights, frequency = [slow], [atoms], centred(self.n).astype(np.float32)
        for order in range(1, 40):
            slow = slow * (coupling + tilt) / order
            if abs(slow).max(initial=0) <= 0.1 * (noise / self.weight) ** 0.5 * 2**order:
                break
            lefts.append(slow)
            rights.append(rights[-1] * frequency)
        sums, cost = self.less(sums, self.p, np.hstack(lefts).astype(np.complex64) @ np.vstack(rights))
        within = power(echoes.amplitude) @ (np.pi * doppler * self.sums.block / self.sums.symbols) ** 2 / 3
        if self.sums.block > 1 and within * self.weight > 0.1 * noise * self.cells:
            turns, starts = steering(-doppler, self.sums.symbols).T, self.sums.block * np.arange(self.count)
            for moment, shape in zip(self.sums.moments, self._moment_shapes, strict=True):
                term = (np.add.reduceat(shape[:, None] * turns, starts) * echoes.amplitude).astype(np.complex64) @ atoms
                sums, cost = self.less(sums, np.require(moment, np.float32, ["C", "W"]), term)
        return sums, cost

    @cached_property
    def _moment_shapes(self) -> list[Array]:
        """For each moment, the weights over symbols that pick its polynomial's coefficient out of a block."""
        block = np.arange(self.sums.symbols) // self.sums.block
        offset = (centred(self.sums.symbols) - self.times[block]) * self.sums.symbols
        polynomials = offset, offset**2 - (self._sizes[block] ** 2 - 1) / 12
        return [divide(each, np.bincount(block, each**2).round(6)[block]) for each in polynomials]

    @cached_property
    def polynomials(self) -> Array:
        """Rows of order 0, 1, … in time, orthonormal under the blocks' weights."""
        root = np.sqrt(self.in_time / self.weight + 1e-30)
        powers = np.vander(self.times, min(_HIGHEST_SWAY + 1, max(self.count // 2, 2)), increasing=True)
        basis, triangle = np.linalg.qr(powers * root[:, None])
        return (basis * np.sign(triangle.diagonal())).T / root
