"""Scoring reports against the truth: pairs, errors and, for tracks, GOSPA and switches of identity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.target import Target
from isacrange.simulation.truth import AXES, Course, differences

_DEVIATIONS = ("range_std_m", "velocity_std_mps", "angle_std_deg", "elevation_std_deg")
_TIE_BREAKS = np.array([np.nan, 10.0, 30.0, 30.0])  # what counts like a whole gate in range, on an axis that has none


@dataclass(frozen=True)
class Score:
    """How a file's results compare with the truth. A figure is None where the two have nothing to compare."""

    file: str
    results: int
    targets: int
    """The true ones, counted once for each result."""
    detected: int
    false_reports: int
    detection_rate: float | None
    false_per_result: float
    range_rmse_m: float | None
    velocity_rmse_mps: float | None
    angle_rmse_deg: float | None
    elevation_rmse_deg: float | None
    within_two_sigma: float | None
    """The share of all those errors that lie within two stated deviations; 0.95 if the error bars are true."""
    gate_m: float
    gospa_m: float | None = None
    """For tracks: the mean over the results, with p = 2, α = 2 and the gate for c (Rahmathullah and others, 2017)."""
    identity_switches: int | None = None
    """For tracks: how often a target was given another track than its last."""


def pairs(errors: Array, gates: Array, last: Array | bool = False) -> tuple[Array, Array]:
    """For errors of shape (reports, targets, AXES): as many pairs as the gates allow, and of those the nearest.

    The reports that come `last` are paired only with targets that no other report can have.
    """
    from scipy.optimize import linear_sum_assignment

    outside = (abs(errors) > gates).sum(axis=2) > 0
    cost = np.nansum(np.minimum((errors / np.where(np.isinf(gates), _TIE_BREAKS, gates)) ** 2, 4), axis=2)
    cost += 1e3 * np.reshape(last, (-1, 1))
    report, target = linear_sum_assignment(np.where(outside, 1e6, cost))
    kept = ~outside[report, target]
    return report[kept], target[kept]


def gospa(reports: Array, targets: Array, cut_off: float) -> float:
    """For rows of AXES. Distances are in space, as far as both sides have angles."""
    from scipy.optimize import linear_sum_assignment

    known = np.isfinite(np.r_[reports, targets]).all(axis=0)
    ours, theirs = (_positions(np.where(known, each, 0)) for each in (reports, targets))
    squares = np.minimum(((ours[:, None] - theirs) ** 2).sum(2), cut_off**2)
    return math.sqrt(squares[linear_sum_assignment(squares)].sum() + abs(len(ours) - len(theirs)) * cut_off**2 / 2)


def _positions(rows: Array) -> Array:
    azimuth, elevation = np.radians(rows[:, 2:]).T
    flat = np.cos(elevation)
    return rows[:, :1] * np.c_[np.sin(azimuth) * flat, np.cos(azimuth) * flat, np.sin(elevation)]


def _rows(reports: Sequence[Target], names: Sequence[str]) -> Array:
    return np.array([[getattr(each, name) for name in names] for each in reports], float).reshape(-1, len(names))


@dataclass
class Tally:
    """Takes result after result. `gates` has a value for each of AXES, which is infinite for none."""

    gates: Array
    tracks: bool = False
    results: int = 0
    targets: int = 0
    false_reports: int = 0
    _switches: int = 0
    _errors: list[Array] = field(default_factory=list)
    _deviations: list[Array] = field(default_factory=list)
    _gospa: float = 0.0
    _last: dict[int, int] = field(default_factory=dict)

    def add(
        self, reports: Sequence[Target], truth: Sequence[Course], time_s: float, wanted: Array | None = None
    ) -> Array:
        """Returns which targets were found. One that is not `wanted` is no miss, and a report of it is not false.

        Nor is a report that is marked as a reflection.
        """
        wanted = np.ones(len(truth), bool) if wanted is None else wanted
        now = np.array([each.at(time_s) for each in truth]).reshape(-1, len(AXES))
        found = _rows(reports, AXES)
        errors = differences(found[:, None], now)
        for row, report in enumerate(reports):
            if report.time_s is not None and len(truth):
                errors[row] = differences(found[row], np.array([each.at(report.time_s) for each in truth]))
        is_reflection = np.array([bool(each.reflection) for each in reports], bool)
        ours, theirs = pairs(errors, self.gates, is_reflection)
        counted = wanted[theirs]
        unpaired = ~np.isin(np.arange(len(reports)), ours)
        spare = np.r_[ours[~counted], np.flatnonzero(unpaired & is_reflection)]
        self.results = self.results + 1
        self.targets = self.targets + int(wanted.sum())
        self.false_reports += int(np.count_nonzero(unpaired & ~is_reflection))
        ours = ours[counted]
        theirs = theirs[counted]
        self._errors.append(errors[ours, theirs])
        self._deviations.append(_rows(reports, _DEVIATIONS)[ours])
        if self.tracks:
            self._gospa += gospa(np.delete(found, spare, axis=0), now[wanted], self.gates[0])
            for report, target in zip(ours, theirs, strict=True):
                number = getattr(reports[report], "track_id", 0)
                key = id(truth[target])
                self._switches += self._last.get(key, number) != number
                self._last[key] = number
        return np.isin(np.arange(len(truth)), theirs)

    def score(self, file: str = "") -> Score:
        errors = np.concatenate(self._errors)
        deviations = np.concatenate(self._deviations)
        squares = (_mean(column[np.isfinite(column)] ** 2) for column in errors.T)
        in_range, in_speed, in_angle, in_elevation = (each and math.sqrt(each) for each in squares)
        stated = np.isfinite(errors) & (deviations > 0)
        return Score(
            file,
            self.results,
            self.targets,
            len(errors),
            self.false_reports,
            len(errors) / self.targets if self.targets else None,
            self.false_reports / self.results,
            in_range,
            in_speed,
            in_angle,
            in_elevation,
            within_two_sigma=_mean(abs(errors[stated]) <= 2 * deviations[stated]),
            gate_m=float(self.gates[0]),
            gospa_m=self._gospa / self.results if self.tracks else None,
            identity_switches=int(self._switches) if self.tracks else None,
        )


def _mean(values: Array) -> float | None:
    return float(values.mean()) if len(values) else None
