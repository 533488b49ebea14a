"""The textbook detector: Hann tapers, FFTs over subcarriers and symbols, and an ordered-statistic CFAR (Rohling, 1983).

`estimate` does not use it. It is what `simulate_detection` and the benchmarks compare our search with.
"""

import math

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
    from scipy import ndimage

    symbols, n = cells.shape[-2:]
    near, far = delays
    along_doppler = fastest > 0 and symbols >= _TRAINING_BINS
    margin = 3 if along_doppler else 2 * _TRAINING_BINS
    reach = min(max(int(2 * fastest) + 2, 2 * _TRAINING_BINS), symbols + 1) if fastest else 0
    lags = np.arange(int(2 * near) - margin - 1, int(2 * far) + margin + 2)  # both axes count in half bins
    dopplers = np.arange(-reach, reach + 1)
    beams = _beams(cells, lags, dopplers)
    image = beams.max(0) + np.float32(1e-35)

    is_summit = image == ndimage.maximum_filter(image, 5)
    is_no_sidelobe = image > np.maximum.outer(image.max(1), image.max(0)) / _SIDELOBES
    in_speeds = abs(dopplers[:, None] - 0.25) < min(2 * fastest + 0.5, symbols)
    in_ranges = (lags >= 2 * near - 0.5) & (lags <= 2 * far + 0.5)
    rows, columns = np.nonzero(is_summit & is_no_sidelobe & in_speeds & in_ranges)
    if not len(rows):
        return np.zeros((0, 3))

    if along_doppler:
        noise = np.median(beams, axis=(0, 1))[columns]
        training_bins = reach
    else:
        around = columns[:, None] + np.arange(-margin, margin + 1)
        noise = np.median(beams[:, :, around], axis=(0, 1, 3))
        training_bins = min(margin, n) * max(reach, 1)
    searched = far - near, min(2 * fastest, symbols), len(beams) // 2 / _TAPERED_BINS
    freedom = _FREEDOM * training_bins * math.ceil(len(beams) / 2)
    threshold = threshold_for(pfa, *(_TAPERED_BINS * bins for bins in searched), freedom=freedom)
    heights = image[rows, columns] * np.log(2) / (threshold * noise + 1e-35)
    rows = rows[heights > 1]
    columns = columns[heights > 1]

    neighbours = np.array([[-1], [0], [1]])
    lag = lags[columns] + _summit(image[rows, columns + neighbours])
    doppler = dopplers[rows] + (_summit(image[rows + neighbours, columns]) if fastest else 0)
    return np.c_[lag / 2, doppler / 2, heights[heights > 1]]


def _beams(cells: Array, lags: Array, dopplers: Array) -> Array:
    """The power of shape (beams, dopplers, lags)."""
    from scipy import fft

    symbols, n = cells.shape[-2:]
    profiles = fft.ifft(cells * hann(n).astype(np.float32), 2 * n)[..., lags % (2 * n)]
    if len(dopplers) > 1:
        profiles *= hann(symbols).astype(np.float32)[:, None]
    spectra = fft.fft(profiles, 2 * symbols, axis=-2)[..., dopplers % (2 * symbols), :]
    return power(spectra)[None] if cells.ndim == 2 else power(fft.fft(spectra, 2 * len(cells), axis=0))


def _summit(heights: Array) -> Array:
    """Where the parabola through three logarithms peaks."""
    before, top, after = np.log(heights)
    return divide(after - before, 2 * (2 * top - before - after))
