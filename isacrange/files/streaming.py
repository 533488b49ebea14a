"""Reading and writing datasets a frame at a time, as fast as the page cache allows."""

import math
import os
from typing import Any

import h5py
import numpy as np

from isacrange.arrays import Array
from isacrange.files import hdf5


class FrameReader:
    """Reads frames that lie plain and whole in the file past h5py, whose lock admits one thread at a time."""

    def __init__(self, source: h5py.Dataset) -> None:
        self._source, self._shape, self._dtype = source, source.shape[1:], source.dtype
        self._bytes = math.prod(self._shape) * self._dtype.itemsize
        self._offsets = self._locate()
        self._descriptor = None if self._offsets is None else source.file.id.get_vfd_handle()

    def _locate(self) -> Array | None:
        source, file = self._source, self._source.file
        native = (
            self._dtype.kind in "fc"
            and self._dtype.isnative
            and source.id.get_type() == h5py.h5t.py_create(self._dtype)
        )
        plain = native and file.driver == "sec2" and not file.userblock_size and hasattr(os, "preadv")
        if not plain or source.id.get_create_plist().get_nfilters():
            return None
        if source.chunks is None:
            start = source.id.get_offset()
            return None if start is None else start + self._bytes * np.arange(len(source))
        if source.chunks != (1, *self._shape) or not hasattr(source.id, "chunk_iter"):
            return None
        offsets = np.full(len(source), -1)

        def note(chunk: Any) -> None:
            offsets[chunk.chunk_offset[0] : chunk.chunk_offset[0] + 1] = chunk.byte_offset

        try:
            source.id.chunk_iter(note)
        except (OSError, RuntimeError):  # h5py will name the damage when it meets it
            return None
        return offsets

    def __getitem__(self, index: int) -> Array:
        if self._offsets is not None and self._descriptor is not None and self._offsets[index] >= 0:
            values = np.empty(self._shape, self._dtype)
            if os.preadv(self._descriptor, [values.view(np.uint8).data], self._offsets[index]) == self._bytes:
                return values
        return hdf5.read(self._source, index)


class FrameWriter:
    """A dataset of one chunk for each frame, written straight to the file."""

    def __init__(self, group: h5py.Group, name: str, frames: int, shape: tuple[int, ...], dtype: Any) -> None:
        if name not in group:
            group.create_dataset(name, (frames, *shape), dtype, chunks=(1, *shape), maxshape=(None, *shape))
        self._dataset = group[name]
        self._frames, self._dtype, self._shape = len(self._dataset), np.dtype(dtype), shape

    def write(self, index: int, values: Array) -> None:
        """Store frame `index`, growing the dataset to hold it."""
        if index >= self._frames:
            self._frames = index + 1
            self._dataset.resize(self._frames, axis=0)
        chunk = np.ascontiguousarray(values, self._dtype).reshape(self._shape)
        self._dataset.id.write_direct_chunk((index, *[0] * len(self._shape)), chunk.data)
