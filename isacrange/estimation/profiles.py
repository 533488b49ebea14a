"""Range profiles and range-Doppler maps, for looking at."""

from collections.abc import Sequence

import numpy as np

from isacrange.arrays import Array, decibels, divide, hann, power, steering
from isacrange.estimation.echoes import Echoes
from isacrange.estimation.still import StillFit
from isacrange.estimation.targets import Question
from isacrange.estimation.thresholds import threshold
from isacrange.filters import FILTERS, roi_ls
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import FilteredFrame
from isacrange.filters.sums import Sums, occupied_band

_MAIN_LOBE_BINS = 3


def range_profile(frame: FilteredFrame, lags: Array, *, tapered: bool = True, without: Echoes | None = None) -> Array:
    """Power at evenly spaced lags, of which a notch clears the whole ones. An echo shows as |α|²."""
    band = occupied_band(frame.sums.p)
    response, whole = frame.response[band].astype(complex), frame.sums.cut(band).collapsed()
    holes = whole.p[0] == 0
    if holes.any() and not (frame.method in FILTERS and FILTERS[frame.method].uses_roi):
        filled = roi_ls.response(
            whole.b[0], whole.p[0], FilterSettings(min(max(int(lags.max()) + 3, 1), len(holes) // 4))
        )
        response = np.where(holes, filled, response * (1 - holes.mean()))
    if without:
        response = response - without.amplitude @ steering(without.delay, len(response))
    taper = 2 * hann(len(response)) if tapered else 1.0
    return power(_at(response * taper, lags))


def _at(responses: Array, lags: Array) -> Array:
    """The inverse FFT at lags whose step divides a bin."""
    n, fine = responses.shape[-1], round(1 / (lags[1] - lags[0]))
    if len(lags) < 0.1 * n * fine and len(lags) * n < 1 << 22:
        return responses @ np.exp(2j * np.pi / n * np.outer(np.arange(n), lags)) / n
    shifted = responses * np.exp(2j * np.pi / n * lags[0] * np.arange(n))
    return np.fft.ifft(shifted, fine * n)[..., np.arange(len(lags)) % (fine * n)] * fine


def detection_level(fit: StillFit, bins: float, lags: Array, pfa: float = Question.pfa) -> Array:
    """The |α|² from which a still echo is reported, in a search of so many `bins`."""
    level = fit.variance * threshold(pfa, bins) * (1 + fit.floor.ratio) / fit.response.weight
    return np.interp(lags, fit.response.half_bins, level, period=fit.response.n)


def dynamic_range_db(
    profile: Array, lags: Array, roi_bins: tuple[float, float], echoes_bins: Sequence[float]
) -> float | None:
    """The ROI's highest bin over the median of its bins away from every echo, or None if too few are."""
    inside = (lags >= roi_bins[0]) & (lags <= roi_bins[1])
    clear = inside & (abs(lags[:, None] - np.array(echoes_bins)) > _MAIN_LOBE_BINS).all(axis=1)
    return float(decibels(profile[inside].max()) - decibels(np.median(profile[clear]))) if clear.sum() >= 3 else None


def block_profiles(sums: Sums, lags: Array) -> Array:
    """Each block's tapered, complex range profile, shape (blocks, lags)."""
    sums = sums.cut(occupied_band(sums.p))
    weights = sums.p.sum(0, float)
    static = divide(sums.b.sum(0, complex), weights)
    # A cell that interference has weighed down says little, and stays near the mean.
    channel = static + divide(sums.b - sums.p * static, np.maximum(sums.p, weights / (2 * len(sums.p))))
    holes, used = np.flatnonzero(weights == 0), np.flatnonzero(weights)
    if len(holes):  # left empty, they would draw a line through every echo
        after = np.searchsorted(used, holes)
        share = (holes - used[after - 1]) / (used[after] - used[after - 1])
        channel[:, holes] = channel[:, used[after - 1]] * (1 - share) + channel[:, used[after]] * share
    return _at(channel * _steep(len(weights)), lags)


def _steep(count: int) -> Array:
    """Blackman's taper, whose sidelobes are 58 dB down."""
    return np.blackman(count + 2)[1:-1]


def range_doppler(sums: Sums, lags: Array, *, remove_static: bool = False) -> tuple[Array, Array]:
    """Tapered power of shape (Dopplers, lags), and the Dopplers in cycles per frame, ascending."""
    profiles, blocks = block_profiles(sums, lags), len(sums.p)
    taper = _steep(blocks)
    if remove_static:  # the tapered mean, since the plain one holds a sidelobe of every mover
        profiles -= taper @ profiles / taper.sum()
    spectrum = np.fft.fft(profiles * taper[:, None], 4 * blocks, axis=0)
    return np.fft.fftshift(power(spectrum), 0), np.fft.fftshift(np.fft.fftfreq(4 * blocks, sums.block / sums.symbols))
