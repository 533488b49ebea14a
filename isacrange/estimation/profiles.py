"""Range profiles and range-Doppler maps, for looking at."""

from collections.abc import Sequence

import numpy as np

from isacrange.arrays import Array, bridge, decibels, divide, hann, power
from isacrange.filters import FILTERS, roi_ls
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import FilteredFrame
from isacrange.filters.sums import Sums, occupied_band

_MAIN_LOBE_BINS = 3


def range_profile(frame: FilteredFrame, lags: Array, *, tapered: bool = True) -> Array:
    """Power at whole bins, which is where a notch lies; an echo on a bin shows as |α|²."""
    band = occupied_band(frame.sums.p)
    response, whole = frame.response[band].astype(complex), frame.sums.cut(band).collapsed()
    holes = whole.p[0] == 0
    if holes.any() and not (frame.method in FILTERS and FILTERS[frame.method].uses_roi):
        filled = roi_ls.response(whole.b[0], whole.p[0], FilterSettings(min(int(lags.max()), len(holes) // 4)))
        response = np.where(holes, filled, response * (1 - holes.mean()))
    taper = 2 * hann(len(response)) if tapered else 1.0
    return power(np.fft.ifft(response * taper))[lags % len(response)]


def dynamic_range_db(
    profile: Array, lags: Array, roi_bins: tuple[float, float], echoes_bins: Sequence[float]
) -> float | None:
    """The ROI's highest bin over the median of its bins away from every echo, or None if too few are."""
    inside = (lags >= roi_bins[0]) & (lags <= roi_bins[1])
    clear = inside & (abs(lags[:, None] - np.array(echoes_bins)) > _MAIN_LOBE_BINS).all(axis=1)
    return float(decibels(profile[inside].max()) - decibels(np.median(profile[clear]))) if clear.sum() >= 3 else None


def range_doppler(sums: Sums, lags: Array, *, remove_static: bool = False) -> tuple[Array, Array]:
    """Tapered power of shape (Dopplers, lags), and the Dopplers in cycles per frame, ascending. Lags may be halves."""
    sums = sums.cut(occupied_band(sums.p))
    blocks, n = sums.p.shape
    static = divide(sums.b.sum(0, complex), sums.p.sum(0, float))
    channel = divide(sums.b - sums.p * static, sums.p)
    if not remove_static:
        channel += bridge(static, sums.p.sum(0))
    profiles = np.fft.ifft(channel * hann(n) ** 2, 2 * n)[:, np.round(2 * lags).astype(int) % (2 * n)]
    spectrum = np.fft.fft(profiles * hann(blocks)[:, None], 4 * blocks, axis=0)
    return np.fft.fftshift(power(spectrum), 0), np.fft.fftshift(np.fft.fftfreq(4 * blocks, sums.block / sums.symbols))
