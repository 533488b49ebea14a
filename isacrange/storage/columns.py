"""Tables that are read by their headings: results, true targets and constellations. No row is dropped in silence."""

import csv
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from isacrange.core import notes
from isacrange.core.errors import IsacError
from isacrange.storage.text import read_text

_TITLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_COMMENT = re.compile(r"\s*(#(?![A-Z])|%|//)")  # but #N/A is a cell
_EMPTY = ("", "none", "nan", "na", "n/a", "#n/a", "null")
_UNITS = ("", "-", "s", "m", "m/s", "deg", "°", "db", "rad", "1")
_SUFFIXES = {"_m": "m", "_s": "s", "_mps": "m/s", "_deg": "°", "_db": "db"}


@dataclass(frozen=True)
class Columns:
    path: Path
    names: list[str]
    rows: list[tuple[int, dict[str, str]]]
    """Each with its line's number."""

    def numbers(self, name: str, *, needed: bool = False) -> list[float | None]:
        """None for an empty cell. 40% and 2/5 are both 0.4."""
        found = [self._number(line, name, row.get(name, "")) for line, row in self.rows]
        if needed and None in found:
            raise IsacError(f"{self.path}, line {self.rows[found.index(None)][0]}: {name} is empty; fill it in")
        return found

    @cached_property
    def _decimal_mark(self) -> str | None:
        cells = [cell for _, row in self.rows for cell in row.values() if _NUMBER.fullmatch(cell)]
        marks = {mark for cell in cells if not _GROUPED.fullmatch(cell) for mark in ".," if mark in cell}
        return marks.pop() if len(marks) == 1 else None

    def _number(self, line: int, name: str, cell: str) -> float | None:
        text = cell.lower()
        if text in _EMPTY:
            return None
        text = text.removesuffix(_SUFFIXES.get(name[name.rfind("_") :], "")).strip()
        if _GROUPED.fullmatch(text) and "." not in text and not self._decimal_mark:
            raise IsacError(f"{self.path}, line {line}: {cell} may have thousands marks; save it without")
        if _GROUPED.fullmatch(text) and self._decimal_mark != ",":
            text = text.replace(",", "")
        parts = [each.strip() for each in re.sub("%$", "/100", text).split("/")]
        if len(parts) < 3 and all(map(_NUMBER.fullmatch, parts)):
            top, bottom = (float(each.replace(",", ".")) for each in (*parts, "1")[:2])
            if bottom and math.isfinite(top / bottom):
                return top / bottom
        raise IsacError(f"{self.path}, line {line}: {cell[:40]!r} under {name} is no number; mend it")


def _cells(line: str, separator: str) -> list[str]:
    """An empty `separator` leaves the line whole, since a comma in a lone column is a decimal mark."""
    if separator in ("", " "):
        cells = line.split() if separator else [line]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    return [cell.strip().strip('"') for cell in cells]


def _names(line: str, separator: str, meaning: Callable[[str], str | None]) -> list[str]:
    """As in range_m, however they were written: "Range (m)" is the same."""
    cells = _cells(line.lower().lstrip("#%!/ ").replace("m/s", "mps").replace("°", " deg"), separator)
    plain = [re.sub(r"[\W_]+", "_", cell).strip("_") for cell in cells]
    return [meaning(each) or each for each in plain]


def _heading(lines: list[str], meaning: Callable[[str], str | None], needed: Collection[str]) -> tuple[int, str] | None:
    """The line and the separator that give the most known names. A title may mention some of them too."""
    found: list[tuple[int, float, int, int, str]] = []
    for index, line in enumerate(lines[:_TITLE_LINES]):
        if found and re.match(r"[\s\"]*[-+.]?\d", line):
            break
        for rank, separator in enumerate(",;\t| " if len(line) < 20_000 else ""):
            names = _names(line, separator, meaning)
            if set(names) & set(needed):
                known = len({each for each in names if meaning(each)})
                found.append((known, known / len(names), -index, -rank, separator if len(names) > 1 else ""))
    return (-max(found)[2], max(found)[4]) if found else None


def read_columns(path: Path, meaning: Callable[[str], str | None], needed: Collection[str]) -> Columns | None:
    """`meaning` gives our name for a heading, if it has one. None unless one of the `needed` columns is there."""
    lines = read_text(path).replace("−", "-").split("\n")
    found = _heading(lines, meaning, needed)
    if not found:
        return None
    start, separator = found
    names = _names(lines[start], separator, meaning)
    rows = list[tuple[int, dict[str, str]]]()
    twice = [name for name in set(names) if meaning(name) and names.count(name) > 1]
    if twice:
        raise IsacError(f"{path} has two columns for {twice[0]}: keep one")
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, separator)
        row = dict(zip(names, cells, strict=False))
        if not any(_NUMBER.match(row.get(name, "")) for name in needed) or line.lstrip().startswith("# "):
            units = not rows and all(cell.lower().strip("()[]") in _UNITS for cell in cells)
            if units or not any(cells) or _COMMENT.match(line) or _names(line, separator, meaning) == names:
                continue
            if len(names) > 1 and not (any(cells[1:]) or names[0] in needed or _NUMBER.fullmatch(cells[0])):
                notes.warn(f"{path}, line {number}: {cells[0][:40]!r} is taken for a note, and not for a row")
                continue
        if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
            raise IsacError(f"{path}, line {number}: {len(cells)} cells stand under {len(names)} headings; mend it")
        rows.append((number, row))
    return Columns(path, names, rows)
