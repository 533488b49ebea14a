"""A recording's symbols as CSV, one row for each subcarrier of each symbol, with every digit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.disk.delimited import Table
from isacrange.errors import IsacError
from isacrange.storage.recording import Recording

COLUMNS = ["frame", "symbol", "subcarrier", "time_s", "frequency_hz", "tx_real", "tx_imag", "rx_real", "rx_imag"]
ANTENNA = "antenna_position_m"
"""A last column, for a recording of several antennas."""


def rows(recording: Recording) -> Iterator[list[Any]]:
    """The heading and the rows. Without a carrier, frequencies are offsets from the middle subcarrier."""
    header, grid, n = recording.header, recording.header.grid, recording.header.subcarriers
    antennas = [[position] for position in grid.positions_m] if header.antennas > 1 else [[]]
    yield COLUMNS + [ANTENNA] * len(antennas[0])
    for frame, start_s in enumerate(header.times_s.tolist()):
        carrier_hz = grid.carrier_hz or 0.0 if recording.carriers_hz is None else recording.carriers_hz[frame]
        frequency = (carrier_hz + (np.arange(n) - n // 2) * grid.spacing_hz).tolist()
        own, tx = header.times_of(frame), recording.stored("tx", frame)
        times = start_s + (np.arange(header.symbols) * (grid.symbol_duration_s or 0.0) if own is None else own - own[0])
        for antenna, rx in zip(antennas, recording.stored("rx", frame).reshape(-1, *tx.shape), strict=True):
            for symbol, (when, sent, received) in enumerate(zip(times.tolist(), tx.tolist(), rx.tolist(), strict=True)):
                for index, (x, y) in enumerate(zip(sent, received, strict=True)):
                    yield [frame, symbol, index, when, frequency[index], x.real, x.imag, y.real, y.imag, *antenna]


def read(path: Path, table: Table) -> tuple[dict[str, Any], Iterator[dict[str, Any]]]:
    """The attributes and frames of a table with all of COLUMNS, in any order of rows."""
    places = table.values[:, table.names.index(ANTENNA)] if ANTENNA in table.names else np.zeros(len(table.values))
    values = np.c_[table.values[:, [table.names.index(name) for name in COLUMNS]], places]
    values, axes = values[np.lexsort(values[:, [2, 1, -1, 0]].T)], [0, -1, 1, 2]
    frames, antennas, symbols, n = (len(np.unique(values[:, axis])) for axis in axes)
    if not frames * antennas * symbols * n == len(values) == len(np.unique(values[:, axes], axis=0)):
        raise IsacError(f"{path} lacks or repeats rows: give one for each frame, symbol and subcarrier")
    limits.check_shape(frames, symbols, n, antennas)
    cells = values.reshape(frames, antennas, symbols, n, -1)
    times, frequency = cells[:, 0, :, 0, 3], cells[0, 0, 0, :, 4]
    step = float(times[0, -1] - times[0, 0]) / max(symbols - 1, 1)
    uneven = abs(np.diff(times) - step).max(initial=0) > 1e-3 * step + 4e-16 * abs(times).max() and step > 0
    attrs = {
        "subcarrier_spacing_hz": float(frequency[-1] - frequency[0]) / (n - 1),
        "carrier_hz": float(frequency[n // 2]) or None,
        "symbol_duration_s": None if uneven else step or None,
        ANTENNA: np.unique(places).tolist() if antennas > 1 else None,
    }
    hops, kept = np.ptp(cells[:, 0, 0, 0, 4]) > 0, slice(None) if antennas > 1 else 0
    return attrs, (
        {"tx": frame[0, ..., 5] + 1j * frame[0, ..., 6], "rx": frame[kept, ..., 7] + 1j * frame[kept, ..., 8]}
        | {"frame_time_s": own[0]}
        | ({"symbol_time_s": own - own[0]} if uneven else {})
        | ({"frame_carrier_hz": frame[0, 0, n // 2, 4]} if hops else {})
        for frame, own in zip(cells, times, strict=True)
    )
