"""Outdoor scenes of our own, from the signal model's definition and with none of the package's code but its scorer.

The frame is 512 symbols of 512 subcarriers in 20 MHz at 2.45 GHz, as `capture` takes it. Levels are SNR in one cell,
and a frame adds 54 dB.
"""

from dataclasses import dataclass

import h5py
import numpy as np

from isacrange import Target
from isacrange.simulation.scoring import Tally
from isacrange.simulation.truth import courses_of
from tests import truth

SIZE, SPACING, SYMBOL_S, CARRIER, INTERVAL_S = 512, 39062.5, 28.8e-6, 2.45e9, 0.2
BIN_M = truth.LIGHT / (2 * SIZE * SPACING)
CYCLE_MPS = truth.LIGHT / (2 * CARRIER * SIZE * SYMBOL_S)
ROI_M = (25, 380)
_HERTZ = CARRIER + SPACING * (np.arange(SIZE) - SIZE // 2)


@dataclass(frozen=True)
class Outdoors:
    movers: tuple = ()
    """Range, SNR and speed of each, and then its parts as (offset in m, amplitude, swing in m/s)."""
    walls: tuple = ()
    scatterers: int = 0
    """Spread evenly over 4 to 420 m, and falling with the cube of range."""
    wind_mps: float = 0.0
    back_off_db: float | None = None
    """Of a soft limiter; None is a perfect amplifier."""
    jitter_rad: float = 0.0
    hops: int = 0
    """Bursts of 2 MHz and 13 symbols in each frame, 28 dB over the noise."""
    carriers: tuple = ()
    """Subcarrier and level of each unmodulated carrier."""
    fresh: bool = False

    def clutter_db(self, range_m):
        """The mean SNR of the clutter in one bin."""
        return 10 * np.log10(self.scatterers * BIN_M / 416 * (np.maximum(range_m, 12) / 30) ** -3)


def _echoes(ranges):
    return np.exp(-4j * np.pi / truth.LIGHT * np.multiply.outer(ranges, _HERTZ))


def _limited(tx, back_off_db):
    wave = np.fft.ifft(tx, 4 * SIZE)
    size = abs(wave) / wave.std() * 10 ** (-back_off_db / 20)
    return np.fft.fft(wave / (1 + size**4) ** 0.25)[:, :SIZE]


def _others(scene, rng):
    air = np.zeros((SIZE, SIZE), complex)
    for symbol, subcarrier in rng.integers(SIZE - 13, size=(scene.hops, 2)):
        patch = air[symbol : symbol + 13, subcarrier : subcarrier + 51]
        patch += 25 * truth.noise(rng, patch.shape)
    for place, level_db in scene.carriers:
        phases = np.exp(2j * np.pi * (rng.random() + place * 1.125 * np.arange(SIZE)))
        air += 10 ** (level_db / 20) * phases[:, None] * np.sinc(place - np.arange(SIZE))
    return air


def record(path, scene, frames, seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(4, 420, scene.scatterers)
    gains = truth.noise(rng, places.shape) * (np.maximum(places, 12) / 30) ** -1.5
    leaves = rng.random(len(places)) < 0.4 * (scene.wind_mps > 0)
    fixed = 70 + gains[~leaves] @ _echoes(places[~leaves])
    fixed = fixed + sum(10 ** (snr_db / 20) * _echoes(range_m) for range_m, snr_db in scene.walls)
    with h5py.File(path, "w") as file:
        file.attrs.update(format="isacrange", format_version=1, kind="recording", roi_m=ROI_M)
        file.attrs.update(subcarrier_spacing_hz=SPACING, carrier_hz=CARRIER, symbol_duration_s=SYMBOL_S)
        file["frame_time_s"] = INTERVAL_S * np.arange(frames)
        sent, got = (
            file.create_dataset(name, (count, SIZE, SIZE), np.complex64)
            for name, count in (("tx", frames if scene.fresh else 1), ("rx", frames))
        )
        within = SYMBOL_S * (np.arange(SIZE) - (SIZE - 1) / 2)
        for frame in range(frames):
            if frame < len(sent):
                tx = truth.qam(rng, (SIZE, SIZE), 4) * (abs(np.arange(SIZE) - SIZE // 2) > 1)
                sent[frame], radiated = tx, tx if scene.back_off_db is None else _limited(tx, scene.back_off_db)
            speeds = scene.wind_mps * rng.uniform(-1, 1, leaves.sum())
            turns = np.exp(-4j * np.pi * CARRIER / truth.LIGHT * np.outer(within, speeds))
            channel = fixed + (turns * gains[leaves]) @ _echoes(places[leaves])
            for start, snr_db, speed, *parts in scene.movers:
                for index, (offset, amplitude, swing) in enumerate(parts or [(0, 1, 0)]):
                    own = speed + swing * np.cos(5.5 * INTERVAL_S * frame + 2 * index)
                    path_m = start + offset + speed * INTERVAL_S * frame + own * within
                    channel = channel + amplitude * 10 ** (snr_db / 20) * _echoes(path_m)
            wobble = np.exp(1j * scene.jitter_rad * rng.standard_normal((SIZE, 1)))
            got[frame] = radiated * channel * wobble + truth.noise(rng, tx.shape) + _others(scene, rng)
    return path


def tally(scene, found):
    """In how many frames each mover was reported, and how many reports were of none. `found` has (range, speed)."""
    scorer = Tally(np.array([BIN_M / 2, CYCLE_MPS / 2, np.inf, np.inf]))
    ranges, speeds = np.reshape([(start, speed) for start, _, speed, *_ in scene.movers], (-1, 2)).T
    courses = courses_of({"range_m": ranges, "velocity_mps": speeds})
    hits = sum(
        scorer.add([Target(range_m, 0, 0, speed) for range_m, speed in each], courses, INTERVAL_S * frame).astype(int)
        for frame, each in enumerate(found)
    )
    return hits, scorer.false_reports


def reports(results):
    return [[(target.range_m, target.velocity_mps) for target in result.targets] for result in results]


MOVERS = ((60, -12, 8), (210, -22, -14), (140, -30, 20), (320, -36, -9), (270, -38, 12))
CAR = (180, -15, -11, (-1.6, 0.5j, 0), (0, 0.8, 0), (1.9, 0.3, 0))
WALKER = (55, -8, 1.3, (0, 0.85, 0.1), (0, 0.3j, 1.2), (0, 0.3, 1.2))
SCENES = {
    "open field": Outdoors(MOVERS),
    "clutter": Outdoors(MOVERS, scatterers=250),
    "wind": Outdoors(MOVERS, scatterers=250, wind_mps=0.1),
    "amplifier": Outdoors(MOVERS, scatterers=250, back_off_db=6, jitter_rad=0.02, fresh=True),
    "neighbours": Outdoors(MOVERS, hops=12, carriers=((330.4, 42), (77.8, 30))),
    "all at once": Outdoors(MOVERS, (), 250, 0.06, 7, 0.01, 12, ((330.4, 42),)),
    "car and walker": Outdoors((CAR, WALKER), scatterers=250),
}
