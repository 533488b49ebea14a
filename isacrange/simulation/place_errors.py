"""The errors of `estimate` for several antennas, or for movers. It is told only the number of targets."""

import numpy as np

from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.core.arrays import Array, centred
from isacrange.core.options import Options
from isacrange.estimation import View, analyse
from isacrange.simulation.bounds import place_variances
from isacrange.simulation.experiment import Experiment, with_squares

_BATCH_RUNS = 25


class PlaceErrors:
    """A `Measure`, with rows for range, angle, elevation and speed in m, degrees and m/s.

    Speeds are measured if the experiment's grid has a symbol duration.
    """

    def batch_runs(self, experiment: Experiment) -> int:
        return _BATCH_RUNS

    def totals(self, experiment: Experiment, rng: np.random.Generator, runs: int) -> Array:
        return with_squares(np.array([_squared_errors(experiment, rng) for _ in range(runs)]).T)

    def bounds(self, experiment: Experiment) -> Array:
        """The root of the targets' mean Cramér-Rao bound."""
        numerology = experiment.numerology
        scene = experiment.scene
        grid = experiment.grid
        frequencies_hz = (grid.carrier_hz or 0) + numerology.offsets * numerology.spacing_hz
        places_m = (np.array(grid.places_m)[:, None] + (grid.port_places_m or [(0, 0)])).reshape(-1, 2)
        powers = experiment.powers if grid.has_speeds else experiment.powers.sum(0, keepdims=True)
        times_s = numerology.symbol_duration_s * numerology.symbols * centred(len(powers))
        of_range, of_sine, of_rise, of_speed = place_variances(scene, frequencies_hz, places_m, times_s, powers)
        azimuth, elevation = np.radians([scene.angle_deg, scene.elevation_deg])
        across = of_sine + of_rise * (np.sin(azimuth) * np.tan(elevation)) ** 2
        of_azimuth = across / (np.cos(azimuth) * np.cos(elevation)) ** 2
        of_elevation = of_rise / np.cos(elevation) ** 2
        variances = np.array([of_range, of_azimuth, of_elevation, of_speed])[:, scene.is_target]
        return np.sqrt(variances.mean(1)) * [1, np.degrees(1), np.degrees(1), 1]


def _squared_errors(experiment: Experiment, rng: np.random.Generator) -> Array:
    """Of one frame, as a mean over the targets. Each is set against the report that is nearest in bins."""
    scene = experiment.scene
    grid = experiment.grid
    tx, rx = experiment.frame(rng, scene.amplitudes(rng))
    block = grid.block(experiment.numerology.symbols, experiment.fastest_mps)
    channel = ChannelEstimator().sums(tx, rx, block) if len(tx) > 1 or grid.has_speeds else sum_frame(tx, rx, block)
    view = View(channel.on(grid), experiment.roi_m, experiment.fastest_mps)
    options = Options.of(roi_m=experiment.roi_m, count=int(scene.is_target.sum()))
    reports = []
    for target in options.choose(analyse(view, options).targets(options)):
        target = target.on(view.grid)
        reports.append((target.range_m, target.angle_deg or 0, target.elevation_deg or 0, target.velocity_mps or 0))
    truth = np.c_[scene.range_m, scene.angle_deg, scene.elevation_deg, scene.velocity_mps][scene.is_target]
    errors = np.array(reports or [(0, 0, 0, 0)]) - truth[:, None]
    bins = np.array([view.bin_m, np.degrees(view.scale.sine), np.degrees(view.scale.rise), view.scale.mps])
    bins[bins == 0] = np.inf  # an axis that is not measured
    nearest = np.linalg.norm(errors / bins, axis=2).argmin(axis=1)
    return (errors[np.arange(len(errors)), nearest] ** 2).mean(axis=0)
