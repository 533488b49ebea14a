"""CITI, which Keysight's analysers and simulators write.

The reader in scikit-rf 2.3 takes neither segment lists nor a lone S21, so it is not used.
"""

import math
import re
from pathlib import Path

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, gist
from isacrange.formats.base import Description, Format, Imported, Request
from isacrange.formats.sweeps.traces import Sweep, choose_trace, described, from_sweep, s_parameter
from isacrange.settings import options as o
from isacrange.storage.text import decoded, read_text

_BLOCK = re.compile(r"^[ \t]*((?:VAR_LIST_|SEG_LIST_)?)BEGIN\s*$([^B]*?)^[ \t]*\1END\s*$", re.MULTILINE)


def _numbers(text: str) -> Array:
    return np.array(text.replace(",", " ").replace("SEG", " ").split(), float)


def _segments(numbers: Array) -> Array:
    if not 0 <= numbers[2::3].sum() <= limits.SUBCARRIERS:
        raise ValueError("too many points")
    return np.concatenate([np.linspace(start, stop, int(count)) for start, stop, count in numbers.reshape(-1, 3)])


def _package(text: str) -> dict[str, Sweep]:
    """The last variable runs fastest. Each value of the others gives a frame."""
    sizes = {name: int(count) for name, count in re.findall(r"^[ \t]*VAR\s+(\S+)\s+\S+\s+(\d+)", text, re.MULTILINE)}
    blocks = [(kind, _numbers(body)) for kind, body in _BLOCK.findall(text)]
    lists = [_segments(numbers) if kind == "SEG_LIST_" else numbers for kind, numbers in blocks if kind]
    axis = next((index for index, name in enumerate(sizes) if name.startswith("FREQ")), None)
    if axis is None or len(lists) < len(sizes):
        raise LookupError
    found, names = {}, re.findall(r"^[ \t]*DATA\s+(\S+)\s+(\S+)", text, re.MULTILINE)
    for (name, form), numbers in zip(names, (numbers for kind, numbers in blocks if not kind), strict=True):
        if form in ("RI", "MAGANGLE", "DBANGLE"):
            first, second = numbers.reshape(math.prod(sizes.values()), 2).T
            size = 10 ** (np.minimum(first, 400) / 20) if form == "DBANGLE" else first
            values = first + 1j * second if form == "RI" else size * np.exp(1j * np.radians(second))
            rows = np.moveaxis(values.reshape(*sizes.values()), axis, -1).reshape(-1, len(lists[axis]))
            frequency, frame = np.meshgrid(lists[axis].reshape(list(sizes.values())[axis]), np.arange(len(rows)))
            found[name] = Sweep(frequency.ravel(), rows.ravel(), frame.ravel(), s_parameter(name) or name)
    return found


def _traces(path: Path) -> dict[str, Sweep]:
    text = re.sub(r"(?m)^[ \t]*([#!]|COMMENT).*$", "", read_text(path).upper())
    found: dict[str, Sweep] = {}
    try:
        with np.errstate(all="ignore"):
            for number, package in enumerate(text.split("CITIFILE")[1:], 1):
                found |= {name + f"#{number}" * (name in found): each for name, each in _package(package).items()}
    except LookupError:
        raise IsacError(
            f"{path} is CITI without a list of frequencies: save a frequency sweep, with its stimulus"
        ) from None
    except ValueError as error:
        raise IsacError(f"{path} is cut off or is not valid CITI ({gist(error)}): save it again") from None
    if not found:
        raise IsacError(f"{path} is CITI without a complex trace: save it as real and imaginary parts")
    return found


def _usual(traces: dict[str, Sweep]) -> str | None:
    return next((name for wanted in ("S21", "S11") for name in traces if s_parameter(name) == wanted), None)


def read(request: Request) -> Imported:
    request.only(o.PARAMETER, o.BAND)
    traces = _traces(request.path)
    return from_sweep(request, traces[choose_trace(request.path, traces, request[o.PARAMETER] or _usual(traces))])


def describe(request: Request) -> Description:
    traces = _traces(request.path)
    name = _usual(traces) or next(iter(traces))
    return described(traces[name], traces, ["--parameter", name])


def _looks_like(head: bytes) -> bool:
    return bool(re.search(r"^\W*CITIFILE\s", str(decoded(head[:4096])), re.MULTILINE | re.IGNORECASE))


FORMAT: Format = Format("CITI sweep", r"\.ci?ti", read, describe, looks_like=_looks_like)
