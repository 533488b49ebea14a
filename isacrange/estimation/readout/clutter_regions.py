"""Clutter regions: what stands out of the noise, and is no point that the search could place."""

import numpy as np

from isacrange.core.arrays import Array, power, steering
from isacrange.core.target import Clutter
from isacrange.estimation.covariance.clutter import WINDOW_BINS, profile
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.detection.neighbours import lie_in
from isacrange.estimation.detection.still_covariance import diffuse_channel
from isacrange.estimation.model.cube import apart, chains
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.scene import SceneEstimate

_GAP_BINS = 4.0  # clutter fades, so shorter gaps do not end a region
_SIDELOBES = 10**-4.5  # those of the profile's taper
_BEHIND = 0.03  # of the strongest echo's power
_MOST = 16


def clutter_in(scene: SceneEstimate) -> list[Clutter]:
    """Those inside the ROI, in ascending range. Each reaches as far as its profile passes the threshold of noise."""
    if not scene.still:
        return []
    fit, view, sampling = scene.still.fit, scene.view, scene.still.fit.cube.sampling
    dense, channel = np.broadcast_to(fit.covariance.cnr > 1, 2 * sampling.n).copy(), diffuse_channel(fit)
    drawn = _unreported(scene, fit)
    for spread, gains in zip(fit.covariance.each_spread, fit.spread_gains, strict=True):
        if _is_region(spread):
            dense[spread.by_range.cells] = True
            drawn |= lie_in(sampling, fit.echoes, spread.box)
            channel = channel + gains * spread.in_time[0, 0, 0] @ spread.in_tones
    if not dense.any():
        return []
    channel = channel + _channel_of(fit, drawn)
    values = profile(fit.whitened.residual.reshape(-1, sampling.n), sampling, channel)
    places = np.arange(len(values)) / 2 - scene.zero[0]
    threshold = scene.still.search.threshold(fit) * fit.covariance.noise
    loud = (values > max(threshold, _SIDELOBES * values.max())) & dense & view.inside(places)
    delays, values = view.delay(places[loud]), values[loud]
    residual = fit.whitened.residual.reshape(-1, sampling.n) + channel * sampling.in_tones
    sharp = power(np.fft.ifft(residual, 8 * sampling.n, norm="forward")).mean(0) / sampling.weight**2
    fine = view.delay(np.arange(len(sharp)) / 8 - scene.zero[0])
    runs = chains(delays, 4 * view.n, _GAP_BINS)
    if len(delays) and delays.min() < 0:  # its skirt before zero delay wraps round to the far end
        runs = [each for each in runs if delays[each].min() < view.n - WINDOW_BINS or values.argmax() in each]
    found = [_region(scene, delays[each], values[each], fine, sharp) for each in runs]
    return sorted(sorted(found, key=lambda each: -each.snr_db)[:_MOST], key=lambda each: each.near_m)


def _is_region(spread: Spread) -> bool:
    """Whether it is more than the depth of one echo, or the ripple of two."""
    count = np.count_nonzero(spread.held)
    return bool(count > 2 or (count == 2 and spread.by_range.sided.sum() > _BEHIND * spread.powers.max()))


def _unreported(scene: SceneEstimate, fit: Fit) -> Array:
    """Which still echoes did not stand out of their clutter once all echoes were fitted together."""
    reported = np.concatenate([np.zeros(0), *(each.echoes.ranges for each in scene.detections)])
    return apart(fit.echoes.ranges[:, None], reported, fit.cube.sampling.n).min(axis=1, initial=np.inf) > 0.5


def _channel_of(fit: Fit, chosen: Array) -> Array:
    rows = np.einsum("el,ea->lae", fit.echoes.gains * chosen[:, None], fit.atoms.across).reshape(fit.cube.channels, -1)
    return rows @ steering(fit.echoes.ranges, fit.cube.sampling.n)


def _region(scene: SceneEstimate, delays: Array, values: Array, fine: Array, sharp: Array) -> Clutter:
    """`values` are the tapered energies at its `delays`, and `sharp` the powers without a taper at the `fine` ones."""
    assert scene.still
    view, near, far = scene.view, delays.min(), delays.max()
    top = np.argmax(sharp * (fine >= max(near - 0.25, 0)) * (fine <= far + 0.25) * (fine <= view.window[1]))
    whole = values.sum() / 2 / scene.still.fit.cube.sampling.weight
    places = min(max(near, 0), fine[top]), max(far, fine[top]), fine[top]
    near_m, far_m, peak_m = map(view.range_m, places)
    return Clutter(near_m, far_m, peak_m, scene.snr_db(sharp[top]), scene.snr_db(max(whole, sharp[top])))
