"""A calibration's magnitude and phase."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.grid import Grid
from isacrange.report.panels import Panel, Series


def panels(title: str, responses: Array, grid: Grid) -> list[Panel]:
    """One curve for each row, which is a hop or a receiver."""
    responses = responses.reshape(-1, responses.shape[-1])
    used = np.flatnonzero(responses.all(axis=0))
    megahertz = (used - responses.shape[1] // 2) * grid.spacing_hz / 1e6
    parts = {
        "magnitude (dB)": 20 * np.log10(abs(responses[:, used])),
        "phase (degrees)": np.angle(responses[:, used], deg=True),
    }
    return [
        Panel(title, "offset from the carrier (MHz)", label, [Series(megahertz, row) for row in rows])
        for label, rows in parts.items()
    ]
