"""The one target that `--count 1` asks for, where the echoes are no points: the highest peak of the range profile."""

import math
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, centred, power, steering
from isacrange.estimation.detection.clustering import lone_peak
from isacrange.estimation.detection.joint import without
from isacrange.estimation.detection.still_covariance import diffuse_channel, ripple_cnr
from isacrange.estimation.model.cube import ALL_ANTENNAS, RANGE, SPEED, Echoes, apart, at_ranges
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.scene import SceneEstimate
from isacrange.waveform.timing import nearest_peak

_DIFFUSE = 1e-3  # an echo is no point if the noise floor under it holds this share of its power
_OVER_THRESHOLD = 8.0  # a noise floor that was measured on clutter may be this much under the true noise


def as_highest_peak(scene: SceneEstimate, fit: Fit) -> SceneEstimate:
    """Multipath that cannot be resolved moves that peak less than it moves any one of the echoes that draw it."""
    view, sampling, inside = scene.view, fit.cube.sampling, [each for each in scene.detections if each.inside]
    if not (inside and fit.covariance.cnr.any()) or any(each.moves for each in inside):
        return scene
    best = max(inside, key=lambda each: (not each.target.forced, each.target.snr_db))
    chosen = view.inside(fit.echoes.ranges - scene.zero[0]) & (fit.echoes.antenna == ALL_ANTENNAS)
    place, strength = _highest_peak(fit, chosen, view.inside(np.arange(8 * sampling.n) / 8 - scene.zero[0]))
    covariance, energy = (
        float(1 + at_ranges(fit.covariance.cnr, np.array(place))) * fit.covariance.noise,
        strength * sampling.weight,
    )
    same = apart(place, best.echoes.ranges[0], sampling.n) < 1
    if same and (fit.cube.channels > 1 or (covariance < _DIFFUSE * energy and not view.instrument.real)):
        return scene
    peak = lone_peak(fit.cube, Echoes.still_at(place).parameters[0], energy * fit.cube.channels, covariance)
    peak.deviation[:RANGE], peak.deviation[RANGE] = 0, math.hypot(peak.deviation[RANGE], scene.zero[1])
    found = scene.detection(replace(peak, moves=False), best.echoes)
    assert scene.still
    forced = best.target.forced and energy < scene.still.search.threshold(fit) * fit.covariance.noise * _OVER_THRESHOLD
    speed = {
        name: getattr(best.target, name)
        for name in ("velocity_mps", "velocity_std_mps")
        if same and SPEED in sampling.free
    }
    target = replace(found.target, **speed, forced=forced or None)
    target = replace(target, range_std_m=max(target.range_std_m, best.target.range_std_m if forced else 0.0))
    outside = (each for each in scene.detections if not each.inside)
    return replace(scene, detections=(*outside, replace(found, target=target)))


def _highest_peak(fit: Fit, chosen: Array, allowed: Array) -> tuple[float, float]:
    """The range and power of the highest peak of the noise floor and the `chosen` echoes together.

    This is where an inverse FFT puts an echo that is no point. `allowed` masks the eighths of a bin.
    """
    sampling, others = fit.cube.sampling, ripple_cnr(fit)[~chosen].sum(0)
    sums = without(fit.cube, fit.echoes[~chosen], np.inf).b.sum(2).reshape(-1, sampling.n)
    sums = (sums - sampling.in_tones * diffuse_channel(fit, others)) / sampling.weight
    start = float(np.argmax(power(np.fft.ifft(sums, 8 * sampling.n)).sum(0) * allowed) / 8)
    beam = sums @ steering(-start, sampling.n)
    beam /= np.sqrt(len(beam) * power(beam).sum()) + 1e-300
    place, value = nearest_peak(beam.conj() @ sums, 2 * np.pi * centred(sampling.n), start)
    return (place if abs(place - start) < 0.25 else start), abs(value) ** 2
