"""The payload of a frame that has no pilots.

A constellation looks the same after a turn by 1/M of a circle. Multiplying each cell's phase by M therefore takes the
payload out, and leaves M times the channel's phase. The channel changes little from one subcarrier to the next, which
settles the M choices on each. One choice for the whole frame remains, and no range depends on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, bridge, divide, power, wrapped
from isacrange.waveform.clocks import Clock, corrected, drift, ramp, symbols_at
from isacrange.waveform.deciding import Slicer, decide
from isacrange.waveform.numerology import Numerology

_RADII = np.arange(256) / 64
_RING_BLUR = 0.06  # how well a cell's radius is known before any decision
_CELLS_FOR_A_PHASE = 1500  # 256QAM, the hardest, then gives a symbol's phase to 0.01 rad


@dataclass(frozen=True)
class Decoded:
    tx: Array
    evm: float
    kept: float
    """The share of the occupied cells that were sure."""


class Alphabet:
    """A constellation, ready to be looked for."""

    def __init__(self, points: Array) -> None:
        self.slicer = Slicer(points)
        self.order = next(order for order in (32, 16, 8, 6, 4, 3, 2, 1) if _keeps_its_shape(points, order))
        rings = np.exp(-0.5 * np.minimum(((_RADII[:, None] - abs(points)) / _RING_BLUR) ** 2, 200))
        # Each radius counts by how well the points near it agree on their M-fold phase.
        agreement = rings @ np.exp(-1j * self.order * np.angle(points)) / rings.sum(1)
        self._weights = (agreement * np.minimum(_RADII, abs(points).max())).astype(np.complex64)

    def without_payload(self, rx: Array, occupied: Array) -> tuple[Array, Array]:
        """Cells whose mean phase is M times the channel's, and the channel's size on each subcarrier."""
        radius = abs(rx)
        loudness = np.vecdot(radius, radius)
        quiet = radius[loudness <= 1.5 * np.median(loudness)]  # without other transmitters' bursts
        size = abs(_smooth(np.sqrt((quiet * quiet).mean(0)), occupied))
        ring = np.minimum(radius * divide(np.float32(64), size), len(_RADII) - 1).astype(np.uint8)
        return self._weights.take(ring) * _raised(divide(rx, radius), self.order) * occupied, size


def _keeps_its_shape(points: Array, order: int) -> bool:
    return bool(abs(points[:64, None] * np.exp(2j * np.pi / order) - points).min(axis=1).max() < 1e-3)


def _raised(values: Array, order: int) -> Array:
    """values**order by squaring, which is many times quicker."""
    return values**order if order % 2 else _raised(values * values, order // 2) if order > 2 else values * values


def _smooth(values: Array, occupied: Array) -> Array:
    """Without the cosines along the band that are no higher than noise."""
    first, last = np.flatnonzero(occupied)[[0, -1]]
    cosines, result = fft.dct(bridge(values, occupied)[first : last + 1]), np.zeros_like(values)
    result[first : last + 1] = fft.idct(cosines * (power(cosines) > 10 * np.median(power(cosines))))
    return result * occupied


def followed_blindly(samples: Array, clock: Clock, numerology: Numerology, count: int, alphabet: Alphabet) -> Clock:
    """The clock as `count` symbols of this constellation show it."""
    cells = alphabet.without_payload(symbols_at(samples, clock, numerology, count), numerology.occupied)[0]
    turn, slide = drift(cells, numerology)
    return corrected(clock, turn / alphabet.order, slide / alphabet.order, numerology, count)


def decode(rx: Array, alphabet: Alphabet, numerology: Numerology) -> Decoded:
    """Decide a frame whose drift has been taken out."""
    occupied, order = numerology.occupied, alphabet.order
    cells, size = alphabet.without_payload(rx, occupied)
    window = np.hanning(min(2 * _CELLS_FOR_A_PHASE // int(occupied.sum()), len(rx)) + 2)[1:-1]
    shape = cells[len(rx) // 2 :][:32].sum(0)
    for _ in range(3):
        wander = np.angle(np.convolve(cells @ shape.conj(), window, "same"))
        shape = np.exp(-1j * wander).astype(np.complex64) @ cells
    delay = wrapped(np.argmax(power(fft.ifft(shape, 8 * numerology.fft_size))) / 8, numerology.fft_size)
    shape = _smooth(shape * ramp(delay, numerology), occupied)
    channel = np.zeros(len(size), np.complex64)
    channel[occupied] = size[occupied] * np.exp(1j * np.unwrap(np.angle(shape[occupied])) / order)
    turns = np.exp(1j * np.unwrap(wander) / order).astype(np.complex64)[:, None]
    found = decide(
        rx * ramp(delay / order, numerology),
        np.zeros(1, np.complex64),
        np.broadcast_to(occupied, rx.shape),
        (channel[None], turns),
        alphabet.slicer,
        numerology,
        smoothing=lambda rough: _smooth(rough[0], occupied)[None],
    )
    tx, sound = (
        found.tx * _joined(found.channel[0], np.count_nonzero(found.tx, axis=0) > 0, order),
        found.tx.any(axis=1),
    )
    # Across a burst, the phase may have slipped to another of its M choices.
    phases = np.angle(found.turns[sound, numerology.subcarriers // 2])
    tx[sound] *= np.exp(1j * (phases - np.unwrap(phases, period=2 * np.pi / order))).astype(np.complex64)[:, None]
    return Decoded(tx, float(found.evm), int(np.count_nonzero(tx)) / (len(tx) * int(occupied.sum())))


def _joined(channel: Array, used: Array, order: int) -> Array:
    """The longest run of subcarriers along which the channel is smooth. A wrong choice is a step, and draws ghosts."""
    places = np.flatnonzero(used)
    if len(places) < 4 or order == 1:
        return used
    values, gaps = channel[places], np.diff(places)
    slopes = np.pad(np.diff(values) / gaps, 1, "reflect")
    miss = abs(slopes[1:-1] - (slopes[:-2] + slopes[2:]) / 2) * gaps
    ends = np.r_[0, np.flatnonzero(miss > np.sin(np.pi / order) * abs(values[1:])) + 1, len(places)]
    longest = np.diff(ends).argmax()
    return np.isin(np.arange(len(used)), places[ends[longest] : ends[longest + 1]])
