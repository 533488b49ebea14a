"""Deciding which points a transmitter sent. A doubtful decision is left out, as a hole."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.waveform.clocks import ramp
from isacrange.waveform.numerology import Numerology

LEAST_KEPT = 0.5
"""A symbol, a subcarrier or a frame with fewer sure cells is left out whole: those few are sure only by chance."""

_SURE = math.log(1000)  # the odds of the nearest point against the next
_SYMBOLS_FOR_A_LEVEL = 32  # so many show a subcarrier's own noise within 1 dB


class Slicer:
    """The nearest point of a constellation and the next nearest, from a table."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import KDTree

        self.points = points.astype(np.complex64)
        self._size, self._reach = min(24 * math.isqrt(len(points) + 8), 1024), 1.3 * float(abs(points).max())
        axis = ((np.arange(self._size) + 0.5) / self._size * 2 - 1) * self._reach
        places = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
        self._best, self._next = self.points[KDTree(np.c_[points.real, points.imag]).query(places, k=2)[1].T.copy()]

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The nearest points, and by how much the squared distance to the next is greater."""
        rails = values.view(np.float32) * np.float32(self._size / 2 / self._reach) + np.float32(self._size / 2)
        rails = np.clip(rails, 0, self._size - 1, out=rails).astype(np.int32)
        cells = rails[..., ::2] * self._size + rails[..., 1::2]
        best = self._best.take(cells)
        return best, power(values - self._next.take(cells)) - power(values - best)


@dataclass(frozen=True)
class Decision:
    """The arrays have shape (..., symbols, N), or 1 along an axis on which they are constant."""

    tx: Array
    """0 wherever a decision was doubtful."""
    channel: Array
    turns: Array
    """Each symbol's own phase and timing: rx is near tx·channel·turns."""
    evm: Array
    """Over all cells of the symbols that were kept, as a ratio; of shape (...)."""


def decide(
    rx: Array,
    known: Array,
    unknown: Array,
    guess: tuple[Array, Array],
    slicer: Slicer,
    numerology: Numerology,
    *,
    smoothing: Callable[[Array], Array] | None = None,
) -> Decision:
    """Decide the `unknown` cells, and fit the channel, each symbol's phase and one slide in timing, by turns.

    `guess` is a first channel and turns, as in `Decision`. If it is rough, give a `smoothing` of the channel along
    the subcarriers: every decision then counts until the fit stops improving.
    """
    (channel, turns), last = guess, math.inf
    used, rate = unknown | (known != 0), numerology.radians_per_sample.astype(np.float32)
    rx = rx * turns.conj()
    rough, rounds = smoothing is not None, 12 if smoothing else 2
    while True:
        best, margin = slicer(rx * divide(np.float32(1), channel))
        tx = np.where(unknown, best, known)
        errors = power(rx - tx * channel) * used
        if not rounds:
            break
        if rough and (rounds == 1 or errors.sum() > 0.97 * last):
            rough, rounds = False, 1
        if not rough:
            tx = _without_doubtful(tx, unknown, margin * power(channel), errors, used, whole=False)
        rounds, last = rounds - 1, errors.sum()
        step = _own_turns(tx * channel, rx, rate, numerology)
        rx, turns = rx * step.conj(), turns * step
        weights = power(tx).sum(-2, keepdims=True)
        channel = np.where(weights > 0, divide((tx.conj() * rx).sum(-2, keepdims=True), weights), channel)
        channel = smoothing(channel) if smoothing and rough else channel
    tx = _without_doubtful(tx, unknown, margin * power(channel), errors, used, whole=True)
    counted = used & (tx != 0).any(-1, keepdims=True)
    evm = np.sqrt(divide((errors * counted).sum((-2, -1)), np.asarray((power(channel) * counted).sum((-2, -1)))))
    return Decision(tx, channel, turns, evm)


def _own_turns(expected: Array, rx: Array, rate: Array, numerology: Numerology) -> Array:
    """The phase of each symbol, and the one slide in timing, by which rx still differs from what is expected."""
    products, weights = expected.conj() * rx, power(expected)
    phases = np.exp(1j * np.angle(products.sum(-1, keepdims=True))).astype(np.complex64)
    slopes, spread = (products * phases.conj()).imag @ rate, weights @ rate**2
    times = np.arange(rx.shape[-2], dtype=np.float32)
    times = times - divide((spread * times).sum(-1, keepdims=True), spread.sum(-1, keepdims=True))
    slide = divide((slopes * times).sum(-1, keepdims=True), (spread * times**2).sum(-1, keepdims=True))
    return phases * ramp(slide * times, numerology)


def _without_doubtful(tx: Array, unknown: Array, margin: Array, errors: Array, used: Array, *, whole: bool) -> Array:
    """Each symbol has a noise level of its own, for bursts, and each subcarrier too, for tones."""

    def mostly(sure: Array, among: Array, axis: int) -> Array:
        return (sure & among).sum(axis, keepdims=True) >= LEAST_KEPT * among.sum(axis, keepdims=True)

    sure = margin > _SURE * errors.sum(-1, keepdims=True) / np.maximum(used.sum(-1, keepdims=True), 1).astype("f4")
    sound = used & mostly(sure, unknown, -1)
    if whole and tx.shape[-2] >= _SYMBOLS_FOR_A_LEVEL:
        count = np.maximum(sound.sum(-2, keepdims=True), 1).astype(np.float32)
        sure &= margin > _SURE * (errors * sound).sum(-2, keepdims=True) / count
        sure &= mostly(sure, unknown & sound, -2)
    return tx * (sound & (sure | ~unknown))
