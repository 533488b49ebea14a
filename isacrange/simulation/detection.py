"""The rates of detection and of false alarms. Every detector sees the same frames, and is not told what they hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.channel.estimator import ChannelEstimator
from isacrange.channel.timing import Timing
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, power
from isacrange.core.channel import occupied_band
from isacrange.core.options import Options
from isacrange.estimation import View, analyse, threshold_for
from isacrange.filters import FILTERS
from isacrange.filters.base import FilterSettings
from isacrange.simulation import cfar
from isacrange.simulation.experiment import Experiment
from isacrange.simulation.scoring import pairs

OwnDetector = Callable[[Array, Array, float], Iterable[Any]]
_BATCH_RUNS = 25


@dataclass(frozen=True)
class Detections:
    """A `Measure`. For each detector and each pfa, it counts the targets found, and the runs with a false report."""

    settings: FilterSettings
    filters: tuple[str, ...]
    """Those that the textbook detector stands behind."""
    own_detectors: Mapping[str, OwnDetector]
    pfas: tuple[float, ...]

    @property
    def detectors(self) -> list[str]:
        return ["isacrange", *(f"{name}+cfar" for name in self.filters), *self.own_detectors]

    def batch_runs(self, experiment: Experiment) -> int:
        return _BATCH_RUNS

    def totals(self, experiment: Experiment, rng: np.random.Generator, runs: int) -> Array:
        scene = experiment.scene
        truth = np.c_[scene.range_m, scene.velocity_mps]
        gates = np.r_[_bins(experiment), np.inf, np.inf]  # angles do not count
        counts = np.zeros((len(self.detectors) * len(self.pfas), 2))
        for _ in range(runs):
            tx, rx = experiment.frame(rng)
            every_report = self._reports(experiment, tx[0], rx if len(rx) > 1 else rx[0])
            for row, reports in zip(counts, every_report, strict=True):
                errors = np.pad(reports[:, None] - truth, ((0, 0), (0, 0), (0, 2)))
                _, hits = pairs(errors, gates)
                row += scene.is_target[hits].sum(), len(reports) > len(hits)
        return counts.reshape(-1, len(self.pfas), 2)

    def theory(self, experiment: Experiment, pfa: float) -> float | None:
        """Marcum's Q for a matched filter that knows the noise, and searches the ROI and the same speeds."""
        from scipy.stats import ncx2

        scene = experiment.scene
        if not scene.is_target.any():
            return None
        near_m, far_m = experiment.roi_m
        range_bins, speed_bins = [far_m - near_m, 2 * _searched_mps(experiment)] / _bins(experiment)
        speed_bins = min(speed_bins, experiment.numerology.symbols - 1)
        channels = experiment.grid.channels
        energy = scene.snr[scene.is_target] * experiment.powers.sum() * channels
        threshold = threshold_for(pfa, range_bins, speed_bins, channels - 1)
        return float(ncx2.sf(2 * threshold, 2, 2 * np.minimum(energy, 1e4)).mean())

    def _reports(self, experiment: Experiment, tx: Array, rx: Array) -> Iterator[Array]:
        """Rows of range and speed, for each detector at each pfa."""
        yield from self._ours(experiment, tx, rx)
        for name in self.filters:
            yield from self._textbooks(experiment, name, tx, rx)
        for detector in self.own_detectors.values():
            yield from (_as_rows(detector(tx.copy(), rx.copy(), pfa)) for pfa in self.pfas)

    def _ours(self, experiment: Experiment, tx: Array, rx: Array) -> Iterator[Array]:
        grid = experiment.grid
        fastest_mps = _searched_mps(experiment)
        block = grid.block(len(tx), fastest_mps) if fastest_mps else len(tx)
        channel = ChannelEstimator().sums(tx, rx, block, Timing.of(grid, len(tx)))
        view = View(channel.on(grid), experiment.roi_m, fastest_mps or None)
        for pfa in self.pfas:
            options = Options.of(roi_m=experiment.roi_m, pfa=pfa, remove_static=_cancels(experiment))
            yield _as_rows((target.range_m, target.velocity_mps) for target in analyse(view, options).targets(options))

    def _textbooks(self, experiment: Experiment, name: str, tx: Array, rx: Array) -> Iterator[Array]:
        gains_of = FILTERS[name].gains
        assert gains_of
        band = occupied_band(experiment.numerology.occupied)
        sent = np.ascontiguousarray(tx[:, band])
        gains = gains_of(sent, self.settings)
        cells = sent.conj() * gains * rx[..., band]
        if _cancels(experiment):
            cells = cfar.without_static(cells, gains * power(sent))
        bin_m, bin_mps = _bins(experiment)
        near_m, far_m = experiment.roi_m
        for pfa in self.pfas:
            peaks = cfar.detect(cells, (near_m / bin_m, far_m / bin_m), _searched_mps(experiment) / bin_mps, pfa)
            yield peaks[:, :2] * [bin_m, -bin_mps]


def _cancels(experiment: Experiment) -> bool:
    """A report of clutter is false. So where there is any and all targets move, what stands still is left out."""
    speeds_mps = experiment.scene.velocity_mps[experiment.scene.is_target]
    return experiment.clutter is not None and len(speeds_mps) > 0 and bool(speeds_mps.all())


def _searched_mps(experiment: Experiment) -> float:
    """Speeds are not searched at all in a scene that stands still."""
    return experiment.fastest_mps if experiment.scene.velocity_mps.any() else 0.0


def _bins(experiment: Experiment) -> Array:
    """One bin of range in metres, and one of speed in m/s."""
    numerology = experiment.numerology
    band = occupied_band(numerology.occupied)
    bin_mps = LIGHT_MPS / (2 * (experiment.grid.carrier_hz or 0) * numerology.symbols * numerology.symbol_duration_s)
    return np.array([experiment.grid.unambiguous_m / (band.stop - band.start), bin_mps])


def _as_rows(reports: Iterable[Any]) -> Array:
    """Each is a range, or a range and a speed."""
    return np.array([[*np.ravel(report), None][:2] for report in reports], float).reshape(-1, 2)
