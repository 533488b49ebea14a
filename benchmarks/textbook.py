"""The textbook detector on the benchmarks' files: a matched filter, and then the product's own FFTs and CFAR."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, ndimage

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.simulation import cfar
from tests.outdoors import BIN_M, CYCLE_MPS, ROI_M, SIZE


@dataclass(frozen=True)
class Axes:
    bin_m: float = BIN_M
    bin_mps: float = CYCLE_MPS
    roi_m: tuple[float, float] = ROI_M
    fastest_mps: float = 50.0


def movers(tx: Array, rx: Array, axes: Axes, pfa: float) -> Array:
    """Rows of range, speed and height over the threshold. Each port has a matched filter of its own."""
    ports = tx.reshape(-1, *tx.shape[-2:])
    cells = np.concatenate(
        [cfar.without_static(port.conj() * rx.reshape(-1, *port.shape), power(port)) for port in ports]
    )
    delays = axes.roi_m[0] / axes.bin_m, axes.roi_m[1] / axes.bin_m
    found = cfar.detect(cells if len(cells) > 1 else cells[0], delays, axes.fastest_mps / axes.bin_mps, pfa)
    return found * [axes.bin_m, -axes.bin_mps, 1]


def movers_in(path: Path, axes: Axes = Axes(), pfa: float = 1e-3) -> list[Array]:
    with h5py.File(path) as file:
        return [movers(file["tx"][index % len(file["tx"])], rx, axes, pfa) for index, rx in enumerate(file["rx"])]


def walls_in(path: Path) -> Array:
    """The ranges of the first frame's peaks that stand 10 dB over the clutter of the 8 bins to each side."""
    with h5py.File(path) as file:
        tx, rx = file["tx"][0], file["rx"][0]
    used = np.flatnonzero(tx.any(axis=0))
    channel = np.interp(np.arange(SIZE), used, divide((tx.conj() * rx).sum(0), power(tx).sum(0))[used])
    profile = power(fft.ifft(channel * hann(SIZE), 2 * SIZE))
    level = ndimage.median_filter(profile, footprint=abs(np.arange(-20, 21)) > 4, mode="wrap") / np.log(2)
    ranges = np.flatnonzero((profile == ndimage.maximum_filter(profile, 3)) & (profile > 10 * level)) * BIN_M / 2
    return ranges[(ranges >= ROI_M[0]) & (ranges <= ROI_M[1])]
