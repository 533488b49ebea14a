"""Packets that were found in IQ samples, joined into frames as a card's are."""

from typing import Any

import numpy as np

from isacrange.core.arrays import divide, power
from isacrange.core.errors import UsageError
from isacrange.formats.base import Imported, Request, Rows
from isacrange.formats.wifi import intervals
from isacrange.settings import options as o
from isacrange.storage.hdf5 import POSITIONS
from isacrange.waveform import outliers


def joined(request: Request, attrs: dict[str, Any], rows: Rows) -> Imported:
    """Each packet becomes one symbol, which is its channel. One that does not match the others is left out."""
    path, cpi_s = request.path, o.CPI.read(request[o.CPI], o.CPI.flag)
    if not (attrs.get("carrier_hz") or request.given.get("carrier_hz")):
        raise UsageError(f"{path} does not give its carrier, which speeds need: add --carrier, such as 5.32GHz")
    packets, levels, tx = [], [], np.zeros(0)
    for row in rows:
        tx = tx if row["tx"] is None else row["tx"]
        channel = divide((row["rx"] * tx.conj()).sum(-2), power(tx).sum(0))
        packets.append((1e6 * row["frame_time_s"], np.atleast_2d(channel)))
        levels.append(outliers.levels(tx, row["rx"]))
    tones, odd = np.flatnonzero(tx.any(axis=0)), outliers.outliers(np.array(levels))
    packets = [(clock_us, values[:, tones]) for (clock_us, values), bad in zip(packets, odd, strict=True) if not bad]
    found = intervals.survey(path, packets, cpi_s, request.progress)
    kept = {
        name: attrs.get(name)
        for name in (
            "carrier_hz",
            "subcarrier_spacing_hz",
            "sweep",
            "antennas_calibrated",
            "positions_nominal",
            POSITIONS,
        )
    }
    frames = intervals.frames(path, packets, cpi_s, tones, tx.shape[-1], found, lambda _: None)
    return kept | {"reference": "first_path", "bistatic": True, "cpi_s": cpi_s, "sign_settled": True}, frames
