"""The Monte Carlo experiment for several antennas. It runs the estimator itself, told only the number of targets."""

from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.estimation.pipeline import analyse
from isacrange.estimation.targets import Options
from isacrange.estimation.view import View
from isacrange.simulation.bounds import range_and_sine_variances
from isacrange.simulation.frames import random_symbols, received
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import GridSpec, Numerology

_BATCH_RUNS = 25


@dataclass(frozen=True)
class AngleExperiment:
    """One constellation at one SNR, in a scene that stands still."""

    constellation: Constellation
    numerology: Numerology
    grid: GridSpec
    roi_m: tuple[float, float]
    scene: Scatterers
    runs: int
    seed: int

    @property
    def batches(self) -> int:
        return -(-self.runs // _BATCH_RUNS)

    def bounds(self) -> Array:
        """The root of the targets' mean Cramér-Rao bound on range, angle and elevation, in metres and degrees."""
        own, scene, grid = self.numerology, self.scene, self.grid
        frequencies = (grid.carrier_hz or 0) + own.offsets[own.occupied] * own.spacing_hz
        places = (np.array(grid.places_m)[:, None] + (grid.port_places_m or [(0, 0)])).reshape(-1, 2)
        ranges, sines, rises = [*range_and_sine_variances(scene, frequencies, places, own.symbols), 0 * scene.snr][:3]
        azimuth, elevation = np.radians([scene.angle_deg, scene.elevation_deg])
        angles = (sines + rises * (np.sin(azimuth) * np.tan(elevation)) ** 2) / (
            np.cos(azimuth) * np.cos(elevation)
        ) ** 2
        variances = np.array([ranges, angles, rises / np.cos(elevation) ** 2])[:, scene.is_target]
        return np.sqrt(variances.mean(1)) * [1, np.degrees(1), np.degrees(1)]

    def run_batch(self, batch: int) -> Array:
        """For each of `bounds`, the sum and the sum of squares over a batch's runs of the mean squared error."""
        rng = np.random.default_rng([self.seed, batch])
        squares = np.array([self._squares(rng) for _ in range(min(_BATCH_RUNS, self.runs - batch * _BATCH_RUNS))])
        return np.c_[squares.sum(0), (squares**2).sum(0)]

    def _squares(self, rng: np.random.Generator) -> Array:
        own, scene, amplitudes = self.numerology, self.scene, self.scene.amplitudes(rng)
        tx = random_symbols(rng, self.constellation, own.occupied, self.grid.ports, own.symbols)
        rx = received(rng, tx, scene, amplitudes, own, self.grid)
        sums = (ChannelEstimator().sums if len(tx) > 1 else sum_frame)(tx, rx, own.symbols)
        view, options = (
            View(sums, self.grid, self.roi_m),
            Options(self.roi_m, int(scene.is_target.sum())),
        )
        targets = options.choose(analyse(view, options).targets(options))
        found = np.array(
            [(each.range_m, each.angle_deg or 0.0, each.elevation_deg or 0.0) for each in targets] or [(0.0,) * 3]
        )
        errors = found - np.c_[scene.range_m, scene.angle_deg, scene.elevation_deg][scene.is_target, None]
        bins = [view.bin_m, np.degrees(view.scale.sine), np.degrees(view.scale.rise) or np.inf]
        nearest = np.linalg.norm(errors / bins, axis=2).argmin(axis=1)
        return (errors[np.arange(len(errors)), nearest] ** 2).mean(axis=0)
