"""A table's cells, and the numbers in them."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.storage.text import read_text

NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d{1,4})?", re.IGNORECASE | re.ASCII)
COMMENT = re.compile(r"\s*(#(?![A-Z])|!|%|//)")  # but #N/A is a cell
_COMMA_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_EMPTY = ("", "none", "nan", "na", "n/a", "#n/a", "null")
_SUFFIXES = {"_m": "m", "_s": "s", "_mps": "m/s", "_deg": "°", "_db": "db"}

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def plain_text(path: Path) -> str:
    """With plain spaces, digits and minus signs in place of typographic ones."""
    text = read_text(path)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def split(line: str, separator: str) -> list[str]:
    """An empty `separator` leaves the line whole, since a comma in a lone column is a decimal mark."""
    if not separator:
        cells = [line]
    elif separator == " ":
        cells = line.split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    return [cell.strip().strip("\"'") for cell in cells]


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    """The headings, in lower case; none where the file has none."""
    rows: list[Row]
    preamble: tuple[str, ...] = ()
    """The lines before the rows."""
    middle: tuple[int, Array] | None = None
    """A long table keeps only its ends as `rows`. These numbers stand after so many of them."""

    def words(self, name: str) -> list[str]:
        """The cells under a heading, which are empty if there is no such heading."""
        column = self.names.index(name) if name in self.names else math.inf
        return [cells[int(column)] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, name: str, *, needed: bool = False) -> list[float | None]:
        """None for an empty cell. 40% and 2/5 are both 0.4."""
        numbers = []
        for (line, _), cell in zip(self.rows, self.words(name), strict=True):
            is_empty = cell.lower() in _EMPTY
            if is_empty and needed:
                raise IsacError(f"{self.path}, line {line}: {name} is empty; fill it in")
            numbers.append(None if is_empty else self._number(line, cell, name))
        return numbers

    @cached_property
    def values(self) -> Array:
        """Those of a table that holds only numbers."""
        values = np.array([[self._number(line, cell) for cell in cells] for line, cells in self.rows])
        if self.middle is None:
            return values
        count, middle = self.middle
        return np.vstack([values[:count], middle, values[count:]])

    @cached_property
    def _decimal_mark(self) -> str | None:
        numbers = [cell for _, cells in self.rows for cell in cells if NUMBER.fullmatch(cell)]
        telling = [cell for cell in numbers if not _COMMA_GROUPED.fullmatch(cell)]
        marks = [mark for mark in ".," if any(mark in cell for cell in telling)]
        return marks[0] if len(marks) == 1 else None

    def _number(self, line: int, cell: str, name: str = "") -> float:
        unit = _SUFFIXES.get(name[name.rfind("_") :], "")
        text = cell.lower().removesuffix(unit).strip()
        if "," in text and _COMMA_GROUPED.fullmatch(text) and self._decimal_mark != ",":
            if "." not in text and not self._decimal_mark:
                raise IsacError(f"{self.path}, line {line}: {cell} may have thousands marks; save it without")
            text = text.replace(",", "")
        number = _fraction(text)
        if not math.isfinite(number):
            place = f" under {name}" if name else ""
            raise IsacError(f"{self.path}, line {line}: {cell[:40]!r}{place} is no number; mend it")
        return number


def _fraction(text: str) -> float:
    """A number, a percentage or a ratio; NaN for anything else."""
    if NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    parts = [part.strip() for part in re.sub("%$", "/100", text).split("/")]
    if len(parts) != 2 or not all(map(NUMBER.fullmatch, parts)):
        return math.nan
    above, below = map(_fraction, parts)
    return above / below if below else math.nan
