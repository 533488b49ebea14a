"""The micro-Doppler spectrogram: the speeds within a moving body, against time."""

from collections.abc import Iterable, Iterator

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.core.image import Image
from isacrange.estimation import View, block_profiles

_WINDOW_CYCLES_PER_MPS = 2.6  # 160 ms at 2.4 GHz: a foot's speed then changes by about the resolution within it
_LONGEST_RUN = 1 << 15  # blocks
_SPEEDS = 401
_MOST_COLUMNS = 1000


def spectrogram(
    views: Iterable[View], lags: Array, fastest_mps: float, window_s: float | None = None
) -> tuple[Image, bool]:
    """Against the time on the air, and whether gaps between frames were left out of that.

    What stands still is left out. Each moment shows the ranges among `lags` at which most moves.
    """
    columns = []
    runs = 0
    on_air_s = 0.0
    speeds_mps = None
    for times_s, profiles, hertz_per_mps in _runs(views, lags):
        if len(times_s) < 2:
            continue
        block_s = float(np.ptp(times_s)) / (len(times_s) - 1)
        turns_per_mps = abs(hertz_per_mps * block_s)  # from one block to the next
        if window_s:
            length = int(np.clip(round(window_s / block_s), 2, len(times_s)))
        else:
            length = int(np.clip(_WINDOW_CYCLES_PER_MPS / turns_per_mps, 2, max(0.7 * len(times_s), 2)))
        if speeds_mps is None:
            reach_mps = min(max(2.5 * fastest_mps + 1, 5 / (turns_per_mps * length)), 0.5 / turns_per_mps)
            speeds_mps = np.linspace(-reach_mps, reach_mps, _SPEEDS)
        for first in range(0, len(times_s) - length + 1, max(length // 10, 1)):
            window = slice(first, first + length)
            angles = -2 * np.pi * hertz_per_mps * np.outer(speeds_mps, times_s[window] - times_s[first])
            columns.append(_column(profiles[:, window], angles.astype(np.float32)))
        runs += 1
        on_air_s += len(times_s) * block_s
    assert speeds_mps is not None
    shown = np.array([group.max(axis=0) for group in np.array_split(columns, min(len(columns), _MOST_COLUMNS))])
    middles_s = on_air_s * (np.arange(len(shown)) + 0.5) / len(shown)
    return Image(shown.T, middles_s, speeds_mps), runs > 1


def _runs(views: Iterable[View], lags: Array) -> Iterator[tuple[Array, Array, float]]:
    """Frames that follow one another without a gap: the blocks' times and range profiles, and the Hz of 1 m/s."""
    times_s: list[Array] = []
    profiles: list[Array] = []
    for view in views:
        filled = view.channel.p.any(axis=1)
        blocks_s = view.channel.time_s + view.times_s[filled]
        longest_step_s = np.diff(blocks_s).max(initial=0)
        has_gap = bool(times_s) and blocks_s[0] - times_s[-1][-1] > 1.25 * longest_step_s
        if has_gap or len(profiles) * len(blocks_s) > _LONGEST_RUN:
            yield np.concatenate(times_s), np.concatenate(profiles, axis=1), view.hertz_per_mps
            times_s = []
            profiles = []
        times_s.append(blocks_s)
        profiles.append(block_profiles(view.channel, lags)[:, filled].astype(np.complex64))
    if profiles:
        yield np.concatenate(times_s), np.concatenate(profiles, axis=1), view.hertz_per_mps


def _column(profiles: Array, angles: Array) -> Array:
    """The power at each speed, from one window's profiles and the angle of each speed in each of its blocks."""
    taper = hann(profiles.shape[1])
    moving = profiles - (taper @ profiles / taper.sum())[:, None]
    energy = power(moving).sum(axis=(0, 1))
    kernel = taper.astype(np.float32) * (np.cos(angles) + 1j * np.sin(angles))
    return power(kernel @ moving[..., energy >= energy.max() / 30]).sum(axis=(0, 2))


def spectrogram_by_frame(views: Iterable[View], times_s: Array) -> Image:
    """For a Wi-Fi log, whose frames each have a phase of their own: the path's rate, with a column for each frame."""
    count = 1
    if len(times_s) > 1:
        count = int(min(np.ptp(times_s) / np.median(np.diff(times_s)) + 1.5, _MOST_COLUMNS))
    moments_s = np.linspace(times_s[0], times_s[-1], count)
    image = np.zeros((_SPEEDS, count))
    speeds_mps = None
    for view in views:
        if not view.has_doppler:
            continue
        sampling = view.cube.sampling
        if speeds_mps is None:
            reach_mps = min(view.fastest_mps, abs(view.scale.mps) * sampling.speed_bins / 2)
            speeds_mps = np.linspace(-reach_mps, reach_mps, _SPEEDS)
        b = view.cube.b.reshape(-1, *sampling.p.shape)
        moving = b - sampling.p * divide(b.sum(1, keepdims=True), sampling.in_tones)
        taper = np.cos(np.pi * np.clip(sampling.times, -0.5, 0.5))
        kernel = taper * np.exp(-2j * np.pi * np.outer(speeds_mps / view.scale.mps, sampling.times))
        spectrum = power(kernel.astype(np.complex64) @ moving).sum((0, 2)) / sampling.weight**2
        column = abs(moments_s - view.channel.time_s).argmin()
        image[:, column] = np.maximum(image[:, column], spectrum)
    assert speeds_mps is not None
    return Image(image, moments_s, 2 * speeds_mps / view.grid.range_scale)
