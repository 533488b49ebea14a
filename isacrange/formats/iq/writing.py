"""Writing a waveform for another radio."""

import json
import math
from pathlib import Path

import numpy as np

from isacrange import __version__
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX, rail_type
from isacrange.storage.paths import whole_file

_SIGMF = (".sigmf-meta", ".sigmf-data")


def as_bytes(samples: Array, sample_type: str, full_scale: float | None = None) -> bytes:
    """Interleaved I and Q, for samples whose full scale is 1. The result's is `full_scale`, or else the type's own."""
    rails, dtype = samples.astype(np.complex64).view(np.float32), rail_type(sample_type)
    if dtype is None:
        raise UsageError(f"--sample-type must be cf32_le, ci16_le, ci8, cu8 or the like, not {sample_type!r}")
    if dtype.kind == "f":
        return (rails * np.float32(full_scale or 1)).astype(dtype).tobytes()
    widest = 2 ** (8 * dtype.itemsize - 1)
    if full_scale and not 8 <= full_scale <= widest:
        raise UsageError(f"--full-scale must be from 8 to {widest} for {sample_type}, not {full_scale:g}")
    scale, middle = full_scale or widest, widest - 0.5 if dtype.kind == "u" else 0
    rails = np.rint(rails.astype(float) * (scale - 0.5) + middle)
    rails = np.clip(rails, math.ceil(middle - scale), math.ceil(middle + scale) - 1)
    return rails.astype(dtype).tobytes()


def write_samples(
    path: Path,
    samples: Array,
    sample_type: str | None,
    *,
    rate_hz: float,
    carrier_hz: float,
    full_scale: float | None,
    force: bool,
) -> Path:
    """As raw IQ, or as SigMF if the name says so. The name also gives the type, unless there is a `sample_type`."""
    suffix = path.suffix.lower()
    if not (sample_type or suffix in TYPE_OF_SUFFIX or suffix in _SIGMF):
        raise UsageError(
            f"{path} does not say what its samples are: name it .cf32, .cs16 or .sigmf-meta, or give --sample-type"
        )
    data = as_bytes(samples, sample_type := sample_type or TYPE_OF_SUFFIX.get(suffix, "cf32_le"), full_scale)
    if suffix not in _SIGMF:
        with whole_file(path, force) as temporary:
            temporary.write_bytes(data)
        return path
    dtype = rail_type(sample_type)
    assert dtype
    order = {"|": "", ">": "_be"}.get(dtype.str[0], "_le")
    facts = {"datatype": f"c{dtype.kind}{8 * dtype.itemsize}{order}", "sample_rate": rate_hz, "version": "1.2.0"}
    facts |= {"recorder": f"isacrange {__version__}", "description": "One OFDM frame, to be sent over and over"}
    description = {
        "global": {f"core:{name}": value for name, value in facts.items()},
        "captures": [{"core:sample_start": 0, "core:frequency": carrier_hz}],
        "annotations": [],
    }
    meta_path, data_path = map(path.with_suffix, _SIGMF)
    with whole_file(meta_path, force) as meta, whole_file(data_path, force) as temporary:
        temporary.write_bytes(data)
        meta.write_text(json.dumps(description, indent=2), "utf-8")
    return meta_path
