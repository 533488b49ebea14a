"""A user's own constellation points."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.storage.paths import require_file
from isacrange.storage.table import Table, read_headed, read_table
from isacrange.storage.text import read_text
from isacrange.waveform.constellations import Constellation

_HEADINGS = {
    "real": "real|re|i|x|real_part|in_phase",
    "imag": "imag|imaginary|im|q|y|imaginary_part|quadrature",
    "magnitude": "magnitude|mag|amplitude|abs|radius|r",
    "phase_deg": "(phase|angle)_deg(rees)?",
    "phase_rad": "(phase|angle)_rad(ians)?",
    "probability": "probability|probabilities|prob|p|pmf|weight",
}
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
    table = read_headed(path, _meaning, ("real", "imag", "magnitude"))
    if table is None:
        plain = read_table(path)
        if plain.values.shape[1] != 2 or any(map(_names_a_quantity, plain.names)):
            raise IsacError(f"{path} names no points: head its columns 'real', 'imag' and perhaps 'probability'")
        return plain.values @ [1, 1j], None
    columns = {name: np.array(table.numbers(name, needed=True)) for name in _HEADINGS if name in table.names}
    if not table.rows:
        raise IsacError(f"{path} has headings and no points: add a row for each")
    if "real" in columns or "imag" in columns:
        points = np.zeros(len(table.rows)) + columns.pop("real", 0) + 1j * columns.pop("imag", 0)
    elif "phase_deg" in columns or "phase_rad" in columns:
        phase = np.radians(columns.pop("phase_deg")) if "phase_deg" in columns else columns.pop("phase_rad")
        points = columns.pop("magnitude") * np.exp(1j * phase)
    else:
        raise IsacError(f"{path} has magnitudes, and no phases with a unit: head them 'phase_deg' or 'phase_rad'")
    chances = columns.pop("probability", None)
    unused = [*columns, *(name for name in table.names if name not in _HEADINGS and _holds_values(table, name))]
    if unused:
        raise IsacError(f"{path} has a column {unused[0]!r}, which is not used: delete it, or head it 'probability'")
    return points, chances


def _meaning(heading: str) -> str | None:
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading)), None)


def _names_a_quantity(heading: str) -> bool:
    return bool(re.search("prob|phase|ang|mag|amp|db", heading))


def _holds_values(table: Table, name: str) -> bool:
    """And not notes, or the rows' numbers."""
    cells = table.words(name)
    counts = any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
    return not counts and all(re.match(r"[-+.]?\d", cell) for cell in cells)


def _one_on_each_line(path: Path, lines: list[str]) -> Array:
    points: list[complex] = []
    for number, line in enumerate(lines, 1):
        try:
            points.append(complex(re.sub(r"i(\)?)$", r"j\1", line)))
        except ValueError:
            if line and points and not line.startswith("#"):
                raise IsacError(f"{path}, line {number}: {line[:40]!r} is no number such as 1-3j; mend it") from None
    return np.array(points)
