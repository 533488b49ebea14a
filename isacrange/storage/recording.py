"""Files of kind `recording`: transmitted and received symbols."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.channel.block_size import block_size
from isacrange.channel.ports import hide_speed
from isacrange.core import limits
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import IsacError, counted
from isacrange.storage import hdf5
from isacrange.storage.header import is_unfinished, per_frame, read_header
from isacrange.storage.paths import reserve
from isacrange.storage.streaming import FrameReader, FrameWriter

_BATCH_BYTES = 1 << 22
_CHUNK_BYTES = 1 << 17
_VERSIONS = {"frame_carrier_hz": hdf5.HOPS_VERSION, "symbol_time_s": hdf5.ANTENNAS_VERSION}


class Recording:
    """An open recording, read one frame at a time."""

    def __init__(self, file: h5py.File, attrs: dict[str, Any]) -> None:
        self.file = file
        unfinished = is_unfinished(attrs)
        self._tx, self._rx = (hdf5.dataset(file, name, unfinished=unfinished) for name in ("tx", "rx"))
        tx_shape, rx_shape = ((1, *data.shape) if data.ndim == 2 else data.shape for data in (self._tx, self._rx))
        frames = int(attrs.get("frames_finished", 0)) if unfinished else rx_shape[0] if rx_shape else 0
        if len(rx_shape) == 4 or len(np.atleast_1d(attrs.get(hdf5.POSITIONS, 0))) > 1:
            _check_antennas(file, attrs, rx_shape)
            rx_shape = (rx_shape[0], *rx_shape[2:])
        tx_frames = tx_shape[0] if tx_shape else 0
        attrs = {**attrs, "ports": 1}
        if len(tx_shape) == 4:
            if float(attrs["format_version"]) < hdf5.PORTS_VERSION:
                raise IsacError(f"{file.filename}: tx has shape {tx_shape}; for several ports, set format_version = 4")
            attrs["ports"] = tx_shape[1]
            tx_shape = (tx_frames, *tx_shape[2:])
        if attrs["ports"] == 1:
            del attrs["ports"]
        if (
            len(rx_shape) != 3
            or tx_shape[1:] != rx_shape[1:]
            or not (tx_frames == 1 or 0 <= tx_frames - frames <= unfinished)
        ):
            raise IsacError(
                f"{file.filename}: rx has shape {self._rx.shape} and tx {self._tx.shape}; write rx as "
                "(frames, [antennas,] symbols, subcarriers), and tx as (frames or 1, [ports,] symbols, subcarriers)"
            )
        if self._rx.dtype.kind in "biuf":
            raise IsacError(f"{file.filename}: rx is real ({self._rx.dtype}); write the complex symbols")
        self.header = read_header(file, attrs, (frames, rx_shape[1], rx_shape[2]))
        self.repeats = tx_frames == 1
        self.carriers_hz = per_frame(file, "frame_carrier_hz", frames, attrs)
        """Each frame's, in a recording of hops."""
        if self.carriers_hz is None and float(attrs["format_version"]) == hdf5.HOPS_VERSION:
            raise IsacError(f"{file.filename} has format_version 2 but no frame_carrier_hz: add it, or set version 1")
        if self.carriers_hz is not None and self.header.grid.ports > 1:
            raise IsacError(f"{file.filename} has both hops and several ports, which cannot be joined: keep one port")
        self._readers = {
            name: FrameReader(data) for name, data in (("tx", self._tx), ("rx", self._rx)) if data.ndim > 2
        }
        self._payload: Array | None = None
        self._scales: dict[str, float] = {}

    def block(self, most: int | None = None, fastest_mps: float | None = None) -> int:
        """How many symbols to add up at a time, judged on the first frame's cells and on all frames' times."""
        if self.header.grid.ports > 1 and hide_speed(self.stored("tx", 0)):
            return self.header.symbols
        times = self.header.symbol_times
        steps = (times.step_s, times.uneven) if times else None
        return block_size(self.header.grid, self.used.max(axis=1), steps, most, fastest_mps)

    @cached_property
    def used(self) -> Array:
        """Which cells of the first frame any port fills."""
        return (self.stored("tx", 0) != 0).reshape(-1, self.header.symbols, self.header.subcarriers).any(axis=0)

    def stored(self, name: str, index: int) -> Array:
        """One frame of `tx` or `rx` as complex numbers, in the file's own precision.

        They have an axis for the antennas or ports only if there are several.
        """
        if name in self._readers:
            values = self._readers[name][0 if name == "tx" and self.repeats else index]
        else:  # a single frame, stored without its frame axis
            values = hdf5.read(self._tx if name == "tx" else self._rx)
        values = values[0] if values.ndim == 3 and len(values) == 1 else values
        return values.astype(np.result_type(values, np.complex64), copy=False)

    def frame(self, index: int) -> tuple[Array, Array]:
        """tx and rx in single precision. A payload that repeats is the same array each time."""
        tx = self._single("tx", index) if self._payload is None else self._payload
        if self.repeats:
            self._payload = tx
        return tx, self._single("rx", index)

    def _single(self, name: str, index: int) -> Array:
        """Values of an extreme size are scaled, alike in every frame. No result depends on their unit."""
        values = self.stored(name, index)
        if name not in self._scales:
            self._scales[name] = unit_scale(values if index == 0 else self.stored(name, 0))
        with np.errstate(over="ignore"):
            return (values if self._scales[name] == 1 else values * self._scales[name]).astype(np.complex64, copy=False)


def _check_antennas(file: h5py.File, attrs: dict[str, Any], shape: tuple[int, ...]) -> None:
    if float(attrs["format_version"]) < hdf5.ANTENNAS_VERSION:
        raise IsacError(
            f"{file.filename}: rx has shape {shape}; write it as (frames, symbols, subcarriers) or, for several "
            f"antennas, set format_version = 3 and add {hdf5.POSITIONS}"
        )
    listed = len(attrs.get(hdf5.POSITIONS, ()))
    if len(shape) != 4 or shape[1] != max(listed, 1):
        raise IsacError(
            f"{file.filename}: rx has shape {shape}, and {hdf5.POSITIONS} lists {counted(listed, 'position')}; write "
            "rx as (frames, antennas, symbols, subcarriers), with one position for each antenna"
        )


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    with hdf5.open_ours(path, "recording") as (file, attrs):
        yield Recording(file, attrs)


class RecordingWriter:
    """Appends frames to an open file. Datasets are made from the first frame's arrays and numbers."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.file = file
        self.path = path
        self.frames = 0
        self._arrays: dict[str, FrameWriter] = {}

    def append(self, *, claim: bool = False, **values: Any) -> None:
        """Add one frame's `rx`, `tx` and other values. Leave `tx` out after the first frame if it repeats."""
        arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
        size = sum(array.nbytes for array in arrays.values())
        reserve(self.path, size + hdf5.METADATA_BYTES, claim=claim)
        for name, array in arrays.items():
            if array.ndim:
                if name not in self._arrays:
                    hdf5.needs_version(self.file, _VERSIONS.get(name, 1))
                    self._arrays[name] = FrameWriter(self.file, name, 0, array.shape, array.dtype)
                self._arrays[name].write(self.frames, array)
                continue
            column = self._require(name, (256,), array.dtype)
            column.resize((self.frames + 1,))
            column[self.frames] = array
        self.frames += 1

    def extend(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Fill an empty file. Small frames, of which a log has very many, are stored many at a time."""
        rows = iter(rows)
        first = next(rows)
        many = _BATCH_BYTES // np.asarray(first["rx"]).nbytes
        batch = [first, *islice(rows, max(min(many, 1024) - 1, 0))]
        if len(batch) < 16:
            for row in chain(batch, rows):
                self.append(**row)
            return
        for _ in range(limits.FRAMES):
            if not batch:
                break
            reserve(self.path, 3 * _BATCH_BYTES + hdf5.METADATA_BYTES)
            for name in batch[0]:
                values = np.array([row[name] for row in batch if row[name] is not None])
                if len(values):
                    chunk = min(max(_CHUNK_BYTES // values[0].nbytes, 1), len(values))
                    column = self._require(name, (chunk, *values.shape[1:]), values.dtype)
                    column.resize(self.frames + len(values), 0)
                    column[self.frames :] = values
            self.frames = self.frames + len(batch)
            batch = list(islice(rows, len(batch)))

    def _require(self, name: str, chunks: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
        if name not in self.file:
            hdf5.needs_version(self.file, _VERSIONS.get(name, 1))
            self.file.create_dataset(name, (0, *chunks[1:]), dtype, maxshape=(None, *chunks[1:]), chunks=chunks)
        return self.file[name]


@contextmanager
def new_recording(
    path: Path, attrs: Mapping[str, Any], *, force: bool, parent: Path | None = None, shape: tuple[int, ...] = (0,)
) -> Iterator[RecordingWriter]:
    """A recording that appears whole or not at all. With the `shape` of rx, lack of room is found at once."""
    with hdf5.create(path, "recording", attrs, size=8 * math.prod(shape), force=force, parent=parent) as opened:
        yield RecordingWriter(*opened)
