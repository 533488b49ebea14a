"""A frame's sums, with other transmitters weighed down and the radio's own faults taken out.

Each cell counts by the inverse of its own noise, and x becomes what the radio really sent, so b and P keep their
meaning. A frame that shows none of these faults is summed as it is, in one pass.
"""

from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, power
from isacrange.filters import amplifier, interference
from isacrange.filters.base import as_pairs
from isacrange.filters.interference import Survey, survey
from isacrange.filters.sums import Sums, sum_frame, sums_and_scatter
from isacrange.waveform.phase import common_phase, jitters

_FEWEST_SYMBOLS = 16  # with fewer, the mean channel soaks up too much of what it is to be told from
_PROBE_BLOCK = 8
_CURVE_SYMBOLS = 16  # enough to leave the curve's own error 30 dB under the noise


class Cleaner:
    """Sums frame after frame. A payload that repeats arrives as the very same array, and is transformed once."""

    def __init__(self) -> None:
        self._probe: tuple[Array, Array] | None = None
        self._whole: tuple[Array, Array] | None = None

    def sums(self, tx: Array, rx: Array, block: int, *, repeats: bool = False) -> Sums:
        """The sums of a frame of shape (symbols, N)."""
        from isacrange.filters.kernel.cells import weighted

        sums, scatter = sums_and_scatter(tx, rx, block)
        if len(tx) < _FEWEST_SYMBOLS or not 0 < sums.p.sum(dtype=float) < np.inf:
            return sums
        probe, scatter = (sums, scatter) if 2 <= block <= _PROBE_BLOCK else sums_and_scatter(tx, rx, _PROBE_BLOCK)
        if not 0 < probe.scatter < 1e30:
            return sums
        channel, disturbed, unsteady = _symptoms(probe, scatter)
        if not (disturbed or unsteady or self._distorts(tx, rx, channel)):
            return sums
        sent, rx = (np.require(each, np.complex64, ["C", "W"]) for each in (tx, rx))
        found, given_up = Survey.even(channel, len(tx)), 0
        if disturbed:
            rx, found, given_up = _without_tones(sent, rx, channel, scatter)
        radiated = self._radiated(tx if repeats else None, sent, rx, found)
        found, turns = survey(radiated, rx, found.channel, found.tones, weigh=disturbed), np.ones(len(tx), np.complex64)
        if jitters(found.gains):
            turns[:] = np.exp(-1j * (phase := common_phase(1 + found.gains)))
            if phase.var() * power(found.channel).mean() * probe.p.mean() / probe.block > found.common / 2:
                rx, turns = rx * turns[:, None], np.ones_like(turns)  # it had passed for bursts
                found = survey(radiated, rx, found.channel, found.tones)
        elif not disturbed:
            return sums if radiated is sent else sum_frame(radiated, rx, block)
        both = np.empty((2, *rx.shape), np.complex64)
        weighted(as_pairs(radiated), as_pairs(rx), found.groups, found.tones, turns, *both.view("f4"))
        sums = sum_frame(both[0], both[1], block)
        return replace(sums, freedom=sums.freedom * (1 - given_up / len(tx)))

    def _distorts(self, tx: Array, rx: Array, channel: Array, found: Survey | None = None) -> bool:
        """Four symbols of 512 cells show distortion from 20 dB under the noise."""
        few, last = slice(None, None, len(tx) // 3), self._probe
        if not (last and last[0] is tx):
            last = self._probe = tx, amplifier.products(tx[few], 1)
        left, weights = rx[few] - tx[few] * channel, found.cells(few) if found else np.ones(1, np.float32)
        return amplifier.fit_curve(last[1], left * (tx[few] != 0), channel, weights)[1] > amplifier.EVIDENT

    def _radiated(self, repeated: Array | None, tx: Array, rx: Array, found: Survey) -> Array:
        """What the amplifier made of `tx`, which is `tx` itself if it does not distort.

        The products of a `repeated` payload are worth keeping. Any other is transformed together with its curve.
        """
        if not self._distorts(tx, rx, found.channel, found):
            return tx
        few, last = slice(None, None, max(len(tx) // _CURVE_SYMBOLS, 1)), self._whole
        if repeated is not None and not (last and last[0] is repeated):
            last = self._whole = repeated, amplifier.products(tx)
        terms = last[1] if last and repeated is not None else None
        left = (rx[few] - tx[few] * found.channel) * (tx[few] != 0)
        own = amplifier.products(tx[few]) if terms is None else terms[:, few]
        curve = amplifier.fit_curve(own, left, found.channel, found.cells(few))[0].astype(np.complex64)
        if terms is None:
            added = amplifier.added(tx, curve, tx[few])
        else:
            added = (curve @ terms.reshape(len(terms), -1)).reshape(tx.shape)
        return np.add(added, tx, out=added)


def _without_tones(tx: Array, rx: Array, channel: Array, scatter: Array) -> tuple[Array, Survey, int]:
    """rx without narrow-band signals, its weights so far, and how many subcarriers were given up for that."""
    usual = np.sort(scatter.T)[:, len(scatter) // 2]
    found = survey(tx, rx, channel, 1 / np.maximum(usual / np.float32(max(interference.typical(usual), 1e-30)), 1))
    if not (cancelled := interference.cancel_tones(tx, rx, found)):
        return rx, found, 0
    (rx, channel, references), tones = cancelled, np.ones_like(found.tones)
    tones[references] = 0
    return rx, replace(found, channel=channel, tones=tones), len(references)


def _symptoms(sums: Sums, scatter: Array) -> tuple[Array, bool, bool]:
    """The mean channel, whether some cells are much noisier than others, and whether the common phase jitters."""
    from isacrange.filters.kernel.cells import GROUP, faults

    blocks, n = sums.p.shape
    channel, gains = np.empty(n, np.complex64), np.empty(blocks, complex)
    patches = np.empty((blocks, -(-n // GROUP)))
    faults(sums.b.view(np.float32), sums.p, scatter, channel.view("f4"), gains.view(float), patches)
    # Scatter within short blocks hardly sees a mover, which would otherwise pass for interference. A group at the
    # band's edge may hold one subcarrier, so a burst must show in the mean over two groups' worth.
    pairs = (patches[:, 1:] + patches[:, :-1]) / 2 if patches.shape[1] > 1 else patches
    subcarriers = scatter.sum(0)
    loud = max(interference.LOUD, 1 + 30 / sums.symbols + 7 / sums.symbols**0.5)
    disturbed = pairs.max() > 2 * interference.LOUD * interference.typical(pairs)
    disturbed = disturbed or subcarriers.max() > loud * interference.typical(subcarriers)
    return channel, bool(disturbed), jitters(gains)
