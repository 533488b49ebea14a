"""Which target belongs to which track: the global nearest neighbour (Blackman and Popoli, 1999, chapter 6)."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from isacrange.core.target import Target
from isacrange.estimation.detection.clustering import CAR_M, LIMB_MPS
from isacrange.tracking.kalman import GATE, STATE_RANGE, STATE_SPEED, Track, may_move


def associate(tracks: Sequence[Track], targets: Sequence[Target], bin_m: float) -> dict[Track, int]:
    """Each matched track's target. Confirmed tracks choose first, and then those that are not.

    Last, a track that is left over may take a part of its own body, which lies beyond its gate.
    """
    pairs: dict[Track, int] = {}

    def assign(among: list[Track], allowed: Callable[[Track, Target, float], bool]) -> None:
        from scipy.optimize import linear_sum_assignment

        free = [index for index in range(len(targets)) if index not in pairs.values()]
        costs = np.full((len(among), len(free)), np.inf)
        for row, track in enumerate(among):
            for column, index in enumerate(free):
                error, spread, _ = track.innovation(targets[index])
                if allowed(track, targets[index], distance := float(error @ np.linalg.solve(spread, error))):
                    costs[row, column] = distance + np.linalg.slogdet(spread)[1]  # −2·log of the likelihood
        if np.isfinite(costs).any():
            barred = np.ptp(known := costs[np.isfinite(costs)]) * len(among) + known.max() + 1
            chosen = zip(*linear_sum_assignment(np.minimum(costs, barred)), strict=True)
            pairs.update({among[row]: free[column] for row, column in chosen if np.isfinite(costs[row, column])})

    for confirmed in (True, False):
        assign([each for each in tracks if bool(each.number) == confirmed], lambda _, __, distance: distance < GATE)
    assign([each for each in tracks if each not in pairs], lambda track, target, _: part_of(track, target, bin_m))
    return pairs


def part_of(track: Track, target: Target, bin_m: float) -> bool:
    """Whether a target could be the track's own body, whose limbs move its centre from frame to frame.

    That centre stays within half a car, or half a bin, and within a limb's speed, plus three standard deviations.
    """
    if not (may_move(target) and may_move(track.latest)):
        return False
    error, spread, seen = track.innovation(target)
    length, fastest = min(CAR_M, bin_m) / 2, max(abs(track.state[STATE_SPEED]), abs(target.velocity_mps or 0))
    degrees = math.degrees(length / max(track.state[STATE_RANGE], length))
    reach = seen @ [length, min(LIMB_MPS, 1.2 * fastest), degrees, 0, degrees, 0]
    return bool((abs(error) < reach + 3 * np.sqrt(spread.diagonal())).all())


def is_limb(track: Track, target: Target, bin_m: float) -> bool:
    """Without an angle, an echo as strong as the track's may be another body at the same range."""
    unequal = abs(target.snr_db - track.latest.snr_db) > 3
    return (unequal or target.angle_deg is not None) and part_of(track, target, bin_m)
