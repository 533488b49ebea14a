"""The model of a frame's moving echoes, on its block sums.

The still scene is never described here. It is projected out whole, on each subcarrier, so that no amount of clutter
matters. What sways or drifts remains as a slope or a bend across the frame, with a power that varies with delay; it
is a floor, and is weighed down at those delays only.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, centred, divide, hann, power, steering
from isacrange.estimation.echoes import Echoes
from isacrange.estimation.fitting import Fit, inverse
from isacrange.estimation.floor import WIDE_BINS, clutter
from isacrange.filters.sums import Sums

_PRECISION = 1e-12  # of single-precision sums and products, as a share of the frame's power
SLOWEST = 0.02
"""Cycles in a frame under which single precision cannot tell an echo's Doppler from its amplitude, without its mean."""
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
        self.cells = int(np.count_nonzero(self.p))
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


class Sway:
    """The floor at low Doppler: for each polynomial in time, its power over the noise's on each bin of delay."""

    def __init__(self, blocks: Blocks, left: Array | None = None, noise: float = 1.0) -> None:
        """Estimated from the sums `left`. Order 0 is unbounded, which takes the still scene out."""
        self.blocks, self.still = blocks, True
        self.ratios: list[Array] = []
        for order in range(1, len(blocks.polynomials) if left is not None and blocks.n >= 4 * WIDE_BINS else 0):
            plain = blocks.polynomials[order].astype(np.complex64) @ left
            profile = power(np.fft.ifft(plain, norm="forward")) / (blocks.weight * noise)
            ratio = clutter(profile, WIDE_BINS // 2, np.ones(blocks.n, bool))
            if not ratio.any():
                break
            self.ratios.append(ratio)
        self._noise = noise

    def with_mean(self) -> "Sway":
        """The same floor, for data from which the still scene has been taken out by other means."""
        other = copy(self)
        other.still = False
        return other

    @cached_property
    def doppler(self) -> float:
        """The RMS Doppler of the clutter that sways, in cycles: its slope across the frame over its mean."""
        if not self.ratios:
            return 0.0
        blocks, raised = self.blocks, self.ratios[0] > 0
        still = power(np.fft.ifft(blocks.channel * hann(blocks.n)))[raised] * (blocks.weight / 0.375 / self._noise)
        return float(np.sqrt(3 * np.median(self.ratios[0][raised] / np.maximum(still, 1e-30)) * np.log(2)) / np.pi)

    def gains(self, delay: Array) -> Array:
        """The share of each polynomial that the floor takes at these delays, shape (delays, orders)."""
        index = np.rint(delay).astype(int) % self.blocks.n
        return np.array(
            [np.full(len(index), float(self.still)), *(1 - 1 / (1 + each[index]) for each in self.ratios)]
        ).T

    def whiten(self, sums: Array, cost: float) -> tuple[Array, float]:
        """Sums of this cost without what the floor most likely put into them, and their cost over the floor."""
        blocks = self.blocks
        if self.still:
            sums, cost = blocks.less(sums, blocks.p, blocks.component(sums, blocks.mean_shape))
        prior = 0.0
        for order, ratio in enumerate(self.ratios, 1):
            shape, weighted = blocks.shape(order)
            seen = np.fft.ifft(blocks.component(sums, shape), norm="ortho") / (1 + ratio)
            sums, cost = blocks.less(sums, weighted, np.fft.fft(seen * ratio, norm="ortho"))
            prior += float(power(seen) @ ratio)
        return sums, cost + prior


class MovingFit(Fit):
    """Echoes with a Doppler each, at the amplitudes given or at the best ones."""

    def __init__(
        self, sway: Sway, data: Array, echoes: Echoes, noise: float, stretch: float, left: Array | None = None
    ) -> None:
        """`noise` only says which terms are too small to matter. `left` is known for echoes without amplitudes."""
        self.sway, self.blocks, self.data, self.stretch, self.noise = sway, sway.blocks, data, stretch, noise
        self.atoms, self.rotation = steering(echoes.delay, self.blocks.n), self.blocks.rotation(echoes.doppler)
        self._gains = np.sqrt(sway.gains(echoes.delay))
        if left is not None:
            own = inverse(self.gram(self.rotation, self.atoms))
            echoes = replace(echoes, amplitude=echoes.amplitude + own @ _correlate(left, self.rotation, self.atoms))
        self.echoes = echoes
        self.residual, cost = self.blocks.without(data, echoes, noise, stretch, (self.rotation, self.atoms))
        self.left, self.cost = sway.whiten(self.residual, cost)
        self.freedom = max(
            self.blocks.cells - sway.still * np.count_nonzero(self.blocks.in_frequency) - 2 * len(echoes), 1
        )
        self.variance = max(self.cost / self.freedom, self.blocks.least_variance)

    def moved(self, echoes: Echoes) -> "MovingFit":
        return MovingFit(self.sway, self.data, echoes, self.noise, self.stretch)

    def step(self, damping: float) -> tuple[Echoes, float]:
        """With the mean gone, a slow echo shows only amplitude times Doppler, so that product takes the linear step."""
        new, promised = super().step(damping)
        old, slow = self.echoes, (abs(self.echoes.doppler) < 0.7) & self.sway.still
        doppler = np.where(slow, np.copysign(np.maximum(abs(new.doppler), SLOWEST), new.doppler), new.doppler)
        product = new.amplitude * old.doppler + old.amplitude * (new.doppler - old.doppler)
        return Echoes(new.delay, doppler, np.where(slow, divide(product, doppler), new.amplitude)), promised

    def with_more(self, more: Echoes) -> "MovingFit":
        return MovingFit(self.sway, self.data, self.echoes + more, self.noise, self.stretch, self.left)

    def settled(self) -> "MovingFit":
        """The best amplitudes at these places."""
        return self.with_more(Echoes.at([]))

    def gram(self, slow: Array, fast: Array) -> Array:
        """Inner products over the floor, were P an outer product. That steers well; the residual itself is exact."""
        blocks, gains = self.blocks, np.tile(self._gains, (len(slow) // max(len(self._gains), 1), 1))
        weighted = slow.conj() * (blocks.in_time / blocks.weight)
        taken = (weighted @ blocks.polynomials[: gains.shape[1]].T) * gains
        return (weighted @ slow.T - taken @ taken.conj().T) * ((fast.conj() * blocks.in_frequency) @ fast.T)

    def products(self) -> tuple[Array, Array]:
        scaled = self.echoes.amplitude[:, None] * self.rotation
        slow = np.vstack([self.rotation, scaled, scaled * (2j * np.pi * self.blocks.times)])
        fast = np.vstack([self.atoms, self.atoms * (-2j * np.pi * centred(self.blocks.n)), self.atoms])
        return self.gram(slow, fast), _correlate(self.left, slow, fast)


def _correlate(left: Array, slow: Array, fast: Array) -> Array:
    return np.vecdot(fast, slow.conj().astype(left.dtype) @ left)
