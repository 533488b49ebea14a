"""How the emulated radio's receivers differ. Only differences can be measured, so the first is the reference."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array
from isacrange.emulator.scene import Scene

_NOMINAL_GAIN_DB = 50


@dataclass(frozen=True)
class Receiver:
    position_m: float
    gain: complex = 1.0
    """With its phase and its polarity."""
    delay_s: float = 0.0
    """As of a longer cable, so its phase moves with the carrier."""
    radians_per_db: float = 0.0
    leakage: complex = 1.0
    """Its own leakage over the scene's."""
    leakage_range_m: float = 0.0

    def response(self, frequency_hz: Array) -> Array:
        return np.exp(-2j * np.pi * frequency_hz * self.delay_s)

    def own_leakage(self, frequency_hz: Array) -> Array:
        return self.leakage * np.exp(-4j * np.pi * frequency_hz * self.leakage_range_m / LIGHT_MPS)

    def amplification(self, gain_db: float) -> complex:
        return self.gain * 10 ** (gain_db / 20) * np.exp(1j * self.radians_per_db * (gain_db - _NOMINAL_GAIN_DB))


def receivers_of(scene: Scene) -> tuple[Receiver, Receiver]:
    """Without a seed they are those of seed 0, so that one run's calibration serves the next."""
    uniform = np.random.default_rng([scene.seed or 0, 2]).uniform
    gain = np.sign(uniform(-1, 1)) * 10 ** (uniform(-1, 1) / 20) * np.exp(1j * uniform(-np.pi / 2, np.pi / 2))
    errors = gain, uniform(-1.5e-9, 1.5e-9), np.radians(uniform(0.1, 0.3) * np.sign(uniform(-1, 1)))
    leakage = 10 ** (uniform(-3, 3) / 20) * np.exp(1j * uniform(-np.pi, np.pi)), uniform(-0.03, 0.03)
    if scene.splitter:
        return Receiver(0.0), Receiver(0.0, *errors)
    return Receiver(scene.positions_m[0]), Receiver(scene.positions_m[1], *errors, *leakage)
