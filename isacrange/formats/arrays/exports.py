"""Any of our files as named arrays, for the formats that hold such."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.core.errors import IsacError
from isacrange.formats.base import TRUTH, Stored
from isacrange.storage import hdf5
from isacrange.storage.header import is_unfinished
from isacrange.storage.truth import COLUMNS

METADATA = "isacrange_metadata"
"""JSON as bytes, which every format of arrays can hold."""
_OF_THE_RUN = re.compile(
    "(note|recorded|constellation|seed|emulated|instrument|standard|sign_settled|positions_nominal)$|tag_|radio_"
)


def datasets(stored: Stored) -> dict[str, Any]:
    """Attributes and datasets under names that MATLAB accepts. Datasets stay unread, as (dataset, shape)."""
    file, attrs = stored.file, stored.attrs
    names: list[str] = []
    file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Dataset) else None)
    found = {**hdf5.inherited(attrs), "kind": attrs["kind"], "isacrange_format": hdf5.FORMAT_VERSION}
    found["isacrange_reference"] = {"leakage": 1, "first_path": 2}.get(attrs.get("reference", ""), 0)
    found[METADATA] = np.frombuffer(json.dumps(metadata(stored)).encode(), np.uint8)
    for name in names:
        if h5py.check_string_dtype(file[name].dtype):
            continue
        source = hdf5.dataset(file, name, unfinished=is_unfinished(attrs))
        shape = source.shape
        if is_unfinished(attrs) and name not in hdf5.SHORT_DATASETS:
            shape = (min(shape[0], attrs["frames_finished"]), *shape[1:])
        found[name] = (source, (1, *shape) if name in ("tx", "rx") and len(shape) == 2 else shape)
    return {
        re.sub(r"^(?![a-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII), flags=re.I)[:63]: value
        for name, value in found.items()
    }


def pieces(source: h5py.Dataset, shape: tuple[int, ...]) -> Iterator[Any]:
    """A dataset a frame at a time."""
    if source.ndim < 3:
        yield hdf5.read(source).reshape(-1)[: int(np.prod(shape))]
    else:
        yield from (hdf5.read(source, index) for index in range(shape[0]))


def metadata(stored: Stored) -> dict[str, Any]:
    """What a file says of its run, and its truth. An import of the export takes these up again."""
    names = [name for name in COLUMNS if f"truth/{name}" in stored.file] + ["snr_db"] * ("truth/snr_db" in stored.file)
    truth = {name: hdf5.read(hdf5.dataset(stored.file, f"truth/{name}")).real.ravel().tolist() for name in names}
    return {name: value for name, value in hdf5.inherited(stored.attrs).items() if _OF_THE_RUN.match(name)} | {
        TRUTH: truth
    }


def restored(path: Path, found: Any) -> dict[str, Any]:
    """The attributes in what `metadata` gave, or in its JSON."""
    try:
        found = json.loads(found) if isinstance(found, bytes) else found
        truth = {name: np.array(each, float).ravel() for name, each in found[TRUTH].items() if name.isidentifier()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise IsacError(f"{path} is damaged in what it says of its run: export it again") from None
    kept = {
        name: each for name, each in found.items() if _OF_THE_RUN.match(name) and isinstance(each, str | int | float)
    }
    return kept | {TRUTH: truth}
