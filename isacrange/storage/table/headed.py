"""Finding a table by its headings: results, true targets and constellations. No row is dropped in silence."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from isacrange.core import notes
from isacrange.core.errors import IsacError
from isacrange.storage.table.cells import COMMENT, NUMBER, Row, Table, plain_text, split

_TITLE_LINES = 200
_LONGEST_HEADING = 20_000
_UNITS = ("", "-", "s", "m", "m/s", "deg", "°", "db", "rad", "1")

Meaning = Callable[[str], str | None]
"""Gives our name for a heading, if it has one."""


class _Heading(NamedTuple):
    line: int
    separator: str
    known: int
    """How many of its names we know."""
    share: float


def _names(line: str, separator: str, meaning: Meaning) -> list[str]:
    """As in range_m, however they were written: "Range (m)" is the same."""
    line = line.lower().lstrip("#%!/ ").replace("m/s", "mps").replace("°", " deg")
    plain = [re.sub(r"[\W_]+", "_", cell).strip("_") for cell in split(line, separator)]
    return [meaning(name) or name for name in plain]


def _heading(lines: list[str], meaning: Meaning, needed: Collection[str]) -> _Heading | None:
    """The first line and separator that give the most known names. A title may mention some of them too."""
    candidates: list[_Heading] = []
    for index, line in enumerate(lines[:_TITLE_LINES]):
        if candidates and re.match(r"[\s\"]*[-+.]?\d", line):
            break
        if len(line) >= _LONGEST_HEADING:
            continue
        for separator in ",;\t| ":
            names = _names(line, separator, meaning)
            if set(names) & set(needed):
                known = len(set(filter(meaning, names)))
                candidates.append(_Heading(index, separator if len(names) > 1 else "", known, known / len(names)))
    return max(candidates, key=lambda heading: (heading.known, heading.share), default=None)


def read_headed(path: Path, meaning: Meaning, needed: Collection[str]) -> Table | None:
    """None unless one of the `needed` columns is there."""
    lines = plain_text(path).split("\n")
    heading = _heading(lines, meaning, needed)
    if heading is None:
        return None
    separator = heading.separator
    names = _names(lines[heading.line], separator, meaning)
    twice = [name for name in set(names) if meaning(name) and names.count(name) > 1]
    if twice:
        raise IsacError(f"{path} has two columns for {twice[0]}: keep one")
    rows: list[Row] = []
    for number, line in enumerate(lines[heading.line + 1 :], heading.line + 2):
        cells = split(line, separator)
        has_number = any(NUMBER.match(cell) for name, cell in zip(names, cells, strict=False) if name in needed)
        if not has_number or line.lstrip().startswith("# "):
            is_units = not rows and all(cell.lower().strip("()[]") in _UNITS for cell in cells)
            if is_units or not any(cells) or COMMENT.match(line) or _names(line, separator, meaning) == names:
                continue
            if len(names) > 1 and not (any(cells[1:]) or names[0] in needed or NUMBER.fullmatch(cells[0])):
                notes.warn(f"{path}, line {number}: {cells[0][:40]!r} is taken for a note, and not for a row")
                continue
        if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
            raise IsacError(f"{path}, line {number}: {len(cells)} cells stand under {len(names)} headings; mend it")
        rows.append((number, cells))
    return Table(path, names, rows, tuple(lines[: heading.line + 1]))
