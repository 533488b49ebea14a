"""5G resource grids with echoes, from the signal model's definition and with none of the package's code."""

import numpy as np

from tests import truth

CARRIER = 3.5e9
HALF_WAVE_M = truth.LIGHT / CARRIER / 2
MOVERS = ((64, 11, 25, -10), (141, -19, -40, -18))
"""Range, speed, angle and SNR."""


def bodies_s(numerology, symbols):
    """When each symbol's FFT window starts, in units of 1/30.72 MHz that TS 38.211 counts in."""
    prefixes = 144 / 2**numerology + 16 * (np.arange(symbols) % (7 * 2**numerology) == 0)
    return (np.cumsum(prefixes) + 2048 / 2**numerology * np.arange(symbols)) / 30.72e6


def grids(rng, blocks, slots, antennas=1, used=True, movers=MOVERS, numerology=1, scatterers=60):
    """tx of shape (subcarriers, symbols), and rx with the antennas last, as in MATLAB. Ranges hold at the middle."""
    n, times = 12 * blocks, bodies_s(numerology, 14 * slots)
    hertz = CARRIER + (np.arange(n) - n // 2) * 15e3 * 2**numerology

    def echo(range_m, degrees, snr_db):
        path = 2 * np.reshape(range_m, (-1, 1)) - HALF_WAVE_M * np.arange(antennas) * np.sin(np.radians(degrees))
        return (10 ** (snr_db / 20) * np.exp(-2j * np.pi / truth.LIGHT * hertz[:, None, None] * path)).astype(
            np.complex64
        )

    channel = echo(0, 0, 30) + sum(
        echo(rng.uniform(5, 300), rng.uniform(-70, 70), rng.normal(-5, 5)) for _ in range(scatterers)
    )
    for range_m, speed, degrees, snr_db in movers:
        channel = channel + echo(range_m + speed * (times - times.mean()), degrees, snr_db)
    tx = (truth.qam(rng, (len(times), n), 8).T * used).astype(np.complex64)
    rx = tx[..., None] * channel + truth.noise(rng, (n, len(times), antennas))
    return tx, rx.astype(np.complex64)


def positions(antennas):
    return ",".join(f"{index * HALF_WAVE_M:.6f}" for index in range(antennas))
