"""MATLAB workspaces: version 5 to 7, and version 7.3, which is HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.core import limits
from isacrange.core.errors import IsacError
from isacrange.formats.arrays import matlab5
from isacrange.formats.arrays.describing import describe_arrays
from isacrange.formats.arrays.exports import datasets, pieces
from isacrange.formats.arrays.symbols import from_arrays
from isacrange.formats.arrays.variables import Variable, held_whole, in_hdf5, parsing
from isacrange.formats.base import Format, Stored
from isacrange.storage import hdf5
from isacrange.storage.paths import require_file, whole_file

_LARGEST_MAT_VARIABLE = (1 << 31) - 1


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Variable]]:
    if h5py.is_hdf5(path):
        with hdf5.open_any(path) as file:
            yield in_hdf5(file, reverse=True)
        return
    with parsing(path):
        found = _matlab_5(path)
    yield found


def _matlab_5(path: Path) -> dict[str, Variable]:
    def variable(name: str, shape: tuple[int, ...]) -> Variable:
        return held_whole(path, name, shape, lambda: matlab5.arrays(path, [name])[name])

    with suppress(TypeError):  # which a string, a table or another object causes
        listed = matlab5.listed(path)
        if all(kind not in ("struct", "cell") for *_, kind in listed):
            return {name: variable(name, shape) for name, shape, kind in listed if kind not in ("char", "sparse")}
    require_file(path, limits.ARRAY_BYTES)
    return {name: Variable(value.shape, value.__getitem__) for name, value in matlab5.arrays(path).items()}


def write(stored: Stored, output: Path, force: bool) -> Path:
    with whole_file(output, force) as temporary:
        _mat(datasets(stored), temporary)
    return output


def _mat(variables: dict[str, Any], path: Path) -> None:
    from scipy.io import savemat

    sizes = [value[0].nbytes for value in variables.values() if isinstance(value, tuple)]
    if max(sizes, default=0) > _LARGEST_MAT_VARIABLE or sum(sizes) > limits.ARRAY_BYTES:
        raise IsacError(
            "a .mat file holds 2 GiB in a variable and 4 GiB in all: use .npz, or MATLAB's h5read on the file"
        )
    arrays = {
        name: np.reshape(list(pieces(*value)), value[1]) if isinstance(value, tuple) else value
        for name, value in variables.items()
    }
    savemat(path, arrays, appendmat=False, long_field_names=True)


FORMAT: Format = Format(
    "MATLAB workspace",
    r"\.mat",
    from_arrays,
    describe_arrays,
    write,
    (".mat",),
    looks_like=lambda head: head.startswith(b"MATLAB "),
    variables=variables,
)
