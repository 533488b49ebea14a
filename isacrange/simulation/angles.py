"""The Monte Carlo experiment for several antennas. It runs the estimator itself, told only the number of targets."""

from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array
from isacrange.estimation.scene import analyse
from isacrange.estimation.targets import Question
from isacrange.estimation.view import View
from isacrange.frontend.chain import sum_frame
from isacrange.simulation.bounds import range_and_sine_variances
from isacrange.simulation.frames import frequency_domain_frame, random_symbols
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.numerology import Grid, Numerology

_BATCH_RUNS = 25


@dataclass(frozen=True)
class AngleExperiment:
    """One constellation at one SNR, in a scene that stands still."""

    points: Array
    numerology: Numerology
    carrier_hz: float
    positions_m: tuple[float, ...]
    roi_m: tuple[float, float]
    scene: Scatterers
    runs: int
    seed: int

    @property
    def batches(self) -> int:
        return -(-self.runs // _BATCH_RUNS)

    def bounds(self) -> Array:
        """The root of the targets' mean Cramér-Rao bound on range, in metres, and on angle, in degrees."""
        own, scene = self.numerology, self.scene
        frequencies = self.carrier_hz + own.offsets[own.occupied] * own.spacing_hz
        ranges, sines = range_and_sine_variances(scene, frequencies, np.array(self.positions_m), own.symbols)
        angles = sines * np.degrees(1 / np.cos(np.radians(scene.angle_deg))) ** 2
        return np.sqrt([ranges[scene.is_target].mean(), angles[scene.is_target].mean()])

    def run_batch(self, batch: int) -> Array:
        """For range and for angle, the sum and the sum of squares over a batch's runs of the mean squared error."""
        rng = np.random.default_rng([self.seed, batch])
        squares = np.array([self._squares(rng) for _ in range(min(_BATCH_RUNS, self.runs - batch * _BATCH_RUNS))])
        return np.c_[squares.sum(0), (squares**2).sum(0)]

    def _squares(self, rng: np.random.Generator) -> Array:
        own, scene, amplitudes = self.numerology, self.scene, self.scene.amplitudes(rng)
        tx = random_symbols(rng, self.points, own.occupied, own.symbols)
        seen = (scene.at_antenna(position, amplitudes, self.carrier_hz) for position in self.positions_m)
        rx = np.array([frequency_domain_frame(rng, tx, *each, own, self.carrier_hz) for each in seen])
        view = View(
            sum_frame(tx, rx, len(tx)), Grid(own.spacing_hz, self.carrier_hz, positions_m=self.positions_m), self.roi_m
        )
        question = Question(self.roi_m, int(scene.is_target.sum()), method="ml")
        targets = question.choose(analyse(view, question).targets(question))
        found = np.array([(each.range_m, each.angle_deg or 0.0) for each in targets] or [(0.0, 0.0)])
        errors = found - np.c_[scene.range_m, scene.angle_deg][scene.is_target, None]
        nearest = np.hypot(*(errors / [view.bin_m, np.degrees(view.scale.sine)]).T).argmin(axis=0)
        return (errors[np.arange(len(errors)), nearest] ** 2).mean(axis=0)
