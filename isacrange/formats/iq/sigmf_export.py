"""Our own recordings as SigMF, exactly. docs/isacrange.sigmf-ext.md describes the layout.

The values lie on subcarriers and not in time, since no inverse FFT would give every bit back.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import __version__
from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.arrays.exports import metadata, restored
from isacrange.formats.base import TRUTH, Stored
from isacrange.storage import hdf5
from isacrange.storage.paths import whole_file
from isacrange.storage.recording import Recording
from isacrange.storage.text import read_text

_TYPES = {"cf32_le": "<c8", "cf64_le": "<c16"}


def _write_pair(
    data_path: Path,
    meta_path: Path,
    frames: Iterable[Array],
    shape: tuple[int, ...],
    attrs: Mapping[str, Any],
    lists: Mapping[str, list[Any]],
    *,
    double: bool,
) -> None:
    """`frames` are those of rx, whose shape is `shape`, and then those of tx. `lists` have a value for each frame."""
    from sigmf import SigMFFile

    kind = "cf64_le" if double else "cf32_le"
    with data_path.open("wb") as file:
        size = sum(file.write(np.ascontiguousarray(frame, _TYPES[kind]).data) for frame in frames)
    cells, received = shape[-2] * shape[-1], math.prod(shape[:-2])
    record = SigMFFile(
        data_file=str(data_path),
        global_info={
            "core:datatype": kind,
            "core:recorder": f"isacrange {__version__}",
            "core:description": "OFDM symbols by subcarrier, not time samples: the received frames, then those sent",
            "core:extensions": [{"name": "isacrange", "version": "1.0.0", "optional": False}],
            "isacrange:shape": list(shape),
            "isacrange:attributes": dict(attrs),
            "isacrange:frames": dict(lists),
        },
    )
    count = size // np.dtype(_TYPES[kind]).itemsize // cells  # each antenna's and each port's frame is a capture
    for index in range(count):
        record.add_capture(index * cells)  # with neither a frequency nor a rate, which would draw a spectrum
    record.add_annotation(0, received * cells, {"core:label": "rx"})
    record.add_annotation(received * cells, (count - received) * cells, {"core:label": "tx"})
    description = json.loads(record.dumps())
    description["global"].pop("core:dataset", None)  # it would name the temporary file
    meta_path.write_text(json.dumps(description, indent=2), "utf-8")


def exported(path: Path) -> tuple[dict[str, Any], Iterator[dict[str, Any]]] | None:
    """The attributes and frames of a pair that `export` made, or None for any other SigMF recording."""
    meta_path, data_path = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    if not meta_path.is_file() or "isacrange:shape" not in (text := read_text(meta_path)):
        return None
    damaged = IsacError(f"{path} is cut off or damaged: export it again")
    try:
        info = json.loads(text)["global"]
        frames, *shape = info["isacrange:shape"]
        antennas = shape.pop(0) if len(shape) == 3 else 1
        limits.check_shape(frames, shape[0], shape[1], antennas)
        data = np.memmap(data_path, _TYPES[info["core:datatype"]], "r").reshape(-1, *shape)
        names = {"frame_time_s", "quality", "frame_carrier_hz"} & set(info["isacrange:frames"])
        lists = {name: np.reshape(info["isacrange:frames"][name], frames).astype(float) for name in sorted(names)}
        if "symbol_time_s" in info["isacrange:frames"]:
            lists["symbol_time_s"] = np.reshape(info["isacrange:frames"]["symbol_time_s"], (frames, -1)).astype(float)
        ports = int(info["isacrange:attributes"].get("ports", 1))
        sent = data[frames * antennas :].reshape(-1, *[ports] * (ports > 1), *shape)
        attrs = {
            name: value
            for name, value in info["isacrange:attributes"].items()
            if isinstance(value, str | int | float | list)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise damaged from None
    attrs |= restored(path, info["isacrange:attributes"]) if TRUTH in info["isacrange:attributes"] else {}
    received = data[: frames * antennas]
    if len(sent) not in (1, frames):
        raise damaged
    received = received.reshape(frames, *[antennas] * (antennas > 1), *shape)
    return attrs, (
        {"rx": received[index], "tx": sent[index] if index < len(sent) else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(frames)
    )


def write(stored: Stored, output: Path, force: bool) -> Path:
    if stored.attrs["kind"] != "recording":
        raise IsacError(
            f"SigMF holds samples, and {stored.path} is of kind {stored.attrs['kind']}: export it as .mat, .npz or .csv"
        )
    recording = Recording(stored.file, stored.attrs)
    header = recording.header
    if output.suffix.lower() == ".sigmf":
        raise UsageError(f"SigMF is written as a pair, not an archive: name it {output.with_suffix('.sigmf-meta')}")
    meta, data = output.with_suffix(".sigmf-meta"), output.with_suffix(".sigmf-data")
    received = (recording.stored("rx", index) for index in range(header.frames))
    sent = (recording.stored("tx", index) for index in range(1 if recording.repeats else header.frames))
    double = any(recording.stored(name, 0).dtype == np.complex128 for name in ("tx", "rx"))
    lists = {"frame_time_s": header.times_s.tolist(), "quality": header.quality.tolist()}
    if recording.carriers_hz is not None:
        lists["frame_carrier_hz"] = recording.carriers_hz.tolist()
    if header.symbol_times:
        lists["symbol_time_s"] = [header.symbol_times[index].tolist() for index in range(header.frames)]
    with whole_file(meta, force) as meta_part, whole_file(data, force) as data_part:
        shape = (header.frames, *[header.antennas] * (header.antennas > 1), header.symbols, header.subcarriers)
        _write_pair(
            data_part,
            meta_part,
            chain(received, sent),
            shape,
            hdf5.inherited(header.attrs) | metadata(stored),
            lists,
            double=double,
        )
    return meta
