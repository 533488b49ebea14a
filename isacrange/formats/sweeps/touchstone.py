"""Touchstone, which every network analyser writes."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, gist, unknown
from isacrange.formats.base import Description, Format, Imported, Request
from isacrange.formats.sweeps.traces import Sweep, described, from_sweep, s_parameter
from isacrange.settings import options as o
from isacrange.storage.text import read_text

_FIELDS = (("ghz", "hz", "khz", "mhz", "thz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))  # each default first
_OPTION_LINE = re.compile(r"#(\s*([kmgt]?hz|[syzgh]|ma|db|ri|r(\s*[\d.,e+]+)+)\b)*\s*", re.IGNORECASE)
# 1 where a parameter gives a port's voltage from its current, and -1 for the reverse.
_SIGNS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}


def _options(path: Path, line: str) -> tuple[str, str]:
    """The option line in the usual order and as if for S, and the parameter that it really names."""
    words, resistance = line[1:].lower().split(), re.search(r"\br\s*([\d.e+]+)", line, re.IGNORECASE)
    if words.count("s") > 1 or {"sec", "dbm"} & set(words):
        raise IsacError(f"{path} is a sweep over time or power at one frequency, which holds no range: sweep frequency")
    unit, kind, form = (next((word for word in words if word in field), field[0]) for field in _FIELDS)
    return f"# {unit} S {form} R {resistance[1] if resistance else 50}", kind


def _matrices(path: Path) -> tuple[Array, Array]:
    """The frequencies and the scattering matrices."""
    from skrf.io.touchstone import Touchstone

    lines = [_plain_numbers(line.split("!")[0].strip()) for line in read_text(path).split("\n")]
    stated = [line for line in lines if line[:1] == "#" and (len(line) < 200 and _OPTION_LINE.fullmatch(line))]
    stated += [line for line in lines if re.match(r"#\s*(sec|dbm|[kmg]?hz)\b", line, re.IGNORECASE)]
    start = next((index for index, line in enumerate(lines) if line[:1] == "[" or line in stated[:1]), 0)
    options, kind = _options(path, stated[0] if stated else "#")
    data = [options if line in stated[:1] else line for line in lines[start:] if line[:1] != "#" or line in stated[:1]]
    source = io.StringIO("\n".join(filter(None, data)) + "\n")
    ports = re.search(r"\.[a-z](\d+)p$", path.name.lower())
    source.name = f"sweep.s{ports[1]}p" if ports else "sweep.ts"
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Touchstone(source)
            frequency, values = parsed.get_sparameter_arrays()
            normalised = not any(line.lower().startswith("[version") for line in data)
            return frequency, _scattering(values, kind, 1.0 if normalised else parsed.z0.real[0])
    except Exception as error:  # the parser raises whatever a bad line happens to cause
        raise IsacError(f"{path} is cut off or is not valid Touchstone ({gist(error)}): save it again") from None


def _scattering(values: Array, kind: str, ohms: Array | float) -> Array:
    if kind == "s":
        return values + np.zeros(values.shape[1])
    signs, one = np.broadcast_to(_SIGNS[kind], values.shape[1]), np.eye(values.shape[1])
    scale = ohms ** (-signs / 2)
    values = values * np.outer(scale, scale)
    return signs[:, None] * np.linalg.solve(values + one, values - one)


def _plain_numbers(line: str) -> str:
    """Instruments in some locales write decimal commas, or semicolons between the numbers."""
    if not re.match(r"[\d+.#-]", line):
        return line
    return line.replace(";", " ").replace(",", " " if "." in line else ".").strip()


def _sweep(path: Path, wanted: str | None) -> tuple[Sweep, list[str]]:
    """S21 unless told, or S11 for a one-port; and all the names."""
    frequency, matrices = _matrices(path)
    ports = range(1, matrices.shape[1] + 1)
    places = {f"S{row}{',' * (max(row, column) > 9)}{column}": (row, column) for row in ports for column in ports}
    typed = (wanted or ("S21" if len(ports) > 1 else "S11")).strip().upper()
    if (name := typed if typed in places else s_parameter(typed)) not in places:
        raise unknown("parameter", typed.lower(), map(str.lower, places))
    return Sweep(frequency, matrices[:, places[name][0] - 1, places[name][1] - 1], parameter=name), list(places)


def read(request: Request) -> Imported:
    request.only(o.PARAMETER, o.BAND)
    return from_sweep(request, _sweep(request.path, request[o.PARAMETER])[0])


def describe(request: Request) -> Description:
    sweep, names = _sweep(request.path, None)
    return described(sweep, names, ["--parameter", str(sweep.parameter)])


FORMAT: Format = Format("Touchstone sweep", r"\.[syzgh]\d+p|\.ts", read, describe)
