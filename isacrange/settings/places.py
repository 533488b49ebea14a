"""Where antennas and ports stand, from a table in a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.antennas import Place
from isacrange.core.errors import IsacError
from isacrange.core.places import places
from isacrange.storage.table import read_table
from isacrange.storage.text import read_text

_HEADINGS = (("across", "x", "horizontal"), ("up", "z", "height", "vertical"))
_UNITS = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}


def read_places(value: Any, name: str, carrier_hz: float | None = None) -> tuple[Place, ...]:
    """As `places`, which may also be the name of a table."""
    if isinstance(value, Path) or (isinstance(value, str) and _names_file(value)):
        value = _table(Path(value))
    return places(value, name, carrier_hz)


def _names_file(text: str) -> bool:
    return len(text) < 4000 and (bool(re.search(r"[/\\]|\.(csv|tsv|txt|dat)$", text, re.IGNORECASE)) or _exists(text))


def _exists(text: str) -> bool:
    return len(text) < 200 and "\0" not in text and Path(text).is_file()


def _table(path: Path) -> list[list[float]]:
    """Two columns: across and up. Their headings may give them in another order, and with a unit."""
    if len(read_text(path)) > 1000 * limits.ANTENNAS:
        raise IsacError(f"{path} is too long for a table of up to {limits.ANTENNAS} antennas: check the file")
    table = read_table(path)
    words = [re.findall("[a-z]+", name) for name in table.names]
    columns = [next((index for index, own in enumerate(words) if set(own) & set(each)), None) for each in _HEADINGS]
    if None in columns:
        if table.values.shape[1] != 2:
            raise IsacError(f"{path} has {table.values.shape[1]} columns: head two of them 'across' and 'up'")
        columns = [1, 0] if columns[0] == 1 or columns[1] == 0 else [0, 1]
    units = [_UNITS.get(words[each][-1], 1.0) if words and words[each] else 1.0 for each in map(int, np.array(columns))]
    return (table.values[:, np.array(columns)] * units).tolist()
