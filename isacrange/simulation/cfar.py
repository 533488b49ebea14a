"""The textbook detector: Hann tapers, FFTs over subcarriers and symbols, and an ordered-statistic CFAR (Rohling, 1983).

`estimate` does not use it. It is what `simulate --detect` and the benchmarks compare our search with.
"""

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.estimation import threshold_for

_TRAINING_BINS = 32  # to each side
_SIDELOBES = 500.0  # 27 dB; a Hann taper's highest are at 31
_TAPERED_BINS = 0.49  # what a tapered bin counts in a search: the ratio of the two windows' RMS widths
_FREEDOM = 0.6  # that a tapered bin gives to a median, measured on white noise


def without_static(cells: Array, gains: Array) -> Array:
    """Filtered cells less each subcarrier's mean channel. `gains` is what the filter makes of a channel of 1."""
    return cells - gains * divide(cells.sum(-2, keepdims=True), gains.sum(0))


def detect(cells: Array, delays: tuple[float, float], fastest: float, pfa: float) -> Array:
    """Rows of delay and Doppler in bins, and of height over the threshold, for cells of shape ([antennas,] symbols, N).

    `pfa` is the chance that white noise puts a peak between these `delays` and within `fastest` bins of Doppler.
    With several antennas, an FFT over them makes twice as many beams, and each cell keeps its strongest.
    The false alarms then stay a few times under `pfa`.
    """
    from scipy import fft, ndimage

    symbols, n = cells.shape[-2:]
    along_doppler = fastest > 0 and symbols >= _TRAINING_BINS
    margin = 3 if along_doppler else 2 * _TRAINING_BINS
    lags = np.arange(int(2 * delays[0]) - margin - 1, int(2 * delays[1]) + margin + 2)
    reach = min(max(int(2 * fastest) + 2, 2 * _TRAINING_BINS), symbols + 1) if fastest else 0
    rows = np.arange(-reach, reach + 1)
    profiles = fft.ifft(cells * hann(n).astype(np.float32), 2 * n)[..., lags % (2 * n)]
    profiles *= hann(symbols).astype(np.float32)[:, None] if fastest else 1
    spectra = fft.fft(profiles, 2 * symbols, axis=-2)[..., rows % (2 * symbols), :]
    beams = power(spectra)[None] if cells.ndim == 2 else power(fft.fft(spectra, 2 * len(cells), axis=0))
    image = beams.max(0) + np.float32(1e-35)
    peaks = (image == ndimage.maximum_filter(image, 5)) & (
        image > np.maximum.outer(image.max(1), image.max(0)) / _SIDELOBES
    )
    peaks &= (
        (abs(rows[:, None] - 0.25) < min(2 * fastest + 0.5, symbols))
        & (lags >= 2 * delays[0] - 0.5)
        & (lags <= 2 * delays[1] + 0.5)
    )
    row, column = np.nonzero(peaks)
    if not len(row):
        return np.zeros((0, 3))
    if along_doppler:
        noise = np.median(beams, axis=(0, 1))[column]
        bins = reach
    else:
        around = column[:, None] + np.arange(-margin, margin + 1)
        noise = np.median(beams[:, :, around], axis=(0, 1, 3))
        bins = min(margin, n) * max(reach, 1)
    sizes = delays[1] - delays[0], min(2 * fastest, symbols), len(beams) // 2 / _TAPERED_BINS
    threshold = threshold_for(
        pfa, *(_TAPERED_BINS * each for each in sizes), freedom=_FREEDOM * bins * -(-len(beams) // 2)
    )
    heights = image[row, column] * np.log(2) / (threshold * noise + 1e-35)
    row, column, heights = (each[heights > 1] for each in (row, column, heights))
    steps = np.array([[-1], [0], [1]])
    doppler = rows[row] + (_summit(image[row + steps, column]) if fastest else 0)
    return np.c_[(lags[column] + _summit(image[row, column + steps])) / 2, doppler / 2, heights]


def _summit(heights: Array) -> Array:
    """Where the parabola through three logarithms peaks."""
    before, top, after = np.log(heights)
    return divide(after - before, 2 * (2 * top - before - after))
