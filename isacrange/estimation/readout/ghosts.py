"""Detections that are no targets: the aliases that ports give an echo, shadows, flicker, and the model's own error."""

import math
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import wrapped
from isacrange.estimation.detection.neighbours import LINK_BINS, RESOLVED_BINS
from isacrange.estimation.model.cube import RANGE, SPEED, at_ranges
from isacrange.estimation.scene import Detection, SceneEstimate

_SAME_BINS = 0.5
_SAME_SPEED_BINS = 0.15
_TWIN_BINS = 0.35
_SHADOW_BINS = 2.0  # of speed
_UNDER_BODY_DB, _UNDER_WALL_DB = 20.0, 30.0
_HIDDEN = 8.0  # times an alias's power: an echo up to this strong can be taken for it
_CLEAR_LINE = 100.0  # noise variances
_MORE = 2.0  # times the power that an alias should have


def is_noise_free(scene: SceneEstimate) -> bool:
    cube, searches = scene.view.cube, [each for each in (scene.movers, scene.still) if each]
    shown = [each.fit.cost / each.fit.freedom for each in searches]
    shown += [within[0] / within[1]] if (within := scene.view.channel.within or (cube.rss, cube.freedom))[1] else []
    rounding = cube.least_noise if cube.least_noise > 2 * scene.view.misfit else 0.0
    return bool(min(shown, default=np.inf) <= max(scene.view.misfit / 10, 2 * rounding))


def least_snr_db(scene: SceneEstimate) -> float:
    """Of a target in noise-free data. The ports' crosstalk lies mostly on a few tones, and so reaches higher."""
    return 20.0 if scene.view.instrument.crosstalk else -15.0


def without_misfit(scene: SceneEstimate) -> SceneEstimate:
    """In noise-free data, the noise is only what the model misses. That is not white, so no sum of cells lessens it."""
    kept = (each for each in scene.detections if each.target.snr_db > least_snr_db(scene) or each.target.forced)
    return replace(scene, detections=tuple(kept))


def without_shadows(scene: SceneEstimate) -> SceneEstimate:
    """A body that passes in front of a wall dims it, and so makes it look like a faint, slow mover."""
    bodies = [each for each in scene.detections if each.moves and each.is_spread]
    kept = [each for each in scene.detections if not any(_is_shadow(scene, each, body) for body in bodies)]
    return replace(scene, detections=tuple(kept))


def _is_shadow(scene: SceneEstimate, detection: Detection, body: Detection) -> bool:
    target, place = detection.target, detection.place
    if not detection.moves or abs(place[SPEED]) > _SHADOW_BINS:
        return False
    if target.range_m < body.target.range_m or target.snr_db > body.target.snr_db - _UNDER_BODY_DB:
        return False
    nearby = place[RANGE] + scene.zero[0] + np.arange(-LINK_BINS, LINK_BINS + 1)
    wall = at_ranges(scene.view.cube.power_by_range, nearby).max()
    return target.snr_db < scene.snr_db(wall) - _UNDER_WALL_DB


def without_twins(scene: SceneEstimate) -> SceneEstimate:
    """Ports at unknown places each see an echo at a slightly different range, which a fit draws as two echoes."""
    view, found = scene.view, list[Detection]()
    if view.grid.ports == 1 or (view.aperture.looks == 1 and not view.instrument.real):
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


def without_flicker(scene: SceneEstimate) -> SceneEstimate:
    """A line so weak that noise could be its twin stays, with an error bar that reaches to standing still."""
    cube, kept = scene.view.cube, []
    for each in scene.detections:
        if not scene.flickers_at(each):
            kept.append(each)
        elif 10 ** (each.target.snr_db / 10) * (cube.channels * cube.sampling.cells + cube.freedom) < _CLEAR_LINE:
            deviation = math.hypot(each.target.velocity_std_mps or 0, each.target.velocity_mps or 0)
            kept.append(replace(each, target=replace(each.target, velocity_std_mps=deviation, ambiguous=True)))
    return replace(scene, detections=tuple(kept), flickers=len(scene.detections) - len(kept))


def without_port_aliases(scene: SceneEstimate) -> SceneEstimate:
    """Of equal ones, the nearest inside the ROI stays, and is marked if another lies inside too."""
    if (aliases := scene.view.channel.port_aliases) is None:
        return scene
    left, found = sorted(scene.detections, key=lambda each: -each.target.snr_db), list[Detection]()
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
        is_unsure = any(_may_repeat_hidden(scene, aliases, lead, stronger) for stronger in found)
        found.append(_marked(lead) if is_unsure or _repeats_inside(scene, aliases, lead) else lead)
    return replace(scene, detections=tuple(found))


def _repeats_inside(scene: SceneEstimate, aliases: np.ndarray, detection: Detection) -> bool:
    view = scene.view
    ranges_m = detection.target.range_m + aliases[aliases[:, 1] > 0.7, 0] * view.grid.unambiguous_m
    return any(view.inside(view.bins_of(each)) for each in ranges_m)


def _may_repeat_hidden(scene: SceneEstimate, aliases: np.ndarray, detection: Detection, stronger: Detection) -> bool:
    """Whether it may be the alias of an echo that the band does not resolve from an alias of the `stronger` one."""
    view, (offsets, shares) = scene.view, aliases[aliases[:, 1] <= 0.7].T
    gaps_m = detection.target.range_m - stronger.target.range_m
    gaps_m = gaps_m - np.add.outer(offsets, offsets) * view.grid.unambiguous_m
    is_beside = abs(wrapped(gaps_m, view.unambiguous_m)) < RESOLVED_BINS * view.bin_m
    share = 10 ** ((detection.target.snr_db - stronger.target.snr_db) / 10)
    return bool(np.any(is_beside & (share < _HIDDEN * np.outer(shares, shares))))


def _marked(detection: Detection) -> Detection:
    return replace(detection, target=replace(detection.target, ambiguous=True))


def _share(scene: SceneEstimate, aliases: np.ndarray, lead: Detection, other: Detection) -> float:
    """The share of the lead's power that its alias has at the other's place, or 0."""
    view, ours, theirs = scene.view, lead.target, other.target
    gap = abs((ours.velocity_mps or 0) - (theirs.velocity_mps or 0)) - 3 * (theirs.velocity_std_mps or 0)
    if gap > _SAME_SPEED_BINS * abs(view.scale.mps):
        return 0.0
    off = wrapped(theirs.range_m - ours.range_m - aliases[:, 0] * view.grid.unambiguous_m, view.unambiguous_m)
    return float(aliases[abs(off) < _SAME_BINS * view.bin_m + 3 * theirs.range_std_m, 1].max(initial=0))
