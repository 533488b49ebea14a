"""Rates over random scenes. `make accuracy` runs many more."""

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.estimation.detection import spectra
from isacrange.estimation.model import fit
from tests import trials, truth


@pytest.mark.long
def test_few_random_scenes_have_a_fault():
    assert len([seed for seed in range(150) if trials.has_fault(seed)]) <= 2


@pytest.mark.long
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


def moving_points(rng, points, symbols_s, frames_s=(0,), used=1):
    """A file of (range, speed, SNR in dB) at 28 GHz, on 128 subcarriers."""
    tx, hertz = truth.qam(rng, (1, len(symbols_s), 128)) * used, 28e9 + truth.SPACING * (np.arange(128) - 64)
    seconds = np.add.outer(frames_s, symbols_s - symbols_s[-1] / 2)[..., None]
    rx = truth.noise(rng, (len(frames_s), *tx.shape[1:]))
    for range_m, speed, snr_db in points:
        rx += 10 ** (snr_db / 20) * tx * np.exp(-4j * np.pi * (range_m + speed * seconds) * hertz / truth.LIGHT)
    truth.write("a.h5", tx, rx, format_version=3, carrier_hz=28e9)
    with h5py.File("a.h5", "a") as file:
        file["symbol_time_s"], file["frame_time_s"] = symbols_s, frames_s
    return isacrange.estimate_file("a.h5")[0].targets


@pytest.mark.parametrize("timing", ["mostly long steps", "bursts"])
def test_a_mover_at_uneven_times_is_one_target_at_its_own_speed(timing):
    """In bursts, its speed lies near an alias of standing still."""
    right = 0
    for rng in map(np.random.default_rng, range(25)):
        steps, speed = rng.choice([1, 5, 5], 20), rng.uniform(28, 45)
        if timing == "bursts":
            steps = 1 + (np.arange(rng.choice([15, 40, 96])) % 12 == 0) * rng.integers(30, 50)
            speed = truth.LIGHT / 28e9 / 2 / (20e-6 * (steps[0] + 11)) * rng.uniform(0.97, 1.03)
        found = moving_points(rng, [(200, speed, rng.uniform(10, 40))], 20e-6 * (np.cumsum(steps) - steps[0]))
        right += len(found) == 1 and abs(found[0].velocity_mps - speed) < 5 * found[0].velocity_std_mps
    assert right >= 24


def test_a_creeping_target_beside_a_strong_one_keeps_its_snr_in_a_band_with_a_notch():
    right = 0
    for rng in map(np.random.default_rng, range(10)):
        points = [(100, rng.uniform(0.4, 0.6), -2), (rng.uniform(125, 135), 0, 25)]
        found = moving_points(rng, points, 10e-6 * np.arange(16), 2e-3 * np.arange(5), abs(np.arange(128) - 50) > 12)
        right += [each.snr_db for each in found] == approx([-2, 25], abs=1.5)
    assert right >= 9


def test_a_cube_too_large_to_keep_its_residuals_gives_the_same_targets(sh, monkeypatch):
    sh("simulate -o a.h5 --carrier 28GHz --panel 2x2 --symbols 32 --targets 60,90 --velocities 0,9 --angles 10,-30")
    kept = sh.targets("a.h5")
    for module in (fit, spectra):
        monkeypatch.setattr(module, "LARGE", 1000)
    assert sh.targets("a.h5") == [approx(each, rel=1e-3, abs=1e-3) for each in kept] and len(kept) == 2
