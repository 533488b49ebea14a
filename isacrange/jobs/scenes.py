"""Random scenes with their truth, for training and testing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count as counting

import numpy as np

from isacrange.core import limits
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise
from isacrange.core.grid import Grid
from isacrange.core.quantities import bounded, whole
from isacrange.core.target import Target
from isacrange.waveform.constellations import psk, qam

_APART_BINS = 7


@dataclass(frozen=True)
class RandomScene:
    """Points in white noise of power 1. `tx` has shape (frames, symbols, N), and `rx` (frames, antennas,
    symbols, N).
    """

    tx: Array
    rx: Array
    grid: Grid
    frame_time_s: Array
    targets: list[Target]
    """The truth, in the middle of the first frame."""


def random_scenes(
    seed: int = 0,
    count: int | None = None,
    *,
    frames: int = 1,
    symbols: int | None = None,
    subcarriers: int | None = None,
    antennas: int | None = None,
    frame_interval_s: float | None = None,
    weakest_db: float = 10.0,
) -> Iterator[RandomScene]:
    """So many scenes, or scenes without end, each with a random grid and 0 to 3 targets. A seed gives the same ones.

    Sizes that are not given are drawn too. A target's SNR over a whole frame lies from `weakest_db` to 70 dB.

    >>> from isacrange import detect, estimate_channel
    >>> scene = next(each for each in random_scenes(weakest_db=30) if each.targets)
    >>> len(detect(estimate_channel(scene.tx[0], scene.rx[0], scene.grid))) == len(scene.targets)
    True
    """
    seed = whole(seed, "seed", 0, limits.SEED)
    frames = whole(frames, "frames", 1, 1000)
    given = (("symbols", symbols, 1, 1024), ("subcarriers", subcarriers, 48, 4096), ("antennas", antennas, 1, 64))
    sizes = [None if value is None else whole(value, name, least, most) for name, value, least, most in given]
    interval_s = None if frame_interval_s is None else bounded(frame_interval_s, "s", "frame_interval_s", 1e-6, 1e3)
    weakest_db = bounded(weakest_db, "dB", "weakest_db", -50, 70)
    numbers = counting() if count is None else range(whole(count, "count", 0, limits.SEED))
    return (_drawn(np.random.default_rng([seed, each]), frames, sizes, interval_s, weakest_db) for each in numbers)


def _drawn(
    rng: np.random.Generator, frames: int, sizes: list[int | None], interval_s: float | None, weakest_db: float
) -> RandomScene:
    drawn_sizes = rng.choice([1, 8, 24, 50]), rng.integers(48, 400), rng.choice([1, 1, 2, 4])
    symbols, tones, antennas = (int(given or drawn) for given, drawn in zip(sizes, drawn_sizes, strict=True))
    limits.check_shape(1, frames * symbols, tones, antennas)
    spacing_hz = float(rng.choice([60e3, 240e3]))
    carrier_hz = rng.uniform(2e9, 30e9)
    symbol_s = 1.1 / spacing_hz
    bin_m = LIGHT_MPS / (2 * spacing_hz * tones)
    count = int(rng.integers(4))
    times_s = (interval_s or symbols * symbol_s * rng.choice([1, 4])) * np.arange(frames)

    whole_bins = rng.choice(np.arange(6, 0.7 * tones, _APART_BINS), count, replace=False)
    ranges_m = bin_m * np.sort(whole_bins + rng.random(count))
    fastest_mps = min(40, LIGHT_MPS / (6 * carrier_hz * symbol_s), bin_m / (times_s[-1] + 1e-9))
    speeds_mps = rng.uniform(-fastest_mps, fastest_mps, count) * rng.choice([0, 0.05, 1, 1], count) * (symbols > 1)
    angles_deg = rng.uniform(-60, 60, count)
    snrs_db = rng.uniform(weakest_db, 70, count) - 10 * np.log10(tones * symbols * antennas)

    tx = rng.choice((psk(4), qam(16), qam(64))[rng.integers(3)], (frames, symbols, tones))
    tx *= rng.random((symbols, tones)) > rng.choice([0, 0, 0.2])
    frequencies_hz = carrier_hz + spacing_hz * (np.arange(tones) - tones // 2)
    places_m = np.arange(antennas) * 0.45 * LIGHT_MPS / carrier_hz
    moments_s = times_s[:, None, None, None] + symbol_s * (np.arange(symbols)[:, None] - (symbols - 1) / 2)
    rx = complex_noise(rng, (frames, antennas, symbols, tones))
    targets = []
    for range_m, speed_mps, angle_deg, snr_db in np.c_[ranges_m, speeds_mps, angles_deg, snrs_db].tolist():
        path_m = 2 * (range_m + speed_mps * moments_s) - places_m[:, None, None] * np.sin(np.radians(angle_deg))
        rx += 10 ** (snr_db / 20) * tx[:, None] * np.exp(-2j * np.pi * path_m * frequencies_hz / LIGHT_MPS)
        targets.append(Target(range_m, 0.0, snr_db, speed_mps, 0.0, angle_deg=angle_deg, angle_std_deg=0.0).at(range_m))
    positions_m = places_m.tolist() if antennas > 1 else None
    grid = Grid(spacing_hz, carrier_hz=carrier_hz, symbol_duration_s=symbol_s, positions_m=positions_m)
    return RandomScene(tx.astype(np.complex64), rx, grid, times_s, targets)
