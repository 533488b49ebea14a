"""Other transmitters in a frame: a level of noise for each cell, and the cancelling of narrow-band signals."""

import numpy as np

from isacrange.arrays import Array, divide, power
from isacrange.filters.base import as_pairs

GROUP = 16
"""Subcarriers that share a level within a symbol: 0.6 MHz by default, which is narrower than a Bluetooth burst."""
LOUD = 2.5
"""Noise alone lifts the mean of 16 cells this far once in 10⁵."""
_MOST_REFERENCES = 0.1  # of the symbols: each takes one degree of freedom from every subcarrier


def typical(levels: Array) -> float:
    """The level of the cells that nobody disturbs, provided that they are a quarter of all."""
    used = levels[levels > 0]
    if not len(used):
        return 0.0
    quartile = np.partition(used, len(used) // 4)[len(used) // 4]
    return float(used[used <= LOUD * quartile].mean())


def _over(levels: Array, common: float, loud: float = LOUD) -> Array:
    return np.where(levels > loud * common, levels / max(common, 1e-30), 1).astype(np.float32)


def cell_weights(level: Array, steady: Array, used: Array) -> tuple[Array, Array]:
    """Each cell's weight, 1 where it is undisturbed, and each subcarrier's level over the common one.

    `level` is the power that the static channel leaves in each cell. A cell's noise is its subcarrier's level
    (tones), of which `steady` is the last estimate, times the level of its group in that symbol (bursts).
    """
    from isacrange.filters.kernel.cells import group_levels, spread_weights

    patches = np.empty((len(level), -(-level.shape[1] // GROUP)), np.float32)
    group_levels(level, used, 1 / steady, GROUP, patches)
    weights, totals = np.empty_like(level), np.zeros((2, level.shape[1]), np.float32)
    spread_weights(level, used, 1 / _over(patches, typical(patches)), GROUP, weights, totals)
    subcarriers = divide(*totals)
    steady = _over(subcarriers, typical(subcarriers), min(1 + 6 / len(level) ** 0.5, LOUD))
    if steady.max() > 1:
        weights *= 1 / steady
    return weights, steady


def cancel_tones(tx: Array, left: Array, weights: Array, steady: Array) -> tuple[Array, Array] | None:
    """What narrow-band signals put into every cell, and the subcarriers given up to learn it; None if there are none.

    A tone between subcarriers leaks into all of them, with one time series. The loudest subcarriers give that
    series, and it is fitted on all the others together with their channel.
    """
    loudest = np.argsort(-steady)[: int(_MOST_REFERENCES * min(left.shape))]
    loudest = loudest[steady[loudest] > LOUD]
    if not len(loudest):
        return None
    bursts = weights[:, loudest] * steady[loudest]
    quiet = np.where(bursts > 0, bursts, 1).min(axis=1)  # a burst on the references spoils the whole symbol
    series = left[:, loudest].T.copy()
    common = (power(series) @ quiet / steady[loudest]).min()
    basis: list[Array] = []
    references = []
    while (energy := power(series) @ quiet).max() > LOUD * common and len(basis) < len(loudest):
        basis.append(series[energy.argmax()] / np.sqrt(energy.max()))
        references.append(loudest[energy.argmax()])
        series -= np.outer(series @ (basis[-1].conj() * quiet), basis[-1])
    if not basis:
        return None
    rows = np.array(basis, np.complex64)
    return rows.T @ _multiples(rows, tx, left, weights * quiet[:, None]), np.array(references)


def _multiples(rows: Array, tx: Array, left: Array, weights: Array) -> Array:
    """Weighted least squares on each subcarrier for left = tx·h + rowsᵀ·v. Returns v, shape (rows, N)."""
    from isacrange.filters.kernel.cells import weighted_channel

    count, n = len(rows), tx.shape[1]
    pairs = np.ascontiguousarray((rows.conj()[:, None] * rows).reshape(count**2, -1).T)
    gram = (weights.T @ pairs.view(np.float32)).view(np.complex64).reshape(n, count, count).astype(complex)
    overlap, found = ((rows.conj() @ (each * weights)).T for each in (tx, left))
    sums = np.zeros((3, n), np.float32)
    weighted_channel(as_pairs(tx), as_pairs(left), weights, sums)
    share = overlap * divide(1.0, sums[2])[:, None]
    gram += 1e-6 * (abs(gram[:, :1, :1]) + 1e-20) * np.eye(count) - share[:, :, None] * overlap.conj()[:, None]
    match = found - share * (sums[0] + 1j * sums[1])[:, None]
    return np.linalg.solve(gram, match[..., None])[..., 0].T.astype(np.complex64)
