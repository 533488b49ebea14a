"""Named arrays, as MATLAB and NumPy files hold them. Nothing is unpickled, and no layout is guessed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, gist
from isacrange.storage import hdf5

_USUAL_NAMES = {
    "tx": ("tx", "x", "tx_symbols", "txsymbols", "txgrid", "tx_grid"),
    "rx": ("rx", "y", "rx_symbols", "rxsymbols", "rxgrid", "rx_grid"),
    "response": ("h", "csi", "cfr", "response", "channel", "h_est", "hest", "h_freq", "s11", "s21"),
    "frequency": ("f", "freq", "freqs", "frequency", "frequencies", "freq_hz", "frequency_hz", "f_hz"),
}


@dataclass(frozen=True)
class Variable:
    """An array that is read only when indexed. Its shape is the one its author saw."""

    shape: tuple[int, ...]
    read: Callable[[Any], Array]

    def __getitem__(self, index: Any) -> Array:
        return self.read(index)


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except (IsacError, MemoryError):
        raise
    except Exception as error:  # these parsers raise whatever a bad byte happens to cause
        if path.suffix.lower() != ".mat" and ("pickle" in str(error) or "objects" in str(error).lower()):
            raise IsacError(
                f"{path} holds pickled objects, which are never loaded: save plain numeric arrays"
            ) from None
        raise IsacError(
            f"{path} is cut off or is not a valid {path.suffix} file ({gist(error)}): save it again"
        ) from None


def held_whole(path: Path, name: str, shape: tuple[int, ...], load: Callable[[], Array]) -> Variable:
    cache: list[Array] = []

    def read(index: Any) -> Array:
        if not cache:
            if 8 * math.prod(shape) > limits.ARRAY_BYTES:
                raise IsacError(
                    f"{path}: {name} {shape} is over the 4 GiB limit of its format; use .npy or MATLAB v7.3"
                )
            with parsing(path):
                cache.append(load())
        return cache[0][index]

    return Variable(shape, read)


def joined(variables: dict[str, Variable]) -> dict[str, Variable]:
    """With each pair such as csi_real and csi_imag as the one complex array csi."""
    found, names = dict(variables), {key.lower(): key for key in variables}
    for lower, key in names.items():
        for real, imag in (("real", "imag"), ("re", "im")):
            stem = lower.removesuffix(real)
            if (
                lower.endswith(real)
                and (other := names.get(stem + imag))
                and variables[key].shape == variables[other].shape
            ):
                found[key[: len(stem)].rstrip("_.") or "h"] = _complex(found.pop(key), found.pop(other))
    return found


def _complex(real: Variable, imag: Variable) -> Variable:
    def read(index: Any) -> Array:
        values = np.array(part := real[index], np.result_type(part, np.complex64))
        values.imag = imag[index].real
        return values

    return Variable(real.shape, read)


def sizeable(variables: dict[str, Variable]) -> list[str]:
    return [key for key, variable in variables.items() if math.prod(variable.shape) >= limits.FEWEST_SUBCARRIERS]


def named(variables: dict[str, Variable], role: str, name: str | None = None) -> list[str]:
    """The arrays of that name or, without one, of a name usual for `role`. A struct's field needs no prefix."""
    wanted, arrays = (name.lower(),) if name else _USUAL_NAMES[role], sizeable(variables)
    exact = [key for key in arrays if key == name] or [key for key in arrays if key.lower() in wanted]
    return exact or [key for key in arrays if key.lower().rpartition(".")[2] in wanted]


def in_one_cell(variables: dict[str, Variable], name: str | None = None) -> list[str]:
    """The arrays of the cell array of that name, or of the only one."""
    cells = [key for key in sizeable(variables) if key.endswith("}") and name in (None, key.partition("{")[0])]
    return cells if len({key.partition("{")[0] for key in cells}) == 1 else []


def pick(path: Path, variables: dict[str, Variable], role: str, name: str | None, *, alone: bool = False) -> Variable:
    """The variable for `role` ('tx' or 'rx'): the one named, the usual one, or with `alone` the file's only array."""
    matches = named(variables, role, name) or (sizeable(variables) if alone and not name else [])
    if not sizeable(variables):
        raise IsacError(f"{path} holds no symbols, nor any other array of numbers: save tx and rx as numeric arrays")
    if len(matches) != 1:
        found = ", ".join(f"{key} {variable.shape}" for key, variable in list(variables.items())[:20])
        other = ", or give their file with --tx" if role == "tx" and not alone else ""
        raise UsageError(f"{path} holds {found}: name the {role} symbols with --{role}-name{other}")
    return variables[matches[0]]


def numbers(variables: dict[str, Variable], name: str) -> Any:
    """A small variable's value or values, or None."""
    small = (key for key, variable in variables.items() if 0 < math.prod(variable.shape) <= 3)
    key = next((key for key in small if key.lower().rpartition(".")[2] == name), None)
    return None if key is None else hdf5.plain(np.asarray(variables[key][...]))


def in_hdf5(file: h5py.File, *, reverse: bool) -> dict[str, Variable]:
    """Every numeric dataset, with dots between the names of groups. MATLAB lists its axes in `reverse`."""
    found = {}

    def note(name: str, node: Any) -> None:
        def read(index: Any) -> Array:
            values = hdf5.read(
                hdf5.dataset(file, node.name), index[::-1] if reverse and isinstance(index, tuple) else index
            )
            return values.T if reverse else values

        if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#"):
            return
        if h5py.check_ref_dtype(node.dtype) and node.size <= limits.LIST_VALUES and not name.endswith("}"):
            for number, cell in enumerate(node[...].ravel(), 1):
                note(f"{name}{{{number}}}", file[cell] if cell else None)
        text = hdf5.plain(node.attrs.get("MATLAB_class")) == "char" or "MATLAB_object_decode" in node.attrs
        if (node.dtype.kind in "iufc" or node.dtype.names) and not text:
            found[name.replace("/", ".")] = Variable(node.shape[::-1] if reverse else node.shape, read)

    with hdf5.reading(Path(file.filename)):
        file.visititems(note)
    return found
