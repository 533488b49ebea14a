"""Moving echoes, fitted to a frame's block sums over the floor of what sways."""

from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, centred, divide, steering
from isacrange.estimation.echoes import Echoes
from isacrange.estimation.fitting import Fit, inverse
from isacrange.estimation.sway import Sway

SLOWEST = 0.02
"""Cycles in a frame under which single precision cannot tell an echo's Doppler from its amplitude, without its mean."""


class MovingFit(Fit):
    """Echoes with a Doppler each, at the amplitudes given or at the best ones."""

    def __init__(
        self, sway: Sway, data: Array, echoes: Echoes, noise: float, stretch: float, left: Array | None = None
    ) -> None:
        """`noise` only says which terms are too small to matter. `left` is known for echoes without amplitudes."""
        self.sway, self.blocks, self.data, self.stretch, self.noise = sway, sway.blocks, data, stretch, noise
        self.atoms, self.rotation = steering(echoes.delay, self.blocks.n), self.blocks.rotation(echoes.doppler)
        if left is not None:
            own = inverse(self.sway.gram(self.rotation, self.atoms))
            echoes = replace(echoes, amplitude=echoes.amplitude + own @ _correlate(left, self.rotation, self.atoms))
        self.echoes = echoes
        self.residual, cost = self.blocks.without(data, echoes, noise, stretch, (self.rotation, self.atoms))
        self.left, self.cost = sway.whiten(self.residual, cost)
        self.freedom = max(self.blocks.cells - sway.still * self.blocks.used - 2 * len(echoes), 1)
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

    def products(self) -> tuple[Array, Array]:
        """The Gram matrix is only nearly right, which steers well enough. The match is exact."""
        scaled = self.echoes.amplitude[:, None] * self.rotation
        slow = np.vstack([self.rotation, scaled, scaled * (2j * np.pi * self.blocks.times)])
        fast = np.vstack([self.atoms, self.atoms * (-2j * np.pi * centred(self.blocks.n)), self.atoms])
        return self.sway.gram(slow, fast), _correlate(self.left, slow, fast)


def _correlate(left: Array, slow: Array, fast: Array) -> Array:
    return np.vecdot(fast, slow.conj().astype(left.dtype) @ left)
