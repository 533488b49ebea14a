"""Named arrays, as MATLAB and NumPy files hold them. Nothing is unpickled, and no layout is guessed."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import IsacError, UsageError
from isacrange.storage import hdf5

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
def parsing(path: Path) -> Iterator[None]:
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
