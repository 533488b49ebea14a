"""TOML files of settings: finding them, and checking every key and value."""

import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from isacrange.core.errors import IsacError, UsageError, unknown
from isacrange.core.quantities import bounded, whole
from isacrange.storage.text import read_text

Reader = Callable[[Any, str], Any]
_PACKAGE = Path(__file__).parent.parent
# A wheel carries the profiles inside the package; a checkout has them beside it.
BUILT_IN = _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"


def number(unit: str, least: float, most: float) -> Reader:
    return lambda value, name: bounded(value, unit, name, least, most)


def frequency(least: float, most: float) -> Reader:
    """A few hertz, typed without a unit, are kilohertz, megahertz or gigahertz far more often than not."""

    def read(value: Any, name: str) -> float:
        hertz = bounded(value, "Hz", name, least, most)
        if isinstance(value, str) and hertz < 1000 and not value.strip()[-1].isalpha():
            raise UsageError(
                f"{name} {hertz:g} has no unit: write {hertz:g}GHz, {hertz:g}MHz, {hertz:g}kHz or {hertz:g}Hz"
            )
        return hertz

    return read


def integer(least: int, most: int) -> Reader:
    return lambda value, name: whole(value, name, least, most)


def text(value: Any, name: str) -> str:
    if not isinstance(value, str | Path):
        raise UsageError(f"{name} must be text in quotes, not {value!r}")
    return str(value).strip()


def switch(value: Any, name: str) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise UsageError(f"{name} must be true or false, not {value!r}")
    return str(value).strip().lower() == "true"


def one_of(what: str, choices: Collection[str]) -> Reader:
    def read(value: Any, name: str) -> str:
        if text(value, name).lower() not in choices:
            raise unknown(what, value, choices)
        return text(value, name).lower()

    return read


def or_auto(reader: Reader) -> Reader:
    """Also accept 'auto', as None."""
    return lambda value, name: None if str(value).strip().lower() == "auto" else reader(value, name)


def names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def locate(name: str | Path, folder: Path, what: str) -> Path:
    """The built-in file of that name in `folder`, or the user's file."""
    if str(name).lower() in names_in(folder):
        return folder / f"{str(name).lower()}.toml"
    path = Path(name)
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    raise UsageError(f"{unknown(what, str(name), names_in(folder))}, or name a TOML file")


def read_table(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path).replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        raise IsacError(
            f'{path} is not valid TOML: {error}; write key = value, with units in quotes ("2.4GHz")'
        ) from None
    if not table:
        raise IsacError(f"{path} has no settings: write key = value lines; `isacrange profiles NAME` prints an example")
    return table


def checked(table: Any, readers: Mapping[str, Reader], where: str = "") -> dict[str, Any]:
    """Each value through its key's reader. Keys ignore letter case, and take '-' for '_'."""
    values: dict[str, Any] = {}
    try:
        if not isinstance(table, Mapping):
            raise UsageError(f"expected a table of key = value lines, not {table!r}")
        for typed, value in table.items():
            key = typed.strip().lower().replace("-", "_")
            if key not in readers:
                raise unknown("key", typed, readers)
            if key in values:
                raise UsageError(f"{key} is given twice: keep one")
            values[key] = readers[key](value, key)
    except UsageError as error:
        raise UsageError(f"{where}: {error}" if where else str(error)) from None
    return values
