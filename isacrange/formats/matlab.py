"""MATLAB workspaces: version 5 to 7, and version 7.3, which is HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.disk.paths import whole_file
from isacrange.errors import IsacError
from isacrange.formats.base import Format, Stored
from isacrange.formats.shared.exports import datasets, pieces
from isacrange.formats.shared.symbols import from_arrays
from isacrange.formats.shared.variables import Variable, held_whole, parsing
from isacrange.storage import hdf5

_LARGEST_MAT_VARIABLE = (1 << 31) - 1


@contextmanager
def variables(path: Path) -> Iterator[dict[str, Variable]]:
    if h5py.is_hdf5(path):
        with hdf5.open_any(path) as file:
            yield {name: _matlab_73(file, name) for name in file if isinstance(file.get(name), h5py.Dataset)}
        return
    with parsing(path):
        found = _matlab_5(path)
    yield found


def _matlab_73(file: h5py.File, name: str) -> Variable:
    def read(index: Any) -> Array:  # HDF5 lists MATLAB's axes in reverse
        return hdf5.read(hdf5.dataset(file, name), index[::-1] if isinstance(index, tuple) else index).T

    return Variable(file[name].shape[::-1], read)


def _matlab_5(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def variable(name: str, shape: tuple[int, ...]) -> Variable:
        return held_whole(path, name, shape, lambda: loadmat(path, variable_names=[name])[name])

    return {
        name: variable(name, shape)
        for name, shape, kind in whosmat(path)
        if kind not in ("char", "cell", "struct", "sparse")
    }


def write(stored: Stored, output: Path, force: bool) -> Path:
    with whole_file(output, force, stored.path) as temporary:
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


FORMAT = Format("MATLAB workspace", r"\.mat", from_arrays, write, (".mat",), variables=variables)
