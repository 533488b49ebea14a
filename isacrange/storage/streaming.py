"""Reading and writing datasets a frame at a time.

Where frames lie plain and whole in the file, their bytes are read past h5py, whose lock and whose hold on the GIL would
keep the computing threads waiting.
"""

import math
import os
from typing import Any

import h5py
import numpy as np

from isacrange.core import stopping
from isacrange.core.arrays import Array
from isacrange.storage import hdf5


def _locate(source: h5py.Dataset) -> Array | None:
    """Each frame's offset in the file (-1 for one not stored), or None unless frames lie there plain and whole."""
    file = source.file
    dtype = source.dtype
    native = dtype.kind in "fc" and dtype.isnative and source.id.get_type() == h5py.h5t.py_create(dtype)
    plain = native and file.driver == "sec2" and not file.userblock_size and hasattr(os, "preadv")
    if not plain or source.id.get_create_plist().get_nfilters():
        return None
    if source.chunks is None:
        start = source.id.get_offset()
        return None if start is None else start + math.prod(source.shape[1:]) * dtype.itemsize * np.arange(len(source))
    if source.chunks != (1, *source.shape[1:]) or not hasattr(source.id, "chunk_iter"):
        return None
    offsets = np.full(len(source), -1)

    def note(chunk: Any) -> None:
        offsets[chunk.chunk_offset[0] : chunk.chunk_offset[0] + 1] = chunk.byte_offset

    try:
        source.id.chunk_iter(note)
    except (OSError, RuntimeError):  # h5py will name the damage when it meets it
        return None
    return offsets


class FrameReader:
    """A dataset's frames, by index."""

    def __init__(self, source: h5py.Dataset) -> None:
        self._source = source
        self._shape = source.shape[1:]
        self._dtype = source.dtype
        self._offsets = _locate(source)
        self._descriptor = source.file.id.get_vfd_handle()

    def __getitem__(self, index: int) -> Array:
        stopping.check()
        if self._offsets is not None and self._offsets[index] >= 0:
            values = np.empty(self._shape, self._dtype)
            if os.preadv(self._descriptor, [values.view(np.uint8).data], self._offsets[index]) == values.nbytes:
                return values
        return hdf5.read(self._source, index)


class FrameWriter:
    """A dataset of one chunk for each frame. It starts with so many `frames`, and grows as needed."""

    def __init__(self, group: h5py.Group, name: str, frames: int, shape: tuple[int, ...], dtype: Any) -> None:
        if name not in group:
            options = {"chunks": (1, *shape), "maxshape": (None, *shape), "fill_time": "never"}
            group.create_dataset(name, (frames, *shape), dtype, **options)
        self._dataset = group[name]
        self._frames = len(self._dataset)
        self._dtype = np.dtype(dtype)
        self._shape = shape

    def write(self, index: int, values: Array) -> None:
        chunk = np.ascontiguousarray(values, self._dtype).reshape(self._shape)
        if index >= self._frames:
            self._frames = index + 1
            self._dataset.resize(self._frames, axis=0)
        self._dataset.id.write_direct_chunk((index, *[0] * len(self._shape)), chunk.data)
