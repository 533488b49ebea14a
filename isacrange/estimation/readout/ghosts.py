"""Detections that are no targets: the aliases that ports give an echo, and what lies under the model's own error."""

import math
from dataclasses import replace

import numpy as np

from isacrange.arrays import wrapped
from isacrange.estimation.scene import Detection, SceneEstimate

_LEAST_SNR_DB = -15.0
_SAME_BINS = 0.5
_TWIN_BINS = 0.35
_MORE = 2.0  # times the power that an alias should have


def is_noise_free(scene: SceneEstimate) -> bool:
    cube, searches = scene.view.cube, [each for each in (scene.movers, scene.still) if each]
    shown = [each.fit.cost / each.fit.freedom for each in searches]
    shown += [within[0] / within[1]] if (within := scene.view.sums.within or (cube.rss, cube.freedom))[1] else []
    rounding = cube.least_noise if cube.least_noise > 2 * scene.view.misfit else 0.0
    return bool(min(shown, default=np.inf) <= max(scene.view.misfit / 10, 2 * rounding))


def without_misfit(scene: SceneEstimate) -> SceneEstimate:
    """In noise-free data, the noise is only what the model misses. That is not white, so no sum of cells lessens it."""
    kept = (each for each in scene.detections if each.target.snr_db > _LEAST_SNR_DB or each.target.forced)
    return replace(scene, detections=tuple(kept))


def without_twins(scene: SceneEstimate) -> SceneEstimate:
    """Ports at unknown places each see an echo at a slightly different range, which a fit draws as two echoes."""
    view, found = scene.view, list[Detection]()
    if view.grid.ports == 1 or view.aperture.looks == 1:
        return scene
    for each in sorted(scene.detections, key=lambda each: -each.target.snr_db):
        twins = (index for index, lead in enumerate(found) if _are_twins(scene, lead, each))
        if (index := next(twins, None)) is None:
            found.append(each)
            continue
        lead = found[index]
        share = 10 ** ((each.target.snr_db - lead.target.snr_db) / 20)
        spread = math.hypot(lead.target.range_std_m, share * (each.target.range_m - lead.target.range_m))
        found[index] = replace(lead, target=replace(lead.target, range_std_m=spread), echoes=lead.echoes + each.echoes)
    return replace(scene, detections=tuple(found))


def _are_twins(scene: SceneEstimate, lead: Detection, other: Detection) -> bool:
    if not (len(lead.echoes) and len(other.echoes)):
        return False
    return bool(scene.cube.sampling.apart(lead.echoes.parameters[:1], other.echoes.parameters[:1]).max() < _TWIN_BINS)


def without_port_aliases(scene: SceneEstimate) -> SceneEstimate:
    """Of equal ones, the nearest inside the ROI stays, and is marked if another lies inside too."""
    if (aliases := scene.view.sums.port_aliases) is None:
        return scene
    left, found = sorted(scene.detections, key=lambda each: -each.target.snr_db), []
    for _ in scene.detections:
        if not left:
            break
        shares = [1.0, *(_share(scene, aliases, left[0], each) for each in left[1:])]
        equal = [each for each, share in zip(left, shares, strict=True) if share > 0.7]
        lead = min(equal, key=lambda each: (not each.inside, each.target.range_m))
        left = [each for each in left if each is not lead]
        for other in list(left):
            if share := _share(scene, aliases, lead, other):
                left = [each for each in left if each is not other]
                if 10 ** ((other.target.snr_db - lead.target.snr_db) / 10) > _MORE * share:  # it holds a target too
                    left.append(_marked(other))
                    continue
                lead = replace(lead, echoes=lead.echoes + other.echoes)
                lead = _marked(lead) if share > 0.7 and other.inside else lead
        found.append(lead)
    return replace(scene, detections=tuple(found))


def _marked(detection: Detection) -> Detection:
    return replace(detection, target=replace(detection.target, ambiguous=True))


def _share(scene: SceneEstimate, aliases: np.ndarray, lead: Detection, other: Detection) -> float:
    """The share of the lead's power that its alias has at the other's place, or 0."""
    view, ours, theirs = scene.view, lead.target, other.target
    gap = abs((ours.velocity_mps or 0) - (theirs.velocity_mps or 0)) - 3 * (theirs.velocity_std_mps or 0)
    if gap > _SAME_BINS * abs(view.scale.mps):
        return 0.0
    off = wrapped(theirs.range_m - ours.range_m - aliases[:, 0] * view.grid.unambiguous_m, view.unambiguous_m)
    return float(aliases[abs(off) < _SAME_BINS * view.bin_m + 3 * theirs.range_std_m, 1].max(initial=0))
