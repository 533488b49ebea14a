"""A user's own constellation points."""

import re
from pathlib import Path

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.disk.delimited import read_table
from isacrange.disk.paths import require_file
from isacrange.disk.text import read_text
from isacrange.errors import IsacError

_COMPLEX = re.compile(r"\(?[+-]?[\d.][\d.e+-]{0,60}[ij]\)?")


def read_points(path: Path) -> Array:
    """Points from two columns, real and imaginary; from one number such as 1-3j on each line; or from a .npy file."""
    if path.suffix.lower() == ".npy":
        require_file(path, limits.TEXT_BYTES)
        try:
            values = np.load(path, allow_pickle=False).astype(complex)
        except (ValueError, TypeError, OSError, EOFError, AttributeError):
            raise IsacError(f"{path} holds no plain array of numbers: save the points with numpy.save") from None
        return values @ [1, 1j] if values.shape[1:] == (2,) and not values.imag.any() else values
    lines = [re.sub(r"[\s\"]|[,;]\s*$", "", line.lower()).replace(",", ".") for line in read_text(path).split("\n")]
    first = next((index for index, line in enumerate(lines) if _COMPLEX.fullmatch(line)), None)
    if first is not None:
        return _one_on_each_line(path, lines)
    table = read_table(path)
    columns = [
        _column(table.names, choices) for choices in (("real", "re", "i", "x"), ("imag", "imaginary", "im", "q", "y"))
    ]
    if None not in columns:
        return table.values[:, np.array(columns)] @ [1, 1j]
    if table.values.shape[1] != 2:
        raise IsacError(f"{path} has {table.values.shape[1]} columns: head the two with the points 'real' and 'imag'")
    return table.values @ [1, 1j]


def _column(names: list[str], choices: tuple[str, ...]) -> int | None:
    return next((index for index, name in enumerate(names) if name in choices), None)


def _one_on_each_line(path: Path, lines: list[str]) -> Array:
    points: list[complex] = []
    for number, line in enumerate(lines, 1):
        try:
            points.append(complex(re.sub(r"i(\)?)$", r"j\1", line)))
        except ValueError:
            if line and points and not line.startswith("#"):
                raise IsacError(f"{path}, line {number}: {line[:40]!r} is no number such as 1-3j; mend it") from None
    return np.array(points)
