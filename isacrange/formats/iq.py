"""IQ samples: SigMF, GNU Radio's .cfile, and raw interleaved files. All are read a stretch at a time."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError
from isacrange.files.paths import require_file

SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")
TYPE_OF_SUFFIX = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32"), "cf32_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    ".cs8": "ci8",
    ".cu8": "cu8",
}
_ALIASES = {"int16": "ci16", "sc16": "ci16", "cs16": "ci16", "int8": "ci8", "cs8": "ci8", "uint8": "cu8"}
_ALIASES |= {"float32": "cf32", "complex64": "cf32", "fc32": "cf32", "complex128": "cf64"}


@dataclass(frozen=True)
class Samples:
    count: int
    read: Callable[[int, int], Array]
    """From a first sample, so many, as complex64."""
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None


def open_samples(path: Path, sample_type: str | None) -> Samples:
    """`sample_type` is in SigMF's spelling, and is needed where neither metadata nor the suffix gives it."""
    require_file(path)
    if path.suffix.lower() in SIGMF_SUFFIXES:
        return _sigmf(path)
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


def _sigmf(path: Path) -> Samples:
    import sigmf

    try:
        with warnings.catch_warnings(action="ignore"):
            handle = sigmf.fromfile(str(path))
        channels, kind = handle.get_global_field("core:num_channels", 1), handle.get_global_field("core:datatype")
        rate = handle.get_global_field("core:sample_rate")
        carrier = next((capture.get("core:frequency") for capture in handle.get_captures()), None)
        handle.read_samples(0, 1)
    except Exception as error:  # the library raises whatever bad metadata happens to cause
        raise IsacError(f"{path} is not a whole SigMF recording ({str(error)[:100]}): copy all of it again") from None
    if channels != 1 or not kind.startswith("c"):
        raise IsacError(f"{path} holds {channels} channel(s) of {kind}: save one channel of complex samples")
    return Samples(
        len(handle), lambda first, length: np.array(handle.read_samples(first, length), np.complex64), rate, carrier
    )
