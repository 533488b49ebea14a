"""Where the targets really were: a path for each, from rows of a table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array

AXES = ("range_m", "velocity_mps", "angle_deg", "elevation_deg")
_LINK_STEPS = 2.5  # a path without a name ends when it has had no row for so many of the table's steps in time
_SHAPE = np.array([1, 1, 0.3, 0.3])  # metres that a unit of each axis counts for, when rows are linked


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
            return np.array([np.interp(time_s, self.times_s, column) for column in self.values.T])
        end = 0 if time_s <= self.times_s[0] else -1
        range_m, speed, angle, elevation = self.values[end]
        velocity = complex(np.nan_to_num(speed), self.across_mps)
        place = range_m + velocity * (time_s - self.times_s[end])
        if not self.across_mps:
            return np.array([place.real, speed, angle, elevation])
        turn = np.angle(place)
        return np.array([abs(place), (velocity * np.exp(-1j * turn)).real, angle + np.degrees(turn), elevation])

    @property
    def moves(self) -> bool:
        return bool(np.nan_to_num(self.values[:, 1]).any() or np.ptp(self.values[:, 0]) or self.across_mps)


def courses_of(columns: Mapping[str, Array], start_s: float = 0.0) -> list[Course]:
    """From columns named as AXES, `time_s`, `target_id` and `across_mps`. Rows without a time hold at `start_s`."""
    count = len(columns["range_m"])
    values = np.stack([columns.get(name, np.full(count, np.nan)) for name in AXES], axis=1).astype(float)
    times = np.asarray(columns.get("time_s", np.full(count, np.nan)), float)
    across = np.nan_to_num(columns.get("across_mps", np.zeros(count)))
    timed, moments = np.isfinite(times), np.unique(times[np.isfinite(times)])
    alone = ~timed if len(moments) > 1 else np.ones(count, bool)
    found = [
        Course(np.nan_to_num(times[[row]], nan=start_s), values[[row]], across_mps=float(across[row]))
        for row in np.flatnonzero(alone)
    ]
    if alone.all():
        return found
    rows, step = np.flatnonzero(timed)[np.argsort(times[timed], kind="stable")], float(np.median(np.diff(moments)))
    names = columns["target_id"][rows] if "target_id" in columns else _linked(times[rows], values[rows], step)
    for name in np.unique(names):
        own = rows[names == name]
        half = float(np.median(np.diff(times[own])) if len(own) > 1 else step) / 2
        found.append(Course(times[own], values[own], (times[own[0]] - half, times[own[-1]] + half)))
    return found


def _linked(times: Array, values: Array, step: float) -> Array:
    """A number for each row, in order of time: that of the open path whose prediction it continues best."""
    from scipy.optimize import linear_sum_assignment

    names, last, rates = np.arange(len(times)), np.zeros(0, int), np.zeros_like(values)
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        waited = times[rows[0]] - times[last]
        last, waited = last[waited < _LINK_STEPS * step], waited[waited < _LINK_STEPS * step]
        ahead = values[last] + rates[last] * waited[:, None]
        cost = np.nansum(((values[rows, None] - ahead) * _SHAPE) ** 2, axis=2) ** 0.5
        new, old = linear_sum_assignment(cost + 1e6 * (waited > waited.min(initial=np.inf)))
        names[rows[new]] = names[last[old]]
        rates[rows, 0] = np.nan_to_num(values[rows, 1])
        rates[rows[new]] = np.nan_to_num(values[rows[new]] - values[last[old]]) / waited[old, None]
        last = np.r_[np.delete(last, old), rows]
    return names
