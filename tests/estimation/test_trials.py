"""Rates over random scenes. `make accuracy` runs many more."""

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import trials, truth


def test_few_random_scenes_have_a_fault():
    assert len([seed for seed in range(150) if trials.has_fault(seed)]) <= 2


def test_few_random_tracks_break():
    assert len([seed for seed in range(20) if trials.has_broken_track(seed)]) <= 1


def test_a_target_that_crosses_the_view_is_where_it_was_at_its_time():
    rng, times_s = np.random.default_rng(0), 0.1 * np.arange(40)
    seconds = times_s[:, None, None] + 1e-5 * (np.arange(64)[:, None] - 31.5)
    tx, hertz = truth.qam(rng, (40, 64, 128)), 24e9 + 200e3 * (np.arange(128) - 64)
    rx = truth.noise(rng, tx.shape) + tx * np.exp(-4j * np.pi * np.hypot(60, 10 * seconds) * hertz / truth.LIGHT)
    (found,) = isacrange.estimate(
        tx, rx, spacing_hz=200e3, carrier_hz=24e9, symbol_duration_s=1e-5, frame_time_s=times_s
    )
    assert (
        found.range_m == approx(np.hypot(60, 10 * found.time_s), abs=4 * found.range_std_m) and found.range_std_m < 0.1
    )


def test_clutter_is_reported_and_one_target_is_the_highest_peak(sh):
    rng = np.random.default_rng(0)
    tx, rx = truth.scene(rng, rng.uniform(100, 220, 150), [0] * 150)
    truth.write("a.h5", tx, rx)
    (result,) = sh("estimate a.h5 --json").records
    (stretch,) = result["clutter"]
    assert (stretch["near_m"], stretch["far_m"], stretch["snr_db"]) == (
        approx(100, abs=15),
        approx(220, abs=15),
        approx(21.8, abs=2),
    )
    profile = abs(np.fft.ifft((rx * tx.conj()).sum((0, 1)) / (abs(tx) ** 2).sum((0, 1)), 4096))
    (range_m,) = sh.ranges("a.h5 --count 1")
    assert profile[round(16 * range_m / truth.BIN_M)] == approx(profile.max(), rel=0.02)
    assert "clutter from" in sh("estimate a.h5").out


@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_no_result_depends_on_the_unit(sh, size):
    tx, rx = truth.scene(np.random.default_rng(0), [60.9], [10])
    truth.write("a.h5", tx, size * rx)
    assert sh.ranges("a.h5") == approx(sh.ranges(truth.write("b.h5", tx, rx)), abs=1e-4)


def test_an_arrays_errors_widen_the_bar_and_make_no_second_target():
    inside = 0
    for rng in map(np.random.default_rng, range(20)):
        tx, places = truth.qam(rng, (8, 128)), 0.06 * np.arange(8)
        gains = np.exp(2j * np.pi * places * np.sin(0.4) / 0.12) * (1 + 0.2 * truth.noise(rng, 8))
        rx = truth.noise(rng, (8, 8, 128)) + 10 * gains[:, None, None] * tx * truth.echo(60, 128)
        options = {"spacing_hz": truth.SPACING, "carrier_hz": truth.LIGHT / 0.12, "positions_m": places}
        found = isacrange.estimate(tx, rx, **options, instrument="measured")
        inside += len(found) == 1 and abs(found[0].angle_deg - np.degrees(0.4)) < 3 * found[0].angle_std_deg
    assert inside >= 18


def test_the_instrument_is_chosen_and_named(sh):
    truth.write("a.h5", *truth.scene(np.random.default_rng(0), [60.9], [10]))
    assert sh("info a.h5 --json").records[0]["instrument"] == "unknown"
    assert sh("estimate a.h5 --instrument analyzer --json").records[0]["instrument"] == "analyser"
    sh.refuses("estimate a.h5 --instrument radar", saying="choose from", code=2)


def test_a_target_that_appears_is_tracked_at_once_with_an_automatic_roi(sh):
    tx, rx = truth.scene(np.random.default_rng(0), [40], [10], (12, 8, 256))
    rx[4:] += 3 * tx[4:] * truth.echo(300)
    results = isacrange.track_file(truth.write("a.h5", tx, rx), roi_m="auto")
    assert [len(each.targets) for each in results[6:]] == [2] * 6
