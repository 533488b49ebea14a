"""Finding a table by its rows of numbers, whatever the separator, decimal mark, title or trailer."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.storage.table.cells import COMMENT, NUMBER, Row, Table, plain_text, split
from isacrange.storage.table.units import as_plain_numbers, with_units

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.']\d{3})+([.,]\d+)?")
_UNIT = re.compile(r"[(\[]?([kmg]?hz|db|deg|rad|°|lin|v|u|1|-|)[)\]]?")
_RULE = re.compile(r"[#!%]?[-=]{5,}")
_MARKER = re.compile(r"\n(?:\"?END\b[^\n]*\n(?=\s*\S)|#Parameters)")
_SAMPLE_BYTES = 60_000  # cell by cell, this much takes a twentieth of a second
_MOST_BY_CELL = 20 * _SAMPLE_BYTES


class _Found(NamedTuple):
    table: Table
    separator: str
    columns: tuple[int, ...]
    """Which of a line's cells hold the numbers."""


def read_table(path: Path) -> Table:
    """The numeric columns and their headings. Text may stand before, after and beside them, but not among them."""
    return _table(path, plain_text(path).split("\n"), 1)


def read_tables(path: Path) -> list[Table]:
    """As `read_table`, for a file in which instruments' markers may set several tables apart."""
    text = plain_text(path)
    cuts = [marker.end() if marker[0].endswith("\n") else marker.start() + 1 for marker in _MARKER.finditer(text)]
    edges = [0, *cuts[: limits.LIST_VALUES - 1], len(text)]
    parts = [(start, text[start:end]) for start, end in pairwise(edges)]
    with_numbers = [(start, part) for start, part in parts if re.search(r"^[\s\"]*[-+.\d]", part, re.MULTILINE)]
    return [_table(path, part.split("\n"), 1 + text.count("\n", 0, start)) for start, part in with_numbers or parts[:1]]


def _table(path: Path, lines: list[str], first_line: int) -> Table:
    lines, units = as_plain_numbers(lines)
    ends = int(np.searchsorted(np.cumsum([len(line) + 40 for line in lines[:5000]]), _SAMPLE_BYTES)) + 1
    if len(lines) >= 4 * ends:
        found = _long(path, lines, first_line, ends)
    elif sum(map(len, lines)) > _MOST_BY_CELL:
        raise IsacError(f"{path} has very long rows: save it with one row for each frequency or subcarrier")
    else:
        found = _by_cell(path, lines, first_line)
    table = replace(found.table, names=with_units(found.table.names, found.columns, units))
    _ = table.values  # so that a bad number is refused here, and not where it is used
    return table


def _long(path: Path, lines: list[str], first_line: int, ends: int) -> _Found:
    """A long table takes its layout from so many lines at its two `ends`, and leaves the rest to NumPy."""
    top, separator, columns = _by_cell(path, lines[:ends], first_line)
    skipped = set(top.preamble)
    blank = separator + ' \t"'
    rest = [line for line in lines[ends:-ends] if line.strip(blank) and line not in skipped]
    if separator != "," and any("," in line for line in rest[:ends]):
        rest = "\n".join(rest).replace(",", ".").split("\n")
    middle, bad_row = _by_numpy(rest, separator, columns)
    if bad_row is not None:
        if sum(map(len, lines)) < _MOST_BY_CELL:
            return _by_cell(path, lines, first_line)
        near = first_line + ends + bad_row
        raise IsacError(f"{path}, near line {near}: expected {len(columns)} finite numbers; mend or delete it")
    last = next(line for line in reversed(lines[:-ends]) if line.strip(blank) and line not in skipped)
    bottom = _by_cell(path, [last, *lines[-ends:]], first_line + len(lines) - ends - 1, separator)
    if len(bottom.columns) != len(columns):
        raise IsacError(f"{path} has other columns at its end than at its start: keep one table")
    table = replace(top, rows=top.rows + bottom.table.rows[1:], middle=(len(top.rows), middle))
    return _Found(table, separator, columns)


def _by_numpy(lines: list[str], separator: str, columns: tuple[int, ...]) -> tuple[Array, int | None]:
    """The numbers, and the first row that is not all finite numbers."""
    none = np.zeros((0, len(columns)))
    layout: Any = {"delimiter": separator.strip(" ") or None, "usecols": columns, "quotechar": '"', "ndmin": 2}
    try:
        values = np.loadtxt(lines, comments="!", **layout) if lines else none
    except ValueError as error:
        row = re.search(r"at row (\d+)", str(error))
        return none, int(row[1]) if row else 0
    is_finite = np.isfinite(values).all(axis=1)
    return values, None if is_finite.all() else int(np.argmin(is_finite))


def _by_cell(path: Path, lines: list[str], first_line: int, separator: str = "") -> _Found:
    separator = separator or _separator([line for line in lines if line.strip()])
    rows = [(number, split(line, separator)) for number, line in enumerate(lines, first_line)]
    rows = [(number, cells) for number, cells in rows if any(cells) and not _RULE.fullmatch("".join(cells))]
    patterns = [() if COMMENT.match(cells[0]) else _numeric(cells) for _, cells in rows]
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
    body = [row for row in rows[first : last + 1] if not COMMENT.match(row[1][0]) and row[1] not in headings]
    _refuse_grouping(path, body)
    sound_lines = {rows[index][0] for index in sound}
    for number, _ in body:
        if number not in sound_lines:
            line = lines[number - first_line][:60]
            raise IsacError(
                f"{path}, line {number}: expected {len(columns)} finite numbers, not {line!r}; mend or delete it"
            )
    if separator == " " and first and len(headings[-1]) > columns[-1] + 2:  # names with spaces, set in columns
        headings[-1] = re.split(r"\s{2,}", lines[rows[first - 1][0] - first_line].strip())
    numeric_rows = [(number, [cells[index] for index in columns]) for number, cells in body]
    preamble = tuple(lines[: body[0][0] - first_line])
    return _Found(Table(path, _names(headings, columns), numeric_rows, preamble), separator, columns)


def _numeric(cells: list[str]) -> tuple[int, ...]:
    """Which cells hold numbers."""
    return tuple(index for index, cell in enumerate(cells) if NUMBER.fullmatch(cell))


def _separator(lines: list[str]) -> str:
    """The one that leaves the fewest digits outside numbers. The comma comes last, since it may be a decimal mark."""
    sample = [line[:2000] for line in lines[:100] + lines[-100:]]

    def digits_in_numbers(separator: str) -> int:
        digits = 0
        for line in sample:
            numbers = list(filter(NUMBER.fullmatch, split(line, separator)))
            if len(numbers) > 1:
                digits += sum(sum(map(str.isdigit, cell)) for cell in numbers if not cell.endswith(","))
        return digits

    return max(";\t| ,", key=digits_in_numbers)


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
        "," in cell and NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for _, cells in body for cell in cells
    )
    for number, cell in grouped:
        if not NUMBER.fullmatch(cell) or ("." in cell if decimal_comma else "," in cell):
            raise IsacError(
                f"{path}, line {number}: {cell} may have thousands marks; save it without, and with decimal points"
            )
