"""The Monte Carlo experiment on detection: every detector sees the same frames, and is not told what they hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacrange.channel.estimator import ChannelEstimator
from isacrange.channel.timing import Timing
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, power
from isacrange.core.channel import occupied_band
from isacrange.core.grid import Grid
from isacrange.core.options import Options
from isacrange.estimation import View, analyse, threshold_for
from isacrange.filters import FILTERS
from isacrange.filters.base import FilterSettings
from isacrange.simulation import cfar
from isacrange.simulation.frames import random_symbols, received, still_channels
from isacrange.simulation.reflectors import Scatterers
from isacrange.simulation.scoring import pairs
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.own import OwnSymbols

OwnDetector = Callable[[Array, Array, float], Iterable[Any]]
_BATCH_RUNS = 25


@dataclass(frozen=True)
class DetectionExperiment:
    """One constellation at one SNR."""

    constellation: Constellation
    numerology: Numerology
    grid: Grid
    roi_m: tuple[float, float]
    scene: Scatterers
    settings: FilterSettings
    filters: tuple[str, ...]
    """Those that the textbook detector stands behind."""
    own: Mapping[str, OwnDetector]
    pfas: tuple[float, ...]
    runs: int
    seed: int
    sent: OwnSymbols | None = None
    clutter: Scatterers | None = None
    """It is no target, and a report of it is false. If all targets move, what stands still is then left out."""
    through_radio: Callable[[np.random.Generator, Array], Array] | None = None
    """Makes each antenna's rx from tx, for a scene that is more than points. `scene` is then only the truth."""

    @property
    def _cancels(self) -> bool:
        return (
            self.clutter is not None
            and bool(self.scene.is_target.any())
            and bool(self.scene.velocity_mps[self.scene.is_target].all())
        )

    @property
    def detectors(self) -> list[str]:
        return ["isacrange", *(f"{name}+cfar" for name in self.filters), *self.own]

    @property
    def batches(self) -> int:
        return -(-self.runs // _BATCH_RUNS)

    @property
    def _bins(self) -> Array:
        """One bin of range in metres, and one of speed in m/s."""
        band = occupied_band(self.numerology.occupied)
        own = self.numerology
        turn_mps = LIGHT_MPS / (2 * (self.grid.carrier_hz or 0) * own.symbols * own.symbol_duration_s)
        return np.array([self.grid.unambiguous_m / (band.stop - band.start), turn_mps])

    @property
    def _fastest_mps(self) -> float:
        """How far speeds are searched: not at all in a scene that stands still."""
        return max(50.0, 1.2 * abs(self.scene.velocity_mps).max()) if self.scene.velocity_mps.any() else 0.0

    def theory(self, pfa: float) -> float | None:
        """Marcum's Q for a matched filter that knows the noise, and searches the ROI and those speeds."""
        from scipy.stats import ncx2

        if not self.scene.is_target.any():
            return None
        sizes = [self.roi_m[1] - self.roi_m[0], 2 * self._fastest_mps] / self._bins
        own = self.numerology
        cells = self.sent.powers.sum() if self.sent else own.occupied.sum() * own.symbols
        energy = self.scene.snr[self.scene.is_target] * cells * self.grid.channels
        level = threshold_for(pfa, sizes[0], min(sizes[1], own.symbols - 1), self.grid.channels - 1)
        return float(ncx2.sf(2 * level, 2, 2 * np.minimum(energy, 1e4)).mean())

    def run_batch(self, batch: int) -> Array:
        """For each detector and each pfa: the targets found in a batch's runs, and the runs with a false report."""
        rng = np.random.default_rng([self.seed, batch])
        own = self.numerology
        scene = self.scene
        counts = np.zeros((len(self.detectors) * len(self.pfas), 2))
        truth = np.c_[scene.range_m, scene.velocity_mps]
        gates = np.r_[self._bins, np.inf, np.inf]
        for _ in range(min(_BATCH_RUNS, self.runs - batch * _BATCH_RUNS)):
            tx = (
                self.sent.frames(rng, 1)
                if self.sent
                else random_symbols(rng, self.constellation, own.occupied, 1, own.symbols)
            )
            rx = self.through_radio(rng, tx[0]) if self.through_radio else self._echoes(rng, tx)
            for row, reports in zip(counts, self._reports(tx[0], rx if len(rx) > 1 else rx[0]), strict=True):
                _, found = pairs(np.pad(reports[:, None] - truth, ((0, 0), (0, 0), (0, 2))), gates)
                row += scene.is_target[found].sum(), len(reports) > len(found)
        return counts.reshape(-1, len(self.pfas), 2)

    def _echoes(self, rng: np.random.Generator, tx: Array) -> Array:
        rx = received(rng, tx, self.scene, self.scene.amplitudes(rng), self.numerology, self.grid)
        if self.clutter:
            rx += tx * still_channels(self.clutter, self.clutter.amplitudes(rng), self.numerology, self.grid)
        return rx

    def _reports(self, tx: Array, rx: Array) -> Iterator[Array]:
        """Rows of range and speed, for each detector at each pfa."""
        fastest = self._fastest_mps
        block = self.grid.block(len(tx), fastest) if fastest else len(tx)
        view = View(
            ChannelEstimator().sums(tx, rx, block, Timing.of(self.grid, len(tx))).on(self.grid),
            self.roi_m,
            fastest or None,
        )
        for options in (Options(self.roi_m, pfa=pfa, remove_static=self._cancels) for pfa in self.pfas):
            yield _as_rows((each.range_m, each.velocity_mps) for each in analyse(view, options).targets(options))
        band = occupied_band(self.numerology.occupied)
        (bin_m, bin_mps) = self._bins
        sent = np.ascontiguousarray(tx[:, band])
        for chosen in (FILTERS[name] for name in self.filters):
            assert chosen.gains
            gains = chosen.gains(sent, self.settings)
            cells = sent.conj() * gains * rx[..., band]
            cells = cfar.without_static(cells, gains * power(sent)) if self._cancels else cells
            for pfa in self.pfas:
                peaks = cfar.detect(cells, (self.roi_m[0] / bin_m, self.roi_m[1] / bin_m), fastest / bin_mps, pfa)
                yield peaks[:, :2] * [bin_m, -bin_mps]
        for detector in self.own.values():
            yield from (_as_rows(detector(tx.copy(), rx.copy(), pfa)) for pfa in self.pfas)


def _as_rows(reports: Iterable[Any]) -> Array:
    """Each is a range, or a range and a speed."""
    return np.array([[*np.ravel(each), None][:2] for each in reports], float).reshape(-1, 2)
