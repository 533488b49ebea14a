"""Stretches of clutter: what stands out of the noise, and is no point that the search could place."""

import numpy as np

from isacrange.arrays import Array, power
from isacrange.estimation.detection.still_floor import clutter_ratio, diffuse_channel, ripple_ratio
from isacrange.estimation.floor.clutter import profile
from isacrange.estimation.model.cube import chains
from isacrange.estimation.scene import Scene
from isacrange.estimation.targets import Clutter

_GAP_BINS = 4.0  # clutter fades, so shorter gaps do not end a stretch
_SIDELOBES = 10**-4.5  # those of the profile's taper
_MOST = 16


def clutter_in(scene: Scene) -> list[Clutter]:
    """Those inside the ROI, in ascending range. Each reaches as far as its profile passes the threshold of noise."""
    if not scene.still or not (ratio := clutter_ratio(fit := scene.still.fit)).any():
        return []
    view, sampling = scene.view, fit.cube.sampling
    channel = diffuse_channel(fit) - diffuse_channel(fit, ripple_ratio(fit).sum(0))
    values = profile(fit.whitened.left.reshape(-1, sampling.n), sampling, channel)
    places = np.arange(len(values)) / 2 - scene.zero[0]
    level = scene.still.search.level(fit) * fit.floor.noise
    loud = (values > max(level, _SIDELOBES * values.max())) & (ratio > 1) & view.inside(places)
    delays, values = view.delay(places[loud]), values[loud]
    rest = fit.whitened.left.reshape(-1, sampling.n) + channel * sampling.in_tones
    sharp = power(np.fft.ifft(rest, 8 * sampling.n, norm="forward")).mean(0) / sampling.weight**2
    fine = view.delay(np.arange(len(sharp)) / 8 - scene.zero[0])
    found = [_stretch(scene, delays[each], values[each], fine, sharp) for each in chains(delays, 4 * view.n, _GAP_BINS)]
    return sorted(sorted(found, key=lambda each: -each.snr_db)[:_MOST], key=lambda each: each.near_m)


def _stretch(scene: Scene, delays: Array, values: Array, fine: Array, sharp: Array) -> Clutter:
    """`values` are the tapered energies at its `delays`, and `sharp` the powers without a taper at the `fine` ones."""
    assert scene.still
    view, near, far = scene.view, delays.min(), delays.max()
    top = np.argmax(sharp * (fine >= near - 0.25) * (fine <= far + 0.25) * (fine <= view.window[1]))
    whole = values.sum() / 2 / scene.still.fit.cube.sampling.weight
    near_m, far_m, peak_m = (view.range_m(each) for each in (min(near, fine[top]), max(far, fine[top]), fine[top]))
    return Clutter(near_m, far_m, peak_m, scene.snr_db(sharp[top]), scene.snr_db(max(whole, sharp[top])))
