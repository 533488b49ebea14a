"""What a Wi-Fi link adds to its echoes: the sender's own direction, its cyclic shifts, and one card's filter."""

from dataclasses import replace

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import centred, divide, local_peaks, power, steering
from isacrange.core.target import Target
from isacrange.estimation.detection.aliases import grating_lobes
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.model.cube import ANGLE
from isacrange.estimation.readout.units import target_of
from isacrange.estimation.scene import Detection, SceneEstimate
from isacrange.estimation.view import View

_SHIFTS_S = np.array([200e-9, 400e-9, 600e-9])  # between a sender's antennas in 802.11n
_SHIFT_BINS, _FADED_DB = 0.3, 13.0  # how far a copy may lie from its place, and how much weaker it may be
_INTEL_TONES = 30
_FILTER_BINS, _FILTER_DB = 2.8, 8.0  # the Intel 5300's filter draws an echo within this reach, and weaker by this much


def mended(scene: SceneEstimate) -> SceneEstimate:
    """Mark the echoes that may be cyclic shifts, take out those of the card's filter, and give the first path its
    angle.
    """
    view = scene.view
    kept = list[Detection]()
    copies = 0
    ordered = sorted(scene.detections, key=lambda each: each.target.range_m)
    for each in ordered:
        earlier = [
            other.target
            for other in ordered
            if other.target.range_m < each.target.range_m and other.moves == each.moves
        ]
        if each.target.forced or not earlier:
            kept.append(each)
        elif any(_is_copy(view, each.target, other) for other in earlier):
            copies += 1
            kept.append(replace(each, target=replace(each.target, ambiguous=True)))
        elif each.moves or not any(_is_filter(view, each.target, other) for other in earlier):
            kept.append(each)
    for index, each in enumerate(kept):
        first = not each.moves and abs(view.bins_of(each.target.range_m)) < 0.01
        if first and view.has_angle and each.target.angle_deg is None:
            kept[index] = replace(each, target=_with_angle(view, each.target, scene.zero[0]))
    return replace(scene, detections=tuple(kept), copies=copies)


def _is_copy(view: View, echo: Target, earlier: Target) -> bool:
    gaps_m = abs(echo.range_m - earlier.range_m - _SHIFTS_S * LIGHT_MPS / 2 * view.grid.range_scale)
    alike = abs((echo.velocity_mps or 0) - (earlier.velocity_mps or 0)) <= abs(view.scale.mps) / 2
    return bool(alike and gaps_m.min() < _SHIFT_BINS * view.bin_m and abs(echo.snr_db - earlier.snr_db) < _FADED_DB)


def _is_filter(view: View, echo: Target, earlier: Target) -> bool:
    near = echo.range_m - earlier.range_m < _FILTER_BINS * view.bin_m
    return (
        near
        and np.count_nonzero(view.channel.p.any(axis=0)) == _INTEL_TONES
        and echo.snr_db < earlier.snr_db - _FILTER_DB
    )


def _with_angle(view: View, target: Target, delay: float) -> Target:
    """By a beam scan of the path at this delay. What one plane wave leaves of it gives the error bar."""
    sampling = view.cube.sampling
    widest = view.limits.widest[ANGLE]
    sums = view.cube.b[0].sum(1) * steering(-delay, sampling.n)
    phases = np.exp(1j * np.angle(sums @ np.cos(np.pi * centred(sampling.n)) ** 2))
    across = sampling.positions[:, ANGLE]
    places = np.linspace(-widest, widest, 2001)
    beams = power(np.exp(-2j * np.pi * np.outer(places, across)) @ phases) / len(phases) ** 2
    tops = np.flatnonzero((beams > 0.98 * beams.max()) & local_peaks(beams))
    best = places[tops[abs(places[tops]).argmin()]]
    misfit = divide(len(phases) * (1 - beams.max()), np.array(len(phases) - 2.0)) + 0.5 / (
        10 ** (target.snr_db / 10) * sampling.cells
    )
    deviation = float(np.sqrt(misfit / (across @ across)) / (2 * np.pi))
    lobes = grating_lobes(sampling, view.limits)[ANGLE]
    aliases = best + np.r_[lobes, -lobes]
    cluster = Cluster(np.zeros(0, int), np.array([0, best, 0, 0]), np.array([0, deviation, 0, 0]), 1.0, False)
    found = target_of(view, cluster, 0.0, (np.zeros(0), aliases[abs(aliases) <= widest], np.zeros(0)))
    return replace(
        target,
        angle_deg=found.angle_deg,
        angle_std_deg=found.angle_std_deg,
        ambiguous=found.ambiguous or target.ambiguous,
    )
