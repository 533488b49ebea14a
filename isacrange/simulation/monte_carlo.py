"""The paper's Monte Carlo experiment: the number of echoes is known, and the estimator sees the response alone.

Runs come in batches, each with a random stream of its own, so that results do not depend on how batches are
spread over cores or machines.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise, power, steering
from isacrange.core.errors import UsageError
from isacrange.estimation.pencil.loewner import lag_window, pencil, polish_bins, polish_sums, profile_bins
from isacrange.filters import FILTERS, roi_ls
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import stand_in_gains, weighted_means, with_stand_ins
from isacrange.simulation.bounds import delay_variances
from isacrange.simulation.frames import random_symbols
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.own import OwnSymbols

OwnFilter = Callable[[Array, Array], Array]
OwnEstimator = Callable[[Array, Array], Iterable[float]]
NO_FILTER = "none"
ESTIMATORS = ("pencil", "ml", "bare-pencil")
_BATCH_CELLS = 1 << 18
_MARGIN_BINS = 12


@dataclass(frozen=True)
class Experiment:
    """One constellation at one SNR. `occupied` has no empty edges."""

    constellation: Constellation
    occupied: Array
    symbols: int
    spacing_hz: float
    scene: Scatterers
    settings: FilterSettings
    chains: tuple[tuple[str, str], ...]
    """Pairs of filter and estimator."""
    runs: int
    seed: int
    own_filters: Mapping[str, OwnFilter] = field(default_factory=dict)
    own_estimators: Mapping[str, OwnEstimator] = field(default_factory=dict)
    sent: OwnSymbols | None = None
    band: slice = field(default_factory=lambda: slice(None))
    """Which subcarriers of `sent` are those of `occupied`."""

    @property
    def delays(self) -> Array:
        return self.scene.delay_bins(self.spacing_hz, len(self.occupied))

    @property
    def batch_runs(self) -> int:
        return min(max(_BATCH_CELLS // (self.symbols * len(self.occupied)), 1), 128)

    @property
    def batches(self) -> int:
        return -(-self.runs // self.batch_runs)

    def bounds(self) -> Array:
        """Each target's Cramér-Rao bound, in bins²."""
        powers = self.sent.powers.mean(0)[self.band] if self.sent else self.occupied
        return delay_variances(self.delays, self.scene.snr, powers, self.symbols)[self.scene.is_target]

    def run_batch(self, batch: int) -> Array:
        """For each chain, the sum and the sum of squares over a batch's runs of the mean squared error in bins²."""
        return _run_batch(self, batch)

    def theory(self, name: str, estimator: str) -> float | None:
        """The efficiency to expect, where there is a formula for it."""
        if estimator == "ml":
            return 1.0
        if name not in FILTERS or self.sent:
            return None
        others = self.scene.snr.sum() - self.scene.snr[self.scene.is_target]
        factors = [
            FILTERS[name].variance_factor(self.constellation.powers, len(self.occupied), self.settings, rho)
            for rho in others
        ]
        efficiency = math.sqrt(np.average(factors, weights=self.bounds()))
        return efficiency if math.isfinite(efficiency) else None


def _run_batch(experiment: Experiment, batch: int) -> Array:
    n = len(experiment.occupied)
    truth = experiment.delays
    runs = min(experiment.batch_runs, experiment.runs - batch * experiment.batch_runs)
    rng = np.random.default_rng([experiment.seed, batch])
    rx = complex_noise(rng, (runs, experiment.symbols, n))
    channel = experiment.scene.amplitudes(rng, runs) @ steering(truth, n)
    if experiment.sent:
        tx = np.ascontiguousarray(experiment.sent.frames(rng, runs)[..., experiment.band])
    else:
        tx = random_symbols(rng, experiment.constellation, experiment.occupied, runs, experiment.symbols)
    rx += tx * channel[:, None].astype(np.complex64)
    estimates = _Batch(experiment, tx, rx)
    order = np.argsort(truth)
    totals = np.empty((len(experiment.chains), 2))
    for row, chain in enumerate(experiment.chains):
        if chain[0] == NO_FILTER:
            errors = np.array([_own_errors(experiment, chain[1], *frame) for frame in zip(tx, rx, strict=True)])
        else:
            errors = (np.sort(estimates.delays(*chain)) - truth[order])[:, experiment.scene.is_target[order]]
        squared = (errors**2).mean(axis=1)
        totals[row] = squared.sum(), (squared**2).sum()
    return totals


def _own_errors(experiment: Experiment, name: str, tx: Array, rx: Array) -> Array:
    """In bins, from each target to the nearest of the ranges that a user's estimator gives."""
    ranges_m = np.ravel(np.array(experiment.own_estimators[name](tx.copy(), rx.copy()), float))
    if not (len(ranges_m) and np.isfinite(ranges_m).all()):
        raise UsageError(f"the estimator {name!r} must return the targets' ranges, as finite numbers of metres")
    errors = ranges_m - experiment.scene.range_m[experiment.scene.is_target, None]
    return abs(errors).min(1) * 2 * experiment.spacing_hz * len(experiment.occupied) / LIGHT_MPS


def summarise(batches: Iterable[Array], runs: int) -> tuple[Array, Array]:
    """Each chain's RMSE in bins, and that figure's own relative standard error."""
    mean, mean_square = (sum(batches, np.zeros(2)) / runs).T
    return np.sqrt(mean), np.sqrt(np.maximum(mean_square - mean**2, 0) / (runs - 1)) / (2 * mean + 1e-300)


class _Batch:
    """A stack of frames, with what its chains have in common worked out once."""

    def __init__(self, experiment: Experiment, tx: Array, rx: Array) -> None:
        self._experiment = experiment
        self._tx = tx
        self._rx = rx
        targets = experiment.delays[experiment.scene.is_target]
        first = min(-roi_ls.EARLY_BINS, targets.min() - _MARGIN_BINS)
        last = max(experiment.settings.notch_bins, targets.max() + _MARGIN_BINS)
        n = tx.shape[-1]
        self._lags = lag_window(max(first, min(last - n + 2, -1)), last, n)
        self._b = (tx.conj() * rx).sum(1).astype(complex)
        self._p = power(tx).sum(1).astype(float)
        self._spanning = replace(
            experiment.settings, notch_bins=max(experiment.settings.notch_bins, math.ceil(targets.max()))
        )
        self._done: dict[tuple[str, FilterSettings], tuple[Array, Array, Array]] = {}

    def delays(self, name: str, estimator: str) -> Array:
        if estimator == "ml":  # it reads b and P, whatever the filter
            return polish_sums(self._b, self._p, self._pencil("roi-ls", self._spanning)[2])
        return self._pencil(name, self._experiment.settings)[1 if estimator == "bare-pencil" else 2]

    def _pencil(self, name: str, settings: FilterSettings) -> tuple[Array, Array, Array]:
        """The response, and the delays before and after the polish."""
        if (name, settings) not in self._done:
            response = self._response(name, settings)
            bins = profile_bins(response, self._lags)
            n = response.shape[-1]
            bare = pencil(bins, self._lags, n, len(self._experiment.delays))
            self._done[name, settings] = response, bare, polish_bins(bins, self._lags, n, bare)
        return self._done[name, settings]

    def _response(self, name: str, settings: FilterSettings) -> Array:
        if name in self._experiment.own_filters:
            own = self._experiment.own_filters[name]
            response = np.array([own(tx.copy(), rx.copy()) for tx, rx in zip(self._tx, self._rx, strict=True)], complex)
            if response.shape != self._b.shape or not np.isfinite(response).all():
                raise ValueError(f"the filter {name!r} must return {self._b.shape[1]} finite values, one a subcarrier")
            return response
        chosen = FILTERS[name]
        holes = ~self._experiment.occupied
        if chosen.from_sums:
            return chosen.from_sums(self._b, self._p, settings)
        assert chosen.gains
        gains = chosen.gains(with_stand_ins(self._tx.reshape(-1, len(holes)), holes & chosen.uses_roi), settings)
        response = weighted_means(self._tx, self._rx, gains)[0]
        if holes.any():
            share = stand_in_gains(self._tx, gains.reshape(self._tx.shape))
            share = share[:, holes] if chosen.uses_roi else 1 / (1 - holes.mean())
            response[:, holes] = self._pencil("roi-ls", self._spanning)[0][:, holes] * share
        return response
