"""One target for each echo that was followed through the frames, as it was at the mean of its times."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.core.grid import GridSpec
from isacrange.core.target import Target
from isacrange.tracking.kalman import STATE_AZIMUTH, STATE_ELEVATION, STATE_RANGE, STATE_SPEED, Track
from isacrange.tracking.sightings import Sighting
from isacrange.tracking.tracker import TrackManager

FEW_FRAMES = 3
"""Among so few, one sighting makes a target. Among more, it takes two."""
_AXES = {
    STATE_RANGE: ("range_m", "range_std_m"),
    STATE_SPEED: ("velocity_mps", "velocity_std_mps"),
    STATE_AZIMUTH: ("angle_deg", "angle_std_deg"),
    STATE_ELEVATION: ("elevation_deg", "elevation_std_deg"),
}
_BENDS = 9.0  # variances that a further power of time must explain
_HIGHEST_POWER = 4


def followed(frames: Sequence[Sighting], grid: GridSpec, bin_m: float) -> list[Target]:
    tracker, few = TrackManager(bin_m, patience=20), len(frames) <= FEW_FRAMES
    seen: dict[Track, list[Target]] = {}
    for frame in frames:
        if frame.sure or frame.gathered or tracker.tracks:
            tracker.step(frame.time_s, frame.sure + frame.gathered, confirmed=frame.gathered + frame.sure * few)
        for track in tracker.tracks:
            if not track.missed:
                seen.setdefault(track, []).append(replace(track.latest, time_s=frame.time_s))
    by_number: dict[int, tuple[list[Target], Track]] = {}
    for track, targets in seen.items():  # tracks that were merged share a number
        if track.number:
            by_number[track.number] = by_number.get(track.number, ([], track))[0] + targets, track
    found: list[tuple[Target, set[float]]] = []
    for targets, track in sorted(by_number.values(), key=lambda each: -len(each[0])):
        if few or len(targets) > 1:
            _add(found, _at_mean_time(targets, track, grid), {each.time_s or 0.0 for each in targets}, frames, bin_m)
    return [target for target, _ in found]


def _add(
    found: list[tuple[Target, set[float]]], new: Target, times: set[float], frames: Sequence[Sighting], bin_m: float
) -> None:
    """Two tracks that take turns at one range are one target, which the frames put at different aliases."""
    interval = (frames[-1].time_s - frames[0].time_s) / max(len(frames) - 1, 1)
    for index, (old, own) in enumerate(found):
        apart_s = max(min(own) - max(times), min(times) - max(own))
        if abs(old.range_m - new.range_m) < bin_m / 4 and not own & times and apart_s < 1.5 * interval:
            for name, deviation in (_AXES[row] for row in (STATE_SPEED, STATE_AZIMUTH, STATE_ELEVATION)):
                gap = abs((getattr(old, name) or 0) - (getattr(new, name) or 0))
                if gap > 3 * math.hypot(getattr(old, deviation) or np.inf, getattr(new, deviation) or 0):
                    old = replace(old, ambiguous=True, **{deviation: gap})  # type: ignore[arg-type]
            found[index] = old, own | times
            return
    found.append((new, times))


def _at_mean_time(targets: list[Target], track: Track, grid: GridSpec) -> Target:
    times, last = np.array([each.time_s for each in targets], float), targets[-1]
    found = {
        "time_s": float(times.mean()),
        "snr_db": float(decibels(np.mean([10 ** (each.snr_db / 10) for each in targets]))),
    }
    for row, names in _AXES.items():
        values, deviations = (np.array([getattr(each, name) for each in targets], float) for name in names)
        if (known := np.isfinite(values)).any():
            value, variance = _smoothed(times[known] - times.mean(), values[known], deviations[known])
            # A stride lasts many frames, and averages out slowly. An alias and a calibration's error never do.
            variance += track.glint[row] / len(targets)
            if row == STATE_RANGE:
                variance += _lasting(times[known], values[known], deviations[known])
            least = (
                math.degrees(grid.sine_std) / max(math.cos(math.radians(value)), 0.1) if row >= STATE_AZIMUTH else 0.0
            )
            least = max(least, np.median(deviations[known]) if any(each.ambiguous for each in targets) else 0.0)
            found |= dict(zip(names, (value, max(math.sqrt(variance), float(least))), strict=True))
    extent_m = float(np.mean([each.extent_m or 0.0 for each in targets])) or None
    reflection = sum(bool(each.reflection) for each in targets) > len(targets) / 2 or None
    last = replace(last, extent_m=extent_m, reflection=reflection)
    return replace(last, **found).at(found["range_m"])  # type: ignore[arg-type]


def _lasting(times: Array, values: Array, deviations: Array) -> float:
    """Where the values scatter by far less than their error bars, the rest of those is the same in every frame."""
    if (freedom := len(times) - 2) < 2:
        return 0.0
    from scipy.special import gammaincinv

    scatter = np.sum((values - np.polynomial.Polynomial.fit(times, values, 1)(times)) ** 2)
    most = scatter / (2 * gammaincinv(freedom / 2, 0.01))
    return max(float(np.median(deviations) ** 2 - most), 0.0)


def _smoothed(times: Array, values: Array, deviations: Array) -> tuple[float, float]:
    """The value at time 0 and its variance, from the polynomial of least degree that the values ask for.

    A target that crosses the view has a range that bends with time, so its mean is not its range at the mean time.
    Where the values scatter by more than their error bars, the variance grows by that ratio.
    """
    deviations = np.maximum(deviations, np.median(deviations))  # a frame that claims more is not believed
    rows = np.vander(times / (abs(times).max() or 1), _HIGHEST_POWER + 1, increasing=True) / deviations[:, None]
    fits = []
    for terms in range(1, min(_HIGHEST_POWER + 1, max(len(times) - 1, min(len(times), 2))) + 1):
        inverse = np.linalg.pinv(rows[:, :terms])
        misfit = float(np.sum((values / deviations - rows[:, :terms] @ inverse @ (values / deviations)) ** 2))
        scatter = max(misfit / max(len(times) - terms, 1), 1)
        fits.append((misfit, scatter, float(inverse[0] @ (values / deviations)), float(inverse[0] @ inverse[0])))
    best = min(range(len(fits)), key=lambda index: fits[index][0] / fits[-1][1] + _BENDS * index)
    return fits[best][2], fits[best][3] * fits[best][1]
