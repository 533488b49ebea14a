"""The data that frames carry, and how well it arrived."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.packets import Outgoing


def bits_per_symbol(points: Array) -> int:
    return len(points).bit_length() - 1


@dataclass(frozen=True)
class Payload:
    """Random labels from a seed, or a user's bytes in packets."""

    constellation: Constellation
    occupied: Array
    symbols: int
    seed: int
    repeats: int = 1
    """How many times a frame holds the same random symbols."""
    packets: Outgoing | None = None
    """A user's bytes in packets, from which a receiver can recover them."""
    own: Array | None = None
    """A user's grid, which is sent in the place of any labels."""

    @property
    def points(self) -> Array:
        return self.constellation.points

    @property
    def frame_bytes(self) -> int:
        """How much of a file a frame holds."""
        assert self.packets
        return self.symbols * self.packets.layout.room

    def labels(self, frame: int) -> Array:
        """Indices into `points`, shape (symbols, occupied subcarriers)."""
        if self.packets:
            return self.packets.labels(frame, self.symbols)
        shape = (self.symbols // self.repeats, int(self.occupied.sum()))
        labels = self.constellation.labels(np.random.default_rng([self.seed, frame]), shape)
        return np.tile(labels, (self.repeats, 1))

    def grid(self, labels: Array) -> Array:
        """The symbols to send, shape (symbols, N)."""
        if self.own is not None:
            return self.own
        tx = np.zeros((self.symbols, len(self.occupied)), np.complex64)
        tx[:, self.occupied] = self.points[labels]
        return tx


def equalise(tx: Array, rx: Array) -> Array:
    """The occupied cells of a frame, divided by the frame's own least-squares channel."""
    channel = divide((tx.conj() * rx).sum(0), power(tx).sum(0))
    return divide(rx, channel)[tx != 0]


def link_quality(points: Array, labels: Array, received: Array) -> tuple[float, int]:
    """RMS error vector magnitude, and the bit errors of hard decisions, for equalised cells."""
    from scipy.spatial import KDTree

    labels = labels.ravel()
    error = power(received - points[labels])
    tree = KDTree(np.c_[points.real, points.imag])
    doubtful = error > (tree.query(tree.data, k=2)[0][:, 1].min() / 2) ** 2
    decided = tree.query(np.c_[received.real[doubtful], received.imag[doubtful]])[1]
    return float(np.sqrt(error.mean())), int(np.bitwise_count(decided ^ labels[doubtful]).sum())
