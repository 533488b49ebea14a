"""Several antennas and uneven times: format 3."""

import csv
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth
from tests.arrays import DEVIATIONS, KEYS, Array

BURSTS = np.add.outer([0, 2.1e-3, 3.9e-3, 6.9e-3], np.arange(16) * 1e-4).ravel()
JITTERED = np.sort(np.random.default_rng(0).uniform(0, 8e-3, 48))
PAIR = Array(((60, 0, -30, 0), (110, 14, 20, -5)))


def table(targets, keys=KEYS):
    return np.array([[each[key] for key in keys] for each in targets])


@pytest.mark.parametrize(
    ("halves", "times_s"), [((0, 1), BURSTS), ((7, 0, 3, 1), JITTERED), ((-9, -8.2, -6.9, -5.8, -5), BURSTS[:16] * 4)]
)
def test_speed_and_angle_are_at_their_bounds_in_clutter(sh, halves, times_s):
    scene = Array(((95, -21, 38, -12),), halves, times_s, scatterers=40)
    found = [
        each["targets"] for each in sh("estimate --per-frame --remove-static --json", scene.record(frames=120)).records
    ]
    lone = [each[0] for each in found if len(each) == 1]
    errors, stated = table(lone) - scene.targets[0][:3], table(lone, DEVIATIONS)
    assert len(lone) >= 118
    assert np.sqrt(np.mean(errors**2, axis=0))[1:] == approx(scene.bounds(-12, 38), rel=0.2)
    assert np.sqrt(np.mean((errors / stated) ** 2, axis=0)) == approx([1, 1, 1], abs=0.2)


@pytest.mark.parametrize(
    "name", ["two-antennas", "side-by-side", "sparse-array", "tdd", "pilots", "packets", "passing"]
)
def test_the_shared_scenes(sh, shared, name):
    grids = shared("grids")
    scene = grids.SCENES[name]
    results = isacrange.estimate_file(grids.record("a.h5", scene, 20, 1), per_frame=True, remove_static=True)
    found = [table(map(vars, each.targets), KEYS + DEVIATIONS).astype(float).reshape(-1, 6) for each in results]
    hits, false, error = grids.score(scene, found)
    assert hits.min() >= 19 and false <= 1 and 0.7 < error < 1.3


def test_still_targets_at_one_range_are_told_apart_by_angle(sh):
    scene = Array(((80, 0, -25, 5), (80, 0, 30, 0), (140, 0, 55, -10)))
    found = sorted(sh.targets(scene.record(frames=3)), key=lambda each: each["angle_deg"])
    assert (abs(table(found) - np.array(scene.targets)[:, :3]) < 4 * table(found, DEVIATIONS)).all()
    assert table(found, ("x_m", "y_m")) == approx(np.array([(-33.8, 72.5), (40, 69.3), (114.7, 80.3)]), abs=1.5)


def test_two_people_who_pass_each_other_stay_two(sh):
    people = (8, 0.9, 0, -8), (11, -1.4, 0, -11)
    scene = Array(people, (0,), np.arange(128) * 5e-4, 128, 400e6 / 128, 5.5e9, scatterers=30)
    records = sh("estimate --per-frame --remove-static --json", scene.record(frames=5)).records
    assert [table(each["targets"], KEYS[:2]) for each in records] == [approx(np.array(people)[:, :2], abs=0.05)] * 5


@pytest.mark.parametrize(
    ("scene", "key", "saying"),
    [
        (Array(((70, 9, 50, 0),), (0, 3), interval_s=0.05), 2, "more than half a wavelength apart"),
        (
            Array(((70, 33, 10, 0),), times_s=np.arange(32) * 1e-3, spacing_hz=15e3, interval_s=0.05),
            1,
            "speeds have aliases",
        ),
    ],
)
def test_an_alias_never_gets_a_small_error_bar(sh, scene, key, saying):
    for line in ("estimate", "estimate --per-frame", "track"):
        ran = sh(f"{line} --json", scene.record(frames=4))
        (found,) = ran.records[-1]["targets"]
        assert abs(found[KEYS[key]] - scene.targets[0][key]) < 3 * found[DEVIATIONS[key]] and found["ambiguous"]
        assert saying in ran.err


def test_a_speed_limit_settles_an_alias(sh):
    (found,) = sh.targets(
        Array(((70, 9, 10, 0),), times_s=np.arange(32) * 1e-3, spacing_hz=15e3).record(), "--max-speed", 20
    )
    assert found["velocity_mps"] == approx(9, abs=0.02) and found["velocity_std_mps"] < 0.01


def test_antennas_that_are_not_calibrated_give_no_angle(sh):
    ran = sh("estimate --per-frame --json", PAIR.record(frames=2, antennas_calibrated=0))
    assert [table(each["targets"], KEYS[:2]) for each in ran.records] == [
        approx(np.array([(60, 0), (110, 14)]), abs=0.1)
    ] * 2
    assert "angle_deg" not in ran.out and ran.err.count("calibrate --positions") == 1


def test_two_tracks_that_cross_in_range_stay_apart(sh):
    scene = Array(((50, 3, -30, -5), (56, -3, 25, -5)), (0, 1), np.arange(32) * 2e-4, interval_s=0.1)
    records = sh("track --json", scene.record(frames=21)).records
    sides = {(each["track_id"], each["x_m"] > 0) for record in records for each in record["targets"]}
    assert len(sides) == 2 == len(dict(sides))
    last = sorted(records[-1]["targets"], key=lambda each: each["x_m"])
    assert table(last, ("x_m", "y_m")) == approx(np.array([(-28, 48.5), (21.1, 45.3)]), abs=1)


def test_every_command_takes_format_3(sh):
    direct = sh.targets(replace(PAIR, times_s=BURSTS).record(frames=2, roi_m=[20, 200]))
    assert table(direct) == approx(np.array(PAIR.targets)[:, :3], abs=0.5)
    sh("filter a.h5 -o b.h5")
    assert table(sh.targets("b.h5")) == approx(table(direct), abs=1e-3)
    for suffix in ("npz", "mat"):
        sh(f"export a.h5 -o a.{suffix}")
        sh(f"import a.{suffix} -o back.h5 --force")
        assert table(sh.targets("back.h5")) == approx(table(direct), abs=1e-3)
    assert [sh("info --json", name).records[0]["antennas"] for name in ("a.h5", "b.h5")] == [4, 4]
    sh("estimate a.h5 -o c.h5")
    sh("export c.h5 -o c.csv")
    rows = list(csv.DictReader(Path("c.csv").read_text().splitlines()))
    keys = "angle_deg", "angle_std_deg", "x_m", "y_m"
    assert table(rows, keys).astype(float) == approx(table(direct, keys))
    with h5py.File("a.h5") as file:
        given = {"spacing_hz": 240e3, "carrier_hz": 3.6e9, "positions_m": PAIR.positions_m}
        still = isacrange.estimate(file["tx"][0, :1], file["rx"][0, :, :1], **given)[0]
    assert still.angle_deg == approx(-30, abs=4 * still.angle_std_deg)


@pytest.mark.parametrize(
    "verb", ["filter --roi 10:140", "estimate", "track", "plot -o a.png", "info", "export -o a.npz"]
)
@pytest.mark.parametrize(
    ("name", "values", "saying"),
    [
        ("antenna_position_m", [0, 0.04, 0.08], "antenna_position_m"),
        ("antenna_position_m", [0, 0.04, 0.04, 0.12], "repeats the position"),
        ("antenna_position_m", [0, 0.04, np.nan, 0.12], "antenna_position_m"),
        ("antenna_position_m", np.eye(4, 3), "antenna_position_m"),
        ("antenna_position_m", None, "antenna_position_m"),
        ("symbol_time_s", PAIR.times_s[::-1], "runs backwards"),
        ("symbol_time_s", PAIR.times_s[1:], "has shape"),
        ("tx", np.ones((1, 4, 64, 128), "c8"), "shape"),
    ],
)
def test_a_bad_file_is_one_line(sh, verb, name, values, saying):
    with h5py.File(PAIR.record(), "r+") as file:
        del file[name]
        if values is not None:
            file[name] = values
    sh.refuses(verb, "a.h5", saying=saying)


def test_simulate_sets_the_angles_error_beside_its_bound(sh):
    line = "simulate --positions 0,6.1cm --carrier 2.44GHz --targets 60 --angles 30 --runs 300 --json"
    row = sh(line).records[0]["results"][-1]
    bound = np.degrees(truth.LIGHT / 2.44e9 / (2 * np.pi * 0.0305 * np.sqrt(2 * 10 * 2 * 8 * 256) * np.cos(np.pi / 6)))
    assert (row["angle_crb_deg"], row["angle_rmse_deg"]) == (approx(bound, rel=0.01), approx(bound, rel=0.13))
