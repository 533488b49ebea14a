import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth

LAB = {"spacing_hz": 39062.5, "carrier_hz": 2.4e9, "symbol_duration_s": 28.8e-6, "roi_m": (50, 250)}
CYCLES = -2 * 2.4e9 * 28.8e-6 / truth.LIGHT
SIMULATE = "simulate -o s.h5 --profile paper-lab --leakage-db 40"


def pairs(targets):
    return np.array(sorted((target["velocity_mps"], target["range_m"]) for target in targets))


@pytest.mark.parametrize(("velocity", "snr_db"), [(0.0, -10), (2.0, -10), (-30.0, -10), (30.0, 20), (30.0, 40)])
@pytest.mark.long
def test_velocity_is_at_its_bound(velocity, snr_db):
    rng, errors, stated = np.random.default_rng(0), [], []
    for _ in range(150):
        tx, rx = truth.scene(rng, [130], [snr_db], (1, 512, 32), 39062.5, cycles=[CYCLES * velocity])
        target = max(isacrange.estimate(tx, rx, **LAB), key=lambda target: target.snr_db)
        errors.append(target.velocity_mps - velocity)
        stated.append(target.velocity_std_mps)
    bound = np.sqrt(6 / ((2 * np.pi) ** 2 * 10 ** (snr_db / 10) * 32 * 512 * (512**2 - 1))) / abs(CYCLES)
    assert np.sqrt(np.mean(np.square(errors))) < 1.2 * bound
    assert np.mean(stated) == approx(bound, rel=0.1)


@pytest.mark.parametrize("flag", ["", "--time-domain"])
@pytest.mark.parametrize("snr", [-25, 15])
def test_a_fast_target_does_not_fade_over_512_symbols(sh, flag, snr):
    sh(f"{SIMULATE} --frames 1 --velocities 30 --snr {snr} {flag}")
    sh("filter s.h5 -o f.h5")
    (target,) = sh.targets("f.h5")
    assert [target[key] for key in ("range_m", "velocity_mps", "snr_db")] == approx([130, 30, snr], abs=0.6)


def test_combined_frames_keep_movers_and_tell_speeds_apart(sh):
    sh(f"{SIMULATE} --frames 6 --frame-interval 0.1 --targets 130,130,130,200 --velocities 0,1.5,30,-12 --snr -5")
    sh("filter s.h5 -o f.h5")
    expected = np.array([(-12, 197), (0, 130), (1.5, 130.375), (30, 137.5)])  # at the middle frame's time
    assert pairs(sh.targets("f.h5")) == approx(expected, abs=0.15)
    assert pairs(sh.targets("f.h5 --remove-static")) == approx(expected[[0, 2, 3]], abs=0.15)


def test_motion_too_slow_for_one_frame_does_not_cancel_over_many(sh):
    sh("simulate -o s.h5 --frames 100 --velocities 30,0 --snr 0")
    targets = sh.targets("s.h5")
    assert [target["snr_db"] for target in targets] == approx([0, 0], abs=0.5)
    assert pairs(targets)[:, 0] == approx([0, 30], abs=8)


def test_a_mover_whose_simulator_only_turned_its_phase_is_one_target():
    tx, rx = truth.scene(np.random.default_rng(1), [0, 130], [40, 15], (3, 512, 512), 39062.5, cycles=[0, CYCLES * 30])
    (target,) = isacrange.estimate(tx, rx, **LAB)
    assert (target.range_m, target.velocity_mps) == approx((130, 30), abs=0.01)


def test_no_velocity_without_carrier_and_symbol_time(sh):
    truth.write("a.h5", *truth.scene(np.random.default_rng(2), [60], [10]))
    assert set(sh.targets("a.h5")[0]) == {"range_m", "range_std_m", "snr_db"}
    sh.refuses("estimate a.h5 --remove-static", saying="carrier_hz", code=2)


def paths_of(records):
    paths = {}
    for record in records:
        for target in record["targets"]:
            paths.setdefault(target["track_id"], {})[record["frame"]] = target
    return paths


@pytest.mark.parametrize("doppler", [True, False])
def test_identities_survive_a_crossing_and_missed_frames(sh, doppler):
    sh(f"{SIMULATE} --frames 40 --symbols 16 --frame-interval 0.1 --targets 100,160 --velocities 15,-15 --snr 0")
    with h5py.File("s.h5", "r+") as file:
        for frame in (9, 10, 30):
            file["rx"][frame] = truth.noise(np.random.default_rng(frame), (16, 512))
        if not doppler:
            del file.attrs["carrier_hz"]
    paths = paths_of(sh("track s.h5 --json").records)
    assert sorted(paths) == [1, 2]
    for path, start, speed in ((paths[1], 100, 15), (paths[2], 160, -15)):
        assert [path[frame]["range_m"] for frame in range(40)] == approx(start + speed * 0.1 * np.arange(40), abs=1)
        assert [path[frame]["detected"] for frame in (8, 9, 10, 11, 30)] == [True, False, False, True, False]
        assert path[39]["velocity_mps"] == approx(speed, abs=1)


def test_a_lost_track_starts_a_new_search(sh):
    rng = np.random.default_rng(3)
    parts = [truth.scene(rng, [0, range_m], [40, 5], (7, 8, 256)) for range_m in (60, 400)]
    truth.write("a.h5", *(np.concatenate(part) for part in zip(*parts, strict=True)))
    records = sh("track a.h5 --roi auto --patience 2 --json").records
    assert records[0]["roi_m"] is None
    assert 30 < records[3]["roi_m"][0] < records[3]["roi_m"][1] < 90
    paths = paths_of(records)
    assert (sorted(paths[1]), sorted(paths[2])) == (list(range(9)), list(range(7, 14)))
    assert paths[2][13]["range_m"] == approx(400, abs=0.1)


def test_tracks_are_the_same_in_hdf5_csv_and_json_lines(sh):
    sh(f"{SIMULATE} --frames 4 --symbols 32 --velocities 10")
    printed = sh("track s.h5 --json -o t.h5")
    sh("track s.h5 -o t.jsonl")
    sh("track s.h5 -o t.csv")
    sh("export t.h5 -o again.csv")
    assert Path("t.jsonl").read_text() == printed.out
    assert Path("t.csv").read_text() == Path("again.csv").read_text()
    ranges = [record["targets"][0]["range_m"] for record in printed.records]
    assert [float(row["range_m"]) for row in csv.DictReader(Path("t.csv").read_text().splitlines())] == ranges
    assert isacrange.read_results("t.h5") == isacrange.track_file("s.h5")
