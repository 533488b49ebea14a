"""The maximum-likelihood delays of a known number of echoes in white noise, for a stack of frames at once."""

import numpy as np

from isacrange.core.arrays import Array, centred, power, steering

_MOST_STEPS = 12
_LONGEST_STEP = 0.4  # bins


def likeliest_delays(b: Array, p: Array, start: Array) -> Array:
    """For sums of shape (frames, N), by variable projection. A frame is done when its step is lost in its noise."""
    n = b.shape[-1]
    delays = start.copy()
    root_weights = np.sqrt(p)[:, None]
    data = b / np.sqrt(np.where(p > 0, p, 1))
    energies = power(data).sum(-1)
    rows = np.arange(len(data))
    for _ in range(_MOST_STEPS):
        atoms = steering(delays[rows], n) * root_weights[rows]
        slopes = atoms * (-2j * np.pi * centred(n))
        steps, gains, explained = _gauss_newton(atoms, slopes, data[rows])
        delays[rows] += np.fmin(np.fmax(steps, -_LONGEST_STEP), _LONGEST_STEP)
        noise = (energies[rows] - explained) / n
        rows = rows[(gains > 0.3 * noise) & (abs(steps).max(1) > 1e-9)]
        if not len(rows):
            break
    return delays


def _gauss_newton(atoms: Array, slopes: Array, data: Array) -> tuple[Array, Array, Array]:
    """Each frame's step, by how much that lowers its cost, and the energy that its atoms explain now."""
    count = atoms.shape[1]
    identity = np.eye(count)
    both = np.concatenate([atoms, slopes], axis=1)
    adjoint = both.conj()
    gram = adjoint @ both.mT
    match = adjoint @ data[:, :, None]
    of_atoms = gram[:, :count, :count]
    cross = gram[:, count:, :count]
    ridge = (1e-13 * abs(of_atoms).max(axis=(1, 2), keepdims=True) + 1e-300) * identity
    solved = np.linalg.solve(of_atoms + ridge, np.concatenate([match[:, :count], cross.conj().mT], axis=-1))
    amplitudes = solved[..., :1]
    of_projected_slopes = gram[:, count:, count:] - cross @ solved[..., 1:]
    hessian = (amplitudes.conj() * of_projected_slopes * amplitudes.mT).real
    gradient = (amplitudes.conj() * (match[:, count:] - cross @ amplitudes)).real
    steps = np.linalg.solve(hessian * (1 + 1e-9 * identity) + 1e-300 * identity, gradient)
    explained = (amplitudes.conj() * match[:, :count]).real.sum((1, 2))
    return steps[..., 0], (steps * gradient).sum((1, 2)), explained
