"""The floor at low Doppler.

The still scene is projected out whole, on each subcarrier, so that no amount of clutter matters to a mover. What
sways remains as a slope or a bend across the frame. It has a power that varies with delay, and is weighed down at
those delays only, so a slow mover elsewhere keeps its signal.
"""

from copy import copy
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, bridge, hann, power
from isacrange.estimation.blocks import Blocks
from isacrange.estimation.floor import WIDE_BINS, clutter

_SLOPE = np.pi**2 / 3  # the power of an echo's slope across the frame, over its own, for a Doppler of one cycle
_STRONG_CLUTTER = 1e4  # over the noise; it then shows a Doppler of 0.005 cycles
_TOWERS = 100.0  # of 150 scatterers whose levels scatter by 6 dB, hardly one is this far over their mean
_LEAST_SWAY_MPS = 0.01  # vibration; no clutter outdoors is trusted to stand more still than this
_STRONGEST_BUSH = 4.0  # against the median sway, for which many scatterers stand still and few move at full speed


class Sway:
    """For each polynomial in time, the floor's power over the noise's on each bin of delay. Order 0 is unbounded."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.still = blocks, True
        self.ratios: list[Array] = []
        self.cluttered = self.buried = np.zeros(blocks.n, bool)
        """On each bin, whether there is clutter, and whether nothing towers over it."""
        self.doppler = 0.0
        """How fast the clutter may move, in cycles, as a standard deviation."""

    @staticmethod
    def of(blocks: Blocks, change: Array, noise: float, cycle_mps: float) -> "Sway":
        """The floor in `change`, which is sums without their mean. Only clutter sways."""
        sway, taper, clear = Sway(blocks), hann(blocks.n) ** 2, np.ones(blocks.n, bool)

        def profile(sums: Array, taper: Array) -> Array:
            return power(np.fft.ifft(sums * taper, norm="forward")) / (blocks.in_frequency @ taper**2 * noise)

        mean = profile(bridge(blocks.channel, blocks.in_frequency) * (blocks.weight / blocks.n), taper)
        level = clutter(mean, WIDE_BINS, clear)
        # The main lobes and skirts of a few strong points also raise the level, but they tower over it.
        dense = (level > 0) & (np.max([np.roll(mean, shift) for shift in range(-4, 5)], axis=0) < _TOWERS * level)
        if blocks.n < 4 * WIDE_BINS or dense.sum() < WIDE_BINS // 2:
            return sway
        sway.cluttered, sway.doppler = level > 0, _LEAST_SWAY_MPS / cycle_mps
        sway.buried = mean < _TOWERS * level
        for order, sums in enumerate(blocks.polynomials[1:].astype(np.complex64) @ change):
            # A taper tells foliage from one slow echo's sidelobes, but the sidelobes of foliage are floor too.
            tapered = profile(sums, taper)
            diffuse = (clutter(tapered, WIDE_BINS, clear) * level).any()
            ratio = clutter(profile(sums, np.ones(blocks.n)), WIDE_BINS // 2, clear) if diffuse else np.zeros(blocks.n)
            if not order:
                strong = np.minimum(mean, level) > _STRONG_CLUTTER
                if strong.sum() >= WIDE_BINS // 2 and np.median(tapered[strong]) > 1 + 5 / strong.sum() ** 0.5:
                    typical = np.sqrt(np.median((tapered[strong] - np.log(2)) / mean[strong]) / _SLOPE)
                    sway.doppler = max(2 * sway.doppler, _STRONGEST_BUSH * typical)
                ratio = np.maximum(ratio, _SLOPE * sway.doppler**2 * np.maximum(mean, level) * sway.cluttered)
            if ratio.any():
                sway.ratios.append(ratio)
            if not diffuse:
                break
        return sway

    def change_of(self, sums: Array) -> Array:
        """The sums without their mean over the frame."""
        return self.blocks.less(sums, self.blocks.p, self.blocks.component(sums, self.blocks.mean_shape))[0]

    def with_mean(self) -> "Sway":
        """The same floor, for data from which the still scene has been taken out by other means."""
        other = copy(self)
        other.still = False
        return other

    @cached_property
    def gains(self) -> Array:
        """The share of each polynomial that the floor takes of an echo on each half bin, shape (2N, orders)."""
        n = self.blocks.n
        found = [np.full(2 * n, float(self.still))]
        for ratio in self.ratios:  # an echo between bins spreads over all of them
            lags = np.fft.fft(ratio / (1 + ratio)) * (1 - np.arange(n) / n)
            found.append((2 * np.fft.ifft(lags, 2 * n, norm="forward").real - lags[0].real) / n)
        return np.array(found).T

    def gram(self, slow: Array, fast: Array) -> Array:
        """Inner products over the floor of the shapes slow·fast, were P an outer product."""
        blocks, weighted = self.blocks, slow.conj() * (self.blocks.in_time / self.blocks.weight)
        taken, fast = weighted @ blocks.polynomials[: len(self.ratios) + 1].T, fast * np.sqrt(blocks.in_frequency)
        gram = (weighted @ slow.T - self.still * np.outer(taken[:, 0], taken[:, 0].conj())) * (fast.conj() @ fast.T)
        profiles = np.fft.ifft(fast, norm="ortho") if self.ratios else fast
        for order, ratio in enumerate(self.ratios, 1):
            raised = np.flatnonzero(ratio)
            seen = profiles[:, raised].conj() * taken[:, [order]] * np.sqrt(ratio[raised] / (1 + ratio[raised]))
            gram -= seen @ seen.conj().T
        return gram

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
