"""Other transmitters on the emulated band. Their levels are at the receive port, against full scale at 0 dB of gain."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, complex_noise, steering
from isacrange.emulator.scene import Scene

PACKET_S = 350e-6
_WIFI_HZ = 16.6e6


def add_neighbours(samples: Array, scene: Scene, rng: np.random.Generator, rate_hz: float, carrier_hz: float) -> None:
    """Add Wi-Fi packets, which come at random, and a steady tone, to each row."""
    count = samples.shape[-1]
    length = fft.next_fast_len(int(PACKET_S * rate_hz) + 1)
    heard = abs(fft.fftfreq(length, 1 / rate_hz) + carrier_hz - (scene.wifi_hz or carrier_hz + 5e6)) < _WIFI_HZ / 2
    shape = (heard * 10 ** (scene.wifi_db / 20) * (rate_hz / _WIFI_HZ) ** 0.5).astype(np.float32)
    for start in rng.integers(count, size=rng.poisson(scene.wifi_share * count / length) * heard.any()):
        hit = samples[:, start : start + length]
        hit += fft.ifft(complex_noise(rng, (length,)) * shape, norm="ortho")[: hit.shape[1]]
    offset_hz = (scene.tone_hz or carrier_hz + 3.217e6) - carrier_hz
    if scene.tone_db is not None and abs(offset_hz) < rate_hz / 2:
        amplitude = 10 ** (scene.tone_db / 20) * np.exp(2j * np.pi * rng.random())
        samples += np.complex64(amplitude) * steering(-offset_hz / rate_hz * count, count).astype(np.complex64)
