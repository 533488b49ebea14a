"""The model as its definition states it, with every matrix in full: the reference for the tuned code.

Its cost is the cube of the number of cells, and it takes each block as one symbol.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.estimation.model.cube import Cube


@dataclass(frozen=True)
class DenseFit:
    gains: Array
    cost: float
    test_statistic: Array
    crb: Array


def dense_fit(cube: Cube, parameters: Array, cnrs: Sequence[Array | None]) -> DenseFit:
    """Generalised least squares at fixed places, with what `Fit` gives under the same names.

    `cnrs` has the clutter's power over the noise's on every half bin, for each polynomial in time. None cancels one.
    """
    sampling = cube.sampling
    antenna, t, u = np.meshgrid(range(len(sampling.positions)), sampling.times, sampling.frequencies, indexing="ij")
    z, x = sampling.positions.T[:, antenna]
    squint, walk = (1 + each * (u - cube.carrier) for each in cube.stretch)
    root = np.sqrt(np.broadcast_to(sampling.p, u.shape))
    slopes = 2j * np.pi * np.array([z * squint, x * squint, t * walk, -u]).reshape(4, -1)
    atoms = np.exp(parameters @ slopes) * root.ravel()
    data = np.divide(cube.b, root, out=np.zeros(cube.b.shape, complex), where=root > 0).reshape(cube.looks, -1)

    weights = np.eye(sampling.p.size, dtype=complex)  # the inverse covariance on one antenna
    for order, cnr in enumerate(cnrs):
        shape = sampling.shape(order)[0] * np.sqrt(sampling.p)
        basis = (shape[..., None] * np.eye(sampling.n)).reshape(-1, sampling.n)
        kept = np.zeros((sampling.n, sampling.n))
        if cnr is not None:
            steer = np.exp(-2j * np.pi * np.outer(sampling.frequencies, np.arange(len(cnr)) / 2))
            steer *= np.sqrt(sampling.in_tones / sampling.weight)[:, None]
            kept = np.linalg.inv(np.eye(sampling.n) + (steer * cnr / 2) @ steer.conj().T)
        weights -= basis @ (np.eye(sampling.n) - kept) @ basis.T
    mixing = sampling.whitened(np.eye(len(sampling.positions))).T
    weights = np.kron(mixing.conj().T @ mixing, weights)
    data = (np.linalg.inv(mixing) @ data.reshape(cube.looks, len(mixing), -1)).reshape(data.shape)
    own = np.linalg.inv(atoms.conj() @ weights @ atoms.T)
    gains = own @ atoms.conj() @ weights @ data.T
    residual = data - gains.T @ atoms
    beside = weights - weights @ atoms.T @ own @ atoms.conj() @ weights
    derivatives = (np.concatenate([atoms * look[:, None] * slopes[axis] for axis in sampling.free]) for look in gains.T)
    information = sum(2 * (rows.conj() @ beside @ rows.T).real for rows in derivatives)
    cost = np.einsum("li,ij,lj", residual.conj(), weights, residual).real
    return DenseFit(gains, float(cost), power(gains).sum(1) / own.diagonal().real, np.linalg.inv(information))
