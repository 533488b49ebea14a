"""Raw interleaved IQ samples, such as GNU Radio's .cfile. They are read a stretch at a time."""

import re
from pathlib import Path

import numpy as np

from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError
from isacrange.formats.base import Format
from isacrange.formats.shared.samples import TYPE_OF_SUFFIX, Samples, from_samples

_ALIASES = {"int16": "ci16", "sc16": "ci16", "cs16": "ci16", "int8": "ci8", "cs8": "ci8", "uint8": "cu8"}
_ALIASES |= {"float32": "cf32", "complex64": "cf32", "fc32": "cf32", "complex128": "cf64"}


def open_samples(path: Path, sample_type: str | None) -> Samples:
    """`sample_type` is in SigMF's spelling, and is needed where the suffix does not give it."""
    name = (sample_type or TYPE_OF_SUFFIX.get(path.suffix.lower(), "")).lower()
    match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_(le|be))?", _ALIASES.get(name, name))
    if not match:
        raise UsageError(
            f"{path} is in no format known by its suffix: if it is raw IQ, give --sample-type as ci16_le, cf32_le, cu8 "
            f"or the like{f', not {name!r}' if name else ''}"
        )
    dtype = np.dtype(f"{'>' if match[2] == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")
    count, spare = divmod(path.stat().st_size, 2 * dtype.itemsize)
    if spare:
        raise IsacError(f"{path} does not hold a whole number of {name} samples: it is cut off, or check --sample-type")

    def read(first: int, length: int) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.fromfile(path, dtype, 2 * length, offset=2 * first * dtype.itemsize).astype(np.float32)
        return (values - np.float32(np.iinfo(dtype).max / 2) if dtype.kind == "u" else values).view(np.complex64)

    return Samples(count, read)


FORMAT = Format("raw IQ samples", "", from_samples, samples=open_samples)
