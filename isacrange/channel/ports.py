"""What a payload of several ports cannot tell."""

import numpy as np

from isacrange.core.arrays import Array, local_peaks, power, wrapped

_RESOLVED = 1e-4
_ABSORBED = 0.4  # of a mover's slope
_REPEATS = 0.4  # of an echo's power; beams that change with the sub-band give less
_FAINTEST = 0.01
MOST_ALIASES = 32


def _ranks(gram: Array) -> Array:
    values = np.linalg.eigvalsh(gram)
    return np.asarray(np.count_nonzero(values > _RESOLVED * values[..., -1:], axis=-1))


def hide_speed(tx: Array) -> bool:
    """Whether a still gain for each port takes up so many of the symbols that it takes up a mover too."""
    if tx.ndim < 3 or len(tx) == 1 or np.count_nonzero(tx.any(axis=(0, 2))) >= 2 * len(tx) + 2:
        return False
    some = tx[..., tx.any(axis=(0, 1))][..., :240].transpose(2, 0, 1).astype(complex)
    cells = np.count_nonzero(some.any(axis=1), axis=1)
    return bool((_ranks(some.conj() @ some.swapaxes(1, 2)) - 1).sum() > _ABSORBED * (cells - 1).sum())


def aliases(gram: Array) -> Array | None:
    """Where ports that share their subcarriers' symbols repeat an echo, as on combs or with a cyclic delay.

    `gram` is each subcarrier's Σ conj(x)·xᵀ. Rows are the distance, as a share of the unambiguous range, and the share
    of the echo's power; unused rows are 0.
    """
    weights = np.einsum("npp->n", gram).real
    whole, used = gram.sum(0), np.flatnonzero(weights)
    if _ranks(gram[used[:: max(len(used) // 61, 1)]]).mean() > _ranks(whole) - 0.5:
        return None
    uneven = (gram - weights[:, None, None] / weights.sum() * whole).reshape(len(gram), -1)
    shares = sum(power(np.fft.ifft(each, 4 * len(gram), norm="forward")) for each in uneven.T) / power(whole).sum()
    tops, kept = np.flatnonzero(local_peaks(shares) & (shares > _FAINTEST)), list[int]()
    if shares.max() < _REPEATS:
        return None
    for top in tops[np.argsort(-shares[tops])][: 8 * MOST_ALIASES]:
        bins = abs(wrapped(top - np.array(kept), len(shares))) / 4 * np.ptp(used) / len(gram)
        kept += [top] * bool((shares[top] > 2 * shares[kept] / (np.pi * bins) ** 2).all())  # and so is no sidelobe
    found = np.zeros((MOST_ALIASES, 2))
    found[: len(kept)] = np.c_[np.array(kept) / len(shares), shares[kept]][:MOST_ALIASES]
    return found
