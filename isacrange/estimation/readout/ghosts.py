"""Detections that are no targets: the aliases that ports give an echo, shadows, flicker, and the model's own error."""

import math
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.estimation.detection.neighbours import LINK_BINS, RESOLVED_BINS
from isacrange.estimation.model.cube import RANGE, SPEED, at_ranges
from isacrange.estimation.scene import Detection, SceneEstimate

_SAME_BINS = 0.5
_SAME_SPEED_BINS = 0.15
_TWIN_BINS = 0.35
_SHADOW_BINS = 2.0  # of speed
_UNDER_BODY_DB = 20.0
_UNDER_WALL_DB = 30.0
_HIDDEN = 8.0  # times an alias's power: an echo up to this strong can be taken for it
_CLEAR_LINE = 100.0  # noise variances
_EQUAL = 0.7  # an alias with this share of an echo's power cannot be told from it
_MORE = 2.0  # times the power that an alias should have


def is_noise_free(scene: SceneEstimate) -> bool:
    view = scene.view
    variances = [search.fit.cost / search.fit.freedom for search in (scene.movers, scene.still) if search]
    rss, freedom = view.channel.within or (view.cube.rss, view.cube.freedom)
    if freedom:
        variances.append(rss / freedom)
    rounding = view.cube.least_noise if view.cube.least_noise > 2 * view.misfit else 0.0
    return bool(min(variances, default=np.inf) <= max(view.misfit / 10, 2 * rounding))


def least_snr_db(scene: SceneEstimate) -> float:
    """Of a target in noise-free data. The ports' crosstalk lies mostly on a few tones, and so reaches higher."""
    return 20.0 if scene.view.instrument.crosstalk else -15.0


def without_misfit(scene: SceneEstimate) -> SceneEstimate:
    """In noise-free data, the noise is only what the model misses. That is not white, so no sum of cells lessens it."""
    kept = (
        detection
        for detection in scene.detections
        if detection.target.snr_db > least_snr_db(scene) or detection.target.forced
    )
    return replace(scene, detections=tuple(kept))


def without_shadows(scene: SceneEstimate) -> SceneEstimate:
    """A body that passes in front of a wall dims it, and so makes it look like a faint, slow mover."""
    bodies = [detection for detection in scene.detections if detection.moves and detection.is_spread]
    kept = [
        detection for detection in scene.detections if not any(_is_shadow(scene, detection, body) for body in bodies)
    ]
    return replace(scene, detections=tuple(kept))


def _is_shadow(scene: SceneEstimate, detection: Detection, body: Detection) -> bool:
    target = detection.target
    place = detection.place
    if not detection.moves or abs(place[SPEED]) > _SHADOW_BINS:
        return False
    if target.range_m < body.target.range_m or target.snr_db > body.target.snr_db - _UNDER_BODY_DB:
        return False
    nearby = place[RANGE] + scene.zero[0] + np.arange(-LINK_BINS, LINK_BINS + 1)
    wall = at_ranges(scene.view.cube.power_by_range, nearby).max()
    return target.snr_db < scene.snr_db(wall) - _UNDER_WALL_DB


def without_twins(scene: SceneEstimate) -> SceneEstimate:
    """Ports at unknown places each see an echo at a slightly different range, which a fit draws as two echoes."""
    view = scene.view
    if view.grid.ports == 1 or (view.aperture.looks == 1 and not view.instrument.real):
        return scene
    kept: list[Detection] = []
    for detection in scene.strongest_first():
        twins = [index for index, lead in enumerate(kept) if _are_twins(scene, lead, detection)]
        if twins:
            kept[twins[0]] = _with_twin(kept[twins[0]], detection)
        else:
            kept.append(detection)
    return replace(scene, detections=tuple(kept))


def _with_twin(lead: Detection, twin: Detection) -> Detection:
    amplitude = 10 ** ((twin.target.snr_db - lead.target.snr_db) / 20)
    deviation_m = math.hypot(lead.target.range_std_m, amplitude * (twin.target.range_m - lead.target.range_m))
    return replace(lead, target=replace(lead.target, range_std_m=deviation_m), echoes=lead.echoes + twin.echoes)


def _are_twins(scene: SceneEstimate, lead: Detection, other: Detection) -> bool:
    if not (len(lead.echoes) and len(other.echoes)):
        return False
    return bool(scene.cube.sampling.apart(lead.echoes.parameters[:1], other.echoes.parameters[:1]).max() < _TWIN_BINS)


def without_flicker(scene: SceneEstimate) -> SceneEstimate:
    """A line so weak that noise could be its twin stays, with an error bar that reaches to standing still."""
    cube = scene.view.cube
    cells = cube.channels * cube.sampling.cells + cube.freedom
    kept = []
    for detection in scene.detections:
        target = detection.target
        if not scene.flickers_at(detection):
            kept.append(detection)
        elif 10 ** (target.snr_db / 10) * cells < _CLEAR_LINE:
            deviation_mps = math.hypot(target.velocity_std_mps or 0, target.velocity_mps or 0)
            kept.append(replace(detection, target=replace(target, velocity_std_mps=deviation_mps, ambiguous=True)))
    return replace(scene, detections=tuple(kept), flickers=len(scene.detections) - len(kept))


def without_port_aliases(scene: SceneEstimate) -> SceneEstimate:
    """Of equal ones, the nearest inside the ROI stays, and is marked if another lies inside too."""
    aliases = scene.view.channel.port_aliases
    if aliases is None:
        return scene
    waiting = scene.strongest_first()
    kept: list[Detection] = []
    for _ in scene.detections:
        if not waiting:
            break
        strongest, *weaker = waiting
        equals = [strongest, *(other for other in weaker if _share(scene, aliases, strongest, other) > _EQUAL)]
        lead = min(equals, key=lambda detection: (not detection.inside, detection.target.range_m))
        lead, waiting = _with_its_aliases(scene, aliases, lead, [other for other in waiting if other is not lead])
        is_unsure = any(_may_repeat_hidden(scene, aliases, lead, stronger) for stronger in kept)
        kept.append(_marked(lead) if is_unsure or _repeats_inside(scene, aliases, lead) else lead)
    return replace(scene, detections=tuple(kept))


def _with_its_aliases(
    scene: SceneEstimate, aliases: Array, lead: Detection, others: list[Detection]
) -> tuple[Detection, list[Detection]]:
    """The lead with the echoes of its aliases, and the others that remain."""
    unrelated = []
    too_strong = []  # for an alias, so that they hold a target too
    for other in others:
        share = _share(scene, aliases, lead, other)
        if not share:
            unrelated.append(other)
        elif 10 ** ((other.target.snr_db - lead.target.snr_db) / 10) > _MORE * share:
            too_strong.append(_marked(other))
        else:
            lead = replace(lead, echoes=lead.echoes + other.echoes)
    return lead, unrelated + too_strong


def _repeats_inside(scene: SceneEstimate, aliases: Array, detection: Detection) -> bool:
    view = scene.view
    offsets, shares = aliases.T
    ranges_m = detection.target.range_m + offsets[shares > _EQUAL] * view.grid.unambiguous_m
    return any(view.inside(view.bins_of(range_m)) for range_m in ranges_m)


def _may_repeat_hidden(scene: SceneEstimate, aliases: Array, detection: Detection, stronger: Detection) -> bool:
    """Whether it may be the alias of an echo that the band does not resolve from an alias of the `stronger` one."""
    view = scene.view
    (offsets, shares) = aliases[aliases[:, 1] <= _EQUAL].T
    gaps_m = detection.target.range_m - stronger.target.range_m
    gaps_m = gaps_m - np.add.outer(offsets, offsets) * view.grid.unambiguous_m
    is_beside = abs(wrapped(gaps_m, view.unambiguous_m)) < RESOLVED_BINS * view.bin_m
    share = 10 ** ((detection.target.snr_db - stronger.target.snr_db) / 10)
    return bool(np.any(is_beside & (share < _HIDDEN * np.outer(shares, shares))))


def _marked(detection: Detection) -> Detection:
    return replace(detection, target=replace(detection.target, ambiguous=True))


def _share(scene: SceneEstimate, aliases: Array, lead: Detection, other: Detection) -> float:
    """The share of the lead's power that its alias has at the other's place, or 0."""
    view = scene.view
    speed_gap_mps = abs((lead.target.velocity_mps or 0) - (other.target.velocity_mps or 0))
    if speed_gap_mps - 3 * (other.target.velocity_std_mps or 0) > _SAME_SPEED_BINS * abs(view.scale.mps):
        return 0.0
    offsets, shares = aliases.T
    behind_m = other.target.range_m - lead.target.range_m
    gaps_m = abs(wrapped(behind_m - offsets * view.grid.unambiguous_m, view.unambiguous_m))
    return float(shares[gaps_m < _SAME_BINS * view.bin_m + 3 * other.target.range_std_m].max(initial=0))
