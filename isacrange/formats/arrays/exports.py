"""Any of our files as named arrays, for the formats that hold such."""

import re
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from isacrange.formats.base import Stored
from isacrange.storage import hdf5
from isacrange.storage.header import is_unfinished


def datasets(stored: Stored) -> dict[str, Any]:
    """Attributes and datasets under names that MATLAB accepts. Datasets stay unread, as (dataset, shape)."""
    file, attrs = stored.file, stored.attrs
    names: list[str] = []
    file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Dataset) else None)
    found = {**hdf5.inherited(attrs), "kind": attrs["kind"], "isacrange_format": hdf5.FORMAT_VERSION}
    found["isacrange_reference"] = {"leakage": 1, "first_path": 2}.get(attrs.get("reference", ""), 0)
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
