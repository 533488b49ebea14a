"""A user's own constellation points."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.disk.delimited import read_table
from isacrange.disk.paths import require_file
from isacrange.disk.text import read_text
from isacrange.errors import IsacError, UsageError
from isacrange.waveform.constellations import Constellation

_HEADINGS = (
    ("real", "re", "i", "x"),
    ("imag", "imaginary", "im", "q", "y"),
    ("probability", "probabilities", "prob", "p", "pmf", "weight"),
)
_COMPLEX = re.compile(r"\(?[+-]?[\d.][\d.e+-]{0,60}[ij]\)?")


def constellation_of(values: Any) -> Constellation:
    """From points; from columns of real, imaginary and perhaps probability; or from a pair of points and
    probabilities.
    """
    if isinstance(values, Constellation):
        return values
    try:
        array = np.asarray(values, complex)
    except (ValueError, TypeError):
        raise UsageError(
            "a constellation is a name, a file, or an array of points, perhaps with their probabilities"
        ) from None
    if array.ndim == 2 and isinstance(values, tuple) and len(array) == 2:
        return Constellation.of(array[0], array[1].real)
    if array.shape[1:] in ((2,), (3,)) and not array.imag.any():
        return Constellation.of(array[:, :2] @ [1, 1j], array[:, 2].real if array.shape[1] == 3 else None)
    return Constellation.of(array)


def read_constellation(path: Path) -> Constellation:
    """From columns; from one number such as 1-3j on each line; or from a .npy file."""
    if path.suffix.lower() == ".npy":
        require_file(path, limits.TEXT_BYTES)
        try:
            values = np.load(path, allow_pickle=False).astype(complex)
        except (ValueError, TypeError, OSError, EOFError, AttributeError):
            raise IsacError(f"{path} holds no plain array of numbers: save the points with numpy.save") from None
        return constellation_of(values)
    return Constellation.of(*read_points(path))


def read_points(path: Path) -> tuple[Array, Array | None]:
    """The points in a text file, and their probabilities if it has any."""
    lines = [re.sub(r"[\s\"]|[,;]\s*$", "", line.lower()).replace(",", ".") for line in read_text(path).split("\n")]
    if any(_COMPLEX.fullmatch(line) for line in lines):
        return _one_on_each_line(path, lines), None
    table = read_table(path)
    real, imag, chance = (next((at for at, name in enumerate(table.names) if name in each), None) for each in _HEADINGS)
    if real is None or imag is None:
        if table.values.shape[1] != 2:
            raise IsacError(
                f"{path} has {table.values.shape[1]} columns: head them 'real', 'imag' and perhaps 'probability'"
            )
        return table.values @ [1, 1j], None
    for at, name in enumerate(table.names):
        counts_rows = (np.diff(table.values[:, at]) == 1).all() and table.values[0, at] in (0, 1)
        if at not in (real, imag, chance) and not counts_rows:
            raise IsacError(f"{path} has a column {name!r}, which is not used: delete it, or head it 'probability'")
    return table.values[:, [real, imag]] @ [1, 1j], None if chance is None else table.values[:, chance]


def _one_on_each_line(path: Path, lines: list[str]) -> Array:
    points: list[complex] = []
    for number, line in enumerate(lines, 1):
        try:
            points.append(complex(re.sub(r"i(\)?)$", r"j\1", line)))
        except ValueError:
            if line and points and not line.startswith("#"):
                raise IsacError(f"{path}, line {number}: {line[:40]!r} is no number such as 1-3j; mend it") from None
    return np.array(points)
