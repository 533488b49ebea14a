"""Random rooms with one thing that moves to and fro, or none, made with none of the package's code."""

import numpy as np

import isacrange
from tests import truth

TONES, SPACING_HZ = 64, 312.5e3
BIN_M = truth.LIGHT / (2 * SPACING_HZ * TONES)


def room(rng, *, moves=True, antennas=1, seconds=None):
    """Times, channels, the carrier, and the range, rate and amplitude. Each burst has a phase of its own."""
    carrier_hz, seconds = rng.choice([2.4e9, 5.2e9, 28e9]), seconds or rng.uniform(25, 60)
    burst, period_s = (8, rng.uniform(0.3, 0.6)) if rng.random() < 0.5 else (1, rng.uniform(0.03, 0.1))
    starts = np.cumsum(period_s * rng.uniform(0.85, 1.15, int(seconds / period_s)))
    times = np.add.outer(starts, 0.015 * np.arange(burst)).ravel()
    hertz = carrier_hz + SPACING_HZ * (np.arange(TONES) - TONES // 2)
    known = rng.uniform(2, 20) * BIN_M, rng.uniform(0.15, 0.6), rng.uniform(2, 6)

    def echo(metres, level_db):
        phases = np.exp(2j * np.pi * rng.random((antennas, 1)))
        return 10 ** (level_db / 20) * phases * np.exp(-4j * np.pi * np.outer(metres, hertz) / truth.LIGHT)[:, None]

    h = sum(
        echo(0 * times + at, db) for at, db in [(0, 40), (known[0] + 1, rng.uniform(0, 15)), (rng.uniform(20, 200), 15)]
    )
    if moves:
        h = h + echo(
            known[0] + known[2] / 1e3 * np.sin(2 * np.pi * known[1] * times + 6 * rng.random()), rng.uniform(0, 15)
        )
    wander = np.cumsum(rng.normal(size=len(times))) / np.sqrt(len(times))
    gains = np.exp(2j * np.pi * rng.random(len(starts))).repeat(burst) * (1 + 0.03 * wander)
    return times, h * gains[:, None, None] + truth.noise(rng, h.shape), carrier_hz, known


def found_in(seed, *, moves=True, pfa=1e-3):
    times, h, carrier_hz, known = room(np.random.default_rng(seed), moves=moves)
    return isacrange.find_motion(h, times, isacrange.Grid(SPACING_HZ, carrier_hz=carrier_hz), pfa=pfa), known
