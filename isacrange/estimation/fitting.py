"""Maximum-likelihood refinement: damped Gauss-Newton on delays and Dopplers, with amplitudes projected out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, centred, steering
from isacrange.estimation.model import Echoes, Observation

LINK_BINS = 3.0
_EXACT_GRAM_ECHOES = 8
_LONGEST_STEP_BINS = 0.4


@dataclass(frozen=True)
class Fit:
    """Echoes with their best amplitudes, and what they leave unexplained."""

    observation: Observation
    echoes: Echoes
    residual: Array
    cost: float
    atoms: Array
    rotation: Array

    @property
    def freedom(self) -> float:
        """Complex degrees of freedom left in the residual."""
        return max(self.observation.cells - len(self.echoes) * (1.5 if self.observation.blocks == 1 else 2), 1)

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array, Array]:
        """The Hessian and gradient over delays then Dopplers, the inverse Gram matrix, and ∂amplitudes/∂both."""
        observation, count = self.observation, len(self.echoes)
        scaled = self.echoes.amplitude[:, None] * self.rotation
        fast = [self.atoms, self.atoms * (-2j * np.pi * centred(observation.subcarriers))]
        slow = [self.rotation, scaled]
        if observation.blocks > 1:
            fast.append(self.atoms)
            slow.append(scaled * (2j * np.pi * observation.times))
        rows, columns = np.vstack(slow), np.vstack(fast)
        gram = _separable_gram(observation, rows, columns)
        inverse = _inverse(gram[:count, :count])
        coupling = inverse @ gram[:count, count:]
        hessian = (gram[count:, count:] - gram[count:, :count] @ coupling).real
        match = _correlate(self.residual, rows, columns)
        return hessian, (match[count:] - coupling.conj().T @ match[:count]).real, inverse, coupling

    @cached_property
    def _covariance(self) -> Array:
        return _inverse(self._linearised[0]) / 2

    def spreads(self) -> tuple[Array, Array]:
        """Root Cramér-Rao bounds on delays and Dopplers for σ² = 1, from the inverted Fisher matrix."""
        count = len(self.echoes)
        roots = np.sqrt(abs(np.diag(self._covariance))) if count else np.zeros(0)
        return roots[:count], roots[count:] if self.observation.blocks > 1 else np.full(count, np.inf)

    def evidence(self) -> Array:
        """Roughly how much the cost would rise without each echo, were the others free to take its place."""
        _, _, inverse, coupling = self._linearised
        variance = np.diag(inverse).real + ((coupling @ self._covariance) * coupling.conj()).real.sum(1)
        return abs(self.echoes.amplitude) ** 2 / abs(variance)

    def clusters(self, among: Array | None = None) -> list[Array]:
        """Indices of chains of echoes that are close in delay and not told apart by Doppler.

        Echoes that the mask `among` picks link to each other over twice the distance.
        """
        delay, doppler = self.echoes.delay, self.echoes.doppler
        spread = self.spreads()[1] * np.sqrt(self.cost / self.freedom + self.observation.noise_floor)
        alike = abs(doppler[:, None] - doppler) < np.clip(4 * np.hypot(spread[:, None], spread), 0.1, 1)
        reach = LINK_BINS if among is None else LINK_BINS * (1 + np.outer(among, among))
        linked = alike & (self.observation.apart(delay[:, None], delay) < reach)
        for _ in range(len(delay).bit_length()):
            linked = linked @ linked
        return [np.flatnonzero(row) for index, row in enumerate(linked) if row.argmax() == index]

    def isolated(self, echoes: Echoes, doppler: float) -> Array:
        """b with every fitted echo but these taken out, summed over the blocks at this Doppler."""
        turn = np.exp(-2j * np.pi * doppler * self.observation.times)
        return turn @ (self.residual + self.observation.predict(echoes))

    def step(self, damping: float) -> tuple[Echoes, float]:
        """The next echoes to try, and the fall in cost that the linear model promises."""
        hessian, gradient, _, coupling = self._linearised
        move = _inverse(hessian, damping) @ gradient
        promised, count = float(move @ gradient), len(self.echoes)
        move *= min(1.0, _LONGEST_STEP_BINS / max(abs(move).max(), 1e-300))
        doppler = self.echoes.doppler + (move[count:] if len(move) > count else 0)
        return Echoes(self.echoes.delay + move[:count], doppler, self.echoes.amplitude - coupling @ move), promised


def _inverse(matrix: Array, damping: float = 0.0) -> Array:
    """The inverse after equilibration, finite even where two echoes coincide."""
    scale = 1 / np.sqrt(np.maximum(abs(np.diag(matrix)), 1e-200))
    both = np.outer(scale, scale)
    return np.linalg.inv(matrix * both + (damping + 1e-12) * np.eye(len(scale))) * both


def _correlate(residual: Array, slow: Array, fast: Array) -> Array:
    return ((residual @ fast.conj().T).T * slow.conj()).sum(1)


def _separable_gram(observation: Observation, slow: Array, fast: Array) -> Array:
    """The Gram matrix were P an outer product. That is exact for one block, and steers well for several."""
    p = observation.sums.p
    return ((slow.conj() * p.sum(1)) @ slow.T) * ((fast.conj() * p.sum(0)) @ fast.T) / observation.weight


def _gram(observation: Observation, slow: Array, fast: Array) -> Array:
    if observation.blocks == 1 or len(fast) > _EXACT_GRAM_ECHOES:
        return _separable_gram(observation, slow, fast)
    pairs = np.ascontiguousarray((fast.conj()[:, None] * fast).reshape(-1, fast.shape[1]).T)
    per_block = (observation.sums.p @ pairs.view(float)).view(complex).reshape(-1, len(fast), len(fast))
    return np.einsum("jkl,kj,lj->kl", per_block, slow.conj(), slow)


def fit_amplitudes(observation: Observation, echoes: Echoes) -> Fit:
    """The best amplitudes at fixed delays and Dopplers."""
    atoms, rotation = steering(echoes.delay, observation.subcarriers), observation.rotation(echoes.doppler)
    residual = observation.sums.b - observation.predict(echoes, atoms)
    if len(echoes):
        inverse = _inverse(_gram(observation, rotation, atoms))
        # The Gram matrix leaves out motion within a block, so amplitudes that start from nothing need two passes.
        for _ in range(2 if echoes.doppler.any() and not echoes.amplitude.all() else 1):
            echoes = replace(echoes, amplitude=echoes.amplitude + inverse @ _correlate(residual, rotation, atoms))
            residual = observation.sums.b - observation.predict(echoes, atoms)
    return Fit(observation, echoes, residual, observation.cost(residual), atoms, rotation)


def refine(observation: Observation, echoes: Echoes, *, steps: int = 40, patience: float = 1e-3) -> Fit:
    """The nearest maximum of the likelihood. Stops once a step promises less than `patience` noise variances."""
    fit, damping = fit_amplitudes(observation, echoes), 0.0
    for _ in range(steps if len(echoes) else 0):
        proposal, promised = fit.step(damping)
        variance = max(fit.cost / fit.freedom, observation.noise_floor)
        if promised < patience * variance:
            break
        trial = fit_amplitudes(observation, proposal)
        if trial.cost < fit.cost:
            crawling = damping > 1e-5 and fit.cost - trial.cost < 0.02 * variance  # along a valley that means nothing
            fit, damping = trial, damping / 10
            if crawling:
                break
        elif damping > 10:
            break
        else:
            damping = max(damping * 10, 1e-3)
    return fit
