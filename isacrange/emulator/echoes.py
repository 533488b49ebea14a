"""What comes back from an emulated scene: the leakage, walls, clutter, foliage, and bodies that move."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array
from isacrange.emulator.receivers import Receiver
from isacrange.emulator.scene import Scene
from isacrange.simulation.channel import PeriodicSignal
from isacrange.simulation.reflectors import Reflector

_STEP_SAMPLES = 32  # a mover's phase is held this long, in which a car turns it by 0.004 rad
_TRAVEL_M = 0.2  # its delay is worked out this often, and blended in between
_BUSHES = 4  # groups of foliage that sway each in their own way


@dataclass(frozen=True)
class _Path:
    """A part of the scene with one history of phase."""

    period_at: Callable[[float], Array]
    """What it returns of one period at a given time, without its Doppler."""
    turn: Callable[[Array], Array]
    speed_mps: float = 0.0


class Surroundings:
    """The scene's reflectors, with the clutter drawn once."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self.scene, near_m = scene, max(scene.clutter_range_m[0], 1.0)
        self.clutter_m = rng.uniform(*scene.clutter_range_m, scene.clutter_count)
        levels = scene.clutter_db + rng.uniform(-6, 0, scene.clutter_count)
        self.clutter_gains = 10 ** (levels / 20) * np.maximum(self.clutter_m / near_m, 1) ** (-scene.clutter_fall / 2)
        swaying = np.arange(scene.clutter_count) % 3 == 0
        self.bush = np.where(swaying & (scene.foliage_mps > 0), np.arange(scene.clutter_count) // 3 % _BUSHES, -1)
        self.clutter_sines = np.sin(rng.spawn(1)[0].uniform(-1.2, 1.2, scene.clutter_count))


class EchoSamples:
    """The surroundings' answer to one repeating signal, on one carrier, at one receiver."""

    def __init__(
        self, around: Surroundings, signal: PeriodicSignal, radio: Array, carrier_hz: float, receiver: Receiver
    ) -> None:
        """`radio` is the response that all receivers share."""
        radio = radio * receiver.response(carrier_hz + signal.frequencies_hz) if receiver.delay_s else radio
        self._around, self._signal, self._radio, self._position_m = around, signal, radio, receiver.position_m
        self._wavelength_m, scene = LIGHT_MPS / carrier_hz, around.scene
        still = sum(self._response(each, 0.0) for each in scene.targets if not each.changes)
        if scene.leakage:
            late = receiver.own_leakage(carrier_hz + signal.frequencies_hz)
            still = still + late * self._response(Reflector(scene.leakage_range_m, level_db=scene.leakage_db), 0.0)
        self._still = signal.through(radio * (still + self._clutter(around.bush < 0)))
        self._paths = [
            _Path(partial(self._period, each), partial(self._turn, each), each.speed_mps)
            for each in scene.targets
            if each.changes
        ]
        for bush in np.unique(around.bush[around.bush >= 0]).tolist():
            period, rate = signal.through(radio * self._clutter(around.bush == bush)), 2 * np.pi * (0.4 + 0.3 * bush)
            swing = 4 * np.pi / self._wavelength_m * scene.foliage_mps / rate
            self._paths.append(_Path(partial(lambda own, _: own, period), partial(_swaying, swing, rate)))

    def samples(self, time_s: float, start: int, count: int) -> Array:
        """`count` samples from `time_s` on, which is sample `start` of the period."""
        signal, rate = self._signal, self._signal.sample_rate_hz
        total = signal.stretch(self._still, start, count)
        times = time_s + (np.arange(count // _STEP_SAMPLES + 1) + 0.5) * (_STEP_SAMPLES / rate)
        for path in self._paths:
            turns = np.repeat(path.turn(times).astype(np.complex64), _STEP_SAMPLES)
            edges = np.linspace(0, count, int(path.speed_mps * count / rate / _TRAVEL_M) + 2).astype(int)[:64]
            edges[-1], before = count, path.period_at(time_s)
            for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
                piece = signal.stretch(before, start + low, high - low)
                if path.speed_mps:
                    before = path.period_at(time_s + high / rate)
                    change = signal.stretch(before, start + low, high - low) - piece
                    piece += change * np.linspace(0, 1, high - low, dtype=np.float32)
                total[low:high] += piece * turns[low:high]
        return total

    def _clutter(self, which: Array) -> Array | float:
        """Worked out on a coarse grid of frequency, which is fine against the clutter's delays."""
        if not which.any():
            return 0.0
        frequency, around = self._signal.frequencies_hz, self._around
        range_m = (around.clutter_m - self._position_m * around.clutter_sines / 2)[which]
        cycles = 2 * range_m.max() / LIGHT_MPS * self._signal.sample_rate_hz
        coarse = np.linspace(frequency.min(), frequency.max(), min(int(300 * cycles) + 2, len(frequency)))
        phases = (np.exp(-4j * np.pi * each * (coarse / LIGHT_MPS + 1 / self._wavelength_m)) for each in range_m)
        return np.interp(frequency, coarse, sum(map(np.multiply, self._around.clutter_gains[which], phases)))

    def _response(self, reflector: Reflector, time_s: float) -> Array:
        """With the phase that it had at time 0."""
        first_m, range_m = reflector.seen_from(self._position_m, np.array([0, time_s])).tolist()
        amplitude = reflector.amplitude(range_m, self._wavelength_m, self._around.scene.antenna_gain_dbi)
        parts = (
            size
            * np.exp(-4j * np.pi * (first_m + offset) / self._wavelength_m)
            * self._signal.delay(2 * (range_m + offset) / LIGHT_MPS)
            for offset, size in reflector.parts
        )
        return amplitude * sum(parts, np.zeros(1))

    def _period(self, reflector: Reflector, time_s: float) -> Array:
        return self._signal.through(self._radio * self._response(reflector, time_s))

    def _turn(self, reflector: Reflector, times_s: Array) -> Array:
        travel = reflector.seen_from(self._position_m, times_s) - reflector.seen_from(self._position_m, 0.0)
        limbs = reflector.limbs(times_s)
        return np.sum([size * np.exp(-4j * np.pi * (travel + swing) / self._wavelength_m) for swing, size in limbs], 0)


def _swaying(swing: float, rate: float, times_s: Array) -> Array:
    return np.exp(1j * swing * np.sin(rate * (times_s + 1)))
