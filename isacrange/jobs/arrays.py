"""Frames that are given as arrays, in the place of a recording."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.channel import ChannelStage, block_for
from isacrange.chain.source import Arrays, Source
from isacrange.core import limits
from isacrange.core.arguments import numbers, symbols_of
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import UsageError
from isacrange.core.grid import GridSpec, check_carrier
from isacrange.storage.header import Header


def as_frames(tx: Any, rx: Any, antennas: int = 1, ports: int = 1) -> tuple[Array, Array]:
    """Symbols as checked arrays of shape (frames, [ports or antennas,] symbols, N). Leading axes may be left out."""
    tx, rx = (np.array(each, np.complex64, ndmin=3, copy=None) for each in symbols_of(tx, rx, finite=False))
    shapes, ports = f"tx {tx.shape} and rx {rx.shape}", tx.shape[1] if ports == 1 and tx.ndim == 4 else ports
    for name, values, count, noun in (("rx", rx, antennas, "antennas"), ("tx", tx, ports, "ports")):
        if count > 1 and (values.ndim > 4 or values.shape[-3] != count):
            raise UsageError(
                f"{name} {values.shape} must be ([frames,] {noun}, symbols, subcarriers), of {count} {noun}"
            )
    tx, rx = (
        values.reshape(-1, count, *values.shape[-2:]) if count > 1 or values.ndim == 3 else values
        for values, count in ((tx, ports), (rx, antennas))
    )
    if (tx.shape[1:], rx.shape[1]) != ((ports, *rx.shape[2:]), antennas) or rx.ndim != 4 or len(tx) not in (1, len(rx)):
        raise UsageError(f"{shapes} must be ([frames,] [symbols,] subcarriers), and match")
    limits.check_shape(len(rx), rx.shape[2], rx.shape[3], antennas, ports)
    tx = np.broadcast_to(tx, (len(rx), *tx.shape[1:]))
    return tx if ports > 1 else tx[:, 0], rx if antennas > 1 else rx[:, 0]


def source_of(
    tx: Array, rx: Array, grid: GridSpec, frame_time_s: Any = None, fastest_mps: float | None = None
) -> Source:
    """For what `as_frames` gives."""
    frames, (symbols, n) = len(rx), rx.shape[-2:]
    check_carrier(grid.carrier_hz, grid.spacing_hz * n)
    grid = replace(grid, ports=tx.shape[1] if tx.ndim > 3 else 1)
    times_s = np.arange(frames) * symbols * (grid.symbol_duration_s or 1.0)
    if frame_time_s is not None:
        times_s = numbers(frame_time_s, "frame_time_s", real=True)
    if times_s.shape != (frames,):
        raise UsageError(f"frame_time_s has {times_s.size} values: give one for each of the {frames} frames")
    header = Header(Path(), {}, grid, None, frames, symbols, n, times_s, np.zeros(frames, int))
    return Source(
        header, np.arange(frames), Arrays(tx, rx), ChannelStage(grid, block_for(grid, tx[0], None, fastest_mps)), 1
    )


def of_usual_size(values: Array) -> Array:
    """No result depends on the unit, and extreme ones would overflow single precision."""
    return values if (scale := unit_scale(values[0])) == 1 else values * np.float32(scale)
