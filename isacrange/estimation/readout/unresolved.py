"""A hall's paths, which lie closer than the band resolves and are as strong as the direct one.

Points can draw such a region in many ways, and each capture would get another. The peaks of its profile are the same
in all of them, so those are reported, with the region.
"""

import math
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, bridge, divide, hann, local_peaks, power, wrapped
from isacrange.estimation.model.cube import Echoes, at_ranges
from isacrange.estimation.readout.ranges import PULL_BINS
from isacrange.estimation.scene import Detection, SceneEstimate
from isacrange.estimation.targets import Clutter, Target

_FINE = 8
_REGION = 10**-2.5  # of the highest peak
_SPREAD = 0.03  # of its energy lies outside that peak's main lobe
_GAP_BINS = 3
_DIP = 0.5  # of a peak's power, on the way to any higher one
_DENSE_BINS, _FEWEST_POINTS = 1.5, 5


def with_unresolved(scene: SceneEstimate) -> SceneEstimate:
    view = scene.view
    if not (scene.still and view.instrument.leakage and view.cube.channels == view.zoom == 1) or view.grid.relative:
        return scene
    fit, n = scene.still.fit, view.n
    weights = fit.cube.sampling.in_tones
    channel = bridge(divide(fit.cube.b.ravel(), weights), weights) * hann(n) / hann(n).sum()
    profile = np.roll(power(np.fft.ifft(channel, _FINE * n, norm="forward")), _FINE * n // 2)
    delays, unit = np.arange(len(profile)) / _FINE - n / 2, fit.covariance.noise / weights.sum()
    top, least = int(profile.argmax()), max(_REGION * profile.max(), 2 * scene.still.search.threshold(fit) * unit)
    region = _region(profile > least, top)
    inside = delays[region]
    if not len(inside) or profile[region][abs(inside - delays[top]) > 2].sum() < _SPREAD * profile[region].sum():
        return scene
    ranges = wrapped(fit.echoes.ranges, n)
    points = ranges[(ranges >= inside[0]) & (ranges <= inside[-1])]
    dense = len(points) >= _FEWEST_POINTS and np.ptp(points) < _DENSE_BINS * (len(points) - 1)
    if not (dense or np.median(at_ranges(fit.covariance.cnr, inside)) * unit > least):
        return scene
    return _as_peaks(scene, inside, profile[region], delays[top])


def _region(loud: Array, top: int) -> slice:
    """The stretch round `top` that has no wide gap."""
    places = np.flatnonzero(loud)
    runs = np.split(places, np.flatnonzero(np.diff(places) > _GAP_BINS * _FINE) + 1)
    return next((slice(each[0], each[-1] + 1) for each in runs if top in each), slice(0))


def _peaks(profile: Array) -> list[tuple[int, float]]:
    """Those that a dip parts from every higher one, and the half width of each in bins."""
    found = []
    for top in np.flatnonzero(local_peaks(profile)).tolist():
        low = np.r_[-1, np.flatnonzero(profile < _DIP * profile[top]), len(profile)]
        first, stop = low[low < top][-1] + 1, low[low > top][0]
        found += [(top, (stop - first) / (2 * _FINE))] * bool(profile[first:stop].max() == profile[top])
    return found


def _as_peaks(scene: SceneEstimate, delays: Array, profile: Array, top: float) -> SceneEstimate:
    """The first peak stands for the direct path, so every range is as unsure as that is."""
    view, peaks = scene.view, _peaks(profile)
    zero, blur_m = delays[peaks[0][0]] * view.grid.from_leakage, PULL_BINS * view.bin_m
    found = [
        replace(each, target=replace(each.target, range_std_m=math.hypot(each.target.range_std_m, blur_m)))
        for each in scene.detections
        if each.moves or not delays[0] - 0.5 < wrapped(each.echoes.ranges[0], view.n) < delays[-1] + 0.5
    ]
    for at, width in peaks:
        spread_m, delay = max(width / 2 * view.bin_m, blur_m), delays[at] - zero
        echo = replace(Echoes.still_at(delays[at]), gains=np.full((1, 1), np.sqrt(profile[at]), complex))
        target = Target(view.range_m(delay), float(spread_m), scene.snr_db(profile[at]))
        found.append(Detection(target, echo, False, bool(view.inside(delay))))
    near_m, far_m, peak_m = (
        max(each - zero, 0) * view.bin_m + view.grid.range_offset_m for each in (*delays[[0, -1]], top)
    )
    whole = profile.sum() / (1.5 * _FINE)  # a Hann taper spreads a path over 1.5 bins
    region = Clutter(float(near_m), float(far_m), float(peak_m), scene.snr_db(profile.max()), scene.snr_db(whole))
    return replace(scene, detections=tuple(found), unresolved=region)
