"""The detector that other tools use: a matched filter, tapers, FFTs, and a comparison of each peak with a median."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, ndimage

from isacrange.arrays import Array, divide, hann, power
from tests.outdoors import BIN_M, CYCLE_MPS, ROI_M, SIZE


@dataclass(frozen=True)
class Axes:
    bin_m: float = BIN_M
    bin_mps: float = CYCLE_MPS
    roi_m: tuple[float, float] = ROI_M
    speed_bins: int = 32
    """To each side."""


def _refined(line: Array, index: int) -> float:
    below, top, above = np.log(line[index - 1 : index + 2])
    return index + (below - above) / (2 * (below - 2 * top + above))


def movers(tx: Array, rx: Array, axes: Axes) -> list[tuple[float, float]]:
    """Range and speed of each peak 13 dB over the median of its range, and not 27 dB under its row or column.

    With several antennas, an FFT over them makes twice as many beams, and each cell keeps its strongest.
    """
    (symbols, n), speeds, matched, sent = tx.shape, 2 * axes.speed_bins, tx.conj() * rx, power(tx)
    matched -= sent * divide(matched.sum(-2, keepdims=True), sent.sum(0))
    matched *= hann(n).astype(np.float32)
    profiles = fft.ifft(matched, 2 * n)[..., : int(2 * axes.roi_m[1] / axes.bin_m) + 3]
    profiles *= hann(symbols).astype(np.float32)[:, None]
    spectra = fft.fft(profiles, 2 * symbols, axis=-2)[..., np.arange(-speeds, speeds), :]
    image = power(spectra) if rx.ndim == 2 else power(fft.fft(spectra, 2 * len(rx), axis=0)).max(0)
    least = np.maximum(30 * np.median(image, axis=0), np.maximum.outer(image.max(1), image.max(0)) / 500)
    peaks = np.argwhere(((image == ndimage.maximum_filter(image, 5)) & (image > least))[1:-1, 1:-1]) + 1
    found = [
        (_refined(image[row], lag) * axes.bin_m / 2, (speeds - _refined(image[:, lag], row)) * axes.bin_mps / 2)
        for row, lag in peaks
    ]
    return [each for each in found if axes.roi_m[0] <= each[0] <= axes.roi_m[1]]


def movers_in(path: Path, axes: Axes = Axes()) -> list[list[tuple[float, float]]]:
    with h5py.File(path) as file:
        return [movers(file["tx"][index % len(file["tx"])], rx, axes) for index, rx in enumerate(file["rx"])]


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
