"""What another radio hears while it repeats our waveform, made sample by sample."""

import numpy as np

import isacrange
from tests import truth

RATE_HZ, CARRIER_HZ, LIGHT_MPS = 25e6, 2.4e9, 299_792_458
SAMPLE_M = LIGHT_MPS / 2 / RATE_HZ
SETTINGS = {"symbols": 64, "carrier_hz": CARRIER_HZ}
FLAGS = "--symbols 64 --carrier 2.4GHz --sample-type cf32_le --shared-clock"


def period(path="frame.cf32"):
    return np.fromfile(isacrange.write_waveform(path, force=True, **SETTINGS), np.complex64)


def heard(rng, sent, frames, echoes, first=0):
    """Each echo is a whole number of samples late, with a size and a speed. The leakage has the size 1."""
    times = (first * len(sent) + np.arange(frames * len(sent))) / RATE_HZ
    samples = np.tile(sent, frames) + 2e-3 * sent.std() * truth.noise(rng, times.shape)
    for delay, size, speed in echoes:
        samples += (
            size * np.tile(np.roll(sent, delay), frames) * np.exp(-4j * np.pi * CARRIER_HZ / LIGHT_MPS * speed * times)
        )
    return samples.astype(np.complex64)
