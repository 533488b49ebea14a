"""A recording's symbols as CSV, one row for each subcarrier of each symbol, with every digit."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.disk.delimited import Table
from isacrange.errors import IsacError
from isacrange.waveform.numerology import Grid

COLUMNS = ["frame", "symbol", "subcarrier", "time_s", "frequency_hz", "tx_real", "tx_imag", "rx_real", "rx_imag"]


def rows(frames: Iterable[tuple[float, Array, Array]], grid: Grid, carriers_hz: Array | None) -> Iterator[list[float]]:
    """From each frame's time, tx and rx. Without a carrier, frequencies are offsets from the middle subcarrier."""
    for frame, (time_s, tx, rx) in enumerate(frames):
        n = rx.shape[1]
        carrier_hz = grid.carrier_hz or 0.0 if carriers_hz is None else carriers_hz[frame]
        frequency = (carrier_hz + (np.arange(n) - n // 2) * grid.spacing_hz).tolist()
        for symbol, (sent, received) in enumerate(zip(tx.tolist(), rx.tolist(), strict=True)):
            when = time_s + symbol * (grid.symbol_duration_s or 0.0)
            for index, (x, y) in enumerate(zip(sent, received, strict=True)):
                yield [frame, symbol, index, when, frequency[index], x.real, x.imag, y.real, y.imag]


def read(path: Path, table: Table) -> tuple[dict[str, Any], Iterator[dict[str, Any]]]:
    """The attributes and frames of a table with all of COLUMNS, in any order of rows."""
    values = table.values[:, [table.names.index(name) for name in COLUMNS]]
    values = values[np.lexsort(values[:, 2::-1].T)]
    frames, symbols, n = (len(np.unique(values[:, axis])) for axis in range(3))
    if not frames * symbols * n == len(values) == len(np.unique(values[:, :3], axis=0)):
        raise IsacError(f"{path} lacks or repeats rows: give one for each frame, symbol and subcarrier")
    limits.check_shape(frames, symbols, n)
    cells = values.reshape(frames, symbols, n, -1)
    times, frequency = cells[:, :, 0, 3], cells[0, 0, :, 4]
    attrs = {
        "subcarrier_spacing_hz": float(frequency[-1] - frequency[0]) / (n - 1),
        "carrier_hz": float(frequency[n // 2]) or None,
        "symbol_duration_s": float(times[0, -1] - times[0, 0]) / max(symbols - 1, 1) or None,
    }
    hops = np.ptp(cells[:, 0, 0, 4]) > 0
    return attrs, (
        {"tx": frame[..., 5] + 1j * frame[..., 6], "rx": frame[..., 7] + 1j * frame[..., 8], "frame_time_s": start}
        | ({"frame_carrier_hz": frame[0, n // 2, 4]} if hops else {})
        for frame, start in zip(cells, times[:, 0], strict=True)
    )
