"""Other transmitters in a frame: a level of noise for each cell, and the cancelling of narrow-band signals."""

from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array, divide, power
from isacrange.filters.base import as_pairs

LOUD = 2.5
"""Noise alone lifts the mean of 16 cells this far once in 10⁵."""
_SAMPLE_SYMBOLS = 48
_MOST_REFERENCES = 0.1  # of the symbols: each takes one degree of freedom from every subcarrier


def typical(levels: Array) -> float:
    """The level of the cells that nobody disturbs, provided that they are a quarter of all."""
    used = levels[levels > 0]
    if not len(used):
        return 0.0
    quartile = np.partition(used, len(used) // 4)[len(used) // 4]
    return float(used[used <= LOUD * quartile].mean())


@dataclass(frozen=True)
class Survey:
    """A cell's weight is its subcarrier's (tones) times that of its group of subcarriers in that symbol (bursts)."""

    channel: Array
    """The static channel under these weights."""
    groups: Array
    tones: Array
    gains: Array
    """Each symbol's complex gain against the channel, less 1."""
    common: float = np.inf
    """The noise variance of the cells that nobody disturbs."""

    @staticmethod
    def even(channel: Array, symbols: int) -> "Survey":
        return Survey(
            channel, np.broadcast_to(np.float32(1), (symbols, len(channel))), np.ones(len(channel), "f4"), np.zeros(0)
        )

    def cells(self, symbols: slice) -> Array:
        """The weights of these symbols' cells."""
        from isacrange.filters.kernel.cells import GROUP

        return self.groups[symbols][:, np.arange(len(self.tones)) // GROUP] * self.tones


def survey(tx: Array, rx: Array, channel: Array, tones: Array, *, weigh: bool = True) -> Survey:
    """Weigh each cell by what `channel` leaves around it, given the subcarriers' last weights, of which 0 stays 0."""
    from isacrange.filters.kernel import cells

    shape = len(tx), -(-len(tones) // cells.GROUP)
    out = np.zeros(shape, "f4"), np.empty(shape, "f4"), np.zeros((5, len(tones)), "f4"), np.empty(len(tx), complex)
    (levels, groups, sums, gains), common = out, np.inf
    given = as_pairs(tx), as_pairs(rx), channel.view("f4"), tones
    if weigh:  # a sample of the symbols shows the common level
        cells.survey(*given, np.inf, LOUD, step := max(len(tx) // _SAMPLE_SYMBOLS, 1), out)
        common, sums[:] = typical(levels[::step]) or np.inf, 0
    cells.survey(*given, common, LOUD, 1, out)
    change = divide(sums[0] + 1j * sums[1], sums[2])
    if weigh:
        level = divide(sums[3] - power(change) * sums[2], sums[4])
        usual, loud = typical(level), min(1 + 6 / len(tx) ** 0.5, LOUD)
        tones = np.where(level > loud * usual, divide(np.float32(usual), level), tones > 0)
    return Survey(channel + change, groups, tones, gains, common)


def cancel_tones(tx: Array, rx: Array, found: Survey) -> tuple[Array, Array, Array] | None:
    """rx without narrow-band signals, its channel, and the subcarriers given up to learn them; None if there are none.

    A tone between subcarriers leaks into all of them, with one time series. The loudest subcarriers give that
    series, and it is fitted on all the others together with their channel.
    """
    from isacrange.filters.kernel.cells import GROUP, less_products

    loudest = np.argsort(found.tones)[: int(_MOST_REFERENCES * min(tx.shape))]
    loudest = loudest[(found.tones[loudest] < 1 / LOUD) & (found.tones[loudest] > 0)]
    if not len(loudest):
        return None
    quiet = found.groups[:, loudest // GROUP].min(axis=1)  # a burst on the references spoils the whole symbol
    sent = tx[:, loudest]
    series = np.ascontiguousarray(((rx[:, loudest] - sent * found.channel[loudest]) * (sent != 0)).T)
    common, basis, references = (power(series) @ quiet * found.tones[loudest]).min(), [], []
    for _ in loudest:
        energy = power(series) @ quiet
        if energy.max() <= LOUD * common:
            break
        basis.append(series[energy.argmax()] / np.sqrt(energy.max()))
        references.append(loudest[energy.argmax()])
        series -= np.outer(series @ (basis[-1].conj() * quiet), basis[-1])
    if not basis:
        return None
    rows, cleaned = np.array(basis, np.complex64), np.empty_like(rx)
    multiples, channel = _multiples(rows, tx, rx, found.channel, found.groups * quiet[:, None])
    less_products(as_pairs(rx), rows, as_pairs(multiples), as_pairs(cleaned))
    return cleaned, channel, np.array(references)


def _multiples(rows: Array, tx: Array, rx: Array, channel: Array, groups: Array) -> tuple[Array, Array]:
    """Weighted least squares on each subcarrier for rx = tx·h + rowsᵀ·v. Returns v, shape (rows, N), and h."""
    from isacrange.filters.kernel.cells import GROUP, series_sums

    count, n = len(rows), tx.shape[1]
    pairs = np.ascontiguousarray((rows.conj()[:, None] * rows).reshape(count**2, -1).T)
    gram = (groups.T @ pairs.view(np.float32)).view(np.complex64).reshape(-1, count, count).astype(complex)
    gram, sums = gram[np.arange(n) // GROUP], np.zeros((1 + count, 4, n), np.float32)
    series_sums(as_pairs(tx), as_pairs(rx), channel.view("f4"), groups, rows, sums)
    with_tx, with_rest = (sums[:, part] + 1j * sums[:, part + 1] for part in (0, 2))
    overlap, share = with_tx[1:].T, divide(with_tx[1:], sums[0, 0]).T
    gram += 1e-6 * (abs(gram[:, :1, :1]) + 1e-20) * np.eye(count) - share[:, :, None] * overlap.conj()[:, None]
    multiples = np.linalg.solve(gram, (with_rest[1:].T - share * with_rest[0, :, None])[..., None])[..., 0]
    change = divide(with_rest[0], sums[0, 0]) - (share.conj() * multiples).sum(axis=1)
    return (multiples.T * (sums[0, 0] > 0)).astype(np.complex64), (channel + change).astype(np.complex64)
