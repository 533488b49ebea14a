"""Which detections are probably another's echo by a longer way.

Being later and weaker is not enough, since any second target may be both. The body must show that it has such echoes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacrange.core.arrays import Array, wrapped
from isacrange.estimation.detection.neighbours import LINK_BINS
from isacrange.estimation.detection.shade import DISTINCT
from isacrange.estimation.model.cube import RANGE, SPEED
from isacrange.estimation.readout.places import PULL_BINS
from isacrange.estimation.scene import Detection, SceneEstimate

_SHORTEST_TAIL_BINS = 1.5
_SAME_WAY_SHARE = 0.5  # of a mover's power; a stronger one in its tail is another body
_OTHER_SHARE = 0.1  # the same for what stands still, or goes the other way
_ROW_SHARE = 0.3
_ROW_BINS = 6.0
_FEWEST_IN_ROW = 4
_INDOOR_SHARE = 0.8
_INDOOR_BINS = 2.0
_SAME_BINS = 0.5
_SAME_SPEED = 0.15  # of the body's


@dataclass(frozen=True)
class _Others:
    """All detections as one body sees them."""

    gaps: Array
    """From its place, in bins."""
    shares: Array
    """Of its power."""
    moves: Array
    open: Array
    """Whether each is weaker, and is not marked yet."""


def with_reflections(scene: SceneEstimate) -> SceneEstimate:
    if len(scene.detections) < 2 or not _may_have_any(scene):
        return scene
    detections = scene.strongest_first()
    count = len(detections)
    n = scene.cube.sampling.n
    places = np.array([detection.place for detection in detections])
    moves = np.array([detection.moves for detection in detections])
    powers = np.array([10 ** (detection.target.snr_db / 10) for detection in detections])
    is_spread = np.array([detection.is_spread for detection in detections])
    has_parts = np.array([detection.has_parts for detection in detections])
    marked = np.zeros(count, bool)
    is_only_tail = np.zeros(count, bool)
    for index, body in enumerate(detections):
        if marked[index] or body.target.forced or _is_direct_path(body, n):
            continue
        gaps = places - body.place
        gaps[:, RANGE] = wrapped(gaps[:, RANGE], n, n / 2 - LINK_BINS)
        is_open = (np.arange(count) > index) & ~marked & (body.moves | ~moves)
        others = _Others(gaps, powers / powers[index], moves, is_open)
        in_row = _in_row(others)
        in_tail = _in_tail(body, others)
        marked |= in_row | in_tail
        if in_row.any():
            detections[index] = _pulled(body, others.shares[in_row].max(), scene.view.bin_m)
        is_only_tail |= in_tail & (is_spread | body.moves) & (others.shares < DISTINCT)
        if body.moves and scene.view.has_angle:
            marked |= _both_ways(body, others)
        if body.moves and scene.view.instrument.by_packet:
            marked |= _off_walls(others, n) & (body.has_parts | has_parts)
    for index in np.flatnonzero(marked).tolist():
        reflection = detections[index]
        is_reported = reflection.inside and not is_only_tail[index]
        detections[index] = replace(reflection, target=replace(reflection.target, reflection=True), inside=is_reported)
    return replace(scene, detections=tuple(detections))


def _may_have_any(scene: SceneEstimate) -> bool:
    """A quick look, which spares a few scattered points the rest."""
    if scene.view.instrument.by_packet or any(detection.tail is not None for detection in scene.detections):
        return True
    places = np.array([detection.place for detection in scene.detections])
    gaps = scene.cube.sampling.apart(places, places)[..., SPEED:]
    in_row = (gaps[..., 0] < _SAME_BINS) & (gaps[..., 1] < _ROW_BINS)
    in_pair = gaps.max(axis=2) < _SAME_BINS / 2
    return bool(in_row.sum(axis=1).max() > _FEWEST_IN_ROW or in_pair.sum(axis=1).max() > 1)


def _is_direct_path(body: Detection, subcarriers: int) -> bool:
    """All that a radio sees lies behind its leakage."""
    return not body.moves and abs(float(wrapped(body.place[RANGE], subcarriers))) < 1


def _pulled(body: Detection, share: float, bin_m: float) -> Detection:
    """Points drew its tail, and cannot show the paths that lie close behind it."""
    deviation = math.hypot(body.target.range_std_m, PULL_BINS * bin_m * math.sqrt(share / 2))
    return replace(body, target=replace(body.target, range_std_m=deviation))


def _in_row(others: _Others) -> Array:
    """A dense row of points right behind an echo, at its speed and in its direction."""
    behind = others.gaps[:, RANGE]
    alike = (abs(others.gaps[:, :RANGE]) < _SAME_BINS).all(axis=1) & (behind > 0)
    row = _chained(behind, others.open & alike & (others.shares < _ROW_SHARE), 0.0, LINK_BINS)
    return row & (np.count_nonzero(row & (behind < _ROW_BINS)) >= _FEWEST_IN_ROW)


def _in_tail(body: Detection, others: _Others) -> Array:
    """Within a body's tail or at its end, where its paths thin out and stand alone."""
    if body.tail is None or body.tail[1, 1] < _SHORTEST_TAIL_BINS:
        return np.zeros(len(others.gaps), bool)
    (slowest, _), (fastest, length) = body.tail
    faster = others.gaps[:, SPEED]
    behind = others.gaps[:, RANGE]
    reach = max(fastest - slowest, 1.0) / 2
    alike = (faster > slowest - reach) & (faster < fastest + reach) & (others.moves == body.moves)
    same_way = body.moves & ((body.place[SPEED] + faster) * body.place[SPEED] > 0)
    is_weak = others.shares < np.where(same_way, _SAME_WAY_SHARE, _OTHER_SHARE)
    return _chained(behind, others.open & alike & is_weak & (behind > -_SAME_BINS), length, max(length, LINK_BINS))


def _chained(behind: Array, allowed: Array, end: float, step: float) -> Array:
    """Those that lie before `end`, or within a `step` of one another from there on."""
    reached = np.zeros(len(behind), bool)
    for index in np.argsort(behind):
        if allowed[index] and behind[index] < end + step:
            reached[index] = True
            end = max(end, behind[index])
    return reached


def _both_ways(body: Detection, others: _Others) -> Array:
    """A path by a body and a wall is travelled both ways.

    So two echoes share a range and a speed, and one of them comes from the body's own direction.
    """
    gaps = others.gaps
    as_fast = abs(gaps[:, SPEED]) < max(_SAME_SPEED * abs(body.place[SPEED]), _SAME_BINS)
    alike = others.open & others.moves & as_fast & (gaps[:, RANGE] > 0)
    from_body = (abs(gaps[:, :SPEED]) < _SAME_BINS).all(axis=1)
    pairs = (abs(gaps[:, None, SPEED:] - gaps[:, SPEED:]) < _SAME_BINS / 2).all(axis=2)
    pairs &= np.outer(alike & from_body, alike & ~from_body)
    return np.asarray(pairs.any(axis=0) | pairs.any(axis=1))


def _off_walls(others: _Others, subcarriers: int) -> Array:
    """A whole room lies within a bin or two of a Wi-Fi card. Its walls show a walker again, at other speeds."""
    is_near = abs(wrapped(others.gaps[:, RANGE], subcarriers)) < _INDOOR_BINS
    return np.asarray(others.open & others.moves & is_near & (others.shares < _INDOOR_SHARE))
