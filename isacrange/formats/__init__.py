"""Other people's file formats. Each is one module, and one line of FORMATS."""

import re
from pathlib import Path

from isacrange.errors import UsageError
from isacrange.formats import matlab, numpy_arrays, raw_iq, sigmf_pair, table, touchstone
from isacrange.formats.base import Format

FORMATS: tuple[Format, ...] = (
    touchstone.FORMAT,
    sigmf_pair.FORMAT,
    matlab.FORMAT,
    numpy_arrays.FORMAT,
    table.FORMAT,
    raw_iq.FORMAT,  # last, since it takes any name
)
_HEAD_BYTES = 1 << 14


def recognise(path: Path) -> Format:
    """The format of a file, by its content where that is telling, and otherwise by its name."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    by_content = (each for each in FORMATS if each.looks_like and each.looks_like(head))
    by_name = (each for each in FORMATS if re.search(f"({each.suffixes})$", path.name.lower()))
    return next(by_content, None) or next(by_name)


def for_output(path: Path) -> Format:
    """The format that an output's name asks for."""
    for each in FORMATS:
        if path.suffix.lower() in each.output_suffixes:
            return each
    names = ", ".join(each.output_suffixes[0] for each in FORMATS if each.output_suffixes)
    raise UsageError(f"{path} names no format: end it in one of {names}")
