"""Which target belongs to which track: the global nearest neighbour (Blackman and Popoli, 1999, chapter 6)."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from isacrange.core.target import Target
from isacrange.estimation import CAR_M, LIMB_MPS
from isacrange.tracking.kalman import GATE, STATE_RANGE, STATE_SPEED, Track, may_move

Allowed = Callable[[Track, Target, float], bool]
"""Whether a track may take a target that lies at this squared Mahalanobis distance."""


def associate(tracks: Sequence[Track], targets: Sequence[Target], bin_m: float) -> dict[Track, int]:
    """Each matched track's target. Confirmed tracks choose first, and then those that are not.

    Last, a track that is left over may take a part of its own body, which lies beyond its gate.
    """

    def in_gate(track: Track, target: Target, distance: float) -> bool:
        return distance < GATE

    def in_body(track: Track, target: Target, distance: float) -> bool:
        return part_of(track, target, bin_m)

    matches: dict[Track, int] = {}
    matches |= _assigned([track for track in tracks if track.number], targets, matches, in_gate)
    matches |= _assigned([track for track in tracks if not track.number], targets, matches, in_gate)
    matches |= _assigned([track for track in tracks if track not in matches], targets, matches, in_body)
    return matches


def _assigned(
    tracks: list[Track], targets: Sequence[Target], taken: dict[Track, int], allowed: Allowed
) -> dict[Track, int]:
    """The likeliest matches of these tracks with the targets that are not `taken`."""
    from scipy.optimize import linear_sum_assignment

    free = [index for index in range(len(targets)) if index not in taken.values()]
    costs = np.full((len(tracks), len(free)), np.inf)
    for row, track in enumerate(tracks):
        for column, index in enumerate(free):
            error, covariance, _ = track.innovation(targets[index])
            distance = float(error @ np.linalg.solve(covariance, error))
            if allowed(track, targets[index], distance):
                costs[row, column] = distance + np.linalg.slogdet(covariance)[1]  # −2·log of the likelihood
    possible = np.isfinite(costs)
    if not possible.any():
        return {}
    # A match that is not allowed costs more than any choice of those that are.
    barred = np.ptp(costs[possible]) * len(tracks) + costs[possible].max() + 1
    rows, columns = linear_sum_assignment(np.minimum(costs, barred))
    return {tracks[row]: free[column] for row, column in zip(rows, columns, strict=True) if possible[row, column]}


def part_of(track: Track, target: Target, bin_m: float) -> bool:
    """Whether a target could be the track's own body, whose limbs move its centre from frame to frame.

    That centre stays within half a car, or half a bin, and within a limb's speed, plus three standard deviations.
    """
    if not (may_move(target) and may_move(track.latest)):
        return False
    error, covariance, observed = track.innovation(target)
    reach_m = min(CAR_M, bin_m) / 2
    fastest_mps = max(abs(track.state[STATE_SPEED]), abs(target.velocity_mps or 0))
    reach_mps = min(LIMB_MPS, 1.2 * fastest_mps)
    reach_deg = math.degrees(reach_m / max(track.state[STATE_RANGE], reach_m))
    reach = observed @ [reach_m, reach_mps, reach_deg, 0, reach_deg, 0]
    return bool((abs(error) < reach + 3 * np.sqrt(covariance.diagonal())).all())


def is_limb(track: Track, target: Target, bin_m: float) -> bool:
    """Without an angle, an echo as strong as the track's may be another body at the same range."""
    unequal = abs(target.snr_db - track.latest.snr_db) > 3
    return (unequal or target.angle_deg is not None) and part_of(track, target, bin_m)
