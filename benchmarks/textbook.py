"""The detector that other tools use: divide by the payload, taper, transform, and compare each peak with a median."""

from pathlib import Path

import h5py
import numpy as np
from scipy import fft, ndimage

from isacrange.arrays import Array, divide, hann, power
from tests.outdoors import BIN_M, CYCLE_MPS, ROI_M, SIZE

_SPEEDS = 64  # half cycles to each side
_LAGS = int(2 * ROI_M[1] / BIN_M) + 3


def _refined(line: Array, index: int) -> float:
    below, top, above = np.log(line[index - 1 : index + 2])
    return index + (below - above) / (2 * (below - 2 * top + above))


def movers(tx: Array, rx: Array) -> list[tuple[float, float]]:
    """Range and speed of each peak 13 dB over the median of its range, and not 27 dB under its row or column."""
    channel = divide(rx, tx)
    profiles = fft.ifft((channel - channel.mean(0)) * hann(SIZE), 2 * SIZE)[:, :_LAGS]
    image = power(fft.fft(profiles * hann(SIZE)[:, None], 2 * SIZE, axis=0)[np.arange(-_SPEEDS, _SPEEDS)])
    least = np.maximum(30 * np.median(image, axis=0), np.maximum.outer(image.max(1), image.max(0)) / 500)
    peaks = np.argwhere(((image == ndimage.maximum_filter(image, 5)) & (image > least))[1:-1, 1:-1]) + 1
    found = [
        (_refined(image[row], lag) * BIN_M / 2, (_SPEEDS - _refined(image[:, lag], row)) * CYCLE_MPS / 2)
        for row, lag in peaks
    ]
    return [each for each in found if ROI_M[0] <= each[0] <= ROI_M[1]]


def movers_in(path: Path) -> list[list[tuple[float, float]]]:
    with h5py.File(path) as file:
        return [movers(file["tx"][index % len(file["tx"])], rx) for index, rx in enumerate(file["rx"])]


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
