"""What every kind of our HDF5 files shares: identity, provenance, and reading what other writers made."""

import math
import shlex
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange import __version__
from isacrange.core import limits, stopping
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.storage.paths import fingerprint, require_file, reserve, whole_file
from isacrange.storage.patient import PatientFile
from isacrange.storage.text import printable

FORMAT_VERSION = 1
HOPS_VERSION = 2
"""Only a file with `frame_carrier_hz` has it, so that releases which would ignore that dataset refuse the file."""
ANTENNAS_VERSION = 3
"""Likewise for `antenna_position_m` and `symbol_time_s`."""
PORTS_VERSION = 4
"""Likewise for transmit ports, places that have a height or repeat, `symbol_prefix_s` and `transmitter_m`."""
POSITIONS = "antenna_position_m"
PORT_POSITIONS = "port_position_m"
PREFIXES = "symbol_prefix_s"
SHORT_DATASETS = (POSITIONS, PORT_POSITIONS, PREFIXES)
"""These travel among the attributes in memory."""
KINDS = ("recording", "filtered", "estimates", "tracks", "calibration", "motions")
METADATA_BYTES = 128 << 10
FINGERPRINT = "parent_fingerprint"
_OTHER_SUFFIXES: tuple[str, ...] = (
    ".csv",
    ".tsv",
    ".txt",
    ".json",
    ".jsonl",
    ".mat",
    ".npz",
    ".npy",
    ".png",
    ".svg",
    ".pdf",
)
_OTHER_SUFFIXES += (".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".xlsx")
_OWN = (
    FINGERPRINT,
    "format",
    "format_version",
    "kind",
    "software_version",
    "command_line",
    "created",
    "parent",
    "complete",
    "frames_finished",
)
_LARGEST_CHUNK_BYTES = 1 << 30


def plain(value: Any) -> Any:
    """An attribute as Python's own str, number or list, however it was stored."""
    if isinstance(value, np.ndarray | np.generic):
        values = np.ravel(value).tolist()
        return plain(values[0]) if len(values) == 1 else [plain(item) for item in values]
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return value.rstrip("\0 ") if isinstance(value, str) else value


def attributes(node: Any, only: str | None = None) -> dict[str, Any]:
    """The attributes that hold text or numbers, or `only` one of them, with names in lower case."""
    found = {}
    for name in node.attrs:
        if only and str(plain(name)).lower() != only:
            continue
        try:
            value = plain(node.attrs[name])
        except (OSError, TypeError):  # a type that h5py cannot read, and so none of ours
            continue
        if all(isinstance(item, str | int | float) for item in (value if isinstance(value, list) else [value])):
            found[str(plain(name)).lower()] = value
    return found


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the library's complaints about a damaged file into one line."""
    try:
        yield
    except Exception as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if isinstance(error, MemoryError) or not frame.f_globals.get("__name__", "").startswith("h5py"):
            raise
        if "unable to lock file" in str(error) or "already open for write" in str(error):
            raise IsacError(f"{path} is open for writing in another program: close it there first") from None
        detail = printable(error)[:120]
        raise IsacError(f"{path} is cut off, damaged or still being written ({detail}): copy it again") from None


@contextmanager
def open_any(path: Path) -> Iterator[h5py.File]:
    """Any HDF5 file, for reading."""
    require_file(path)
    if not h5py.is_hdf5(path):
        raise IsacError(f"{path} is not an HDF5 file: convert it with `isacrange import`")
    with reading(path):
        file = h5py.File(path, "r", rdcc_nbytes=0)
    with file, reading(path):
        yield file


def is_ours(path: Path) -> bool:
    require_file(path)
    if not h5py.is_hdf5(path):
        return False
    with open_any(path) as file, reading(path):
        return str(attributes(file, "format").get("format")).lower() == "isacrange"


@contextmanager
def open_ours(path: Path, *kinds: str) -> Iterator[tuple[h5py.File, dict[str, Any]]]:
    """One of our files, of one of these kinds, and its root attributes."""
    with open_any(path) as file:
        with reading(path):
            attrs = attributes(file)
        if str(attrs.get("format")).lower() != "isacrange":
            raise IsacError(f'{path} is not an isacrange file: it lacks the root attribute format = "isacrange"')
        if str(attrs.get("format_version")).removesuffix(".0") not in map(str, range(1, PORTS_VERSION + 1)):
            raise IsacError(
                f"{path} has format_version {attrs.get('format_version')}, and this release reads up to "
                f"{PORTS_VERSION}: set the attribute, or upgrade isacrange"
            )
        attrs["kind"] = str(attrs.get("kind")).lower()
        if attrs["kind"] not in (kinds or KINDS):
            raise IsacError(f"{path} is of kind {attrs['kind']!r}: give a file of kind {' or '.join(kinds or KINDS)}")
        version = float(attrs["format_version"])
        for name in SHORT_DATASETS[: (version >= ANTENNAS_VERSION) + 2 * (version >= PORTS_VERSION)]:
            if name in file:
                attrs[name] = _short(dataset(file, name), name, pairs=version >= PORTS_VERSION and name != PREFIXES)
        yield file, attrs


def _short(source: h5py.Dataset, name: str, *, pairs: bool) -> list[Any]:
    """A list of numbers or, with `pairs`, perhaps of rows of two."""
    most, what = (limits.SYMBOLS, "symbols") if name == PREFIXES else (limits.ANTENNAS, f"{name.split('_')[0]}s")
    paired = pairs and source.shape[1:] == (2,)
    count = len(source) if paired else source.size
    if source.dtype.kind not in "iuf" or not (paired or count == max(source.shape, default=1)) or count > most:
        other = ", or two: across and up" if pairs else "; places off one line need format 4" * (name == POSITIONS)
        raise IsacError(
            f"{source.file.filename}: {name} has shape {source.shape}; give one real number for each of up to "
            f"{most} {what}{other}"
        )
    values = read(source).astype(float)
    return (values if paired else values.ravel()).tolist()


def needs_version(file: h5py.File, version: int) -> None:
    """Raise the format version of a file that is being written."""
    file.attrs.modify("format_version", max(version, file.attrs["format_version"]))


def dataset(group: h5py.Group, name: str, *, unfinished: bool = False) -> h5py.Dataset:
    """A numeric dataset that really holds what its shape declares."""
    path = Path(group.file.filename)
    with reading(path):
        found = group.get(name) if not isinstance(group.get(name, getlink=True), h5py.ExternalLink) else None
        if not isinstance(found, h5py.Dataset) or found.shape is None:
            raise IsacError(f"{path} has no dataset {name!r}: write it into the file itself")
        if found.dtype.kind not in "biufc" and not _parts(found.dtype):
            raise IsacError(f"{path}: {name} holds {found.dtype}, not numbers; write complex or real/imag values")
        if found.chunks and math.prod(found.chunks) * found.dtype.itemsize > _LARGEST_CHUNK_BYTES:
            raise IsacError(f"{path}: the chunks of {name} are over the limit of 1 GiB; chunk it by frame")
        if found.chunks:
            needed = math.prod(-(-size // chunk) for size, chunk in zip(found.shape, found.chunks, strict=True))
            stored = found.id.get_num_chunks() >= needed - unfinished
        else:
            stored = not found.external and found.id.get_storage_size() >= found.nbytes
        if not stored:
            raise IsacError(
                f"{path}: {name} declares shape {found.shape} but does not hold that much data; write it all"
            )
        if found.compression and found.chunks:  # keep a frame's chunks unpacked for the frames that share them
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_chunk_cache(10007, 256 << 20 if found.chunks[0] > 1 else 0, 1.0)
            found.id.close()
            found = h5py.Dataset(h5py.h5d.open(group.id, name.encode(), access), readonly=True)
    return found


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def read(source: h5py.Dataset, index: Any = ()) -> Array:
    """Part of a dataset in native byte order, with real/imag compounds as complex numbers."""
    stopping.check()
    try:
        values = np.asarray(source[index])
    except Exception:
        with reading(Path(source.file.filename)):
            raise
    parts = _parts(values.dtype)
    if parts:
        joined = np.empty(values.shape, np.result_type(values.dtype[0], np.complex64))
        joined.real = values[parts[0]]
        joined.imag = values[parts[1]]
        return joined
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def inherited(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that a derived file carries on."""
    recorded = {"recorded": attrs["created"]} if attrs.get("kind") == "recording" and "created" in attrs else {}
    return recorded | {name: value for name, value in attrs.items() if name not in _OWN}


def stamp(file: h5py.File, kind: str, attrs: Mapping[str, Any], parent: str | Path | None = None) -> None:
    """Write the identity, the provenance and `attrs`, leaving out those that are None."""
    own = {
        "format": "isacrange",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "software_version": __version__,
        "command_line": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])[:4000],
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "parent": None if parent is None else str(parent),
    }
    for name, value in {**attrs, **own}.items():
        if isinstance(value, bool):
            value = int(value)  # MATLAB shows h5py's booleans as text
        if value is not None and name not in SHORT_DATASETS and not (isinstance(value, list) and len(value) > 4000):
            file.attrs[name] = printable(value) if isinstance(value, str) else value
    for name in SHORT_DATASETS:
        if attrs.get(name) is not None:
            file[name] = values = np.array(attrs[name], float, ndmin=1)
            on_line = name == POSITIONS and values.ndim == 1 and len(set(values)) == len(values)
            needs_version(file, ANTENNAS_VERSION if on_line else PORTS_VERSION)
    if attrs.get("transmitter_m") is not None or (attrs.get("ports") or 1) > 1:
        needs_version(file, PORTS_VERSION)


@contextmanager
def create(
    path: Path, kind: str, attrs: Mapping[str, Any], *, size: int, force: bool, parent: str | Path | None = None
) -> Iterator[tuple[h5py.File, Path]]:
    """A new file of about `size` bytes of data, and its temporary name.

    It appears at `path` only once it is complete.
    """
    check_name(path)
    with whole_file(path, force) as temporary:
        reserve(temporary, size + size // 20 + METADATA_BYTES)
        with PatientFile(temporary) as disk, stopping.deferred():
            try:
                with h5py.File(disk, "w", rdcc_nbytes=0) as file:
                    stamp(file, kind, attrs, parent)
                    if parent and Path(parent).is_file():
                        _descend(file, Path(parent))
                    yield file, temporary
            finally:
                if disk.failure:
                    raise disk.failure


def check_name(path: Path) -> None:
    if path.suffix.lower() in _OTHER_SUFFIXES:
        raise UsageError(f"{path} would hold HDF5: name it .h5, and convert it with `isacrange export` or `plot`")


def _descend(file: h5py.File, parent: Path) -> None:
    """Note which file this one was made from, and carry on its truth."""
    file.attrs[FINGERPRINT] = fingerprint(parent)
    if file.attrs["kind"] != "calibration" and is_ours(parent):
        with open_any(parent) as source:
            for name in source["truth"] if isinstance(source.get("truth"), h5py.Group) else ():
                with suppress(IsacError):
                    file[f"truth/{name}"] = read(dataset(source, f"truth/{name}"))
