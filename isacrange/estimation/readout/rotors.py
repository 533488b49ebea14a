"""A rotor repeats its body's echo at evenly spaced speeds (Chen, The Micro-Doppler Effect in Radar, 2011)."""

from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.detection.clustering import lone_peak
from isacrange.estimation.model.cube import SPEED, apart
from isacrange.estimation.scene import Detection, SceneEstimate

_FEWEST_LINES = 4  # three cars may well drive at evenly spaced speeds
_NEAREST_BINS, _CLEAR_BINS = 1.5, 2.2  # a point that speeds up is drawn as a row too, so close lines need two more
_SAME_BINS = 0.5
_ON_COMB = 0.2  # bins
_BODY = 4.0  # times the power of any other line


def with_rotors(scene: SceneEstimate) -> SceneEstimate:
    """Each such set of lines as one target, at its body's speed."""
    left = sorted(scene.detections, key=lambda each: -each.target.snr_db)
    if sum(len(each.echoes) for each in left if each.moves) < _FEWEST_LINES - 1 or scene.view.grid.relative:
        return scene
    places = sum((each.echoes for each in left[1:]), left[0].echoes).ranges
    if (apart(places[:, None], places, scene.cube.sampling.n) < _NEAREST_BINS).sum(1).max() < _FEWEST_LINES:
        return scene
    found: list[Detection] = []
    for _ in scene.detections:
        if not left:
            break
        body, parts = _as_one(scene, [each for each in left if _in_one_place(scene, left[0], each)])
        found, left = [*found, body], [each for each in left if not any(each is part for part in parts)]
    return replace(scene, detections=tuple(found)) if any(each.target.modulation_hz for each in found) else scene


def _in_one_place(scene: SceneEstimate, lead: Detection, other: Detection) -> bool:
    """A rotor's lines are sharp, so an echo with a spread is none."""
    if lead is other or other.is_spread or not (len(lead.echoes) and len(other.echoes)):
        return lead is other
    gaps = scene.cube.sampling.apart(lead.echoes.parameters[:1], other.echoes.parameters[:1])[0, 0]
    return bool(np.delete(gaps, SPEED).max() < _SAME_BINS)


def _comb(speeds: Array, powers: Array) -> tuple[float, Array]:
    """The spacing that puts most of the speeds on a comb through the first, with few teeth empty; and which
    those are.
    """
    best, kept = 0.0, np.arange(len(speeds)) == 0
    gaps = abs(speeds[:8, None] - speeds[:8])
    for spacing in np.unique(gaps[gaps > _NEAREST_BINS])[::-1]:
        for slack in (2, 1):
            teeth = np.rint((speeds - speeds[0]) / spacing)
            on = abs(speeds - speeds[0] - teeth * spacing) < slack * _ON_COMB
            spacing = np.polyfit(teeth[on], speeds[on], 1, w=powers[on] ** 0.25)[0] if np.ptp(teeth[on]) else spacing
        fewest = max(_FEWEST_LINES + 2 * (spacing < _CLEAR_BINS), 0.4 * (np.ptp(teeth[on]) + 1), 0.6 * len(speeds))
        if len(np.unique(teeth[on])) >= fewest and on.sum() > kept.sum():
            best, kept = float(spacing), on
    return best, kept


def _as_one(scene: SceneEstimate, beside: list[Detection]) -> tuple[Detection, list[Detection]]:
    """The body is the line that stands out or, without one, the tooth round which the others lie."""
    echoes = sum((each.echoes for each in beside[1:]), beside[0].echoes)
    if len(echoes) < _FEWEST_LINES:
        return beside[0], beside[:1]
    order = np.argsort(-echoes.powers)
    speeds, powers = echoes.speeds[order], echoes.powers[order]
    spacing, on = _comb(speeds, powers)
    if not spacing:
        return beside[0], beside[:1]
    rest = np.flatnonzero(on)[1:]
    aside = powers[rest] @ (speeds[rest] - speeds[0]) / spacing
    stands_out = powers[0] > _BODY * powers[rest].max() and abs(aside) < 2 * powers[rest].sum()
    speed = speeds[0] + spacing * (0 if stands_out else round(aside / powers[on].sum()))
    # Lines past the highest speed that the frame can tell come back between the others.
    on |= powers < powers[rest].max() / _BODY
    owners = np.repeat(np.arange(len(beside)), [len(each.echoes) for each in beside])[order]
    parts, view = [beside[index] for index in sorted({0, *owners[on].tolist()})], scene.view
    alone = lone_peak(scene.cube, echoes.parameters[order[0]], powers[0] * scene.cube.sampling.weight, _noise(scene))
    target = replace(
        parts[0].target,
        velocity_mps=float(speed * view.scale.mps),
        velocity_std_mps=float(max(alone.deviation[SPEED], 0.02) * abs(view.scale.mps)),
        snr_db=scene.snr_db(float(powers[on].sum())),
        extent_m=None,
        modulation_hz=abs(spacing * view.scale.mps * view.hertz_per_mps),
    )
    return replace(
        parts[0], target=target, echoes=sum((each.echoes for each in parts[1:]), parts[0].echoes), moves=True
    ), parts


def _noise(scene: SceneEstimate) -> float:
    return scene.movers.scan.noise if scene.movers else scene.noise
