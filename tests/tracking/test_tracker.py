"""The tracker's rules, one at a time, on made-up targets."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from isacrange import Target, Tracker, UsageError
from isacrange.core.grid import Grid
from isacrange.tracking.following import followed
from isacrange.tracking.sightings import Sighting
from isacrange.tracking.states import Systematics, reported
from isacrange.tracking.track_before_detect import TrackBeforeDetect


def seen(range_m, speed=None, snr_db=0.0, std=0.5, **more):
    return Target(range_m, std, snr_db, speed, None if speed is None else 0.05, **more)


def run(frames, **options):
    """Each frame's tracks, 0.1 s apart."""
    tracker = Tracker(7.5, **options)
    return [tracker.update(index / 10, targets) for index, targets in enumerate(frames)]


def numbers(frames, **options):
    return [[each.track_id for each in tracks] for tracks in run(frames, **options)]


def test_two_hits_in_three_frames_confirm_and_so_does_one_that_is_decisive():
    one = [seen(100)]
    assert numbers([one, [], one]) == [[], [], [1]]
    assert numbers([one, [], [], one]) == [[]] * 4
    assert numbers([[seen(100, std=0.2)]]) == [[1]]


def test_a_track_is_predicted_through_its_patience_and_its_number_is_not_reused():
    frames = [[seen(100 + index, 10)] * (index not in (2, 3, 4)) for index in range(7)]
    assert numbers(frames, patience=2) == [[], [1], [1], [1], [], [], [2]]
    (coasting,) = run(frames, patience=3)[4]
    assert (coasting.range_m, coasting.detected) == (approx(104, abs=0.05), False)


def test_the_errors_are_as_large_as_the_filter_says():
    rng, errors = np.random.default_rng(0), []
    for _ in range(60):
        (last,) = run([[seen(100 + index + rng.normal(0, 0.5))] for index in range(10)], acceleration_mps2=0)[-1]
        errors.append([(last.range_m - 109) / last.range_std_m, (last.velocity_mps - 10) / last.velocity_std_mps])
    assert np.std(errors, axis=0) == approx([1, 1], rel=0.25)


def test_a_target_outside_the_gate_starts_another_track():
    assert numbers([[seen(100, 0)]] * 3 + [[seen(110, 0)]] * 2)[-1] == [1, 2]


def test_a_confirmed_track_chooses_before_a_new_one():
    last = run([[seen(100, 0)]] * 5 + [[seen(100, 0), seen(101.5, 0)], [seen(101.4, 0)]])[-1]
    assert [(each.track_id, each.detected) for each in last] == [(1, True)]


def test_a_weaker_limb_starts_no_track_but_an_equal_neighbour_does():
    def walker(snr_db):
        return [[seen(50 + 0.14 * k, 1.4), *[seen(50.2 + 0.24 * k, 2.4, snr_db)] * (k > 1)] for k in range(5)]

    assert numbers(walker(-8))[-1] == [1]
    assert sorted(numbers(walker(0))[-1]) == [1, 2]


def test_a_body_whose_centre_jumps_keeps_its_track_and_widens_its_error_bar():
    tracks = run([[seen(100 + index + 2 * (index > 3 and index % 2), 10, std=0.02)] for index in range(9)])
    assert all([(each.track_id, each.detected) for each in frame] == [(1, True)] for frame in tracks)
    assert tracks[-1][0].range_std_m > 0.2


def test_two_tracks_that_take_turns_on_one_body_become_the_older():
    both = [seen(50, 1.4, std=0.05), seen(50.3, 2.2, std=0.05)]
    assert numbers([both, [seen(50.52, 2.2, std=0.05)]]) == [[1, 2], [1]]


def test_the_blend_of_two_crossing_targets_starts_no_track():
    frames = [[seen(98 + k / 2, 5, std=0.05), seen(102 - k / 2, -5, std=0.05)] for k in range(9)]
    frames[4] = [seen(100, 0, std=0.05)]
    found = numbers(frames)
    assert (found[0], sorted(found[4]), found[-1]) == ([1, 2], [1, 2], [2, 1])


def test_a_target_that_is_seen_to_stand_averages_over_all_frames():
    (wall,) = run([[Target(100, 0.5, 0, 0.0, 0.05)]] * 2 + [[]] * 5)[-1]
    assert wall.velocity_std_mps < 0.1


def test_errors_that_repeat_do_not_average_out():
    tracker = Tracker(7.5)
    for index in range(50):
        tracker.update(index / 10, [seen(100, 0, std=0.2, angle_deg=0.0, angle_std_deg=2.0)])
    (track,) = tracker.tracks
    plain, calibrated = reported(track, Systematics()), reported(track, Systematics(sine_std=np.radians(1.5)))
    assert plain.range_std_m < 0.05 and plain.angle_std_deg < 1 and calibrated.angle_std_deg == approx(1.5)
    assert reported(track, Systematics(cluttered=True)).range_std_m == 0.2
    track.latest = replace(track.latest, ambiguous=True)
    assert reported(track, Systematics()).angle_std_deg == 2


def test_times_must_rise():
    tracker = Tracker(7.5)
    tracker.update(1.0, [])
    with pytest.raises(UsageError, match="time_s must rise"):
        tracker.update(1.0, [])


@pytest.mark.parametrize(("speed", "confirmed"), [(10, True), (-30, False)])
def test_faint_peaks_add_up_only_along_their_own_speed(speed, confirmed):
    gatherer = TrackBeforeDetect(16.0)
    found = [gatherer.add(k / 10, [], [], [seen(100 + k, speed)], np.array([10.0])) for k in range(6)]
    assert [len(each) for each in found] == [confirmed] * 6


def confirmed_of(heights):
    """Of one mover's peaks in frames 0.1 s apart, where a height of 0 is a frame without one."""
    gatherer, peaks = TrackBeforeDetect(16.0), ([seen(100 + k, 10)] * bool(each) for k, each in enumerate(heights))
    found = [gatherer.add(k / 10, [], [], each, np.full(len(each), heights[k])) for k, each in enumerate(peaks)]
    return [bool(each) for each in found]


def test_a_chain_of_faint_peaks_goes_on_past_a_missed_frame_at_a_price():
    assert confirmed_of([11.5, 11.5]) == [True, True] and not any(confirmed_of([11.5, 0, 11.5]))
    assert confirmed_of([11.5, 0, 11.5, 0, 11.5]) == [True, False, True, False, True]


def test_a_long_chain_saves_up_no_credit_for_peaks_of_noise():
    assert confirmed_of([15] * 10 + [0, 0, 1, 0, 0, 1])[-1] is False


def follow(frames):
    return followed([Sighting(index / 10, each, []) for index, each in enumerate(frames)], Grid(39e3), 7.5)


def test_a_followed_target_is_given_at_its_mean_time_even_where_its_range_bends():
    times = np.arange(21) / 10 - 1
    (target,) = follow([[seen(30 + 10 * t + 2 * t**2, 10 + 4 * t, std=0.05)] for t in times])
    assert (target.time_s, target.range_m) == approx((1, 30), abs=0.01)


def test_one_sighting_counts_only_among_few_frames():
    assert len(follow([[seen(100, 10)], []])) == 1
    assert follow([[seen(100, 10, std=0.05)], [], [], [], []]) == []


def test_tracks_that_take_turns_at_two_aliases_are_one_ambiguous_target():
    (target,) = follow([[seen(100, 0.5 if index < 4 else 8.0, std=2)] for index in range(7)])
    assert target.ambiguous and target.velocity_std_mps == approx(7.5, abs=0.1)
