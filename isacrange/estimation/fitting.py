"""Maximum likelihood for point echoes over a floor: damped Gauss-Newton, with the amplitudes projected out.

The still scene and the movers each have a kind of `Fit`, which says how echoes and floor make up its data.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from isacrange.arrays import Array, power
from isacrange.estimation.echoes import Echoes

_LONGEST_STEP = 0.4  # in bins or cycles: the likelihood is convex only within the main lobe


class Fit(ABC):
    """Echoes with their amplitudes, and the cost of what they leave: −log likelihood times the noise variance."""

    echoes: Echoes
    cost: float
    variance: float

    @abstractmethod
    def moved(self, echoes: Echoes) -> Self:
        """The fit of other echoes to the same data over the same floor."""

    @abstractmethod
    def products(self) -> tuple[Array, Array]:
        """The Gram matrix of the model's derivatives, and their match with the residual.

        Rows are the amplitudes, then the delays, then the Dopplers if there are any.
        """

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        return self.products()

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array, Array]:
        """The Hessian and gradient over the places, the amplitudes' inverse Gram matrix, and ∂amplitudes/∂places."""
        count, (gram, match) = len(self.echoes), self._products
        own = inverse(gram[:count, :count])
        coupling = own @ gram[:count, count:]
        hessian = (gram[count:, count:] - gram[count:, :count] @ coupling).real
        return hessian, (match[count:] - coupling.conj().T @ match[:count]).real, own, coupling

    @cached_property
    def covariance(self) -> Array:
        """The Cramér-Rao bound on the delays, then the Dopplers, for a noise variance of 1."""
        return inverse(self._linearised[0]) / 2

    def amplitude_variances(self) -> Array:
        """For a noise variance of 1, with every echo free to move."""
        _, _, own, coupling = self._linearised
        return abs(np.diag(own).real + ((coupling @ self.covariance) * coupling.conj()).real.sum(1))

    def certainty(self) -> Array:
        """Each echo's power over the variance of its amplitude, for a noise variance of 1."""
        return power(self.echoes.amplitude) / self.amplitude_variances()

    def evidence(self) -> Array:
        """How much the cost would rise without each echo, if the others kept their places."""
        return power(self.echoes.amplitude) / abs(np.diag(self._linearised[2]))

    def description_length(self) -> float:
        """The nats that it takes to state the amplitudes, and the places within a bin, as finely as they are known."""
        hessian, _, own, _ = self._linearised
        size = abs(self.echoes.amplitude)
        parts = (size[:, None] * inverse(own) * size, hessian / np.pi)
        amplitudes, places = (np.linalg.slogdet(np.eye(len(part)) + part / self.variance)[1] for part in parts)
        return float(amplitudes + places / 2)

    def step(self, damping: float) -> tuple[Echoes, float]:
        """The next echoes to try, and the fall in cost that the linear model promises."""
        hessian, gradient, own, coupling = self._linearised
        move = inverse(hessian, damping) @ gradient
        count = len(self.echoes)
        match = self._products[1][:count]
        settling = own @ match
        promised = float(move @ gradient + np.vdot(match, settling).real)
        move *= min(1.0, _LONGEST_STEP / max(abs(move).max(), 1e-300))
        doppler = self.echoes.doppler + (move[count:] if len(move) > count else 0)
        return Echoes(
            self.echoes.delay + move[:count], doppler, self.echoes.amplitude + settling - coupling @ move
        ), promised


AnyFit = TypeVar("AnyFit", bound=Fit)


def inverse(matrix: Array, damping: float = 0.0) -> Array:
    """The inverse after equilibration, finite even where two echoes coincide."""
    scale = 1 / np.sqrt(np.maximum(abs(matrix.diagonal()), 1e-200))
    both = scale[:, None] * scale
    scaled = matrix * both
    scaled.flat[:: len(scale) + 1] += damping + 1e-12
    return np.linalg.inv(scaled) * both


def refine(fit: AnyFit, *, steps: int = 40, patience: float = 1e-3) -> AnyFit:
    """The nearest maximum of the likelihood. Stops once a step promises less than `patience` noise variances."""
    damping = 0.0
    for _ in range(steps if len(fit.echoes) else 0):
        proposal, promised = fit.step(damping)
        if promised < patience * fit.variance:
            break
        trial = fit.moved(proposal)
        if trial.cost < fit.cost:
            crawling = damping > 1e-5 and fit.cost - trial.cost < 20 * patience * fit.variance  # along a flat valley
            fit, damping = trial, damping / 10
            if crawling:
                break
        elif damping > 10 or promised < 20 * patience * fit.variance:
            break
        else:
            damping = max(damping * 10, 1e-3)
    return fit


def clear_of_sidelobes(heights: Array, sidelobes: Array) -> Array:
    """Which peaks, in falling order of height, cannot be sidelobes of higher ones, and so may be fitted together.

    `sidelobes[i, j]` bounds the amplitude that a unit echo at peak j has at peak i.
    """
    size = np.sqrt(heights)
    return size > 2 * np.tril(sidelobes, -1) @ size
