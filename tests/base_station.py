"""A base station's downlink, sample by sample, from the signal model's definition and with none of the package's
code.
"""

from dataclasses import dataclass

import h5py
import numpy as np

from tests import truth

SPACING, CARRIER, SIZE, PREFIX = 60e3, 3.6e9, 512, 36
SYMBOL_S, WAVELENGTH = (SIZE + PREFIX) / (SIZE * SPACING), truth.LIGHT / CARRIER
SAMPLE_M = truth.LIGHT / (2 * SIZE * SPACING)
ROI_M = (15, 700)


@dataclass(frozen=True)
class Downlink:
    """Echoes are (range, SNR, speed, azimuth, elevation). The prefix covers 176 m."""

    movers: tuple = ((70, -22, 9, 20, 10), (125, -24, -16, -35, 25))
    others: tuple = ()
    antennas: tuple = ((0, 0),)
    ports: tuple = ((0, 0),)
    """Places across and up, in half wavelengths."""
    symbols: int = 112
    tones: int = 420

    @property
    def truth(self):
        rows = np.array([each for each in self.movers + self.others if each[2]]).T
        return dict(zip(("range_m", "velocity_mps", "angle_deg", "elevation_deg"), rows[[0, 2, 3, 4]], strict=True))


def panel(rows, columns):
    """In Sionna's order: down each column, from the top left."""
    return tuple(
        (across - (columns - 1) / 2, (rows - 1) / 2 - down) for across in range(columns) for down in range(rows)
    )


def frame(scene, rng, time_s=0.0):
    tx = truth.qam(rng, (len(scene.ports), scene.symbols, scene.tones), 8)
    tones, count = np.arange(scene.tones) - scene.tones // 2, scene.symbols * (SIZE + PREFIX)
    rx = truth.noise(rng, (len(scene.antennas), *tx.shape[1:]))
    seconds = (np.arange(count) - (count + PREFIX) / 2) / (SIZE * SPACING)
    for range_m, snr_db, speed, azimuth, elevation in scene.movers + scene.others:
        azimuth, elevation, delay = np.radians(azimuth), np.radians(elevation), (range_m + speed * time_s) / SAMPLE_M
        towards = np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
        spectra = np.zeros((scene.symbols, SIZE), complex)
        spectra[:, tones] = np.tensordot(np.exp(1j * np.pi * (scene.ports @ towards)), tx, 1)
        spectra[:, tones] *= np.exp(-2j * np.pi * tones * (delay - np.ceil(delay)) / SIZE)
        bodies = np.fft.ifft(spectra)
        wave = np.r_[np.zeros(int(np.ceil(delay))), np.hstack([bodies[:, -PREFIX:], bodies]).ravel()][:count]
        wave = wave * np.exp(-4j * np.pi * (range_m + speed * (time_s + seconds)) / WAVELENGTH)
        cells = 10 ** (snr_db / 20) * np.fft.fft(wave.reshape(scene.symbols, -1)[:, PREFIX:])[:, tones]
        rx += np.exp(1j * np.pi * (scene.antennas @ towards))[:, None, None] * cells
    return tx.astype("c8"), rx.astype("c8")


def record(path, scene, frames, seed, interval_s=0.05):
    rng = np.random.default_rng(seed)
    tx, rx = zip(*(frame(scene, rng, interval_s * index) for index in range(frames)), strict=True)
    with h5py.File(path, "w") as file:
        file.attrs.update(format="isacrange", format_version=4, kind="recording", roi_m=ROI_M)
        file.attrs.update(subcarrier_spacing_hz=SPACING, carrier_hz=CARRIER, symbol_duration_s=SYMBOL_S)
        file["tx"], file["rx"], file["frame_time_s"] = tx, rx, interval_s * np.arange(frames)
        file["antenna_position_m"] = np.multiply(scene.antennas, WAVELENGTH / 2)
        file["port_position_m"] = np.multiply(scene.ports, WAVELENGTH / 2)
        file["symbol_prefix_s"] = np.full(scene.symbols, PREFIX / (SIZE * SPACING))
    return path


_LINE, _WALL, _TRUCK = tuple((across, 0) for across in range(4)), (45, 35, 0, 5, 0), (100, 28, 42, -10, 0)
SCENES = {
    "a far building": Downlink(others=((430, 35, 0, 10, 0),)),
    "a fast truck": Downlink(others=(_TRUCK,)),
    "a far, fast truck": Downlink(others=((380, 28, 42, -10, 0), _WALL)),
    "two ports": Downlink(others=(_WALL,), antennas=_LINE, ports=((0, 0), (4, 0))),
    "a panel": Downlink(others=(_WALL,), antennas=panel(3, 3)),
    "all at once": Downlink(others=(_WALL, _TRUCK, (430, 30, 0, 10, 0)), antennas=panel(2, 2), ports=((0, 0), (2, 0))),
}
