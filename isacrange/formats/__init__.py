"""Other people's file formats. Each is one module, and one line of FORMATS."""

import re
from pathlib import Path

from isacrange.core.errors import UsageError
from isacrange.formats.arrays import hdf5_arrays, matlab, numpy_arrays
from isacrange.formats.base import Format
from isacrange.formats.iq import gnu_radio, raw_iq, sigmf_iq, text_iq, wav
from isacrange.formats.sweeps import citi, table, touchstone
from isacrange.formats.wifi import atheros, esp32, feitcsi, intel5300, nexmon, picoscenes
from isacrange.storage.paths import require_file
from isacrange.storage.text import is_text

FORMATS: tuple[Format, ...] = (
    esp32.FORMAT,
    touchstone.FORMAT,
    citi.FORMAT,
    sigmf_iq.FORMAT,
    matlab.FORMAT,
    numpy_arrays.FORMAT,
    hdf5_arrays.FORMAT,
    nexmon.FORMAT,
    picoscenes.FORMAT,
    intel5300.FORMAT,
    atheros.FORMAT,
    feitcsi.FORMAT,
    gnu_radio.FORMAT,
    wav.FORMAT,
    text_iq.FORMAT,
    table.FORMAT,
    raw_iq.FORMAT,  # last, since it takes any name
)
_HEAD_BYTES = 1 << 17


def recognise(path: Path) -> Format:
    """The format of a file, by its content where that is telling, and otherwise by its name."""
    require_file(path)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    by_content = (each for each in FORMATS if each.looks_like and each.looks_like(head))
    by_name = (
        each for each in FORMATS if each.suffixes is not None and re.search(f"({each.suffixes})$", path.name.lower())
    )
    found = next(by_content, None) or next(by_name)
    return table.FORMAT if found is raw_iq.FORMAT and is_text(head) else found


def for_output(path: Path) -> Format:
    """The format that an output's name asks for."""
    for each in FORMATS:
        if path.suffix.lower() in each.output_suffixes:
            return each
    names = ", ".join(each.output_suffixes[0] for each in FORMATS if each.output_suffixes)
    raise UsageError(f"{path} names no format: end it in one of {names}")
