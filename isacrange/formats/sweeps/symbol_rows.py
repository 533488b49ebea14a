"""A recording's symbols as CSV, one row for each subcarrier of each symbol, with every digit."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.errors import IsacError
from isacrange.core.grid import Grid
from isacrange.core.places import as_stored
from isacrange.storage.recording import Recording
from isacrange.storage.table import Table

COLUMNS = ["frame", "symbol", "subcarrier", "time_s", "frequency_hz", "tx_real", "tx_imag", "rx_real", "rx_imag"]
ANTENNA = "antenna_position_m"
"""A last column, for a recording of several antennas."""
PAIR = [ANTENNA, "antenna_height_m", "antenna", "port", "port_position_m", "port_height_m"]
"""The last columns where one does not tell the antennas and ports apart. Ports without a place lack the last two."""


def pairs(grid: Grid) -> tuple[list[str], list[list[Any]]]:
    """The columns that tell the pairs of antenna and port apart, and their values for each pair."""
    if grid.ports == 1 and not grid.port_places_m and not grid.heights_m and len(set(grid.places_m)) == grid.channels:
        return ([ANTENNA], [[each] for each in grid.across_m]) if grid.channels > 1 else ([], [[]])
    ports = list(enumerate(grid.port_places_m or [()] * grid.ports))
    values = [[*place, antenna, port, *own] for antenna, place in enumerate(grid.places_m) for port, own in ports]
    return PAIR[: len(values[0])], values


def rows(recording: Recording) -> Iterator[list[Any]]:
    """The heading and the rows. Without a carrier, frequencies are offsets from the middle subcarrier."""
    header, grid, n = recording.header, recording.header.grid, recording.header.subcarriers
    names, labels = pairs(grid)
    yield COLUMNS + names
    for frame, start_s in enumerate(header.times_s.tolist()):
        carrier_hz = grid.carrier_hz or 0.0 if recording.carriers_hz is None else recording.carriers_hz[frame]
        frequency = (carrier_hz + (np.arange(n) - n // 2) * grid.spacing_hz).tolist()
        own = header.times_of(frame)
        both = product(*(recording.stored(name, frame).reshape(-1, header.symbols, n) for name in ("rx", "tx")))
        times = start_s + (np.arange(header.symbols) * (grid.symbol_duration_s or 0.0) if own is None else own - own[0])
        for antenna, (rx, tx) in zip(labels, both, strict=True):
            for symbol, (when, sent, received) in enumerate(zip(times.tolist(), tx.tolist(), rx.tolist(), strict=True)):
                for index, (x, y) in enumerate(zip(sent, received, strict=True)):
                    yield [frame, symbol, index, when, frequency[index], x.real, x.imag, y.real, y.imag, *antenna]


def read(path: Path, table: Table) -> tuple[dict[str, Any], Iterator[dict[str, Any]]]:
    """The attributes and frames of a table with all of COLUMNS, in any order of rows."""
    places = table.values[:, table.names.index(ANTENNA)] if ANTENNA in table.names else np.zeros(len(table.values))
    ports, attrs = 1, {ANTENNA: np.unique(places).tolist() if np.ptp(places) else None}
    if set(PAIR[:4]) <= set(table.names):
        labels = table.values[:, [table.names.index(name) for name in PAIR if name in table.names]]
        (_, first), (_, first_port) = (np.unique(labels[:, column], return_index=True) for column in (2, 3))
        ports, places = len(first_port), np.unique(labels[:, 2:4], axis=0, return_inverse=True)[1].ravel()
        own = (labels[first, :2], labels[first_port, 4:6] if labels.shape[1] == len(PAIR) else labels[:0])
        attrs = dict(
            zip((ANTENNA, PAIR[4]), (as_stored(tuple(map(tuple, each.tolist()))) for each in own), strict=True)
        )
    values = np.c_[table.values[:, [table.names.index(name) for name in COLUMNS]], places]
    values, axes = values[np.lexsort(values[:, [2, 1, -1, 0]].T)], [0, -1, 1, 2]
    frames, antennas, symbols, n = (len(np.unique(values[:, axis])) for axis in axes)
    if (
        not frames * antennas * symbols * n == len(values) == len(np.unique(values[:, axes], axis=0))
        or antennas % ports
    ):
        raise IsacError(f"{path} lacks or repeats rows: give one for each frame, symbol and subcarrier")
    limits.check_shape(frames, symbols, n, antennas // ports, ports)
    cells = values.reshape(frames, antennas, symbols, n, -1)
    times, frequency = cells[:, 0, :, 0, 3], cells[0, 0, 0, :, 4]
    step = float(times[0, -1] - times[0, 0]) / max(symbols - 1, 1)
    uneven = abs(np.diff(times) - step).max(initial=0) > 1e-3 * step + 4e-16 * abs(times).max() and step > 0
    stated = {
        "ports": ports if ports > 1 else None,
        "subcarrier_spacing_hz": float(frequency[-1] - frequency[0]) / (n - 1),
        "carrier_hz": float(frequency[n // 2]) or None,
        "symbol_duration_s": None if uneven else step or None,
    }
    hops, kept = np.ptp(cells[:, 0, 0, 0, 4]) > 0, slice(None, None, ports) if antennas > ports else 0
    sent = slice(ports) if ports > 1 else 0
    return attrs | stated, (
        {"tx": frame[sent, ..., 5] + 1j * frame[sent, ..., 6], "rx": frame[kept, ..., 7] + 1j * frame[kept, ..., 8]}
        | {"frame_time_s": own[0]}
        | ({"symbol_time_s": own - own[0]} if uneven else {})
        | ({"frame_carrier_hz": frame[0, 0, n // 2, 4]} if hops else {})
        for frame, own in zip(cells, times, strict=True)
    )
