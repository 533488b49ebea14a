"""A frame's sums, with other transmitters weighed down and the radio's own faults taken out.

Each cell counts by the inverse of its own noise, and x becomes what the radio really sent, so b and P keep their
meaning. A frame that shows none of these faults is summed as it is, in one pass.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, divide
from isacrange.filters import amplifier, interference
from isacrange.filters.base import as_pairs
from isacrange.filters.sums import Sums, sum_frame, sums_and_scatter
from isacrange.waveform.phase import common_phase, jitters

_FEWEST_SYMBOLS = 16  # with fewer, the mean channel soaks up too much of what it is to be told from
_PROBE_BLOCK = 8
_CURVE_SYMBOLS = 16  # enough to leave the curve's own error 30 dB under the noise


class Cleaner:
    """Sums frame after frame. A payload that repeats arrives as the very same array, and is transformed once."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def sums(self, tx: Array, rx: Array, block: int, *, repeats: bool = False) -> Sums:
        """The sums of a frame of shape (symbols, N)."""
        sums, scatter = sums_and_scatter(tx, rx, block)
        if len(tx) < _FEWEST_SYMBOLS or not 0 < sums.p.sum(dtype=float) < np.inf:
            return sums
        probe, scatter = (sums, scatter) if 2 <= block <= _PROBE_BLOCK else sums_and_scatter(tx, rx, _PROBE_BLOCK)
        if not 0 < probe.scatter < 1e30:
            return sums
        channel, disturbed, unsteady = _symptoms(probe, scatter)
        if not (disturbed or unsteady or _distorts(tx[:: len(tx) // 3], rx[:: len(tx) // 3], channel)):
            return sums
        frame = _Frame(tx, rx, channel)
        if disturbed:
            usual = np.sort(scatter.T)[:, len(scatter) // 2]
            frame.steady = np.maximum(usual / np.float32(max(interference.typical(usual), 1e-30)), 1)
            frame.weigh()
            frame.cancel_tones()
            frame.weigh()
        changed = frame.follow_amplifier(self._products if repeats else None) | frame.follow_phase()
        if not disturbed:
            return sum_frame(frame.tx, frame.rx, block) if changed else sums
        return frame.weighted_sums(block, stale=changed)

    def _products(self, tx: Array) -> Array:
        last = self._last
        if not (last and last[0] is tx):
            last = self._last = tx, amplifier.products(tx)
        return last[1]


def _distorts(tx: Array, rx: Array, channel: Array) -> bool:
    """Four symbols of 512 cells show distortion from 20 dB under the noise."""
    left = (rx - tx * channel) * (tx != 0)
    return amplifier.fit_curve(amplifier.products(tx, 1), left, channel, np.ones(1, np.float32))[1] > amplifier.EVIDENT


def _symptoms(sums: Sums, scatter: Array) -> tuple[Array, bool, bool]:
    """The mean channel, whether some cells are much noisier than others, and whether the common phase jitters."""
    from isacrange.filters.kernel.cells import faults

    blocks, n = sums.p.shape
    channel, gains = np.empty(n, np.complex64), np.empty(blocks, complex)
    patches = np.empty((blocks, -(-n // interference.GROUP)))
    faults(sums.b.view(np.float32), sums.p, scatter, interference.GROUP, channel.view("f4"), gains.view(float), patches)
    # Scatter within short blocks hardly sees a mover, which would otherwise pass for interference. A group at the
    # band's edge may hold one subcarrier, so a burst must show in the mean over two groups' worth.
    pairs = (patches[:, 1:] + patches[:, :-1]) / 2 if patches.shape[1] > 1 else patches
    subcarriers = scatter.sum(0)
    loud = max(interference.LOUD, 1 + 30 / sums.symbols + 7 / sums.symbols**0.5)
    disturbed = pairs.max() > 2 * interference.LOUD * interference.typical(pairs)
    disturbed = disturbed or subcarriers.max() > loud * interference.typical(subcarriers)
    return channel, bool(disturbed), jitters(gains)


class _Frame:
    """Symbols, weights and what the static channel leaves of them, kept in step as each fault is taken out."""

    def __init__(self, tx: Array, rx: Array, channel: Array) -> None:
        self.tx, self.rx = (np.require(each, np.complex64, ["C", "W"]) for each in (tx, rx))
        self.steady, self._given_up = np.ones(tx.shape[1], np.float32), 0
        self._weights = self._used = (self.tx != 0).astype(np.float32)
        self._left, self._level, self._channel = np.empty_like(self.tx), np.empty_like(self._used), channel
        self._subtract()

    def _subtract(self) -> None:
        from isacrange.filters.kernel.cells import unexplained

        unexplained(as_pairs(self.tx), as_pairs(self.rx), self._channel.view("f4"), self._left.view("f4"), self._level)

    def _fit(self) -> None:
        from isacrange.filters.kernel.cells import weighted_channel

        sums = np.zeros((3, self.tx.shape[1]), np.float32)
        weighted_channel(as_pairs(self.tx), as_pairs(self.rx), self._weights, sums)
        self._channel = divide(sums[0] + 1j * sums[1], sums[2]).astype(np.complex64)
        self._subtract()

    def weigh(self) -> None:
        self._weights, self.steady = interference.cell_weights(self._level, self.steady, self._used)
        self._fit()

    def cancel_tones(self) -> None:
        if found := interference.cancel_tones(self.tx, self._left, self._weights, self.steady):
            tones, references = found
            self.rx, self._given_up = np.subtract(self.rx, tones, out=tones), len(references)
            self._used[:, references], self.steady = 0, np.ones_like(self.steady)
            self._fit()

    def follow_amplifier(self, products: Callable[[Array], Array] | None) -> bool:
        """`products` are worth keeping for a payload that repeats. Any other is transformed with its curve."""
        few = slice(None, None, max(len(self.tx) // _CURVE_SYMBOLS, 1))
        tx, left, weights = self.tx[few], self._left[few], self._weights[few]
        if (
            amplifier.fit_curve(amplifier.products(tx[:8], 1), left[:8], self._channel, weights[:8])[1]
            < amplifier.EVIDENT
        ):
            return False

        def curve(terms: Array) -> Array:
            return amplifier.fit_curve(terms, left, self._channel, weights)[0].astype(np.complex64)

        if products:
            terms = products(self.tx)
            radiated = (curve(terms[:, few]) @ terms.reshape(len(terms), -1)).reshape(self.tx.shape)
        else:
            radiated = amplifier.added(self.tx, curve(amplifier.products(tx)), tx)
        self.tx = np.add(radiated, self.tx, out=radiated)
        self._subtract()
        return True

    def follow_phase(self) -> bool:
        """Give each symbol its own phase."""
        from isacrange.filters.kernel.cells import symbol_gains

        gains = np.empty(len(self.tx), complex)
        symbol_gains(
            as_pairs(self.tx), self._left.view("f4"), self._channel.view("f4"), self._weights, gains.view(float)
        )
        if not jitters(gains):
            return False
        self.rx = self.rx * np.exp(-1j * common_phase(1 + gains)).astype(np.complex64)[:, None]
        return True

    def weighted_sums(self, block: int, *, stale: bool) -> Sums:
        """`stale` says that the weights date from before the radio's faults were taken out of the noise."""
        from isacrange.filters.kernel.cells import scaled

        if stale:
            self._subtract()
            self._weights = interference.cell_weights(self._level, self.steady, self._used)[0]
        tx, rx = self._left, np.empty_like(self.rx)
        for values, out in ((self.tx, tx), (self.rx, rx)):
            scaled(as_pairs(values), self._weights, out.view("f4"))
        sums = sum_frame(tx, rx, block)
        return replace(sums, freedom=sums.freedom * (1 - self._given_up / len(tx)))
