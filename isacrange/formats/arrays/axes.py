"""Which axis of an array is which. Nothing is guessed, but an axis of length 1 needs no name."""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.arrays.variables import Variable

FRAMES, SYMBOLS, SUBCARRIERS, ANTENNAS, UNIT, PORTS = range(6)
NAMES = ("frames", "symbols", "subcarriers", "antennas")
_WORDS = {"f": 0, "frame": 0, "packet": 0, "l": 1, "symbol": 1, "n": 2, "subcarrier": 2, "sample": 2, "tone": 2}
_WORDS |= {"a": 3, "antenna": 3, "channel": 3, "port": PORTS, "stream": PORTS}
SIONNA = {
    5: (FRAMES, UNIT, ANTENNAS, SYMBOLS, SUBCARRIERS),
    6: (UNIT, ANTENNAS, UNIT, PORTS, SYMBOLS, SUBCARRIERS),
    7: (FRAMES, UNIT, ANTENNAS, UNIT, PORTS, SYMBOLS, SUBCARRIERS),
}
"""By the number of axes: its symbols, its ray tracer's `cfr()`, and its channel.

UNIT counts receivers or transmitters.
"""

Order = tuple[int, ...]


def _spread(shape: tuple[int, ...], order: Order) -> Order | None:
    """The order for all axes, if it names all but some of length 1."""
    spare = [axis for axis, size in enumerate(shape) if size == 1]
    if not 0 <= (extra := len(shape) - len(order)) <= len(spare):
        return None
    named = iter(order)
    return tuple(UNIT if axis in spare[:extra] else next(named) for axis in range(len(shape)))


def axis_order(path: Path, shape: tuple[int, ...], axes: str | None, sizes: dict[int, int]) -> Order:
    """What each axis of `shape` is. `sizes` are those known beforehand."""
    if axes:
        axes = axes.lower().replace(" ", "")
        words = axes.split(",") if "," in axes or axes.removesuffix("s") in _WORDS else list(axes)
        order = tuple(_WORDS.get(word.removesuffix("s"), -1) for word in words)
        if (
            -1 in order
            or SUBCARRIERS not in order
            or len(set(order)) < len(order)
            or not (full := _spread(shape, order))
        ):
            raise UsageError(f"--axes must name each axis of shape {shape} once, from {','.join(NAMES)}, not {axes!r}")
        return full
    if len(shape) in SIONNA and shape[-1] >= limits.FEWEST_SUBCARRIERS:
        if any(size > 1 for size, axis in zip(shape, SIONNA[len(shape)], strict=True) if axis == UNIT):
            raise UsageError(
                f"{path}: in Sionna's axes, shape {shape} holds several receivers or transmitters; "
                "save one link, or name the --axes"
            )
        return SIONNA[len(shape)]
    if shape.count(antennas := sizes.get(ANTENNAS, 0)) == 1:
        at, others = shape.index(antennas), {axis: size for axis, size in sizes.items() if axis != ANTENNAS}
        with suppress(UsageError):
            rest = axis_order(path, shape[:at] + shape[at + 1 :], None, others)
            return (*rest[:at], ANTENNAS, *rest[at:])
    count, layouts = max(sum(size > 1 for size in shape), min(len(shape), 3)), {}
    for order in itertools.permutations(range(3)[-count:]) if 0 < count <= 3 else ():
        full = _spread(shape, order) or ()
        size = dict(zip(full, shape, strict=True))
        if size[SUBCARRIERS] >= limits.FEWEST_SUBCARRIERS and all(size.get(a, 1) == n for a, n in sizes.items()):
            layouts[tuple(axis for axis in full if size[axis] > 1)] = full
    if len(layouts) != 1:
        raise UsageError(
            f"{path}: the order of the axes in shape {shape} is ambiguous; give it, such as --axes {example(shape)}"
        )
    return layouts.popitem()[1]


def example(shape: tuple[int, ...]) -> str:
    count = sum(size > 1 for size in shape)
    return ",".join(NAMES[-1 - count : -1] if count < 4 else ("frames", "antennas", "symbols", "subcarriers"))


@dataclass(frozen=True)
class Symbols:
    """A variable seen as (frames, symbols, subcarriers) in ascending frequency.

    Where `antenna` is None, a frame has all of them, along its first axis.
    """

    path: Path
    variable: Variable
    order: Order
    fft_order: bool = False
    antenna: int | None = 0
    port: int | None = 0
    """For a channel that has an axis for them. With None, each antenna's ports follow one another."""

    holes: bool = False
    """Whether a NaN is a cell without a value. Otherwise only a subcarrier of nothing but NaN is."""

    def size(self, axis: int) -> int:
        return dict(zip(self.order, self.variable.shape, strict=True)).get(axis, 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.size(FRAMES), self.size(SYMBOLS), self.size(SUBCARRIERS)

    def frame(self, index: int, symbols: slice = slice(None)) -> Array:
        fixed = {FRAMES: index, UNIT: 0}
        fixed |= {} if self.antenna is None else {ANTENNAS: min(self.antenna, self.size(ANTENNAS) - 1)}
        fixed |= {} if self.port is None else {PORTS: self.port}
        where = (fixed.get(axis, symbols if axis == SYMBOLS else slice(None)) for axis in self.order)
        values = np.asarray(self.variable[tuple(where)])
        mend = IsacError(f"{self.path}: frame {index} holds NaN, infinity or no numbers; mend or drop it")
        if values.dtype.kind not in "iufc":
            raise mend
        rest = [(ANTENNAS, PORTS, SYMBOLS, SUBCARRIERS).index(axis) for axis in self.order if axis not in fixed]
        rows = self.size(ANTENNAS) ** (self.antenna is None) * self.size(PORTS) ** (self.port is None)
        shape = (*[rows] * (self.antenna is None or self.port is None), -1, self.size(SUBCARRIERS))
        values = values.transpose(np.argsort(rest)).astype(np.result_type(values, np.complex64), "C").reshape(shape)
        if not np.isfinite(values).all():
            empty = np.isnan(values) if self.holes else np.isnan(values).reshape(-1, shape[-1]).all(axis=0)
            if not np.isfinite(values := np.where(empty, 0, values)).all() or (empty.all() and not self.holes):
                raise mend
        return np.fft.fftshift(values, axes=-1) if self.fft_order else values

    def partner(self, path: Path, sent: Variable) -> "Symbols":
        """What was sent, in the same order. It may lack the frames and the symbols, and then repeats.

        Where rx has its antennas, it has its ports, if any.
        """
        axes = [axis for axis in self.order if axis != UNIT]
        for count in range(4):
            for dropped in itertools.combinations((ANTENNAS, FRAMES, SYMBOLS), count):
                order = _spread(sent.shape, tuple(axis for axis in axes if axis not in dropped))
                tx = order and Symbols(path, sent, order, self.fft_order, self.antenna or 0)
                if (
                    tx
                    and tx.shape[2] == self.shape[2]
                    and all(tx.size(each) in (1, self.size(each)) for each in (FRAMES, SYMBOLS))
                ):
                    return tx
        raise IsacError(
            f"{self.path}: tx has shape {sent.shape} and rx {self.variable.shape}; they must match, or for time "
            "samples give --domain time and the waveform's --profile"
        )


def laid_out(path: Path, variable: Variable, axes: str | None, order: str | None, sizes: dict[int, int]) -> Symbols:
    if order is not None and order.lower() not in ("ascending", "fft"):
        raise UsageError(f"--order must be ascending or fft, not {order!r}")
    symbols = Symbols(path, variable, axis_order(path, variable.shape, axes, sizes), str(order).lower() == "fft")
    limits.check_shape(*symbols.shape)
    return symbols
