"""A rotor repeats its body's echo at evenly spaced speeds (Chen, The Micro-Doppler Effect in Radar, 2011)."""

from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array
from isacrange.estimation.detection.clustering import lone_peak
from isacrange.estimation.model.cube import SPEED, Echoes, apart
from isacrange.estimation.scene import Detection, SceneEstimate

_FEWEST_LINES = 4  # three cars may well drive at evenly spaced speeds
_NEAREST_BINS = 1.5
_CLEAR_BINS = 2.2  # a point that speeds up is drawn as a row too, so closer lines need two more
_SAME_BINS = 0.5
_ON_COMB = 0.2  # bins
_BODY = 4.0  # times the power of any other line


def with_rotors(scene: SceneEstimate) -> SceneEstimate:
    """Each such set of lines as one target, at its body's speed."""
    waiting = scene.strongest_first()
    moving_echoes = sum(len(detection.echoes) for detection in waiting if detection.moves)
    if moving_echoes < _FEWEST_LINES - 1 or scene.view.grid.relative:
        return scene
    ranges = _echoes_of(waiting).ranges
    most_at_one_range = (apart(ranges[:, None], ranges, scene.cube.sampling.n) < _NEAREST_BINS).sum(1).max()
    if most_at_one_range < _FEWEST_LINES:
        return scene
    bodies = []
    for _ in scene.detections:
        if not waiting:
            break
        together = [other for other in waiting if _in_one_place(scene, waiting[0], other)]
        body, parts = _as_one(scene, together)
        bodies.append(body)
        waiting = [other for other in waiting if not any(other is part for part in parts)]
    if not any(body.target.modulation_hz for body in bodies):
        return scene
    return replace(scene, detections=tuple(bodies))


def _echoes_of(detections: list[Detection]) -> Echoes:
    return sum((detection.echoes for detection in detections[1:]), detections[0].echoes)


def _in_one_place(scene: SceneEstimate, lead: Detection, other: Detection) -> bool:
    """A rotor's lines are sharp, so an echo with a spread is none."""
    if lead is other:
        return True
    if other.is_spread or not (len(lead.echoes) and len(other.echoes)):
        return False
    gaps = scene.cube.sampling.apart(lead.echoes.parameters[:1], other.echoes.parameters[:1])[0, 0]
    return bool(np.delete(gaps, SPEED).max() < _SAME_BINS)


def _comb(speeds: Array, powers: Array) -> tuple[float, Array]:
    """The spacing of the comb through the first speed that holds most of them, with few teeth empty; and which."""
    best_spacing = 0.0
    on_best = np.arange(len(speeds)) == 0
    gaps = abs(speeds[:8, None] - speeds[:8])
    for spacing in np.unique(gaps[gaps > _NEAREST_BINS])[::-1]:
        for slack in (2, 1):
            teeth = np.rint((speeds - speeds[0]) / spacing)
            on_comb = abs(speeds - speeds[0] - teeth * spacing) < slack * _ON_COMB
            if np.ptp(teeth[on_comb]):
                spacing = np.polyfit(teeth[on_comb], speeds[on_comb], 1, w=powers[on_comb] ** 0.25)[0]
        fewest_lines = _FEWEST_LINES + 2 if spacing < _CLEAR_BINS else _FEWEST_LINES
        teeth_spanned = np.ptp(teeth[on_comb]) + 1
        is_comb = len(np.unique(teeth[on_comb])) >= max(fewest_lines, 0.4 * teeth_spanned, 0.6 * len(speeds))
        if is_comb and on_comb.sum() > on_best.sum():
            best_spacing = float(spacing)
            on_best = on_comb
    return best_spacing, on_best


def _as_one(scene: SceneEstimate, together: list[Detection]) -> tuple[Detection, list[Detection]]:
    """The body, and the detections that it is made of. Without a rotor, that is the first alone."""
    echoes = _echoes_of(together)
    if len(echoes) < _FEWEST_LINES:
        return together[0], together[:1]
    order = np.argsort(-echoes.powers)
    speeds = echoes.speeds[order]
    powers = echoes.powers[order]
    spacing, on_comb = _comb(speeds, powers)
    if not spacing:
        return together[0], together[:1]
    speed = _bodys_speed(speeds[on_comb], powers[on_comb], spacing)
    # Lines past the highest speed that the frame can tell come back between the others.
    is_line = on_comb | (powers < powers[on_comb][1:].max() / _BODY)
    owners = np.repeat(np.arange(len(together)), [len(detection.echoes) for detection in together])[order]
    parts = [together[index] for index in sorted({0, *owners[is_line].tolist()})]
    view = scene.view
    energy = powers[0] * scene.cube.sampling.weight
    strongest = lone_peak(scene.cube, echoes.parameters[order[0]], energy, _noise(scene))
    target = replace(
        parts[0].target,
        velocity_mps=float(speed * view.scale.mps),
        velocity_std_mps=float(max(strongest.deviation[SPEED], 0.02) * abs(view.scale.mps)),
        snr_db=scene.snr_db(float(powers[is_line].sum())),
        extent_m=None,
        modulation_hz=abs(spacing * view.scale.mps * view.hertz_per_mps),
    )
    return replace(parts[0], target=target, echoes=_echoes_of(parts), moves=True), parts


def _bodys_speed(speeds: Array, powers: Array, spacing: float) -> float:
    """That of the first line if it stands out, and else of the tooth round which the others lie."""
    moment = powers[1:] @ (speeds[1:] - speeds[0]) / spacing
    stands_out = powers[0] > _BODY * powers[1:].max() and abs(moment) < 2 * powers[1:].sum()
    return speeds[0] if stands_out else speeds[0] + spacing * round(moment / powers.sum())


def _noise(scene: SceneEstimate) -> float:
    return scene.movers.scan.noise if scene.movers else scene.noise
