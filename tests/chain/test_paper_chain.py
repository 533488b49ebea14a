"""A filter, and then a matrix pencil on its response alone."""

import csv

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.emulator.scene import load_scene
from isacrange.filters.dense import dense_weights
from tests import truth

GRID = isacrange.Grid(spacing_hz=truth.SPACING)
ROI = (3, 149.8)
PENCIL = "--method matrix-pencil"


def test_the_weights_are_those_of_the_formulas():
    tx = truth.qam(np.random.default_rng(0), (2, 3, 256))
    assert isacrange.filter_weights(tx, GRID, method="mf") == approx(tx)
    assert isacrange.filter_weights(5 * tx, GRID, method="rf") == approx(1 / (5 * tx).conj())
    assert isacrange.filter_weights(tx, GRID, roi_m=ROI)[1, 2] == approx(dense_weights(tx[1, 2], notch_bins=50))
    wiener = isacrange.filter_weights(tx[0], GRID, method="wiener", snr_db=10) * (abs(tx[0]) ** 2 + 0.1) / tx[0]
    assert wiener == approx(np.full(wiener.shape, wiener[0, 0]))


@pytest.mark.long
@pytest.mark.parametrize(("method", "efficiency"), [("mf", 2.212), ("rf", 1.894), ("roi-mmf", 1.115)])
def test_the_papers_table_from_files_without_being_told_the_count(sh, method, efficiency):
    rng = np.random.default_rng(9)
    frames = [truth.scene(rng, [60.9, 90.9], [10, 10]) for _ in range(500)]
    truth.write("a.h5", *(np.concatenate(part) for part in zip(*frames, strict=True)), roi_m=ROI)
    sh("filter a.h5 -o b.h5 --filter", method)
    pairs = [each["targets"] for each in sh(f"estimate b.h5 {PENCIL} --per-frame --json").records]
    pairs = [each for each in pairs if len(each) == 2]
    errors = np.array([[target["range_m"] for target in pair] for pair in pairs]) - [60.9, 90.9]
    assert len(pairs) >= 497
    assert np.sqrt(np.mean(errors**2)) / truth.bound_m(10) == approx(efficiency, rel=0.07)
    assert np.mean([target["range_std_m"] for pair in pairs for target in pair]) == approx(errors.std(), rel=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_the_matched_filter_hides_the_wall_that_the_others_show(sh, seed):
    isacrange.capture("a.h5", "paper-lab", emulate=True, scene=load_scene("lab", seed=seed), seed=seed, frames=5)
    for method in ("roi-mmf", "rf"):
        sh(f"filter a.h5 --filter {method} -o b.h5 --force")
        (wall,) = sh.targets(f"b.h5 {PENCIL}")
        assert abs(wall["range_m"] - 130) < min(0.15, 3 * wall["range_std_m"])
    assert sh("estimate b.h5 b.h5 -j 1").err.count("matrix-pencil") == 1
    sh("filter a.h5 --filter mf -o b.h5 --force")
    assert sh.targets(f"b.h5 {PENCIL}") == []
    (forced,) = sh.targets(f"b.h5 {PENCIL} --count 1")
    assert forced["forced"] and forced["range_std_m"] > 50


def test_a_strong_wall_on_a_real_radio_is_one_target():
    isacrange.capture("a.h5", emulate=True, scene=load_scene("lab", seed=1, targets_m=[130], leakage_db=10), frames=2)
    (wall,) = isacrange.estimate_file("a.h5", method="matrix-pencil", filter="roi-mmf")[0].targets
    assert abs(wall.range_m - 130) < 3 * wall.range_std_m < 0.3


def test_nothing_but_the_response_is_read(sh):
    sh(
        "filter -o b.h5",
        truth.write("a.h5", *truth.scene(np.random.default_rng(1), [60.9], [10], (3, 8, 256)), roi_m=ROI),
    )
    before = sh.targets(f"b.h5 {PENCIL}")
    with h5py.File("b.h5", "r+") as file:
        for name in ("b", "p", "moments", "gain", "noise_gain", "scatter"):
            file[name][...] = 0
    assert sh.targets(f"b.h5 {PENCIL}") == before and before[0]["snr_db"] == approx(9.3, abs=1.5)


def test_results_name_their_method_and_give_null_for_what_it_lacks(sh):
    sh("simulate -o a.h5 --profile paper-lab --symbols 128 --frames 1 --targets 90,150 --velocities 0,30 --snr 0")
    sh("filter a.h5 --filter rf -o b.h5")
    ran = sh(f"estimate b.h5 b.h5 {PENCIL} --json -j 1")
    record = ran.records[0]
    assert (record["method"], record["filter"], record["targets"][0]["velocity_mps"]) == ("matrix-pencil", "rf", None)
    assert ran.err.count("no speed") == 1
    assert sh(f"estimate b.h5 {PENCIL} -o c.h5").out.splitlines()[-1] == "method: matrix-pencil, behind the filter rf"
    assert [(each.method, each.filter) for each in isacrange.read_results("c.h5")] == [("matrix-pencil", "rf")]
    row = next(csv.DictReader(sh(f"estimate b.h5 {PENCIL} --csv").out.splitlines()))
    assert (row["method"], row["filter"]) == ("matrix-pencil", "rf")
    usual = sh("estimate a.h5 --json")
    assert usual.records[0]["method"] == "ml" and "filter" not in usual.records[0]
    assert not usual.err
    sh.refuses("estimate a.h5 --method pencil", saying="did you mean 'matrix-pencil'", code=2)
    sh.refuses(f"estimate b.h5 {PENCIL} --remove-static", saying="still echoes", code=2)
    sh.refuses(f"estimate b.h5 {PENCIL} --filter mf", saying="filtered already", code=2)


def test_the_pencil_stops_where_the_notch_ends(sh):
    tx, rx = truth.scene(np.random.default_rng(2), [0, 60.9], [45, 10])
    sh("filter -o b.h5 --roi 10:120", truth.write("a.h5", tx, rx))
    ran = sh(f"estimate b.h5 {PENCIL} --roi 10:140 --json")
    assert [round(each["range_m"]) for each in ran.records[0]["targets"]] == [61] and "only up to 120 m" in ran.err


def test_frames_with_a_timing_of_their_own_are_lined_up():
    rng = np.random.default_rng(3)
    tx, rx = truth.scene(rng, [60, 90], [20, 15], (30, 8, 256))
    rx *= np.array([np.exp(7j * rng.random()) * truth.echo(rng.normal(0, 1.5)) for _ in rx])[:, None]
    near, far = isacrange.estimate(tx, rx, spacing_hz=truth.SPACING, roi_m=ROI, method="matrix-pencil")
    assert far.range_m - near.range_m == approx(30, abs=0.01) and abs(near.range_m - 60) < 3 * near.range_std_m < 1.5


def test_random_echoes_are_counted_with_true_error_bars_across_holes():
    rng, errors, wrong = np.random.default_rng(4), [], 0
    for run in range(60):
        ranges = 10 + np.cumsum(rng.uniform(4, 22, rng.integers(1, 7)))
        response = truth.noise(rng, 256) + sum(
            10 ** rng.uniform(0, 1.5) * np.exp(7j * rng.random()) * truth.echo(each) for each in ranges
        )
        response[[*range(9), 127, 128, 129] * (run % 2)] = 0
        found = isacrange.matrix_pencil(response, GRID, roi_m=ROI if run % 4 else None)
        wrong += len(found) != len(ranges)
        errors += [(each.range_m - true) / each.range_std_m for each, true in zip(found, ranges, strict=False)]
    assert wrong <= 1 and np.median(np.abs(errors)) == approx(0.675, rel=0.25)


def test_antennas_share_their_poles_and_a_calibration_is_taken_out():
    rng, ripple = np.random.default_rng(5), 1 + 0.3 * truth.echo(30)
    response = 0.17 * np.exp(7j * rng.random((8, 1))) * truth.echo(70) + truth.noise(rng, (8, 256))
    array = isacrange.Grid(truth.SPACING, positions_m=0.05 * np.arange(8))
    assert [each.range_m for each in isacrange.matrix_pencil(response, array, roi_m=ROI)] == approx([70], abs=0.6)
    found = isacrange.matrix_pencil(ripple * truth.echo(70), GRID, roi_m=ROI, calibration=ripple)
    assert [each.range_m for each in found] == approx([70])


def test_uneven_tones_are_refused():
    with pytest.raises(isacrange.IsacError, match="evenly spaced"):
        isacrange.matrix_pencil(truth.echo(70) * np.isin(np.arange(256) % 8, (0, 1, 4)), GRID)
