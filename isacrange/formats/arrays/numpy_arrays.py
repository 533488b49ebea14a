"""NumPy's .npy and .npz. Nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.arrays.describing import describe_arrays
from isacrange.formats.arrays.exports import datasets, pieces
from isacrange.formats.arrays.symbols import from_arrays
from isacrange.formats.arrays.variables import Variable, held_whole, parsing
from isacrange.formats.base import Format, Stored
from isacrange.storage.paths import whole_file


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Variable]]:
    with parsing(path):
        found = _archive(path) if zipfile.is_zipfile(path) or path.suffix.lower() == ".npz" else _single(path)
    yield found


def _archive(path: Path) -> dict[str, Variable]:
    def variable(archive: zipfile.ZipFile, member: str) -> Variable:
        with archive.open(member) as stream:
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)[0]
        if math.prod(shape) > archive.getinfo(member).file_size:
            raise zlib.error(f"{member} declares shape {shape} but does not hold that much")

        def load() -> Array:
            with np.load(path, allow_pickle=False) as opened:
                return opened[member]

        return held_whole(path, member, shape, load)

    with zipfile.ZipFile(path) as archive:
        return {member[:-4]: variable(archive, member) for member in archive.namelist() if member.endswith(".npy")}


def _single(path: Path) -> dict[str, Variable]:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    if mapped.dtype.names:
        return {name: Variable(mapped[name].shape, mapped[name].__getitem__) for name in mapped.dtype.names}
    return {path.stem: Variable(mapped.shape, mapped.__getitem__)}


def write(stored: Stored, output: Path, force: bool) -> Path:
    with whole_file(output, force) as temporary:
        _npz(datasets(stored), temporary)
    return output


def _npz(variables: dict[str, Any], path: Path) -> None:
    """As numpy.savez, but a frame at a time."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if not isinstance(value, tuple):
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
                    continue
                for index, piece in enumerate(pieces(*value)):
                    if not index:
                        layout = {
                            "descr": np.lib.format.dtype_to_descr(piece.dtype),
                            "fortran_order": False,
                            "shape": value[1],
                        }
                        np.lib.format.write_array_header_1_0(member, layout)
                    member.write(piece.tobytes())


FORMAT: Format = Format(
    "NumPy arrays",
    r"\.np[yz]",
    from_arrays,
    describe_arrays,
    write,
    (".npz",),
    looks_like=lambda head: head.startswith(b"\x93NUMPY"),
    variables=variables,
)
