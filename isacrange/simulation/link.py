"""What a receiver gets from a constellation in white noise: its bit error rate, and the mutual information."""

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.waveform.constellations import Constellation

_DRAWS = 1 << 18
_MOST_TERMS = 1 << 26
_STEPS = 0.7548776662466927, 0.5698402909980532  # their multiples fill a square evenly (Roberts, 2018)


def _draws(constellation: Constellation, count: int) -> tuple[Array, Array, Array, Array]:
    """The probabilities; and evenly spread points, each with its noise's power and direction."""
    size = len(constellation.points)
    chances = np.full(size, 1 / size) if constellation.probabilities is None else constellation.probabilities
    sent = np.searchsorted(np.cumsum(chances), (np.arange(count) + 0.5) / count).clip(0, size - 1)
    first, second = ((np.arange(count) * step + 0.5) % 1 for step in _STEPS)
    return chances, sent, -np.log1p(-first), np.exp(2j * np.pi * second)


def bit_error_rate(constellation: Constellation, snr: float) -> float:
    """Of the likeliest decision on each symbol, without a code. A point's bits are those of its index.

    Noise that is too weak to reach any boundary is left out of the draws and counted exactly, so tiny rates hold too.
    """
    from scipy.spatial import KDTree

    points = constellation.points
    (chances, sent, noise, turn) = _draws(constellation, _DRAWS)
    # With a third coordinate for its rarity, the likeliest point is the nearest one.
    tree = KDTree(np.c_[points.real, points.imag, np.sqrt(np.log(chances.max() / chances) / snr)])
    others = KDTree(tree.data[:, :2]).query(tree.data[:, :2], min(len(points), 17))[1][:, 1:]
    gaps = abs(points[others] - points[:, None]) + 1e-300
    clear = snr * np.maximum((gaps + np.log(chances[:, None] / chances[others]) / (snr * gaps)).min(1) / 2, 0) ** 2
    heard = points[sent] + turn * np.sqrt((clear[sent] + noise) / snr)
    wrong = np.bitwise_count(tree.query(np.c_[heard.real, heard.imag, np.zeros(len(sent))])[1] ^ sent)
    return float(np.mean(wrong * np.exp(-clear[sent]))) / (len(points) - 1).bit_length()


def mutual_information(constellation: Constellation, snr: float) -> float:
    """In bits a symbol: the entropy, less what a receiver is still unsure of."""
    points = constellation.points
    chances, sent, noise, turn = _draws(constellation, min(_DRAWS, _MOST_TERMS // len(points)))
    heard = points[sent] + turn * np.sqrt(noise / snr)
    doubt = 0.0
    for part in np.array_split(heard, max(len(heard) * len(points) >> 18, 1)):
        logs = np.log(chances) - snr * power(part[:, None] - points)
        logs -= logs.max(1, keepdims=True)
        totals = (weights := np.exp(np.maximum(logs, -60))).sum(1)
        doubt += float(np.sum(np.log(totals) - (weights * logs).sum(1) / totals))
    return max(constellation.entropy_bits - doubt / len(heard) / float(np.log(2)), 0.0)
