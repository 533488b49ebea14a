"""Touchstone, which every network analyser writes."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from isacrange.disk.text import read_text
from isacrange.errors import IsacError, unknown
from isacrange.formats.base import Format, Imported, Request
from isacrange.formats.shared.sweeps import Sweep, from_sweep
from isacrange.settings import options as o


def read_touchstone(path: Path, parameter: str | None) -> Sweep:
    """One scattering parameter: S21 unless told, or S11 for a one-port."""
    from skrf.io.touchstone import Touchstone

    lines = [line.strip() for line in read_text(path).split("\n")]
    start = next(
        (index for index, line in enumerate(lines) if re.match(r"\[|#\s*([kmg]?hz|[syzgh]\b|$)", line, re.I)), 0
    )
    data = [_plain_numbers(line.split("!")[0]) for line in lines[start:]]
    source = io.StringIO("\n".join(filter(None, data)) + "\n")
    source.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency, matrices = Touchstone(source).get_sparameter_arrays()
        ports = matrices.shape[1]
    except Exception as error:  # the parser raises whatever a bad line happens to cause
        raise IsacError(f"{path} is cut off or is not valid Touchstone ({str(error)[:80]}): save it again") from None
    choices = [f"s{row + 1}{column + 1}" for row in range(min(ports, 9)) for column in range(min(ports, 9))]
    name = (parameter or ("s21" if ports > 1 else "s11")).strip().lower()
    if name not in choices:
        raise unknown("parameter", name, choices)
    return Sweep(frequency, matrices[:, int(name[1]) - 1, int(name[2]) - 1], np.zeros(len(frequency)), name.upper())


def _plain_numbers(line: str) -> str:
    """Instruments in some locales write decimal commas, or semicolons between the numbers."""
    if not re.match(r"[\d+.#-]", line):
        return line.strip()
    return line.replace(";", " ").replace(",", " " if "." in line else ".").strip()


def read(request: Request) -> Imported:
    return from_sweep(request, read_touchstone(request.path, request[o.PARAMETER]))


FORMAT = Format("Touchstone sweep", r"\.s\d+p|\.ts", read)
