"""Deciding the points of packets, and referring each packet to its first path."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.waveform import constellations
from isacrange.waveform.clocks import MOST_STRETCH, ramp
from isacrange.waveform.deciding import Slicer, decide
from isacrange.waveform.timing import earliest_path
from isacrange.waveform.wifi.preamble import DATA, HEAD_SYMBOLS, NUMEROLOGY, PILOTS, symbols_of
from isacrange.waveform.wifi.signal_field import POINTS_AT_RATE

_RATE = 2 * np.pi * NUMEROLOGY.offsets / NUMEROLOGY.fft_size


@dataclass(frozen=True)
class Packet:
    tx: Array
    rx: Array
    """The two training symbols, the SIGNAL field and the data, with the first path at zero delay and phase."""
    delay: float
    """From the start that was found to the first path, in samples."""
    evm: float
    cells: int
    """How many data cells its SIGNAL field announced."""
    kept: int


@cache
def _slicer(points: int) -> Slicer:
    return Slicer(constellations.psk(points) if points <= 4 else constellations.qam(points))


@cache
def _pilots() -> Array:
    """For 127 symbols from the SIGNAL field on. Their signs are the output of the scrambler x⁷ + x⁴ + 1."""
    bits = [1] * 7
    for _ in range(127):
        bits.append(bits[-7] ^ bits[-4])
    return np.outer(1 - 2 * np.array(bits[7:]), [1, 1, 1, -1])


def decode_packets(samples: Array, packets: Array, training: Array) -> Iterator[Packet]:
    """In the order given. Packets of one constellation and of like length are decided together."""
    points = np.array([POINTS_AT_RATE.get(rate, 2) for rate in packets["rate"].tolist()], int)
    kinds, found = 100 * points + np.ceil(2 * np.log2(packets["symbols"] + HEAD_SYMBOLS)), dict[int, Packet]()
    for kind in np.unique(kinds):
        which = np.flatnonzero(kinds == kind)
        found.update(zip(which.tolist(), _group(samples, packets[which], training, int(points[which[0]])), strict=True))
    return (found[index] for index in range(len(packets)))


def _group(samples: Array, packets: Array, training: Array, points: int) -> Iterator[Packet]:
    lengths = packets["symbols"] + HEAD_SYMBOLS
    rows = np.arange(lengths.max())
    present = (rows < lengths[:, None])[..., None]
    rx = symbols_of(samples, packets, len(rows)) * present
    known, unknown = np.zeros(rx.shape, np.complex64), np.zeros(rx.shape, bool)
    known[:, :2], known[:, 2:, PILOTS], unknown[:, 2:, DATA] = training, _pilots()[rows[:-2] % 127], True
    known, unknown = known * present, unknown & present
    channel = training * rx[:, :2].mean(axis=1, keepdims=True)
    turns = _by_pilots(rx * (known * channel).conj())

    # The SIGNAL field is BPSK at every rate, and joins what is known.
    head = slice(HEAD_SYMBOLS)
    first = decide(rx[:, head], known[:, head], unknown[:, head], (channel, turns[:, head]), _slicer(2), NUMEROLOGY)
    known[:, head], unknown[:, head] = first.tx, False
    found = decide(rx, known, unknown, (channel, turns), _slicer(points), NUMEROLOGY)

    delay, phase = _first_paths(found.channel[:, 0])
    rx *= found.turns.conj() * (ramp(delay, NUMEROLOGY) * np.exp(-1j * phase)[:, None].astype(np.complex64))[:, None]
    cells, kept = np.count_nonzero(unknown, (1, 2)), np.count_nonzero(unknown & (found.tx != 0), (1, 2))
    for index, length in enumerate(lengths.tolist()):
        tx = found.tx[index, :length]
        yield Packet(tx, rx[index, :length], delay[index], found.evm[index], cells[index], kept[index])


def _by_pilots(products: Array) -> Array:
    """First turns, from each known cell over the training field's channel: a steady slide, and each symbol's phase."""
    rows, pilots = np.arange(products.shape[1]) - 0.5, products[..., PILOTS]
    slopes = (pilots[..., 2:] * pilots[..., :2].conj()).sum(-1)  # across 28 subcarriers
    slides = 80 * MOST_STRETCH * np.linspace(-0.5, 0.5, 2 * (len(rows) // 4) + 1)
    slide = slides[(slopes @ np.exp(2j * np.pi * 28 / 64 * np.outer(rows, slides))).real.argmax(axis=1)]
    turns = ramp(-slide[:, None] * rows, NUMEROLOGY)
    return turns * np.exp(1j * np.angle((products * turns.conj()).sum(-1, keepdims=True))).astype(np.complex64)


def _first_paths(channels: Array) -> tuple[Array, Array]:
    """Each channel's first strong path, as `lock_frame` places it: its delay in samples, and its phase."""
    channels = channels.astype(complex)
    channels[:, 26] = (channels[:, 25] + channels[:, 27]) / 2
    channels *= hann(53)
    delay = earliest_path(channels, NUMEROLOGY)
    for _ in range(3):
        value, slope, bend = ((channels * ramp(delay, NUMEROLOGY)) @ (1j * _RATE) ** order for order in range(3))
        delay = delay - np.clip(
            divide((slope * value.conj()).real, power(slope) + (bend * value.conj()).real), -0.5, 0.5
        )
    return delay, np.angle((channels * ramp(delay, NUMEROLOGY)).sum(1))
