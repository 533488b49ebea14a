"""Range profiles and range-Doppler maps, for looking at."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array, centred, decibels, divide, hann, power, steering, wrapped
from isacrange.core.channel import Channel
from isacrange.estimation.detection.movers import Found
from isacrange.estimation.model.cube import apart
from isacrange.estimation.view import View
from isacrange.filters.base import FilteredFrame
from isacrange.filters.frame import bridged
from isacrange.waveform.doppler import over_speeds, speed_grid

_MAIN_LOBE_BINS = 3
_STEEP_MEAN = 0.42


def range_profile(
    frame: FilteredFrame, band: slice, lags: Array, *, tapered: bool = True, without: Array | None = None
) -> Array:
    """Power at evenly spaced lags, of which a notch clears the whole ones. An echo shows as |α|².

    It is the mean over the antennas, `without` these responses.
    """
    response = bridged(frame, band, int(lags.max()) + 3)
    n = response.shape[1]
    if without is not None:
        response = response - without
    return power(_at(response * (2 * hann(n) if tapered else 1.0), lags)).mean(axis=0)


def response_of(still: Found, delay: float, subcarriers: int) -> Array:
    """The response of the echoes at this delay, on each antenna."""
    fit = still.fit
    chosen = apart(fit.echoes.ranges, delay, fit.cube.sampling.n) < 0.1
    gains = (fit.echoes.gains[chosen, :, None] * fit.atoms.across[chosen, None]).reshape(-1, fit.cube.channels)
    return gains.T @ steering(wrapped(fit.echoes.ranges[chosen], fit.cube.sampling.n), subcarriers)


def _at(responses: Array, lags: Array) -> Array:
    """The inverse FFT at lags whose step divides a bin."""
    n = responses.shape[-1]
    fine = round(1 / (lags[1] - lags[0]))
    if len(lags) < 0.1 * n * fine and len(lags) * n < 1 << 22:
        return responses @ np.exp(2j * np.pi / n * np.outer(np.arange(n), lags)) / n
    shifted = responses * np.exp(2j * np.pi / n * lags[0] * np.arange(n))
    return np.fft.ifft(shifted, fine * n)[..., np.arange(len(lags)) % (fine * n)] * fine


def detection_levels(still: Found) -> Array:
    """The |α|² from which a still echo is reported, on each half bin."""
    fit = still.fit
    sampling = still.fit.cube.sampling
    raised = np.broadcast_to(1 + fit.covariance.cnr, 2 * sampling.n).copy()
    for spread in fit.covariance.each_spread:
        raised[spread.by_range.cells] /= spread.passed[0]
    return fit.covariance.noise * still.search.threshold(fit) * raised / (sampling.weight * fit.cube.channels)


def dynamic_range_db(
    profile: Array, lags: Array, roi_bins: tuple[float, float], echoes_bins: Sequence[float]
) -> float | None:
    """The ROI's highest bin over the median of its bins away from every echo, or None if too few are."""
    inside = (lags >= roi_bins[0]) & (lags <= roi_bins[1])
    clear = inside & (abs(lags[:, None] - np.array(echoes_bins)) > _MAIN_LOBE_BINS).all(axis=1)
    return float(decibels(profile[inside].max()) - decibels(np.median(profile[clear]))) if clear.sum() >= 3 else None


def block_profiles(sums: Channel, lags: Array) -> Array:
    """Each block's tapered, complex range profile, shape (antennas, blocks, lags), for sums on their used tones."""
    weights = sums.p.sum(0, float)
    b = sums.b.reshape(-1, *sums.p.shape)
    static = divide(b.sum(1, complex, keepdims=True), weights)
    # A cell that interference has weighed down says little, and stays near the mean.
    channel = static + divide(b - sums.p * static, np.maximum(sums.p, weights / (2 * len(sums.p))))
    holes = np.flatnonzero(weights == 0)
    used = np.flatnonzero(weights)
    if len(holes):  # left empty, they would draw a line through every echo
        after = np.searchsorted(used, holes)
        share = (holes - used[after - 1]) / (used[after] - used[after - 1])
        channel[..., holes] = channel[..., used[after - 1]] * (1 - share) + channel[..., used[after]] * share
    return _at(channel * steep(centred(len(weights))), lags)


def steep(places: Array) -> Array:
    """Blackman's taper, whose sidelobes are 58 dB down, at places between −1/2 and 1/2."""
    return _STEEP_MEAN + 0.5 * np.cos(2 * np.pi * places) + 0.08 * np.cos(4 * np.pi * places)


def spectra(view: View, sums: Channel, lags: Array, still: Channel | None) -> tuple[Array, Array]:
    """Tapered values of shape (antennas, speeds, lags) less the mean of `still`, and the speeds in bins, ascending."""
    profiles = block_profiles(sums, lags) / _STEEP_MEAN
    sampling = view.cube.sampling
    if not view.has_doppler:
        return profiles.mean(axis=1, keepdims=True), np.zeros(1)
    taper = steep(sampling.times / (np.ptp(sampling.times) + 2 / sampling.speed_bins)) * (sampling.in_time > 0)
    if still:  # the tapered mean, since the plain one holds a sidelobe of every mover
        of_still = profiles if still is sums else block_profiles(still, lags) / _STEEP_MEAN
        profiles -= (taper @ of_still / taper.sum())[:, None]
    values = over_speeds(profiles * (taper / taper.sum())[:, None], sampling.times, sampling.speed_bins, fine=4)
    return values, speed_grid(sampling.speed_bins, 4)


def range_doppler(view: View, lags: Array, *, still: Channel | None = None) -> tuple[Array, Array]:
    """Power of shape (speeds, lags), as a mean over the antennas, and the speeds in bins, ascending."""
    values, speeds = spectra(view, view.channel, lags, still)
    return power(values).mean(axis=0), speeds


def range_angle(view: View, sums: Channel, lags: Array, sines: Array, *, remove_static: bool = False) -> Array:
    """Power of shape (sines, lags), at whichever speed and elevation each range is strongest."""
    values = spectra(view, sums, lags, sums if remove_static else None)[0]
    best = values[:, power(values).sum(0).argmax(0), np.arange(len(lags))]
    aperture = view.aperture
    sampling = view.cube.sampling
    scale = view.scale
    if aperture.mixing is not None:
        best = aperture.mixing @ best
    best = best.reshape(aperture.looks, -1, len(lags))
    image = np.zeros((len(sines), len(lags)))
    rises = np.linspace(-1, 1, 2 * int(2 / scale.rise) + 3)[1:-1] if scale.rise else np.zeros(1)
    for rise in rises:
        directions = np.c_[np.full(len(sines), rise / (scale.rise or 1)), sines * np.sqrt(1 - rise**2) / scale.sine]
        beams = sampling.whitened(np.exp(2j * np.pi * directions @ sampling.positions.T)).conj()
        image = np.maximum(image, power(beams @ best).sum(0) / power(beams).mean(1, keepdims=True))
    return image
