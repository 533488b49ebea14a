"""Scenes and files made from the signal model's definition, with none of the package's code."""

import sys

import h5py
import numpy as np

LIGHT = 299_792_458.0
SPACING = 50e6 / 256
BIN_M = LIGHT / 1e8
ISACRANGE = [sys.executable, "-m", "isacrange"]


def qam(rng, shape, side=16):
    x = (2 * rng.integers(side, size=shape) - side + 1) + 1j * (2 * rng.integers(side, size=shape) - side + 1)
    return x / np.sqrt(np.mean(abs(x) ** 2, axis=-1, keepdims=True))


def noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def echo(range_m, n=256, spacing=SPACING):
    return np.exp(-2j * np.pi * np.arange(n) * spacing * 2 * range_m / LIGHT)


def scene(rng, ranges, snrs_db, shape=(1, 8, 256), spacing=SPACING, empty=(), cycles=None):
    """tx and rx. `cycles` is each echo's Doppler for each symbol."""
    tx = qam(rng, shape)
    tx[..., list(empty)] = 0
    rx = noise(rng, shape)
    for range_m, snr_db, turn in zip(ranges, snrs_db, cycles or [0] * len(ranges), strict=True):
        slow = np.exp(2j * np.pi * (rng.random() + turn * np.arange(shape[-2])))[:, None]
        rx += 10 ** (snr_db / 20) * slow * echo(range_m, shape[-1], spacing) * tx
    return tx, rx


def write(path, tx, rx, **attrs):
    """A recording as anyone would write it with h5py."""
    usual = {"format": "isacrange", "format_version": 1, "kind": "recording", "subcarrier_spacing_hz": SPACING}
    with h5py.File(path, "w") as file:
        file.attrs.update({name: value for name, value in (usual | attrs).items() if value is not None})
        file["tx"], file["rx"] = tx, rx
    return path


def stored(path, name):
    with h5py.File(path) as file:
        return file[name][()] if name in file else file.attrs[name]


def bound_m(snr_db, n=256, symbols=8, spacing=SPACING):
    bins = np.sqrt(6 * n**2 / ((2 * np.pi) ** 2 * 10 ** (snr_db / 10) * symbols * n * (n**2 - 1)))
    return bins * LIGHT / (2 * n * spacing)
