"""One target for each echo that was followed through the frames, as it was at the mean of its times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.core.grid import Grid
from isacrange.core.target import Target
from isacrange.tracking.kalman import MEASURED, STATE_AZIMUTH, STATE_ELEVATION, STATE_RANGE, STATE_SPEED, Track
from isacrange.tracking.sightings import Sighting
from isacrange.tracking.tracker import Tracker

FEW_FRAMES = 3
"""Among so few, one sighting makes a target. Among more, it takes two."""
_PATIENCE = 20
_BENDS = 9.0  # variances that a further power of time must explain
_HIGHEST_POWER = 4


@dataclass
class _History:
    track: Track
    hits: list[Target] = field(default_factory=list)
    """Each with its frame's time."""


@dataclass
class _Mover:
    target: Target
    times_s: set[float]
    """Those of the frames in which it was seen."""


class _Polynomial(NamedTuple):
    misfit: float
    scatter: float
    """The misfit for each degree of freedom, and at least 1."""
    value: float
    variance: float


def followed(frames: Sequence[Sighting], grid: Grid, bin_m: float) -> list[Target]:
    few = len(frames) <= FEW_FRAMES
    histories = _histories(frames, bin_m, few=few)
    interval_s = (frames[-1].time_s - frames[0].time_s) / max(len(frames) - 1, 1)
    movers: list[_Mover] = []
    for history in sorted(histories, key=lambda history: -len(history.hits)):
        if len(history.hits) == 1 and not few:
            continue
        new = _Mover(_at_mean_time(history, grid), {hit.time_s or 0.0 for hit in history.hits})
        same = next((mover for mover in movers if _take_turns(mover, new, interval_s, bin_m)), None)
        if same is None:
            movers.append(new)
        else:
            same.target = _with_alias(same.target, new.target)
            same.times_s |= new.times_s
    return [mover.target for mover in movers]


def _histories(frames: Sequence[Sighting], bin_m: float, *, few: bool) -> list[_History]:
    """Those of the tracks that were confirmed."""
    tracker = Tracker(bin_m, patience=_PATIENCE)
    hits: dict[Track, list[Target]] = {}
    for frame in frames:
        if frame.sure or frame.gathered or tracker.tracks:
            confirmed = frame.gathered + frame.sure if few else frame.gathered
            tracker.advance(frame.time_s, frame.sure + frame.gathered, confirmed)
        for track in tracker.tracks:
            if not track.missed:
                hits.setdefault(track, []).append(replace(track.latest, time_s=frame.time_s))
    by_number: dict[int, _History] = {}
    for track, targets in hits.items():  # tracks that were merged share a number
        if track.number:
            history = by_number.setdefault(track.number, _History(track))
            history.track = track
            history.hits += targets
    return list(by_number.values())


def _take_turns(first: _Mover, second: _Mover, interval_s: float, bin_m: float) -> bool:
    """Two tracks that take turns at one range are one target, which the frames put at different aliases."""
    if abs(first.target.range_m - second.target.range_m) >= bin_m / 4 or first.times_s & second.times_s:
        return False
    gap_s = max(min(first.times_s) - max(second.times_s), min(second.times_s) - max(first.times_s))
    return gap_s < 1.5 * interval_s


def _with_alias(target: Target, alias: Target) -> Target:
    """With error bars that reach to the alias."""
    for axis in (STATE_SPEED, STATE_AZIMUTH, STATE_ELEVATION):
        value_name, deviation_name = MEASURED[axis]
        gap = abs((getattr(target, value_name) or 0) - (getattr(alias, value_name) or 0))
        deviation = math.hypot(getattr(target, deviation_name) or np.inf, getattr(alias, deviation_name) or 0)
        if gap > 3 * deviation:
            target = replace(target, ambiguous=True, **{deviation_name: gap})  # type: ignore[arg-type]
    return target


def _at_mean_time(history: _History, grid: Grid) -> Target:
    hits = history.hits
    times_s = np.array([hit.time_s for hit in hits], float)
    reflections = sum(bool(hit.reflection) for hit in hits)
    fields: dict[str, Any] = {
        "time_s": float(times_s.mean()),
        "snr_db": float(decibels(np.mean([10 ** (hit.snr_db / 10) for hit in hits]))),
        "extent_m": float(np.mean([hit.extent_m or 0.0 for hit in hits])) or None,
        "reflection": reflections > len(hits) / 2 or None,
    }
    for axis, (value_name, deviation_name) in MEASURED.items():
        values = np.array([getattr(hit, value_name) for hit in hits], float)
        deviations = np.array([getattr(hit, deviation_name) for hit in hits], float)
        known = np.isfinite(values)
        if not known.any():
            continue
        value, variance = _smoothed(times_s[known] - times_s.mean(), values[known], deviations[known])
        variance += history.track.glint[axis] / len(hits)  # a stride lasts many frames, and averages out slowly
        if axis == STATE_RANGE:
            variance += _lasting(times_s[known], values[known], deviations[known])
        # A calibration's error and an alias never average out.
        deviation = math.sqrt(variance)
        if axis in (STATE_AZIMUTH, STATE_ELEVATION):
            deviation = max(deviation, math.degrees(grid.sine_std) / max(math.cos(math.radians(value)), 0.1))
        if any(hit.ambiguous for hit in hits):
            deviation = max(deviation, float(np.median(deviations[known])))
        fields[value_name] = value
        fields[deviation_name] = deviation
    return replace(hits[-1], **fields).at(fields["range_m"])


def _lasting(times_s: Array, values: Array, deviations: Array) -> float:
    """Where the values scatter by far less than their error bars, the rest of those is the same in every frame."""
    freedom = len(times_s) - 2
    if freedom < 2:
        return 0.0
    from scipy.special import gammaincinv

    line = np.polynomial.Polynomial.fit(times_s, values, 1)
    scatter = np.sum((values - line(times_s)) ** 2)
    largest_variance = scatter / (2 * gammaincinv(freedom / 2, 0.01))
    return max(float(np.median(deviations) ** 2 - largest_variance), 0.0)


def _smoothed(times_s: Array, values: Array, deviations: Array) -> tuple[float, float]:
    """The value at time 0 and its variance, from the polynomial of least degree that the values ask for.

    A target that crosses the view has a range that bends with time, so its mean is not its range at the mean time.
    Where the values scatter by more than their error bars, the variance grows by that ratio.
    """
    deviations = np.maximum(deviations, np.median(deviations))  # a frame that claims more is not believed
    scaled_times = times_s / (abs(times_s).max() or 1)
    design = np.vander(scaled_times, _HIGHEST_POWER + 1, increasing=True) / deviations[:, None]
    weighted = values / deviations
    count = len(values)
    most_terms = min(_HIGHEST_POWER + 1, max(count - 1, min(count, 2)))
    fits = []
    for terms in range(1, most_terms + 1):
        inverse = np.linalg.pinv(design[:, :terms])
        misfit = float(np.sum((weighted - design[:, :terms] @ inverse @ weighted) ** 2))
        scatter = max(misfit / max(count - terms, 1), 1)
        fits.append(_Polynomial(misfit, scatter, float(inverse[0] @ weighted), float(inverse[0] @ inverse[0])))
    costs = [fit.misfit / fits[-1].scatter + _BENDS * degree for degree, fit in enumerate(fits)]
    best = fits[int(np.argmin(costs))]
    return best.value, best.variance * best.scatter
