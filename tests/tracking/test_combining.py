"""One result from many frames, on channels that are written down from the signal model."""

import numpy as np
import pytest
from pytest import approx

from isacrange import Channel, Grid, Target
from isacrange.chain.passes import Replay, combine
from isacrange.core.options import Options
from isacrange.estimation.view import View
from isacrange.tracking.combining import _is_part
from tests import truth

GRID = Grid(truth.SPACING, carrier_hz=5.8e9, symbol_duration_s=1e-4)  # a bin is 3 m, and 16 m/s
HERTZ = 5.8e9 + truth.SPACING * (np.arange(256) - 128)


def channels(echoes, frames, *, jitter_m=0.0, seed=0):
    """Echoes are range, speed and SNR in dB. Frames lie 20 ms apart."""
    rng, found = np.random.default_rng(seed), []
    for time_s in 0.02 * np.arange(frames):
        times, late = time_s + 1e-4 * (np.arange(16)[:, None] - 7.5), rng.normal(0, jitter_m)
        h = truth.noise(rng, (16, 256)) + sum(
            10 ** (db / 20) * np.exp(-4j * np.pi * HERTZ * (metres + late + speed * times) / truth.LIGHT)
            for metres, speed, db in echoes
        )
        found.append(Channel(h, GRID).changed(time_s=time_s))
    return found


def combined(frames):
    return combine(Replay(frames, lambda: frames, len(frames)), GRID, Options((10, 400)))


def test_a_still_echo_too_weak_for_one_frame_shows_in_their_sum():
    frames = channels([(100, 0, -32)], 30)
    assert combined(frames[:1]).targets == []
    (target,) = combined(frames).targets
    assert abs(target.range_m - 100) < 3 * target.range_std_m and target.time_s is None


def test_a_mover_is_followed_and_leaves_nothing_in_the_sum():
    found = combined(channels([(100, 0, 0), (200, 30, 20)], 11))
    wall, mover = sorted(found.targets, key=lambda each: each.range_m)
    assert (wall.range_m, mover.time_s, mover.range_m) == approx((100, 0.1, 203), abs=0.02)
    assert found.movers == [mover] and not found.aligned


def test_an_echo_that_moves_too_slowly_for_one_frame_does_not_fade():
    (target,) = combined(channels([(100, 0.13, -5)], 10)).targets  # one whole turn over the ten frames
    assert target.snr_db == approx(-5, abs=0.5) and target.time_s is not None


def test_a_slow_mover_beside_a_wall_is_fitted_with_it():
    wall, mover = sorted(combined(channels([(100, 0, 15), (104, 2, 10)], 6)).targets, key=lambda each: each.range_m)
    assert (wall.range_m, wall.snr_db, mover.velocity_mps, mover.snr_db) == approx((100, 15, 2, 10), abs=0.3)


def test_frames_with_a_timing_of_their_own_are_lined_up_and_less_sure():
    found = combined(channels([(100, 0, 10), (130, 0, 0)], 16, jitter_m=1.0))
    near, far = sorted(found.targets, key=lambda each: each.range_m)
    assert found.aligned and far.range_m - near.range_m == approx(30, abs=0.02)
    assert near.range_std_m == approx(1 / 4, rel=0.4)


@pytest.mark.parametrize(
    ("summed", "part"),
    [
        (Target(101, 0.3, 0, 2.1, 0.2), True),
        (Target(105, 0.3, 0, 2.1, 0.2), False),
        (Target(101, 0.3, 0, 0.0, 0.2), False),
        (Target(101, 0.3, 14, 2.1, 0.2), False),
    ],
    ids=["its remains", "another range", "another speed", "stronger"],
)
def test_what_the_sum_keeps_of_a_followed_mover_is_not_reported_again(summed, part):
    view = View(channels([], 1)[0], None)
    assert _is_part(summed, Target(100, 0.1, 10, 2.0, 0.1), view) == part
