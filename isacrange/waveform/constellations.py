"""Constellations of unit mean power. A point's index is its bit label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.core.errors import UsageError, unknown

PSK_ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8}
QAM_ORDERS = {f"{2**bits}qam": 2**bits for bits in range(4, 11)}
APSK_RINGS = {"16apsk": (4, 12), "32apsk": (4, 12, 16)}
NAMES = (*PSK_ORDERS, *QAM_ORDERS, *APSK_RINGS)
GAUSSIAN = "gaussian"
_ALIASES = {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}


def canonical_name(text: str) -> str:
    """'256-QAM', 'QAM256' and '256 qam' are all '256qam'."""
    name = re.sub(r"^([a-z]+)(\d+)$", r"\2\1", re.sub(r"[\s_-]", "", text.lower()))
    name = _ALIASES.get(name, name)
    if name not in NAMES:
        raise UsageError(f"{unknown('constellation', text, NAMES)}, or give gaussian, or name a file of points")
    return name


def normalised(points: Array) -> Array:
    """Any points, checked and scaled to unit mean power."""
    points = np.asarray(points, complex).ravel()
    if not 2 <= len(points) <= 65536 or not np.isfinite(points).all() or (points == 0).any():
        raise UsageError("a constellation needs 2 to 65536 finite points, none of them 0 (an empty subcarrier)")
    points = points / abs(points).max()
    return points / np.sqrt(power(points).mean())


@dataclass(frozen=True, eq=False)
class Constellation:
    """Points of unit mean power, and how often each is sent."""

    points: Array
    probabilities: Array | None = None
    """None where all are sent alike."""

    @staticmethod
    def of(points: Array, probabilities: Array | None = None) -> "Constellation":
        """From any points, and any weights for them."""
        if probabilities is None:
            return Constellation(normalised(points))
        weights = np.asarray(probabilities, float).ravel()
        if len(weights) != np.size(points) or not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
            raise UsageError("a constellation needs one probability for each point, and none of them negative")
        points, weights = normalised(np.ravel(points)[weights > 0]), weights[weights > 0] / weights.sum()
        return Constellation(points / np.sqrt(weights @ power(points)), weights if np.ptp(weights) else None)

    def labels(self, rng: np.random.Generator, shape: tuple[int, ...], dtype: type = np.int64) -> Array:
        if self.probabilities is None:
            return rng.integers(len(self.points), size=shape, dtype=dtype)
        return rng.choice(len(self.points), shape, p=self.probabilities)

    @property
    def powers(self) -> Array:
        """|x|², each about as often as it is sent, so that plain means are the constellation's own."""
        if self.probabilities is None:
            return power(self.points)
        return power(self.points)[np.searchsorted(np.cumsum(self.probabilities), _quantiles(1 << 18))]

    @property
    def entropy_bits(self) -> float:
        if self.probabilities is None:
            return float(np.log2(len(self.points)))
        return float(-self.probabilities @ np.log2(self.probabilities))


def _quantiles(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def gaussian() -> Array:
    """As many points as a constellation may have, on a spiral with a Gaussian's spread (Larsson, 2018)."""
    turns = np.arange(1 << 16) * (3 - np.sqrt(5)) / 2
    return normalised(np.sqrt(-np.log(_quantiles(len(turns)))) * np.exp(2j * np.pi * turns))


def _gray_order(count: int) -> Array:
    """For each label, its position along a Gray-coded axis."""
    position = np.arange(count)
    return np.argsort(position ^ (position >> 1))


def psk(order: int) -> Array:
    """Gray-coded phase-shift keying."""
    return np.exp(1j * np.pi * (2 * _gray_order(order) + (order == 4)) / order)


def qam(order: int) -> Array:
    """Gray-coded square QAM, or for an odd number of bits the cross that a Gray-coded rectangle folds into."""
    height = 1 << ((order.bit_length() - 1) // 2)
    width = order // height
    i, q = np.meshgrid(2 * _gray_order(width) - width + 1, 2 * _gray_order(height) - height + 1, indexing="ij")
    if width > height:
        outer = abs(i) > 3 * height // 2
        i, q = np.where(outer, np.sign(i) * abs(q), i), np.where(outer, np.sign(q) * (abs(i) - height // 2), q)
    return normalised(i + 1j * q)


def apsk(counts: Sequence[int], radii: Sequence[float]) -> Array:
    """Concentric rings, labelled ring by ring."""
    if len(radii) != len(counts) or min(radii) <= 0:
        raise UsageError(f"{sum(counts)}APSK needs {len(counts)} positive ring radii, not {list(radii)}")
    rings = [r * np.exp(1j * np.pi * (2 * np.arange(n) + 1) / n) for n, r in zip(counts, radii, strict=True)]
    return normalised(np.concatenate(rings))


def labels_of(points: Array, cells: Array) -> Array:
    """The nearest point to each."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(np.c_[points.real, points.imag]).query(np.stack([cells.real, cells.imag], -1))[1])
