"""The Monte Carlo experiment: random frames of one scene, and something that is measured on them.

Runs come in batches, each with a random stream of its own, so that results do not depend on how batches are spread
over cores or machines.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np

from isacrange.core.arrays import Array, complex_noise, steering
from isacrange.core.channel import occupied_band
from isacrange.core.grid import Grid
from isacrange.core.parallel import Mapper
from isacrange.simulation.frames import random_symbols, received, still_channels
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.constellations import Constellation
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.own import OwnSymbols


class Measure(Protocol):
    """What is measured: the errors behind filters, those of `estimate`, or the rates of detection."""

    def batch_runs(self, experiment: "Experiment") -> int: ...

    def totals(self, experiment: "Experiment", rng: np.random.Generator, runs: int) -> Array:
        """Figures that add up over the runs."""
        ...


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One constellation at one SNR."""

    constellation: Constellation
    numerology: Numerology
    grid: Grid
    roi_m: tuple[float, float]
    scene: Scatterers
    runs: int
    seed: int
    measure: Measure
    sent: OwnSymbols | None = None
    """A user's symbols, in place of the constellation's."""
    clutter: Scatterers | None = None
    """It is no target."""
    through_radio: Callable[[np.random.Generator, Array], Array] | None = None
    """Makes each antenna's rx from tx, for a scene that is more than points. `scene` is then only the truth."""

    @cached_property
    def band(self) -> slice:
        """From the first subcarrier that is sent to the last."""
        return occupied_band(self._is_sent)

    @property
    def occupied(self) -> Array:
        """Which subcarriers of the `band` are sent."""
        return self._is_sent[self.band]

    @cached_property
    def _is_sent(self) -> Array:
        return self.sent.powers.sum(0) > 0 if self.sent else self.numerology.occupied

    @property
    def delays(self) -> Array:
        """The echoes', in bins of the `band`."""
        return self.scene.delay_bins(self.grid.spacing_hz, len(self.occupied))

    @property
    def powers(self) -> Array:
        """Each cell's mean power, shape (symbols, N)."""
        return self.sent.powers if self.sent else np.outer(np.ones(self.numerology.symbols), self.numerology.occupied)

    @property
    def fastest_mps(self) -> float:
        """How far speeds must be searched."""
        return max(50.0, 1.2 * float(abs(self.scene.velocity_mps).max(initial=0)))

    @property
    def batches(self) -> int:
        return math.ceil(self.runs / self.measure.batch_runs(self))

    def run_batch(self, batch: int) -> Array:
        batch_runs = self.measure.batch_runs(self)
        runs = min(batch_runs, self.runs - batch * batch_runs)
        return self.measure.totals(self, np.random.default_rng([self.seed, batch]), runs)

    def frame(self, rng: np.random.Generator, amplitudes: Array | None = None) -> tuple[Array, Array]:
        """tx of shape (ports, symbols, N), and rx of shape (antennas, symbols, N)."""
        numerology = self.numerology
        if self.sent:
            tx = self.sent.frames(rng, 1)
        else:
            tx = random_symbols(rng, self.constellation, numerology.occupied, self.grid.ports, numerology.symbols)
        if self.through_radio:
            return tx, self.through_radio(rng, tx[0])
        if amplitudes is None:
            amplitudes = self.scene.amplitudes(rng)
        rx = received(rng, tx, self.scene, amplitudes, numerology, self.grid)
        if self.clutter:
            rx += tx * still_channels(self.clutter, self.clutter.amplitudes(rng), numerology, self.grid)
        return tx, rx

    def still_frames(self, rng: np.random.Generator, runs: int) -> tuple[Array, Array]:
        """Many at once, for one antenna and a scene that stands still: tx and rx of shape (runs, symbols, band)."""
        symbols = self.numerology.symbols
        n = len(self.occupied)
        rx = complex_noise(rng, (runs, symbols, n))
        channels = self.scene.amplitudes(rng, runs) @ steering(self.delays, n)
        if self.sent:
            tx = np.ascontiguousarray(self.sent.frames(rng, runs)[..., self.band])
        else:
            tx = random_symbols(rng, self.constellation, self.occupied, runs, symbols)
        rx += tx * channels[:, None].astype(np.complex64)
        return tx, rx


def means_of(experiments: Sequence[Experiment], mapper: Mapper) -> Iterator[Array]:
    """Each experiment's totals over its number of runs. The `mapper` spreads all their batches over its workers."""
    jobs = ((experiment, batch) for experiment in experiments for batch in range(experiment.batches))
    totals = mapper(_run_batch, jobs)
    for experiment in experiments:
        yield sum(islice(totals, experiment.batches), np.zeros(())) / experiment.runs


def _run_batch(job: tuple[Experiment, int]) -> Array:
    experiment, batch = job
    return experiment.run_batch(batch)


def with_squares(squared_errors: Array) -> Array:
    """The totals that `rms_errors` needs, from squared errors of shape (kinds, runs)."""
    return np.c_[squared_errors.sum(1), (squared_errors**2).sum(1)]


def rms_errors(means: Array, runs: int) -> tuple[Array, Array]:
    """Each kind's RMS error, and that figure's own relative standard error."""
    mean, mean_square = means.T
    return np.sqrt(mean), np.sqrt(np.maximum(mean_square - mean**2, 0) / (runs - 1)) / (2 * mean + 1e-300)
