"""The errors of range behind each filter, as the paper measures them: the number of echoes is known."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.core.errors import UsageError
from isacrange.estimation.pencil import known_echoes
from isacrange.filters import FILTERS, MOST_ACCURATE
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import can_bridge, stand_in_gains, weighted_means, with_stand_ins
from isacrange.simulation.bounds import delay_variances
from isacrange.simulation.experiment import Experiment, with_squares
from isacrange.simulation.likelihood import likeliest_delays

OwnFilter = Callable[[Array, Array], Array]
OwnEstimator = Callable[[Array, Array], Iterable[float]]
NO_FILTER = "none"
ESTIMATORS = ("pencil", "ml", "bare-pencil")
_BATCH_CELLS = 1 << 18
_MOST_BATCH_RUNS = 128


@dataclass(frozen=True)
class RangeErrors:
    """A `Measure`. Its figures are in bins, with a row for each pairing."""

    settings: FilterSettings
    pairings: tuple[tuple[str, str], ...]
    """Each is a filter and an estimator."""
    own_filters: Mapping[str, OwnFilter] = field(default_factory=dict)
    own_estimators: Mapping[str, OwnEstimator] = field(default_factory=dict)

    def batch_runs(self, experiment: Experiment) -> int:
        cells = experiment.numerology.symbols * len(experiment.occupied)
        return min(max(_BATCH_CELLS // cells, 1), _MOST_BATCH_RUNS)

    def totals(self, experiment: Experiment, rng: np.random.Generator, runs: int) -> Array:
        stack = _Stack(self, experiment, *experiment.still_frames(rng, runs))
        return with_squares(np.array([(stack.errors(*pairing) ** 2).mean(axis=1) for pairing in self.pairings]))

    def bounds(self, experiment: Experiment) -> Array:
        """Each target's Cramér-Rao bound, in bins²."""
        scene = experiment.scene
        powers = experiment.powers.mean(0)[experiment.band]
        return delay_variances(experiment.delays, scene.snr, powers, experiment.numerology.symbols)[scene.is_target]

    def theory(self, experiment: Experiment, name: str, estimator: str) -> float | None:
        """The efficiency to expect, where there is a formula for it."""
        if estimator == "ml":
            return 1.0
        if name not in FILTERS or experiment.sent:
            return None
        scene = experiment.scene
        factors = [
            FILTERS[name].variance_factor(experiment.constellation.powers, len(experiment.occupied), self.settings, snr)
            for snr in scene.snr.sum() - scene.snr[scene.is_target]  # of the other echoes
        ]
        efficiency = math.sqrt(np.average(factors, weights=self.bounds(experiment)))
        return efficiency if math.isfinite(efficiency) else None


class _Stack:
    """A batch's frames, with what its pairings have in common worked out once."""

    def __init__(self, measure: RangeErrors, experiment: Experiment, tx: Array, rx: Array) -> None:
        self._measure = measure
        self._experiment = experiment
        self._tx = tx
        self._rx = rx
        farthest = experiment.delays[experiment.scene.is_target].max()
        self._spanning = replace(measure.settings, notch_bins=max(measure.settings.notch_bins, math.ceil(farthest)))
        """With an ROI that holds every target."""
        self._responses: dict[tuple[str, FilterSettings], Array] = {}
        self._delays: dict[tuple[str, FilterSettings], tuple[Array, Array]] = {}

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """b and P."""
        return (self._tx.conj() * self._rx).sum(1).astype(complex), power(self._tx).sum(1).astype(float)

    def errors(self, name: str, estimator: str) -> Array:
        """In bins, shape (runs, targets)."""
        if name == NO_FILTER:
            return np.array([self._users_errors(estimator, tx, rx) for tx, rx in zip(self._tx, self._rx, strict=True)])
        if estimator == "ml":  # it reads b and P, whatever the filter
            _, start = self._pencil(MOST_ACCURATE, self._spanning)
            delays = likeliest_delays(*self._sums, start)
        else:
            eigenvalues, polished = self._pencil(name, self._measure.settings)
            delays = eigenvalues if estimator == "bare-pencil" else polished
        order = np.argsort(self._experiment.delays)
        return (np.sort(delays) - self._experiment.delays[order])[:, self._experiment.scene.is_target[order]]

    def _users_errors(self, name: str, tx: Array, rx: Array) -> Array:
        """From each target to the nearest of the ranges that a user's estimator gives."""
        ranges_m = np.ravel(np.array(self._measure.own_estimators[name](tx.copy(), rx.copy()), float))
        if not (len(ranges_m) and np.isfinite(ranges_m).all()):
            raise UsageError(f"the estimator {name!r} must return the targets' ranges, as finite numbers of metres")
        scene = self._experiment.scene
        errors_m = abs(ranges_m - scene.range_m[scene.is_target, None]).min(1)
        return errors_m * tx.shape[-1] / self._experiment.grid.unambiguous_m

    def _pencil(self, name: str, settings: FilterSettings) -> tuple[Array, Array]:
        if (name, settings) not in self._delays:
            responses = self._response(name, settings)
            count = len(self._experiment.delays)
            self._delays[name, settings] = known_echoes(responses, self._spanning.notch_bins, count)
        return self._delays[name, settings]

    def _response(self, name: str, settings: FilterSettings) -> Array:
        if (name, settings) not in self._responses:
            is_users = name in self._measure.own_filters
            self._responses[name, settings] = self._users_response(name) if is_users else self._ours(name, settings)
        return self._responses[name, settings]

    def _users_response(self, name: str) -> Array:
        users_filter = self._measure.own_filters[name]
        runs, _, n = self._tx.shape
        frames = zip(self._tx, self._rx, strict=True)
        responses = np.array([users_filter(tx.copy(), rx.copy()) for tx, rx in frames], complex)
        if responses.shape != (runs, n) or not np.isfinite(responses).all():
            raise ValueError(f"the filter {name!r} must return {n} finite values, one a subcarrier")
        return responses

    def _ours(self, name: str, settings: FilterSettings) -> Array:
        """As `FrameFilter` gives it: a filter with a notch bridges narrow holes, and any other leaves them."""
        chosen = FILTERS[name]
        if chosen.from_sums:
            return chosen.from_sums(*self._sums, settings)
        assert chosen.gains
        holes = ~self._experiment.occupied & chosen.uses_roi
        gains = chosen.gains(with_stand_ins(self._tx.reshape(-1, len(holes)), holes), settings)
        responses, _, _ = weighted_means(self._tx, self._rx, gains)
        if can_bridge(holes, settings.notch_bins):
            stand_ins = stand_in_gains(self._tx, gains.reshape(self._tx.shape))
            responses[:, holes] = (self._response(MOST_ACCURATE, self._spanning) * stand_ins)[:, holes]
        return responses
