"""Adding a complex exponential to a row of subcarriers, and correlating a row with one, for the compiled kernels.

An echo is one exponential along each row. Only its first 64 values are worked out, since each further piece of the row
is those times one number. Rows are real views of complex values, and are padded to whole pieces with zeros.
"""

import math
from typing import Any

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.compiling import inner
from isacrange.core.lanes import LANES, load, splat, store, summed

_VECTORS = 8  # in a piece
_TONES = LANES // 2  # in a vector
_PIECE = _VECTORS * LANES


def scratch_for(subcarriers: int, dtype: Any) -> tuple[Array, Array]:
    """Room for the first piece, and an empty row. Both start on a cache line."""
    size = -(-2 * subcarriers // _PIECE) * _PIECE
    room = np.zeros(2 * _PIECE + size + LANES, dtype)
    first = -room.ctypes.data % 64 // room.itemsize + 2 * _PIECE
    return room[first - 2 * _PIECE : first], room[first : first + size]


@inner
def phasor(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


@inner
def _fill_piece(rate: float, piece: Array) -> complex:
    """Fill the first piece of exp(j·rate·n), and after it j times that. Returns the factor from piece to piece."""
    step, value = phasor(rate), 1 + 0j
    for i in range(_TONES):
        piece[2 * i], piece[2 * i + 1] = value.real, value.imag
        piece[_PIECE + 2 * i], piece[_PIECE + 2 * i + 1] = -value.imag, value.real
        value *= step
    step, plain, turned = value, load(piece, 0), load(piece, _VECTORS)
    for vector in range(1, _VECTORS):
        cos, sin = splat(piece, value.real), splat(piece, value.imag)
        store(piece, vector, cos * plain + sin * turned)
        store(piece, _VECTORS + vector, cos * turned - sin * plain)
        value *= step
    return value


@inner
def add_exponential(first: complex, rate: float, piece: Array, row: Array) -> None:
    """Add first·exp(j·rate·n) to the row."""
    step = _fill_piece(rate, piece)
    for start in range(0, len(row) // LANES, _VECTORS):
        cos, sin = splat(row, first.real), splat(row, first.imag)
        for vector in range(_VECTORS):
            total = load(row, start + vector) + cos * load(piece, vector)
            store(row, start + vector, total + sin * load(piece, _VECTORS + vector))
        first *= step


@inner
def correlations(first: complex, rate: float, piece: Array, row: Array) -> tuple[complex, complex]:
    """Σ conj(first·exp(j·rate·n))·row, and the same sum with each term times n."""
    step, zero = _fill_piece(rate, piece), splat(row, 0.0)
    real = imag = ramp_real = ramp_imag = zero
    for start in range(0, len(row) // LANES, _VECTORS):
        along = across = ramp_along = ramp_across = zero
        for vector in range(_VECTORS - 1, -1, -1):  # backwards, so that a running sum counts each `vector` times
            values = load(row, start + vector)
            ramp_along, ramp_across = ramp_along + along, ramp_across + across
            along, across = along + load(piece, vector) * values, across + load(piece, _VECTORS + vector) * values
        cos, sin, before = splat(row, first.real), splat(row, first.imag), splat(row, start)
        ramp_along, ramp_across = ramp_along + before * along, ramp_across + before * across
        real, imag = real + (cos * along + sin * across), imag + (cos * across - sin * along)
        ramp_real = ramp_real + (cos * ramp_along + sin * ramp_across)
        ramp_imag = ramp_imag + (cos * ramp_across - sin * ramp_along)
        first *= step
    for lane in range(LANES):
        piece[lane] = lane // 2
    within, whole = load(piece, 0), splat(row, _TONES)
    ramp = complex(summed(within * real + whole * ramp_real), summed(within * imag + whole * ramp_imag))
    return complex(summed(real), summed(imag)), ramp
