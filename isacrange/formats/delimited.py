"""Tables of numbers in text files, whatever the separator, decimal mark, title or trailer."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.arrays import Array
from isacrange.errors import IsacError
from isacrange.files.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_COMMENT = ("#", "!", "%", "//")


@dataclass(frozen=True)
class Table:
    names: list[str]
    """Column headings in lower case; empty where the file has none."""
    values: Array


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = (
            line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        )
    except csv.Error:
        return [line]
    cells = [cell.replace("−", "-").strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(cells: list[str]) -> bool:
    return len(cells) > 1 and all(len(cell) < 50 and _NUMBER.fullmatch(cell) for cell in cells)


def _separator(lines: list[str]) -> str:
    """The one that splits most lines into numbers. The comma comes last, since it may be a decimal mark."""
    sample = lines[:200] + lines[-200:]
    return max(
        ";\t| ,", key=lambda mark: sum(_is_numeric(_cells(line, mark)) for line in sample if not _spaced(line, mark))
    )


def _spaced(line: str, mark: str) -> bool:
    return mark == " " and ", " in line


def read_table(path: Path) -> Table:
    """The numeric rows and their heading. Text may stand before and after them, but not in between."""
    lines = read_text(path).split("\n")
    separator = _separator([line for line in lines if line.strip()])
    rows = [(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line, separator))]
    # A title may hold numbers too, so the table is the rows of the commonest width.
    lead = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows[-50:]), default=0)
    rows = [(number, cells[lead:]) for number, cells in rows]
    widths = [len(cells) for _, cells in rows if _is_numeric(cells)]
    if not widths:
        raise IsacError(f"{path} has no rows of two or more plain numbers: save it with one value in each column")
    width = int(np.bincount(widths).argmax())
    first = next(index for index, (_, cells) in enumerate(rows) if _starts_like_data(cells))
    names = [cell.lstrip("#!%/ ").lower() for cell in rows[first - 1][1]] if first else []
    last = max(index for index, (_, cells) in enumerate(rows) if _starts_like_data(cells) or _is_number(cells[0]))
    body = [(number, cells) for number, cells in rows[first : last + 1] if not cells[0].startswith(_COMMENT)]
    body = [(number, cells) for number, cells in body if [cell.lower() for cell in cells] != names]
    for number, cells in body:
        if len(cells) != width or not _is_numeric(cells) or not all(math.isfinite(_value(cell)) for cell in cells):
            raise IsacError(
                f"{path}, line {number}: expected {width} finite numbers, not {lines[number - 1][:60]!r}; "
                "mend or delete it"
            )
    _refuse_grouping(path, body)
    return Table(
        names if len(names) == width else [], np.array([[_value(cell) for cell in cells] for _, cells in body])
    )


def _is_number(cell: str) -> bool:
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell))


def _starts_like_data(cells: list[str]) -> bool:
    return (
        len(cells) > 1
        and _is_number(cells[0])
        and (len(cells) > 2 or _is_number(cells[1]))
        and sum(map(_is_number, cells)) > 1
    )


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))


def _refuse_grouping(path: Path, body: list[tuple[int, list[str]]]) -> None:
    """1,234 is a decimal only if another cell shows the comma to be the decimal mark."""
    with_comma = [(number, cell) for number, cells in body for cell in cells if "," in cell]
    if with_comma and all(_GROUPED.fullmatch(cell) for _, cell in with_comma):
        number, cell = with_comma[0]
        raise IsacError(
            f"{path}, line {number}: the comma in {cell} may mark thousands or decimals; save it with a point or none"
        )
