"""What was sent, and what follows from it alone. A payload that repeats keeps all this from frame to frame."""

from functools import cached_property

import numpy as np

from isacrange.channel import amplifier
from isacrange.channel.groups import GROUP
from isacrange.core.arrays import Array, as_rows, divide, hann, power

_PROBE_SYMBOLS, _PROBE_CELLS = 16, 8192  # which give a level to 1 %


class Powers:
    """Each block's Σ w·|x|² on each subcarrier, and what follows from it. `p` and `moments` are as in `Channel`."""

    def __init__(self, energy: Array, weights: Array, block: int) -> None:
        from isacrange.channel.kernel import powers

        found = np.zeros((4, -(-len(energy) // block), energy.shape[1]), np.float32)
        powers(energy, weights, block, found)
        self.p, self.moments, self.inverse = found[0], found[1:3], divide(np.float32(1), found[0])
        self.freedom = float(found[3].sum(dtype=float)) - int(np.count_nonzero(self.p))
        """The cells, less one for each sum."""


class Payload:
    def __init__(self, sent: Array, like: "Payload | None" = None) -> None:
        """`sent` has shape (ports, symbols, N). It fills the same cells as the payload that it is `like`."""
        from isacrange.channel.kernel import cell_powers

        self.sent = np.require(sent, np.complex64, ["C", "W"])
        self.ports, self.symbols, self.n = sent.shape
        self.energy = np.empty(sent.shape[1:], np.float32)
        """|x|², as a mean over the ports."""
        cell_powers(as_rows(self.sent), self.energy)
        self.used: Array = like.used if like else (self.energy > 0).astype(np.float32)
        self.even = np.ones((1, self.n), np.float32)
        """The weights of a frame that nobody disturbs."""
        self._powers: dict[int, Powers] = {}
        self._some: dict[int, Array] = like._some if like else {}
        if like:
            self.in_symbols, self.in_tones, self.in_groups = like.in_symbols, like.in_tones, like.in_groups
            self.probe_filter, self.patterns = like.probe_filter, like.patterns

    def powers(self, block: int, weights: Array) -> Powers:
        if len(weights) > 1:
            return Powers(self.energy, weights, block)
        if block not in self._powers:
            self._powers[block] = Powers(self.energy, weights, block)
        return self._powers[block]

    @cached_property
    def in_symbols(self) -> Array:
        """How many cells each symbol fills."""
        return self.used @ self.even[0]

    @cached_property
    def patterns(self) -> Array:
        """A number for each symbol, which is the same where two fill the same cells."""
        return self.used @ (np.arange(self.n, dtype=np.float32) ** 2 % 509)

    @cached_property
    def in_tones(self) -> Array:
        """How many each subcarrier fills."""
        return np.ones(self.symbols, np.float32) @ self.used

    @cached_property
    def energy_in_tones(self) -> Array:
        return np.ones(self.symbols, np.float32) @ self.energy

    @cached_property
    def in_groups(self) -> Array:
        """How many each group of subcarriers fills, in each symbol."""
        from isacrange.channel.kernel import group_sums

        group_sums(self.used, self.even[0], found := np.zeros((self.symbols, -(-self.n // GROUP)), np.float32))
        return found.astype(int)

    @cached_property
    def filled(self) -> Array:
        """The symbols that hold anything."""
        return np.flatnonzero(self.in_symbols)

    @cached_property
    def cells(self) -> int:
        return int(self.in_symbols.sum(dtype=float))

    def some(self, count: int) -> Array:
        """Up to so many filled symbols, from all over the frame. Their steps vary, and so follow no slot's pattern."""
        if count not in self._some:
            index = np.arange(min(count, len(self.filled)))
            places = len(self.filled) / len(index) * (index + index * 0.618 % 1)
            self._some[count] = self.filled[np.unique(places.astype(int))]
        return self._some[count]

    @cached_property
    def probe(self) -> Array:
        """The few symbols on which a frame is looked at before any long work."""
        return self.some(max(_PROBE_SYMBOLS, _PROBE_CELLS * len(self.filled) // self.cells))

    @cached_property
    def probe_filter(self) -> Array:
        """The tapered matched filter of the strongest port on those symbols."""
        sent, band = self.sent[:, self.probe], np.flatnonzero(self.in_tones)
        taper = np.zeros(self.n, np.float32)
        taper[band[0] : band[-1] + 1] = hann(band[-1] + 1 - band[0])
        found = sent[power(sent).sum((1, 2)).argmax()].conj() * taper
        return found / np.sqrt(power(found).sum(1, keepdims=True) + np.float32(1e-35))

    @cached_property
    def probe_products(self) -> Array:
        """The amplifier's first term on a few symbols. Four of 512 cells show distortion 20 dB under the noise."""
        return amplifier.products(self.sent[:, self.some(4)], 1)

    @cached_property
    def products(self) -> Array:
        return amplifier.products(self.sent)
