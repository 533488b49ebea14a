"""A recording's symbols as a SigMF pair, exactly.

The samples are the received symbols, one capture for each frame, and then the transmitted ones. They are values
on subcarriers and not in time, since no inverse FFT would give every bit back.
The `isacrange` extension holds the layout.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import __version__, limits
from isacrange.arrays import Array
from isacrange.errors import IsacError
from isacrange.files.text import read_text

_TYPES = {"cf32_le": "<c8", "cf64_le": "<c16"}


def write(
    data_path: Path,
    meta_path: Path,
    frames: Iterable[Array],
    shape: tuple[int, int, int],
    attrs: Mapping[str, Any],
    lists: Mapping[str, list[Any]],
    *,
    double: bool,
) -> None:
    """`frames` are those of rx, whose shape is `shape`, and then those of tx. `lists` have a value for each frame."""
    from sigmf import SigMFFile

    kind = "cf64_le" if double else "cf32_le"
    with data_path.open("wb") as file:
        count = sum(bool(file.write(np.ascontiguousarray(frame, _TYPES[kind]).data)) for frame in frames)
    cells = shape[1] * shape[2]
    record = SigMFFile(
        data_file=str(data_path),
        global_info={
            "core:datatype": kind,
            "core:recorder": f"isacrange {__version__}",
            "core:description": "OFDM symbols by subcarrier, not time samples: the received frames, then those sent",
            "core:extensions": [{"name": "isacrange", "version": "1.0.0", "optional": True}],
            "isacrange:shape": list(shape),
            "isacrange:attributes": dict(attrs),
            "isacrange:frames": dict(lists),
        },
    )
    for index in range(count):
        record.add_capture(index * cells, {"core:frequency": attrs["carrier_hz"]} if attrs.get("carrier_hz") else {})
    record.add_annotation(0, shape[0] * cells, {"core:label": "rx"})
    record.add_annotation(shape[0] * cells, (count - shape[0]) * cells, {"core:label": "tx"})
    description = json.loads(record.dumps())
    description["global"].pop("core:dataset", None)  # it would name the temporary file
    meta_path.write_text(json.dumps(description, indent=2), "utf-8")


def read(path: Path) -> tuple[dict[str, Any], Iterator[dict[str, Any]]] | None:
    """The attributes and frames of a pair that `write` made, or None for any other SigMF recording."""
    meta_path, data_path = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    if (
        path.suffix.lower() == ".sigmf"
        or not meta_path.is_file()
        or "isacrange:shape" not in (text := read_text(meta_path))
    ):
        return None
    damaged = IsacError(f"{path} is cut off or damaged: export it again")
    try:
        info = json.loads(text)["global"]
        frames, *shape = info["isacrange:shape"]
        limits.check_shape(frames, *shape)
        data = np.memmap(data_path, _TYPES[info["core:datatype"]], "r").reshape(-1, *shape)
        lists = {name: np.reshape(info["isacrange:frames"][name], frames) for name in ("frame_time_s", "quality")}
        attrs = {
            name: value
            for name, value in info["isacrange:attributes"].items()
            if isinstance(value, str | int | float | list)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None
    if len(data) - frames not in (1, frames):
        raise damaged
    return attrs, (
        {"rx": data[index], "tx": data[frames + index] if frames + index < len(data) else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(frames)
    )
