"""Results: ranges and speeds against time, or the targets of one result."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.result import Result
from isacrange.report.panels import Panel, Series


def panels(title: str, results: Sequence[Result]) -> list[Panel]:
    """A line for each track, or dots for plain detections. Speeds get a panel if there are any."""
    paths: dict[int, list[tuple[float, float, float | None, bool]]] = {}
    for result in results:
        for each in result.targets:
            point = (result.time_s or 0.0, each.range_m, each.velocity_mps, getattr(each, "detected", True))
            paths.setdefault(getattr(each, "track_id", 0), []).append(point)
    tables = {number: np.array(points, float).T for number, points in sorted(paths.items())}
    every = np.hstack([np.zeros((4, 0)), *tables.values()])
    found = []
    for row, label in ((1, "range (m)"), (2, "speed away (m/s)")):
        series = [
            Series(table[0, known], table[row, known], *((f"track {number}", "marked") if number else ("", "dots")))
            for number, table in tables.items()
            if (known := np.isfinite(table[row])).any()
        ]
        guessed = (every[3] == 0) & np.isfinite(every[row])
        if guessed.any():
            series.append(Series(every[0, guessed], every[row, guessed], "predicted", "crosses", colour=7))
        found += [Panel(title, "time (s)", label, series)] * bool(series)
    return found


def targets_panel(title: str, result: Result) -> Panel:
    ranges, snrs = np.array([(target.range_m, target.snr_db) for target in result.targets]).reshape(-1, 2).T
    series = Series(ranges, snrs, "", "dots", texts=tuple(f"{each:.5g} m" for each in ranges))
    return Panel(title, "range (m)", "SNR (dB)", [series], result.roi_m, (snrs.min() - 5, snrs.max() + 5))
