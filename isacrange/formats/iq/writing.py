"""Writing a waveform for another radio."""

import json
from pathlib import Path

import numpy as np

from isacrange import __version__
from isacrange.arrays import Array
from isacrange.disk.paths import whole_file
from isacrange.errors import UsageError
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX, rail_type

_SIGMF = (".sigmf-meta", ".sigmf-data")


def as_bytes(samples: Array, sample_type: str) -> bytes:
    """Interleaved I and Q, for samples whose full scale is 1."""
    rails, dtype = samples.astype(np.complex64).view(np.float32), rail_type(sample_type)
    if dtype is None:
        raise UsageError(f"--sample-type must be cf32_le, ci16_le, ci8, cu8 or the like, not {sample_type!r}")
    if dtype.kind != "f":
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        rails = np.clip(np.rint(rails * (most - least) / 2 + most / 2 * (dtype.kind == "u")), least, most)
    return rails.astype(dtype).tobytes()


def write_samples(
    path: Path, samples: Array, sample_type: str | None, *, rate_hz: float, carrier_hz: float, force: bool
) -> Path:
    """As raw IQ, or as SigMF if the name says so. The name also gives the type, unless there is a `sample_type`."""
    suffix = path.suffix.lower()
    if not (sample_type or suffix in TYPE_OF_SUFFIX or suffix in _SIGMF):
        raise UsageError(
            f"{path} does not say what its samples are: name it .cf32, .cs16 or .sigmf-meta, or give --sample-type"
        )
    data = as_bytes(samples, sample_type := sample_type or TYPE_OF_SUFFIX.get(suffix, "cf32_le"))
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
