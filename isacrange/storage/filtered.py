"""Files of kind `filtered`: each frame's response, and the sums that keep everything else."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.channel.ports import MOST_ALIASES
from isacrange.core.arrays import Array
from isacrange.core.channel import Channel, Joining, PrefixLoss
from isacrange.core.errors import IsacError
from isacrange.filters.base import FilteredFrame
from isacrange.storage import hdf5
from isacrange.storage.header import Header, per_frame, read_header
from isacrange.storage.streaming import FrameReader, FrameWriter

_SUMS = ("b", "p", "moments")


def _layout(blocks: int, n: int, antennas: int = 1) -> dict[str, tuple[tuple[int, ...], Any]]:
    """Each dataset's shape for one frame, and its type."""
    each = (antennas,) * (antennas > 1)
    return {
        "response": ((*each, n), np.complex64),
        "gain": ((n,), np.float32),
        "noise_gain": ((n,), np.float32),
        "b": ((*each, blocks, n), np.complex64),
        "p": ((blocks, n), np.float32),
        "moments": ((2, blocks, n), np.float32),
    }


def _findings(sums: Channel, antennas: int) -> dict[str, Any]:
    """The matrices that the channel estimator found beside the sums, in the same shapes for every frame."""
    found = {"port_gram": sums.port_gram}
    if sums.port_gram is not None:
        found["port_aliases"] = np.zeros((MOST_ALIASES, 2)) if sums.port_aliases is None else sums.port_aliases
    if antennas > 1:
        found["noise_covariance"] = np.eye(antennas, dtype=complex) if sums.covariance is None else sums.covariance
    return {name: np.array(value, ndmin=1) for name, value in found.items() if value is not None}


class NeedsEverySymbol(Exception):
    """A frame holds a mover that is too fast for the file's blocks."""


def write_filtered(
    path: Path,
    source: Header,
    indices: Array,
    frames: Iterable[FilteredFrame],
    attrs: Mapping[str, Any],
    *,
    force: bool,
) -> None:
    """Stream `frames`, which are the frames `indices` of `source`, into a new file. `attrs` has `block_symbols`."""
    count = len(indices)
    n = source.subcarriers
    blocks = -(-source.symbols // attrs["block_symbols"])
    attrs = {**hdf5.inherited(source.attrs), **attrs, "symbols": source.symbols}
    size = count * ((12 + 8 * source.grid.channels) * (n * (blocks + 1) + 32) + 8 * source.symbols + 512)
    size += count * 16 * (source.antennas**2 + source.grid.ports**2 + MOST_ALIASES + 8)
    with hdf5.create(path, "filtered", attrs, size=size, force=force, parent=source.path) as (file, _):
        layout = _layout(blocks, n, source.grid.channels)
        writers = {name: FrameWriter(file, name, count, *form) for name, form in layout.items()}
        if source.symbol_times:
            hdf5.needs_version(file, hdf5.ANTENNAS_VERSION)
            times = FrameWriter(file, "symbol_time_s", count, (source.symbols,), float)
        numbers = np.empty((count, 7))
        findings: dict[str, FrameWriter] = {}
        for row, frame in enumerate(frames):
            if frame.channel.block < attrs["block_symbols"]:
                raise NeedsEverySymbol
            for name, values in _findings(frame.channel, source.antennas).items():
                if not row:
                    findings[name] = FrameWriter(file, name, count, values.shape, values.dtype)
                findings[name].write(row, values)
            for name, writer in writers.items():
                writer.write(row, getattr(frame.channel if name in _SUMS else frame, name))
            if frame.channel.times_s is not None:
                times.write(row, frame.channel.times_s)
            joining = frame.channel.joining
            if joining:  # of the only frame
                file["joining_errors"] = joining.errors.astype(np.complex64)
                file.attrs["joining_variance"] = joining.least_variance
            sums = frame.channel
            loss = frame.channel.prefix_loss or [np.nan] * 3
            numbers[row] = sums.rss, sums.freedom, sums.drift_bins, sums.carrier_offset, *loss
        file["scatter"], file["scatter_freedom"] = numbers.T[:2]
        file["drift_bins"], file["carrier_offset"], file["prefix_loss"] = np.split(numbers[:, 2:], [1, 2], axis=1)
        file["frame_index"] = indices
        file["frame_time_s"] = source.times_s[indices]
        file["quality"] = source.quality[indices].astype(np.uint8)


class Filtered:
    """An open filtered file, read one frame at a time."""

    def __init__(self, file: h5py.File, attrs: dict[str, Any]) -> None:
        self.file = file
        self._data = {name: hdf5.dataset(file, name) for name in _layout(0, 0)}
        shape = self._data["b"].shape
        symbols = attrs.get("symbols")
        block = attrs.get("block_symbols")
        damaged = IsacError(f"{file.filename} is not a whole filtered file: filter its recording again")
        if not (len(shape) in (3, 4) and isinstance(symbols, int) and isinstance(block, int) and block > 0):
            raise damaged
        self.header = read_header(file, attrs, (shape[0], symbols, shape[-1]))
        lists = [per_frame(file, name, shape[0], attrs) for name in ("frame_index", "scatter", "scatter_freedom")]
        layout = _layout(shape[-2], shape[-1], self.header.grid.channels)
        wrong = any(self._data[name].shape != (shape[0], *form) for name, (form, _) in layout.items())
        if wrong or shape[-2] != -(-symbols // block) or any(values is None for values in lists):
            raise damaged
        self.indices, self._rss, self._freedom = (np.asarray(values) for values in lists)
        self._readers = {name: FrameReader(data) for name, data in self._data.items()}
        self._block = block
        self._method = str(attrs.get("filter"))
        antennas = self.header.antennas
        ports = self.header.grid.ports
        forms = {
            "drift_bins": (1,),
            "prefix_loss": (3,),
            "carrier_offset": (1,),
            "port_aliases": (MOST_ALIASES, 2),
            "port_gram": (ports, ports),
            "noise_covariance": (antennas, antennas),
        }
        stored = {name: hdf5.dataset(file, name) for name in forms if name in file}
        if any(each.shape != (shape[0], *forms[name]) for name, each in stored.items()) or (ports > 1) != (
            "port_gram" in stored
        ):
            raise damaged
        self._findings = {name: FrameReader(each) for name, each in stored.items()}
        self._joining = None
        if "joining_errors" in file:
            errors = hdf5.dataset(file, "joining_errors")
            if errors.shape[1:] != shape[-1:] or len(errors) > 100:
                raise damaged
            self._joining = Joining(hdf5.read(errors), float(attrs.get("joining_variance", 0)))

    def frames(self, rows: Array | None = None) -> Iterator[FilteredFrame]:
        for row in range(self.header.frames) if rows is None else rows.tolist():
            arrays = {name: reader[row] for name, reader in self._readers.items()}
            if not all(np.isfinite(array).all() for array in arrays.values()) or not arrays["p"].sum() > 0:
                raise IsacError(f"{self.header.path}: frame {row} holds NaN or no signal; filter its recording again")
            b, p, moments = (arrays.pop(name) for name in _SUMS)
            sums = Channel.of(
                b=b,
                p=p,
                moments=moments,
                block=self._block,
                symbols=self.header.symbols,
                rss=float(self._rss[row]),
                freedom=float(self._freedom[row]),
                joining=self._joining,
                times_s=self.header.times_of(row),
                **self._found(row),
            )
            yield FilteredFrame(self._method, sums, **arrays)

    def responses(self, rows: Array) -> Iterator[Array]:
        """Each frame's response, and nothing else."""
        for row in rows.tolist():
            if not np.isfinite(response := self._readers["response"][row]).all():
                raise IsacError(f"{self.header.path}: frame {row} holds NaN; filter its recording again")
            yield response

    def _found(self, row: int) -> dict[str, Any]:
        found = {name: reader[row] for name, reader in self._findings.items()}
        loss = found.pop("prefix_loss", [np.nan])
        covariance = found.get("noise_covariance")
        if not all(np.isfinite(each).all() for each in found.values()):
            raise IsacError(f"{self.header.path}: frame {row} holds NaN; filter its recording again")
        return {
            "drift_bins": float(found.get("drift_bins", [0])[0]),
            "prefix_loss": None if np.isnan(loss[0]) else PrefixLoss(*map(float, loss)),
            "port_gram": found.get("port_gram"),
            "port_aliases": found["port_aliases"] if np.any(found.get("port_aliases")) else None,
            "carrier_offset": float(found.get("carrier_offset", [0])[0]),
            "covariance": None
            if covariance is None or np.array_equal(covariance, np.eye(len(covariance)))
            else covariance,
        }
