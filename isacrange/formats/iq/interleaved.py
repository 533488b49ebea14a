"""Interleaved I and Q values in a file, perhaps of several channels, and perhaps in pieces between headers."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.base import Request, Samples
from isacrange.settings import options as o

TYPE_OF_SUFFIX = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32"), "cf32_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    ".cs8": "ci8",
    ".cu8": "cu8",
}
_ALIASES = {"int16": "ci16", "sc16": "ci16", "cs16": "ci16", "int8": "ci8", "cs8": "ci8", "uint8": "cu8"}
_ALIASES |= {"float32": "cf32", "complex64": "cf32", "fc32": "cf32", "complex128": "cf64"}


@dataclass(frozen=True)
class Piece:
    offset: int
    """In bytes."""
    count: int
    start_s: float | None = None
    """None if it follows the piece before."""
    carrier_hz: float | None = None


def rail_type(name: str) -> np.dtype | None:
    """The type of I and of Q, for a sample type in SigMF's spelling."""
    match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_(le|be))?", _ALIASES.get(name.lower(), name.lower()))
    return np.dtype(f"{'>' if match[2] == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}") if match else None


def as_samples(values: Array, scale: float = 1.0) -> Array:
    """Values of shape (samples, [channels,] 2) as complex64 of shape ([channels,] samples)."""
    with np.errstate(over="ignore", invalid="ignore"):
        rails = values.astype(np.float32)
        if values.dtype.kind == "u":
            rails -= np.float32(np.iinfo(values.dtype).max / 2)
        return (rails if scale == 1 else rails * np.float32(scale)).view(np.complex64)[..., 0].T


def stretches(
    request: Request,
    path: Path,
    dtype: np.dtype,
    pieces: Sequence[Piece],
    *,
    channels: int = 1,
    rate_hz: float | None = None,
    scale: float = 1.0,
) -> list[Samples]:
    """The pieces, joined wherever one follows another in time and keeps its carrier."""
    keeps_all = request.positions(channels) or (channels > 1 and request[o.ANTENNA] is None)
    channel = slice(None) if keeps_all else request.index(o.ANTENNA, channels)
    width = 2 * channels * dtype.itemsize
    stated = request[o.SAMPLE_TYPE]
    if stated and not request[o.TX] and rail_type(stated) != dtype:
        raise UsageError(
            f"{request.path} says what its samples are, and they are not {stated}: leave out --sample-type"
        )
    if not pieces or any(
        min(each.offset, each.count) < 0 or each.offset + each.count * width > path.stat().st_size for each in pieces
    ):
        raise IsacError(f"{request.path} is cut off: it declares more samples than it holds; copy all of it again")

    def read(run: list[Piece], starts: list[int], first: int, length: int) -> Array:
        parts, index = [np.zeros((0, channels, 2), dtype)[:, channel]], bisect_right(starts, first) - 1
        while length > 0 and index < len(run):
            count = min(length, starts[index + 1] - first)
            values = np.fromfile(
                path, dtype, 2 * channels * count, offset=run[index].offset + (first - starts[index]) * width
            )
            parts.append(values.reshape(-1, channels, 2)[:, channel])
            first, length, index = first + count, length - count, index + 1
        return as_samples(np.concatenate(parts), scale)

    runs: list[tuple[float, list[Piece]]] = []
    due, origin, period = 0.0, pieces[0].start_s or 0.0, 1 / rate_hz if rate_hz else 0.0
    for piece in pieces:
        start_s = due if piece.start_s is None else piece.start_s - origin
        if not runs or abs(start_s - due) > max(period / 2, 2e-6) or piece.carrier_hz != runs[-1][1][-1].carrier_hz:
            runs.append((start_s, []))
        runs[-1][1].append(piece)
        due = start_s + piece.count * period
    found = []
    for start_s, run in runs:
        starts = [0, *accumulate(piece.count for piece in run)]
        found.append(Samples(starts[-1], partial(read, run, starts), rate_hz, run[0].carrier_hz, start_s, channels))
    return found
