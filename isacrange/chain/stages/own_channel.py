"""From anybody's estimate h to a `Channel`."""

from typing import Any

import numpy as np

from isacrange.chain.calibration import Calibration
from isacrange.chain.stages.channel import check_size, ready
from isacrange.channel.estimator import sum_frame
from isacrange.core import limits
from isacrange.core.arguments import numbers, of_kind
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.channel import Channel
from isacrange.core.errors import UsageError
from isacrange.core.grid import Grid


def channel_of(h: Any, grid: Grid, weights: Any, calibration: Calibration) -> Channel:
    """It is that of a frame whose payload is the root of the weights."""
    grid = of_kind(grid, Grid, "grid")
    values, ports = _by_pair(numbers(h, "h", finite=False, hole=0), grid)
    symbols = values.shape[1]
    grid.check_symbols(symbols, "h")
    if np.isinf(values).any():
        raise UsageError("h holds infinite values: set the cells that were not measured to 0 or NaN")
    measured = ~np.isnan(values).any(axis=0) & (values != 0).any(axis=0)
    tx = (measured * np.sqrt(_weights(weights, measured.shape))).astype(np.complex64)
    if np.count_nonzero(tx.any(axis=0)) < limits.FEWEST_SUBCARRIERS:
        raise UsageError(f"h has fewer than {limits.FEWEST_SUBCARRIERS} measured subcarriers: check its axes")
    values = np.where(measured, values, 0)
    scale = unit_scale(values)
    rx = (values * scale * tx).astype(np.complex64)
    if ports != grid.ports:
        grid = grid.changed(ports=ports)
    if symbols == 1 and grid.instrument == "unknown" and not grid.origin:
        grid = grid.changed(instrument="analyser")  # which is what `import` makes of one sweep
    channel = sum_frame(tx, rx, 1 if grid.has_speeds else symbols).changed(
        times_s=grid.symbol_times_s,
        port_gram=np.eye(ports) if ports > 1 else None,
        unit=1 / scale,
        frame_grid=grid,
    )
    return ready(channel, calibration)


def _by_pair(h: Array, grid: Grid) -> tuple[Array, int]:
    """Shape (pairs of antenna and port, symbols, N), and the number of ports."""
    h = np.atleast_2d(h)
    antennas = len(grid.places_m)
    stated_ports = len(grid.port_places_m) or grid.ports
    ports = h.shape[1] if h.ndim == 4 else stated_ports
    leading_axes = [(antennas, ports), tuple(size for size in (antennas, ports) if size > 1)]
    if ports == 1:
        leading_axes.append((antennas,))
    if h.shape[:-2] not in leading_axes or len(grid.port_places_m) not in (0, ports):
        raise UsageError(
            f"h has shape {h.shape}: give ([antennas,] [ports,] symbols, subcarriers), for the grid's {antennas} "
            f"positions_m and {stated_ports} port_positions_m"
        )
    check_size("h", h.shape, antennas, ports)
    return h.reshape(-1, *h.shape[-2:]), ports


def _weights(given: Any, shape: tuple[int, ...]) -> Array:
    if given is None:
        return np.ones(shape)
    weights = numbers(given, "weights", real=True, hole=0)
    if weights.shape not in (shape, shape[1:]) or weights.min() < 0 or not weights.any():
        raise UsageError(f"weights must have shape {shape}, with values of 0 or more, not shape {weights.shape}")
    return np.broadcast_to(weights * unit_scale(weights), shape)
