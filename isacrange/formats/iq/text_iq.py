"""IQ samples as text: I, Q, I, Q and so on, in one row or two columns; or complex numbers such as 1-3i."""

import re
from pathlib import Path

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.formats.base import Format, Request, Samples
from isacrange.formats.iq.samples import describe_samples, from_samples
from isacrange.settings import options as o
from isacrange.storage.table import read_table
from isacrange.storage.text import decoded, read_text

_ONE_ROW = re.compile(r"[-+\d.,;eEij()\[\] \t]{500,}\s*")
_STARTS_WITH_NUMBER = re.compile(r"[\s(\[\"]*[-+.]?\d")


def _values(path: Path) -> Array:
    lines = [line for line in read_text(path).lower().split("\n") if _STARTS_WITH_NUMBER.match(line)]
    text = re.sub(r"[()\[\]\"]", " ", "\n".join(lines))
    if (
        not (is_complex := bool(re.search(r"\d[ij]", text[:1000])))
        and len(lines) > 1
        and re.search(r"\d[,;\s]+[-+\d]", lines[0])
    ):
        if (table := read_table(path)).values.shape[1] != 2:
            raise IsacError(f"{path} has {table.values.shape[1]} columns: keep only I and Q")
        swapped = table.names[:1] in (["q"], ["imag"], ["im"])
        return table.values @ ([1j, 1] if swapped else [1, 1j])
    text = text.replace(",", ".") if ";" in text else text
    try:
        if is_complex:
            words = re.split(r"[,;\s]+", re.sub(r" ([-+]) ", r"\1", text).replace("i", "j"))
            return np.array([complex(word) for word in words if word])
        return np.array(re.sub("[,;]", " ", text).split(), float).view(complex)
    except ValueError:
        raise IsacError(
            f"{path} is text, and not pairs of I and Q: check its numbers, and that none is missing"
        ) from None


def open_samples(request: Request) -> list[Samples]:
    if request[o.SAMPLE_TYPE]:
        notes.warn(f"{request.path} is text, so --sample-type is not used for it")
    with np.errstate(over="ignore"):
        values = _values(request.path).astype(np.complex64)
    return [Samples(len(values), lambda first, length: values[first : first + length])]


def is_asked_for(request: Request) -> bool:
    """Whether the flags say that a table holds samples, and no sweep."""
    if request[o.TX] or request[o.DECODE] or request[o.SAMPLE_TYPE] or str(request[o.DOMAIN]).lower() == "time":
        return bool(request.profile)
    if not (request.profile and request.profile.known_symbols):
        return False
    try:
        return len(_values(request.path)) > 4 * request.profile.subcarriers
    except IsacError:
        return False


FORMAT: Format = Format(
    "IQ samples as text",
    None,
    from_samples,
    describe_samples,
    looks_like=lambda head: bool(_ONE_ROW.fullmatch(str(decoded(head)).lstrip("\ufeff"))),
    samples=open_samples,
)
