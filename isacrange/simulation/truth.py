"""Where the targets really were: a path for each, from rows of a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array

AXES = ("range_m", "velocity_mps", "angle_deg", "elevation_deg")
_LINK_STEPS = 2.5  # a path without a name ends when it has had no row for so many of the table's steps in time
_MOST_LOGGERS = 4
_SHAPE = np.array([1, 1, 0.3, 0.3])  # metres that a unit of each axis counts for, when rows are linked


def differences(first: Array, second: Array) -> Array:
    """Between rows of AXES. Angles go the shorter way round."""
    found = first - second
    found[..., 2] -= 360 * np.rint(found[..., 2] / 360)
    return found


@dataclass(frozen=True)
class Course:
    """One target. `values` has a row of AXES for each of its times, with NaN where unknown."""

    times_s: Array
    values: Array
    span_s: tuple[float, float] = (-np.inf, np.inf)
    """When it was there."""
    across_mps: float = 0.0

    def at(self, time_s: float) -> Array:
        """Between rows the values change evenly. Beyond them, it goes on in a straight line."""
        if self.times_s[0] < time_s < self.times_s[-1]:
            after = int(np.searchsorted(self.times_s, time_s, "right"))
            (first, last) = self.values[after - 1 : after + 1]
            (start, stop) = self.times_s[after - 1 : after + 1]
            return first + differences(last, first) * (time_s - start) / (stop - start)
        end = 0 if time_s <= self.times_s[0] else -1
        range_m, speed, angle, elevation = self.values[end]
        velocity = complex(np.nan_to_num(speed), self.across_mps)
        place = range_m + velocity * (time_s - self.times_s[end])
        if not self.across_mps:
            return np.array([place.real, speed, angle, elevation])
        turn = np.angle(place)
        return np.array([abs(place), (velocity * np.exp(-1j * turn)).real, angle + np.degrees(turn), elevation])

    @cached_property
    def moves(self) -> bool:
        return bool(np.nan_to_num(self.values[:, 1]).any() or np.ptp(self.values[:, 0]) or self.across_mps)


def courses_of(columns: Mapping[str, Array], start_s: float = 0.0) -> list[Course]:
    """From columns named as AXES, `time_s`, `target_id` and `across_mps`. Rows without a time hold at `start_s`."""
    count = len(columns["range_m"])
    values = np.stack([columns.get(name, np.full(count, np.nan)) for name in AXES], axis=1).astype(float)
    times = np.asarray(columns.get("time_s", np.full(count, np.nan)), float)
    across = np.nan_to_num(columns.get("across_mps", np.zeros(count)))
    timed = np.isfinite(times)
    moments = np.unique(times[np.isfinite(times)])
    alone = ~timed if len(moments) > 1 else np.ones(count, bool)
    found = [
        Course(np.nan_to_num(times[[row]], nan=start_s), values[[row]], across_mps=float(across[row]))
        for row in np.flatnonzero(alone)
    ]
    if alone.all():
        return found
    rows = np.flatnonzero(timed)[np.argsort(times[timed], kind="stable")]
    step = float(np.median(np.diff(moments)))
    given = columns["target_id"][rows].astype(str) if "target_id" in columns else np.full(len(rows), "")
    folded = np.array([" ".join(name.casefold().split()) for name in given.tolist()], str)
    if len(set(zip(folded, times[rows], strict=True))) == len(set(zip(given, times[rows], strict=True))):
        given = folded  # "Wall" is "wall", unless both are there at once
    names = np.unique(given, return_inverse=True)[1]
    unnamed = rows[given == ""]
    if len(unnamed):
        names[given == ""] = len(rows) + _paths(times[unnamed], values[unnamed], step)
    for own in np.split(rows[np.argsort(names, kind="stable")], np.flatnonzero(np.diff(np.sort(names))) + 1):
        half = float(np.median(np.diff(times[own])) if len(own) > 1 else step) / 2
        found.append(Course(times[own], values[own], (times[own[0]] - half, times[own[-1]] + half)))
    return found


def _paths(times: Array, values: Array, step: float) -> Array:
    """As `_linked`. Loggers that take turns, one on each target, would make one path that jumps to and fro."""
    (moments, index) = np.unique(times, return_inverse=True)
    best = _linked(times, values, step)
    least = np.inf
    for loggers in range(1, min(_MOST_LOGGERS, len(moments) // 2) + 1):
        rounds = moments[::loggers]
        names = best if loggers == 1 else _linked(rounds[index // loggers], values, float(np.median(np.diff(rounds))))
        order = np.argsort(names, kind="stable")
        jumps = abs(np.diff(values[order, 0]))[np.diff(names[order]) == 0]
        if len(jumps) and jumps.mean() < least / 2:
            best = names
            least = jumps.mean()
    return best


def _linked(times: Array, values: Array, step: float) -> Array:
    """A number for each row, in order of time: that of the open path whose prediction it continues best."""
    from scipy.optimize import linear_sum_assignment

    names = np.arange(len(times))
    last = np.zeros(0, int)
    rates = np.zeros_like(values)
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        waited = times[rows[0]] - times[last]
        last = last[waited < _LINK_STEPS * step]
        waited = waited[waited < _LINK_STEPS * step]
        ahead = values[last] + rates[last] * waited[:, None]
        cost = np.nansum((differences(values[rows, None], ahead) * _SHAPE) ** 2, axis=2) ** 0.5
        new, old = linear_sum_assignment(cost + 1e6 * (waited > waited.min(initial=np.inf)))
        names[rows[new]] = names[last[old]]
        rates[rows, 0] = np.nan_to_num(values[rows, 1])
        rates[rows[new]] = np.nan_to_num(differences(values[rows[new]], values[last[old]])) / waited[old, None]
        last = np.r_[np.delete(last, old), rows]
    return names
