"""Tables of numbers in text files, whatever the separator, decimal mark, title or trailer."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.arrays import Array
from isacrange.disk.text import read_text
from isacrange.errors import IsacError

_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.']\d{3})+([.,]\d+)?")
_UNIT = re.compile(r"[(\[]?([kmg]?hz|db|deg|rad|°|lin|v|u|1|-|)[)\]]?")
_COMMENT = re.compile(r"\s*(#(?![A-Z])|!|%|//)")  # but #N/A is a spreadsheet's error
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    names: list[str]
    """The headings of the numeric columns, in lower case; empty where the file has none."""
    values: Array


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = (
            line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        )
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _numeric(cells: list[str]) -> tuple[int, ...]:
    """Which cells hold numbers."""
    return tuple(index for index, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _separator(lines: list[str]) -> str:
    """The one that leaves the fewest digits outside numbers. The comma comes last, since it may be a decimal mark."""

    def score(mark: str) -> int:
        rows = [_cells(line, mark) for line in lines[:200] + lines[-200:]]
        cells = [cells[index] for cells in rows if len(_numeric(cells)) > 1 for index in _numeric(cells)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if not cell.endswith(","))

    return max(";\t| ,", key=score)


def read_table(path: Path) -> Table:
    """The numeric columns and their headings. Text may stand before, after and beside them, but not among them."""
    lines = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-").split("\n")
    separator = _separator([line for line in lines if line.strip()])
    rows = [(number, cells) for number, line in enumerate(lines, 1) if any(cells := _cells(line, separator))]
    patterns = [() if _COMMENT.match(cells[0]) else _numeric(cells) for _, cells in rows]
    counts = Counter(pattern for pattern in patterns if len(pattern) > 1)
    if not counts:
        raise IsacError(f"{path} has no rows of two or more plain numbers: save it without units or thousands marks")
    columns = max(counts, key=lambda pattern: (counts[pattern], len(pattern)))
    sound = [index for index, pattern in enumerate(patterns) if set(columns) <= set(pattern)]
    first, last = sound[0], sound[-1]
    # A damaged row at either end must not pass for a heading or a trailer.
    while first and set(columns) & set(patterns[first - 1]) and len(rows[first - 1][1]) > columns[-1]:
        first -= 1
    while last + 1 < len(rows) and set(columns) & set(patterns[last + 1]):
        last += 1
    headings = [cells for _, cells in rows[max(first - 2, 0) : first]]
    body = [row for row in rows[first : last + 1] if not _COMMENT.match(row[1][0]) and row[1] not in headings]
    _refuse_grouping(path, body)
    return Table(_names(headings, columns), np.array([_values(path, row, columns, lines) for row in body]))


def _values(path: Path, row: Row, columns: tuple[int, ...], lines: list[str]) -> list[float]:
    number, cells = row
    if set(columns) <= set(_numeric(cells)):
        values = [float(cells[index].replace(",", ".")) for index in columns]
        if all(map(math.isfinite, values)):
            return values
    raise IsacError(
        f"{path}, line {number}: expected {len(columns)} finite numbers, not {lines[number - 1][:60]!r}; "
        "mend or delete it"
    )


def _names(headings: list[list[str]], columns: tuple[int, ...]) -> list[str]:
    """From the row above the numbers, or from two rows if that one holds units."""
    picked = []
    for cells in headings:
        cells = cells[1:] if cells[0] in ("#", "!", "%") else cells
        picked.append([cells[index].lstrip("#!%/ ").lower() for index in columns] if len(cells) > columns[-1] else [])
    if len(picked) == 2 and all(picked) and all(map(_UNIT.fullmatch, picked[1])):
        return [f"{name} {unit}".strip(" -") for name, unit in zip(*picked, strict=True)]
    return picked[-1] if picked else []


def _refuse_grouping(path: Path, body: list[Row]) -> None:
    """1,234 is a decimal only if another cell shows the comma to be the decimal mark."""
    grouped = [(number, cell) for number, cells in body for cell in cells if _GROUPED.fullmatch(cell)]
    decimal_comma = any(
        "," in cell and _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for _, cells in body for cell in cells
    )
    for number, cell in grouped:
        if not _NUMBER.fullmatch(cell) or ("." in cell if decimal_comma else "," in cell):
            raise IsacError(
                f"{path}, line {number}: {cell} may have thousands marks; save it without, and with decimal points"
            )
