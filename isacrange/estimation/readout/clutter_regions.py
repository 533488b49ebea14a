"""Clutter regions: what stands out of the noise, and is no point that the search could place."""

import numpy as np

from isacrange.arrays import Array, power, steering
from isacrange.estimation.covariance.clutter import WINDOW_BINS, profile
from isacrange.estimation.detection.still_covariance import clutter_cnr, diffuse_channel
from isacrange.estimation.model.cube import apart, chains
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.scene import SceneEstimate
from isacrange.estimation.targets import Clutter

_GAP_BINS = 4.0  # clutter fades, so shorter gaps do not end a region
_SIDELOBES = 10**-4.5  # those of the profile's taper
_MOST = 16


def clutter_in(scene: SceneEstimate) -> list[Clutter]:
    """Those inside the ROI, in ascending range."""
    found, dense, view = _under_the_fit(scene), scene.unresolved, scene.view
    if not dense or view.bins_of(dense.far_m) < view.window[0]:
        return found
    return [dense, *(each for each in found if each.peak_m > dense.far_m)]


def _under_the_fit(scene: SceneEstimate) -> list[Clutter]:
    """Each reaches as far as its profile passes the threshold of noise."""
    if not scene.still:
        return []
    fit, view, sampling = scene.still.fit, scene.view, scene.still.fit.cube.sampling
    # Nothing says that these data have so much ripple, which dense clutter round an echo draws as well.
    dense = fit.covariance.ripple.is_high and not (view.instrument.real or view.instrument.leakage)
    if not (cnr := fit.covariance.cnr if dense else clutter_cnr(fit)).any():
        return []
    channel = diffuse_channel(fit) - diffuse_channel(fit, fit.covariance.cnr - cnr) + _unreported(scene, fit)
    values = profile(fit.whitened.residual.reshape(-1, sampling.n), sampling, channel)
    places = np.arange(len(values)) / 2 - scene.zero[0]
    threshold = scene.still.search.threshold(fit) * fit.covariance.noise
    loud = (values > max(threshold, _SIDELOBES * values.max())) & (cnr > 1) & view.inside(places)
    delays, values = view.delay(places[loud]), values[loud]
    residual = fit.whitened.residual.reshape(-1, sampling.n) + channel * sampling.in_tones
    sharp = power(np.fft.ifft(residual, 8 * sampling.n, norm="forward")).mean(0) / sampling.weight**2
    fine = view.delay(np.arange(len(sharp)) / 8 - scene.zero[0])
    runs = chains(delays, 4 * view.n, _GAP_BINS)
    if len(delays) and delays.min() < 0:  # its skirt before zero delay wraps round to the far end
        runs = [each for each in runs if delays[each].min() < view.n - WINDOW_BINS or values.argmax() in each]
    found = [_region(scene, delays[each], values[each], fine, sharp) for each in runs]
    return sorted(sorted(found, key=lambda each: -each.snr_db)[:_MOST], key=lambda each: each.near_m)


def _unreported(scene: SceneEstimate, fit: Fit) -> Array:
    """The channel of the still echoes that did not stand out of their clutter once all echoes were fitted together."""
    reported = np.concatenate([np.zeros(0), *(each.echoes.ranges for each in scene.detections)])
    gone = apart(fit.echoes.ranges[:, None], reported, fit.cube.sampling.n).min(axis=1, initial=np.inf) > 0.5
    rows = np.einsum("el,ea->lae", fit.echoes.gains * gone[:, None], fit.atoms.across).reshape(fit.cube.channels, -1)
    return rows @ steering(fit.echoes.ranges, fit.cube.sampling.n)


def _region(scene: SceneEstimate, delays: Array, values: Array, fine: Array, sharp: Array) -> Clutter:
    """`values` are the tapered energies at its `delays`, and `sharp` the powers without a taper at the `fine` ones."""
    assert scene.still
    view, near, far = scene.view, delays.min(), delays.max()
    top = np.argmax(sharp * (fine >= near - 0.25) * (fine <= far + 0.25) * (fine <= view.window[1]))
    whole = values.sum() / 2 / scene.still.fit.cube.sampling.weight
    places = min(max(near, 0), fine[top]), max(far, fine[top]), fine[top]
    near_m, far_m, peak_m = map(view.range_m, places)
    return Clutter(near_m, far_m, peak_m, scene.snr_db(sharp[top]), scene.snr_db(max(whole, sharp[top])))
