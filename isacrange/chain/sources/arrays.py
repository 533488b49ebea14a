"""Frames that a user gives as arrays, or as `Frame`s."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isacrange.chain.sources.base import Stored
from isacrange.chain.stages.channel import block_for, checked_frame
from isacrange.core import limits
from isacrange.core.arguments import numbers, of_kind, symbols_of
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import UsageError
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid, check_carrier
from isacrange.storage.header import header_of


@dataclass(frozen=True)
class InMemory(Stored):
    held: Sequence[Frame]

    @staticmethod
    def of(frames: Sequence[Frame]) -> "InMemory":
        """From frames that are checked already."""
        if not frames:
            raise UsageError("there are no frames: give at least one")
        times_s = np.array([frame.time_s for frame in frames])
        header = header_of(frames[0].grid, frames[0].rx.shape, times_s)
        return InMemory(header, np.arange(len(frames)), frames)

    def frames(self) -> Iterator[Frame]:
        return (self.held[row] for row in self.rows)

    def block(self, fastest_mps: float | None, most: int | None = None) -> int:
        return block_for(self.held[0], fastest_mps)

    @property
    def used(self) -> Array:
        return np.asarray(self.held[0].tx.reshape(-1, self.header.subcarriers).any(axis=0))

    @property
    def indices(self) -> Array:
        return np.array([self.held[row].index for row in self.rows])


def checked_frames(frames: Iterable[Any]) -> Iterator[Frame]:
    """A user's frames in single precision, with rising numbers. A payload that comes again is the very same array."""
    last: Frame | None = None
    for given in frames:
        frame = checked_frame(of_kind(given, Frame, "each frame"))
        if last is None:
            tx_scale = unit_scale(frame.tx)
            rx_scale = unit_scale(frame.rx)
        # Copies, since the user may fill the same arrays again.
        tx = np.multiply(frame.tx, tx_scale).astype(np.complex64, copy=False)
        rx = np.multiply(frame.rx, rx_scale).astype(np.complex64, copy=False)
        frame = replace(frame, tx=tx, rx=rx, repeats=False)
        if last is not None:
            _check_alike(frame, last)
            frame = replace(frame, index=max(frame.index, last.index + 1))
            if np.array_equal(tx, last.tx):
                frame = replace(frame, tx=last.tx, repeats=True)
        last = frame
        yield frame


def _check_alike(frame: Frame, last: Frame) -> None:
    names = ("spacing_hz", "carrier_hz", "symbol_duration_s", "own_times", "across_m", "heights_m")
    same_grid = all(getattr(frame.grid, name) == getattr(last.grid, name) for name in names)
    if not (same_grid and frame.tx.shape == last.tx.shape and frame.rx.shape == last.rx.shape):
        raise UsageError(
            f"the frame after number {last.index} has another shape or grid: give each kind a chain of its own"
        )


def stacked(tx: Any, rx: Any, antennas: int = 1, ports: int = 1) -> tuple[Array, Array]:
    """Symbols as checked arrays of shape (frames, [ports or antennas,] symbols, N). Leading axes may be left out."""
    tx, rx = symbols_of(tx, rx, finite=False)
    tx = np.array(tx, np.complex64, ndmin=3, copy=None)
    rx = np.array(rx, np.complex64, ndmin=3, copy=None)
    mismatch = UsageError(f"tx {tx.shape} and rx {rx.shape} must be ([frames,] [symbols,] subcarriers), and match")
    if ports == 1 and tx.ndim == 4:
        ports = tx.shape[1]
    rx = _with_four_axes(rx, "rx", antennas, "antennas")
    tx = _with_four_axes(tx, "tx", ports, "ports")
    if rx.ndim != 4 or rx.shape[1] != antennas or tx.shape[1:] != (ports, *rx.shape[2:]) or len(tx) not in (1, len(rx)):
        raise mismatch
    limits.check_shape(len(rx), rx.shape[2], rx.shape[3], antennas, ports)
    tx = np.broadcast_to(tx, (len(rx), *tx.shape[1:]))
    return (tx if ports > 1 else tx[:, 0]), (rx if antennas > 1 else rx[:, 0])


def _with_four_axes(values: Array, name: str, count: int, noun: str) -> Array:
    if count > 1 and (values.ndim > 4 or values.shape[-3] != count):
        raise UsageError(f"{name} {values.shape} must be ([frames,] {noun}, symbols, subcarriers), of {count} {noun}")
    if count == 1 and values.ndim > 3:
        return values
    return values.reshape(-1, count, *values.shape[-2:])


def of_stacks(tx: Array, rx: Array, grid: Grid, frame_time_s: Any = None) -> InMemory:
    """For what `stacked` gives."""
    symbols, subcarriers = rx.shape[-2:]
    check_carrier(grid.carrier_hz, grid.spacing_hz * subcarriers)
    grid = grid.changed(ports=tx.shape[1] if tx.ndim > 3 else 1)
    times_s = np.arange(len(rx)) * symbols * (grid.symbol_duration_s or 1.0)
    if frame_time_s is not None:
        times_s = numbers(frame_time_s, "frame_time_s", real=True)
    if times_s.shape != (len(rx),):
        raise UsageError(f"frame_time_s has {times_s.size} values: give one for each of the {len(rx)} frames")
    return InMemory.of([Frame(tx[row], rx[row], time_s, grid, row) for row, time_s in enumerate(times_s.tolist())])


def of_usual_size(values: Array) -> Array:
    """No result depends on the unit, and extreme ones would overflow single precision."""
    scale = unit_scale(values[0])
    return values if scale == 1 else values * np.float32(scale)
