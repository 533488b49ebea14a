"""Tables of numbers in text files, whatever the separator, decimal mark, title or trailer."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.storage.cells import as_plain_numbers, with_units
from isacrange.storage.text import read_text

_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.']\d{3})+([.,]\d+)?")
_UNIT = re.compile(r"[(\[]?([kmg]?hz|db|deg|rad|°|lin|v|u|1|-|)[)\]]?")
_COMMENT = re.compile(r"\s*(#(?![A-Z])|!|%|//)")  # but #N/A is a spreadsheet's error
_RULE = re.compile(r"[#!%]?[-=]{5,}")
_SAMPLE_BYTES = 60_000  # cell by cell, this much takes a twentieth of a second
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    names: list[str]
    """The headings of the numeric columns, in lower case; empty where the file has none."""
    values: Array
    preamble: tuple[str, ...] = ()
    """The lines before the numbers."""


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

    sample = [line[:2000] for line in lines[:100] + lines[-100:]]

    def score(mark: str) -> int:
        rows = [_cells(line, mark) for line in sample]
        cells = [cells[index] for cells in rows if len(_numeric(cells)) > 1 for index in _numeric(cells)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if not cell.endswith(","))

    return max(";\t| ,", key=score)


def read_table(path: Path) -> Table:
    """The numeric columns and their headings. Text may stand before, after and beside them, but not among them."""
    return _table(path, _plain_text(path).split("\n"), 1)


def read_tables(path: Path) -> list[Table]:
    """As `read_table`, for a file in which instruments' markers may set several tables apart."""
    text = _plain_text(path)
    found = re.finditer(r"\n(?:\"?END\b[^\n]*\n(?=\s*\S)|#Parameters)", text)
    cuts = [0, *(each.end() if each[0].endswith("\n") else each.start() + 1 for each in found), len(text)]
    parts = [
        (low, text[low:high]) for low, high in pairwise(cuts[: limits.LIST_VALUES] + cuts[limits.LIST_VALUES :][-1:])
    ]
    parts = [(low, part) for low, part in parts if re.search(r"^[\s\"]*[-+.\d]", part, re.MULTILINE)] or parts[:1]
    return [_table(path, part.split("\n"), 1 + text.count("\n", 0, low)) for low, part in parts]


def _plain_text(path: Path) -> str:
    text = read_text(path)
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def _table(path: Path, lines: list[str], offset: int) -> Table:
    lines, units = as_plain_numbers(lines)
    table, columns = _plain_table(path, lines, offset)
    return replace(table, names=with_units(table.names, columns, units))


def _plain_table(path: Path, lines: list[str], offset: int) -> tuple[Table, tuple[int, ...]]:
    """A long table takes its layout from its two ends, and leaves what lies between them to NumPy."""
    ends = int(np.searchsorted(np.cumsum([len(line) + 40 for line in lines[:5000]]), _SAMPLE_BYTES)) + 1
    if len(lines) < 4 * ends:
        if sum(map(len, lines)) > 20 * _SAMPLE_BYTES:
            raise IsacError(f"{path} has very long rows: save it with one row for each frequency or subcarrier")
        return _checked(path, lines, offset)[::2]
    top, separator, columns = _checked(path, lines[:ends], offset)
    skipped = set(top.preamble)
    blank = separator + ' \t"'
    rest = [line for line in lines[ends:-ends] if line.strip(blank) and line not in skipped]
    if separator != "," and any("," in line for line in rest[:ends]):
        rest = "\n".join(rest).replace(",", ".").split("\n")
    try:
        layout: Any = {"delimiter": separator.strip(" ") or None, "usecols": columns, "quotechar": '"', "ndmin": 2}
        middle = np.loadtxt(rest, comments="!", **layout) if rest else top.values[:0]
        bad = int(np.argmin(np.isfinite(middle).all(axis=1))) if not np.isfinite(middle).all() else None
    except ValueError as error:
        bad = int(found[1]) if (found := re.search(r"at row (\d+)", str(error))) else 0
    if bad is not None and sum(map(len, lines)) < 20 * _SAMPLE_BYTES:
        return _checked(path, lines, offset)[::2]
    if bad is not None:
        raise IsacError(
            f"{path}, near line {offset + ends + bad}: expected {len(columns)} finite numbers; mend or delete it"
        )
    last = next(line for line in reversed(lines[:-ends]) if line.strip(blank) and line not in skipped)
    bottom = _checked(path, [last, *lines[-ends:]], offset + len(lines) - ends - 1, separator)[0].values[1:]
    if bottom.shape[1] != len(columns):
        raise IsacError(f"{path} has other columns at its end than at its start: keep one table")
    return replace(top, values=np.vstack([top.values, middle, bottom])), columns


def _checked(path: Path, lines: list[str], offset: int, separator: str = "") -> tuple[Table, str, tuple[int, ...]]:
    """The table, cell by cell; its separator; and which cells hold its numbers."""
    separator = separator or _separator([line for line in lines if line.strip()])
    rows = [(number, cells) for number, line in enumerate(lines, offset) if any(cells := _cells(line, separator))]
    rows = [row for row in rows if not _RULE.fullmatch("".join(row[1]))]
    patterns = [() if _COMMENT.match(cells[0]) else _numeric(cells) for _, cells in rows]
    counts = Counter(pattern for pattern in patterns if len(pattern) > 1)
    if not counts:
        raise IsacError(
            f"{path} has no rows of two or more plain numbers: save it without commas or points between thousands"
        )
    columns = max(counts, key=lambda pattern: (counts[pattern], len(pattern)))
    sound = [index for index, pattern in enumerate(patterns) if set(columns) <= set(pattern)]
    first = sound[0]
    last = sound[-1]
    # A damaged row at either end must not pass for a heading or a trailer.
    while first and set(columns) & set(patterns[first - 1]) and len(rows[first - 1][1]) > columns[-1]:
        first -= 1
    while last + 1 < len(rows) and set(columns) & set(patterns[last + 1]):
        last += 1
    headings = [cells for _, cells in rows[max(first - 2, 0) : first]]
    body = [row for row in rows[first : last + 1] if not _COMMENT.match(row[1][0]) and row[1] not in headings]
    _refuse_grouping(path, body)
    values = np.array([_values(path, row, columns, lines[row[0] - offset]) for row in body])
    if separator == " " and first and len(headings[-1]) > columns[-1] + 2:  # names with spaces, set in columns
        headings[-1] = re.split(r"\s{2,}", lines[rows[first - 1][0] - offset].strip())
    return Table(_names(headings, columns), values, tuple(lines[: body[0][0] - offset])), separator, columns


def _values(path: Path, row: Row, columns: tuple[int, ...], line: str) -> list[float]:
    number, cells = row
    if set(columns) <= set(_numeric(cells)):
        values = [float(cells[index].replace(",", ".")) for index in columns]
        if all(map(math.isfinite, values)):
            return values
    raise IsacError(
        f"{path}, line {number}: expected {len(columns)} finite numbers, not {line[:60]!r}; mend or delete it"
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
