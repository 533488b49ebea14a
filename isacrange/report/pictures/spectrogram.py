"""The micro-Doppler spectrogram: the speeds within a moving body, against time."""

from collections.abc import Iterable, Iterator

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.estimation.readout.profiles import block_profiles
from isacrange.estimation.view import View
from isacrange.report.panels import Panel
from isacrange.report.pictures.axis import edges, levels

_WINDOW_CYCLES_PER_MPS = 2.6  # 160 ms at 2.4 GHz: a foot's speed then changes by about the resolution within it
_LONGEST_RUN = 1 << 15  # blocks
_SPEEDS, _MOST_COLUMNS = 401, 1000


def _runs(frames: Iterable[tuple[float, View]], lags: Array) -> Iterator[tuple[Array, Array, View]]:
    """Frames that follow one another without a gap, as the blocks' times and range profiles."""
    times: list[Array] = []
    parts: list[Array] = []
    for time_s, view in frames:
        filled = view.sums.p.any(axis=1)
        own = time_s + view.times_s[filled]
        steps = np.diff(own) if len(own) > 1 else np.zeros(1)
        if parts and (own[0] - times[-1][-1] > 1.25 * steps.max() or len(parts) * len(own) > _LONGEST_RUN):
            yield np.concatenate(times), np.concatenate(parts, axis=1), view
            times, parts = [], []
        times.append(own)
        parts.append(block_profiles(view.sums, lags)[:, filled].astype(np.complex64))
    if parts:
        yield np.concatenate(times), np.concatenate(parts, axis=1), view


def panel(
    title: str, frames: Iterable[tuple[float, View]], lags: Array, fastest_mps: float, window_s: float | None = None
) -> Panel:
    """What stands still is left out. Each moment shows the ranges among `lags` at which most moves."""
    runs, columns, on_air, speeds = 0, [], 0.0, None
    for times, run, view in _runs(frames, lags):
        if len(times) < 2:
            continue
        block_s, hertz = float(np.ptp(times)) / (len(times) - 1), view.hertz_per_mps
        length = int(np.clip(_WINDOW_CYCLES_PER_MPS / abs(hertz * block_s), 2, max(0.7 * len(times), 2)))
        length = int(np.clip(round(window_s / block_s), 2, len(times))) if window_s else length
        if speeds is None:
            reach = min(max(2.5 * fastest_mps + 1, 5 / abs(hertz * block_s * length)), 0.5 / abs(hertz * block_s))
            speeds = np.linspace(-reach, reach, _SPEEDS)
        for first in range(0, len(times) - length + 1, max(length // 10, 1)):
            piece, taper = run[:, first : first + length], hann(length)
            piece = piece - (taper @ piece / taper.sum())[:, None]
            energy = power(piece).sum(axis=(0, 1))
            angles = (-2 * np.pi * hertz * np.outer(speeds, times[first : first + length] - times[first])).astype("f4")
            kernel = taper.astype("f4") * (np.cos(angles) + 1j * np.sin(angles))
            columns.append(power(kernel @ piece[..., energy >= energy.max() / 30]).sum(axis=(0, 2)))
        runs, on_air = runs + 1, on_air + len(times) * block_s
    assert speeds is not None
    image = np.array([part.max(axis=0) for part in np.array_split(columns, min(len(columns), _MOST_COLUMNS))])
    labels = "time (s)" if runs == 1 else "time, without the gaps between frames (s)", "speed away (m/s)"
    return Panel(title, *labels, [], (0, on_air), edges(speeds), None, *levels(image.T, 35))


def by_frame(title: str, frames: Iterable[tuple[float, View]], times_s: Array) -> Panel:
    """For a Wi-Fi log, whose frames each have a phase of their own: one column for each, at its time."""
    count = int(min(np.ptp(times_s) / np.median(np.diff(times_s)) + 1.5, _MOST_COLUMNS)) if len(times_s) > 1 else 1
    moments, image, speeds = np.linspace(times_s[0], times_s[-1], count), np.zeros((_SPEEDS, count)), None
    for time_s, view in frames:
        if not view.has_doppler:
            continue
        sampling = view.cube.sampling
        reach = min(view.fastest_mps, abs(view.scale.mps) * sampling.speed_bins / 2)
        speeds = np.linspace(-reach, reach, _SPEEDS) if speeds is None else speeds
        sums, taper = view.cube.b.reshape(-1, *sampling.p.shape), np.cos(np.pi * np.clip(sampling.times, -0.5, 0.5))
        change = sums - sampling.p * divide(sums.sum(1, keepdims=True), sampling.in_tones)
        kernel = (taper * np.exp(-2j * np.pi * np.outer(speeds / view.scale.mps, sampling.times))).astype(np.complex64)
        column = abs(moments - time_s).argmin()
        image[:, column] = np.maximum(image[:, column], power(kernel @ change).sum((0, 2)) / sampling.weight**2)
    assert speeds is not None
    rates, shown = 2 * speeds / view.grid.range_scale, image.any(axis=0)
    level, floor = levels(image, 35)[0], levels(image[:, shown], 35)[1]
    label = f"path lengthens (m/s); 1 m/s is {-1 / view.wavelength_m:.1f} Hz"
    return Panel(title, "time (s)", label, [], edges(moments), edges(rates), None, np.maximum(level, floor), floor)
