"""The Monte Carlo experiment for several antennas, or for movers. It runs the estimator itself, told only the number of
targets.
"""

from dataclasses import dataclass

import numpy as np

from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.core.arrays import Array, centred
from isacrange.core.grid import Grid
from isacrange.core.options import Options
from isacrange.estimation import View, analyse
from isacrange.simulation.bounds import place_variances
from isacrange.simulation.frames import random_symbols, received
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.own import OwnSymbols

_BATCH_RUNS = 25


@dataclass(frozen=True)
class AngleExperiment:
    """One constellation at one SNR. Speeds are measured if the grid has a symbol duration."""

    constellation: Constellation
    numerology: Numerology
    grid: Grid
    roi_m: tuple[float, float]
    scene: Scatterers
    runs: int
    seed: int
    sent: OwnSymbols | None = None

    @property
    def batches(self) -> int:
        return -(-self.runs // _BATCH_RUNS)

    def bounds(self) -> Array:
        """The root of the targets' mean Cramér-Rao bound on range, angle, elevation and speed, in m, degrees
        and m/s.
        """
        own = self.numerology
        scene = self.scene
        grid = self.grid
        frequencies = (grid.carrier_hz or 0) + own.offsets * own.spacing_hz
        places = (np.array(grid.places_m)[:, None] + (grid.port_places_m or [(0, 0)])).reshape(-1, 2)
        powers = self.sent.powers if self.sent else np.outer(np.ones(own.symbols), own.occupied)
        times_s = own.symbol_duration_s * own.symbols * centred(own.symbols if grid.has_speeds else 1)
        powers = powers if grid.has_speeds else powers.sum(0, keepdims=True)
        ranges, sines, rises, speeds = place_variances(scene, frequencies, places, times_s, powers)
        azimuth, elevation = np.radians([scene.angle_deg, scene.elevation_deg])
        angles = (sines + rises * (np.sin(azimuth) * np.tan(elevation)) ** 2) / (
            np.cos(azimuth) * np.cos(elevation)
        ) ** 2
        variances = np.array([ranges, angles, rises / np.cos(elevation) ** 2, speeds])[:, scene.is_target]
        return np.sqrt(variances.mean(1)) * [1, np.degrees(1), np.degrees(1), 1]

    def run_batch(self, batch: int) -> Array:
        """For each of `bounds`, the sum and the sum of squares over a batch's runs of the mean squared error."""
        rng = np.random.default_rng([self.seed, batch])
        squares = np.array([self._squares(rng) for _ in range(min(_BATCH_RUNS, self.runs - batch * _BATCH_RUNS))])
        return np.c_[squares.sum(0), (squares**2).sum(0)]

    def _squares(self, rng: np.random.Generator) -> Array:
        own = self.numerology
        scene = self.scene
        amplitudes = self.scene.amplitudes(rng)
        tx = (
            self.sent.frames(rng, 1)
            if self.sent
            else random_symbols(rng, self.constellation, own.occupied, self.grid.ports, own.symbols)
        )
        rx = received(rng, tx, scene, amplitudes, own, self.grid)
        fastest = max(50.0, 1.2 * float(abs(scene.velocity_mps).max()))
        block = self.grid.block(own.symbols, fastest)
        sums = (ChannelEstimator().sums if len(tx) > 1 or self.grid.has_speeds else sum_frame)(tx, rx, block)
        view = View(sums.on(self.grid), self.roi_m, fastest)
        options = Options.of(roi_m=self.roi_m, count=int(scene.is_target.sum()))
        targets = [each.on(view.grid) for each in options.choose(analyse(view, options).targets(options))]
        found = np.array(
            [
                (each.range_m, each.angle_deg or 0.0, each.elevation_deg or 0.0, each.velocity_mps or 0.0)
                for each in targets
            ]
            or [(0.0,) * 4]
        )
        errors = (
            found
            - np.c_[scene.range_m, scene.angle_deg, scene.elevation_deg, scene.velocity_mps][scene.is_target, None]
        )
        bins = [
            view.bin_m,
            np.degrees(view.scale.sine) or np.inf,
            np.degrees(view.scale.rise) or np.inf,
            view.scale.mps or np.inf,
        ]
        nearest = np.linalg.norm(errors / bins, axis=2).argmin(axis=1)
        return (errors[np.arange(len(errors)), nearest] ** 2).mean(axis=0)
