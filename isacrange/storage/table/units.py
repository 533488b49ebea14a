"""Numbers as a spreadsheet displays them: with a unit in each cell, or with spaces between thousands."""

import re

_HERTZ = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}
_UNIT = r"[kmgt]?hz|dbm?|deg(?:rees?)?|rad|°"
_CELL = re.compile(
    rf"""[ "]*([+-]?(?:\d{{1,3}}(?: \d{{3}})+|\d{{1,40}})(?:[.,]\d{{0,40}})?)(?:e([+-]?\d{{1,4}}))? ?({_UNIT})?[ "]*""",
    re.IGNORECASE,
)
_SIGN = re.compile(rf"\d \d{{3}}\b|\d ?(?:{_UNIT})", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"]*[+-]?\d""")


def _split(line: str, mark: str) -> list[str]:
    return re.split(rf"\s+(?!\s|(?:{_UNIT}))", line.strip(), flags=re.IGNORECASE) if mark == " " else line.split(mark)


def _is_row(line: str, mark: str) -> bool:
    numbers = [cell for cell in _split(line, mark) if _STARTS_WITH_NUMBER.match(cell)]
    return len(numbers) > 1 and all(map(_CELL.fullmatch, numbers))


def _plain(cell: str) -> str:
    found = _CELL.fullmatch(cell)
    if not found:
        return cell
    exponent = int(found[2] or 0) + _HERTZ.get((found[3] or "").lower(), 0)
    return found[1].replace(" ", "") + f"e{exponent}" * bool(exponent)


def as_plain_numbers(lines: list[str]) -> tuple[list[str], dict[int, str]]:
    """The lines with plain numbers, and the unit of each cell that had one, by its place. Frequencies are in hertz."""
    rows = [line for line in lines[:300] + lines[-100:] if len(line) < 2000 and _STARTS_WITH_NUMBER.match(line)]
    if not any(map(_SIGN.search, rows)):
        return lines, {}
    mark = next((each for each in ";\t|, " if 2 * sum(_is_row(row, each) for row in rows) > len(rows)), None)
    cells = [each for row in rows if mark and _is_row(row, mark) for each in enumerate(_split(row, mark))]
    found = [(place, match) for place, cell in cells if (match := _CELL.fullmatch(cell))]
    if not (mark and any(match[3] or " " in match[1] for _, match in found)):
        return lines, {}
    units = {place: match[3].lower().replace("dbm", "db") for place, match in found if match[3]}
    plain = [mark.join(map(_plain, _split(line, mark))) if _STARTS_WITH_NUMBER.match(line) else line for line in lines]
    return plain, {place: "hz" if unit in _HERTZ else unit for place, unit in units.items()}


def with_units(names: list[str], columns: tuple[int, ...], units: dict[int, str]) -> list[str]:
    """The columns' headings, with the cells' own units in place of any that the headings name."""
    if not units:
        return names
    return [
        f"{re.sub(rf'(?<![a-z])(?:{_UNIT})(?![a-z])', '', name)} {units[place]}".strip() if place in units else name
        for name, place in zip(names or [""] * len(columns), columns, strict=True)
    ]
