"""Symbols in MATLAB and NumPy files. Nothing is unpickled, and no layout is guessed."""

import itertools
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError
from isacrange.files import hdf5
from isacrange.files.paths import require_file

SUFFIXES = (".mat", ".npy", ".npz")
_USUAL_NAMES = {"tx": ("tx", "x", "tx_symbols", "txsymbols"), "rx": ("rx", "y", "rx_symbols", "rxsymbols")}
_AXES = ("frames", "symbols", "subcarriers")
_AXIS_WORDS = {"f": 0, "frame": 0, "l": 1, "symbol": 1, "n": 2, "subcarrier": 2}


@dataclass(frozen=True)
class Variable:
    """An array that is read only when indexed. Its shape is the one its author saw."""

    shape: tuple[int, ...]
    read: Callable[[Any], Array]

    def __getitem__(self, index: Any) -> Array:
        return self.read(index)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except (IsacError, MemoryError):
        raise
    except Exception as error:  # these parsers raise whatever a bad byte happens to cause
        if "pickle" in str(error) or "object" in str(error).lower():
            raise IsacError(
                f"{path} holds pickled objects, which are never loaded: save plain numeric arrays"
            ) from None
        raise IsacError(
            f"{path} is cut off or is not a valid {path.suffix} file ({str(error)[:80]}): save it again"
        ) from None


def _held_whole(path: Path, name: str, shape: tuple[int, ...], load: Callable[[], Array]) -> Variable:
    cache: list[Array] = []

    def read(index: Any) -> Array:
        if not cache:
            if 8 * math.prod(shape) > limits.ARRAY_BYTES:
                raise IsacError(
                    f"{path}: {name} {shape} is over the 4 GiB limit of its format; use .npy or MATLAB v7.3"
                )
            with _parsing(path):
                cache.append(load())
        return cache[0][index]

    return Variable(shape, read)


@contextmanager
def load_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The numeric arrays of a file, by name."""
    require_file(path)
    if path.suffix.lower() == ".mat" and h5py.is_hdf5(path):
        with hdf5.open_any(path) as file:
            yield {name: _matlab_73(file, name) for name in file if isinstance(file.get(name), h5py.Dataset)}
        return
    with _parsing(path):
        variables = {".mat": _matlab_5, ".npz": _archive}.get(path.suffix.lower(), _single)(path)
    yield variables


def _matlab_73(file: h5py.File, name: str) -> Variable:
    def read(index: Any) -> Array:  # HDF5 lists MATLAB's axes in reverse
        return hdf5.read(hdf5.dataset(file, name), index[::-1] if isinstance(index, tuple) else index).T

    return Variable(file[name].shape[::-1], read)


def _matlab_5(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def variable(name: str, shape: tuple[int, ...]) -> Variable:
        return _held_whole(path, name, shape, lambda: loadmat(path, variable_names=[name])[name])

    return {
        name: variable(name, shape)
        for name, shape, kind in whosmat(path)
        if kind not in ("char", "cell", "struct", "sparse")
    }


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

        return _held_whole(path, member, shape, load)

    with zipfile.ZipFile(path) as archive:
        return {member[:-4]: variable(archive, member) for member in archive.namelist() if member.endswith(".npy")}


def _single(path: Path) -> dict[str, Variable]:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    if mapped.dtype.names:
        return {name: Variable(mapped[name].shape, mapped[name].__getitem__) for name in mapped.dtype.names}
    return {path.stem: Variable(mapped.shape, mapped.__getitem__)}


def pick(path: Path, variables: dict[str, Variable], role: str, name: str | None, *, alone: bool = False) -> Variable:
    """The variable for `role` ('tx' or 'rx'): the one named, the usual one, or with `alone` the file's only array."""
    arrays = [key for key, variable in variables.items() if math.prod(variable.shape) >= limits.FEWEST_SUBCARRIERS]
    matches = [key for key in arrays if key.lower() in ((name.lower(),) if name else _USUAL_NAMES[role])]
    matches = [name] if name in matches else matches or (arrays if alone and not name else [])
    if len(matches) != 1:
        found = ", ".join(f"{key} {variable.shape}" for key, variable in list(variables.items())[:20]) or "no arrays"
        other = ", or give their file with --tx" if role == "tx" and not alone else ""
        raise UsageError(f"{path} holds {found}: name the {role} symbols with --{role}-name{other}")
    return variables[matches[0]]


def numbers(variables: dict[str, Variable], name: str) -> Any:
    """A small variable's value or values, or None."""
    key = next((key for key in variables if key.lower() == name and 0 < math.prod(variables[key].shape) <= 2), None)
    return None if key is None else hdf5.plain(np.asarray(variables[key][...]))


def axis_order(path: Path, shape: tuple[int, ...], axes: str | None, sizes: dict[int, int]) -> tuple[int, ...]:
    """For each axis of `shape`, 0, 1 or 2 for frames, symbols or subcarriers. `sizes` are those known beforehand."""
    if axes:
        words = axes.lower().replace(" ", "").split(",") if "," in axes or len(axes) > 3 else list(axes.lower())
        order = tuple(_AXIS_WORDS.get(word.removesuffix("s"), -1) for word in words)
        if len(order) != len(shape) or -1 in order or 2 not in order or len(set(order)) < len(order):
            raise UsageError(f"--axes must name each axis of shape {shape} once, from {','.join(_AXES)}, not {axes!r}")
        return order
    layouts = {}
    for order in itertools.permutations(range(3)[-len(shape) :]) if 0 < len(shape) <= 3 else ():
        size = dict(zip(order, shape, strict=True))
        if size[2] >= limits.FEWEST_SUBCARRIERS and all(size.get(axis, 1) == known for axis, known in sizes.items()):
            layouts[tuple(axis for axis in order if size[axis] > 1)] = order
    if len(layouts) != 1:
        raise UsageError(
            f"{path}: the order of the axes in shape {shape} is ambiguous; give it with --axes, "
            f"such as --axes {','.join(_AXES[-len(shape) :])}"
        )
    return layouts.popitem()[1]


@dataclass(frozen=True)
class Symbols:
    """A variable seen as (frames, symbols, subcarriers) in ascending frequency."""

    path: Path
    variable: Variable
    order: tuple[int, ...]
    fft_order: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        size = dict(zip(self.order, self.variable.shape, strict=True))
        return size.get(0, 1), size.get(1, 1), size[2]

    def frame(self, index: int) -> Array:
        values = np.asarray(self.variable[tuple(index if axis == 0 else slice(None) for axis in self.order)])
        if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
            raise IsacError(f"{self.path}: frame {index} holds NaN, infinity or no numbers; mend or drop it")
        rest = [axis for axis in self.order if axis]
        values = values.transpose(np.argsort(rest)).reshape(self.shape[1:]).astype(np.result_type(values, np.complex64))
        return np.fft.fftshift(values, axes=-1) if self.fft_order else values
