"""The micro-Doppler spectrogram: the speeds within a moving body, against time."""

from collections.abc import Iterable, Iterator

import numpy as np

from isacrange.arrays import Array, hann, power
from isacrange.estimation.profiles import block_profiles
from isacrange.estimation.view import View
from isacrange.report.panels import Panel
from isacrange.report.pictures.axis import edges, levels

_WINDOW_CYCLES_PER_MPS = 2.6  # 160 ms at 2.4 GHz: a foot's speed then changes by about the resolution within it
_LONGEST_RUN = 1 << 15  # blocks
_SPEEDS, _MOST_COLUMNS = 401, 1000


def _runs(frames: Iterable[tuple[float, View]], lags: Array) -> Iterator[tuple[Array, View]]:
    """Frames that follow one another without a gap, as rows of range profiles."""
    due, last = np.nan, None
    parts: list[Array] = []
    for time_s, view in frames:
        block_s = view.sums.block * (view.grid.symbol_duration_s or 0)
        if last and (abs(time_s - due) > block_s / 4 or len(parts) * len(parts[0]) > _LONGEST_RUN):
            yield np.vstack(parts), last
            parts = []
        parts.append(block_profiles(view.sums, lags))
        due, last = time_s + block_s * len(view.sums.p), view
    if last:
        yield np.vstack(parts), last


def panel(title: str, frames: Iterable[tuple[float, View]], lags: Array, fastest_mps: float) -> Panel:
    """What stands still is left out. Each moment shows the ranges among `lags` at which most moves."""
    runs, columns, on_air = 0, [], 0.0
    for run, view in _runs(frames, lags):
        turn = (view.grid.cycles_per_mps or 0) * view.sums.block
        block_s = view.sums.block * (view.grid.symbol_duration_s or 0)
        length = int(np.clip(_WINDOW_CYCLES_PER_MPS / abs(turn), 2, max(0.7 * len(run), 2)))
        reach = min(max(2.5 * fastest_mps + 1, 5 / abs(turn * length)), 0.5 / abs(turn))
        speeds = np.linspace(-reach, reach, _SPEEDS)
        kernel = hann(length) * np.exp(-2j * np.pi * turn * np.outer(speeds, np.arange(length)))
        run = run - hann(len(run)) @ run / hann(len(run)).sum()
        for first in range(0, len(run) - length + 1, max(length // 10, 1)):
            piece = run[first : first + length]
            energy = power(piece).sum(axis=0)
            columns.append(power(kernel @ piece[:, energy >= energy.max() / 30]).sum(axis=1))
        runs, on_air = runs + 1, on_air + len(run) * block_s
    image = np.array([part.max(axis=0) for part in np.array_split(columns, min(len(columns), _MOST_COLUMNS))])
    labels = "time (s)" if runs == 1 else "time, without the gaps between frames (s)", "speed away (m/s)"
    return Panel(title, *labels, [], (0, on_air), edges(speeds), None, *levels(image.T, 35))
