"""`score`, and `simulate --detect`."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange import Result, TrackedTarget
from isacrange.simulation import cfar
from tests import truth


@pytest.mark.parametrize("seed", range(4))
def test_gospa_and_switches_are_stone_soups(seed):
    pytest.importorskip("stonesoup")
    from stonesoup.metricgenerator.ospametric import GOSPAMetric, _SwitchingLoss
    from stonesoup.types.state import State

    rng, now = np.random.default_rng(seed), datetime.datetime(2026, 1, 1)
    ranges, angles = 50.0 * np.arange(1, 5), rng.uniform(-50, 50, 4)
    metric, switching, results, distances, switches = GOSPAMetric(p=2, c=6), _SwitchingLoss(1, 1), [], [], 0.0

    def states(rows):
        return [State([r * np.sin(np.radians(a)), r * np.cos(np.radians(a))], timestamp=now) for r, a in rows]

    for frame in range(12):
        rows = np.c_[ranges, angles] + rng.normal(size=(4, 2)) * [1, 0.3]
        numbers = rng.permutation(4) if frame % 5 == 4 else np.arange(4)
        switching.add_associations(dict(enumerate(numbers.tolist())))
        switches += switching.loss() if frame else 0
        rows = np.r_[rows, [[400, 0]]][: 4 + frame % 2]
        reports = [
            TrackedTarget(r, 1, 0, angle_deg=a, track_id=number, detected=True)
            for (r, a), number in zip(rows, [*numbers, 9], strict=False)
        ]
        results.append(Result("", frame, reports, float(frame)))
        distances.append(metric.compute_gospa_metric(states(rows), states(np.c_[ranges, angles]))[0].value["distance"])
    found = isacrange.score(results, {"range_m": ranges, "angle_deg": angles}, gate=6)
    assert (found.gospa_m, found.identity_switches) == (approx(np.mean(distances)), switches) and switches


def test_another_tools_table_against_a_truth_in_time(sh):
    Path("theirs.csv").write_text(
        "time_s,range_m,range_std_m\n0.5,105.3,0.1\n0.5,40,1\n1.5,114.9,0.1\n1.5,200.4,1\n9,1,1\n"
    )
    rows = [f"{time},{range_m}" for time in range(3) for range_m in (100 + 10 * time, 200)]
    Path("truth.csv").write_text("\n".join(["Time_s,Range_m", *rows]).replace(",", ";"), "utf-16")
    (found,) = sh("score theirs.csv --truth truth.csv --json").records
    assert (found["results"], found["detection_rate"], found["false_per_result"]) == (2, 0.75, 0.5)
    assert (found["range_rmse_m"], found["within_two_sigma"]) == approx((np.sqrt(0.26 / 3), 2 / 3))
    Path("late.csv").write_text("time_s,range_m\n100,5\n101,5\n")
    sh.refuses("score theirs.csv --truth late.csv", saying="covers the time of no result")
    sh.refuses("score theirs.csv", saying="--truth")


def test_the_truth_follows_a_recording_to_its_results(sh):
    sh("simulate -o a.h5 --targets 60,90 --velocities 0,30 --frames 5 --frame-interval 0.1 --symbols 64")
    sh("filter a.h5 -o b.h5")
    sh("estimate b.h5 --per-frame -o c.h5")
    sh("track a.h5 -o d.csv")
    Path("b.h5").unlink()
    direct, stored, tracks = sh("score a.h5 c.h5 d.csv --json -j 1").records
    assert (direct["detected"], stored["detected"], stored["false_reports"], tracks["identity_switches"]) == (
        2,
        10,
        0,
        0,
    )
    assert max(direct["range_rmse_m"], stored["range_rmse_m"]) < 0.02
    assert len(sh("score a.h5 c.h5 --csv -j 1").out.splitlines()) == 3
    Path("far.csv").write_text("range_m\n60900\n")
    sh.refuses("score a.h5 --truth far.csv", saying="units")


@pytest.mark.long
def test_our_detector_meets_the_theory_and_beats_the_textbook(sh):
    rows = sh("simulate --detect --snr -23 --pfa 0.1 --runs 300 --filter mf --json -j 1").records[0]["results"]
    ours, textbook = rows
    assert ours["detection_rate"] == approx(ours["detection_theory"], abs=0.08)
    assert (
        ours["false_alarm_rate"] == approx(0.1, abs=0.05) and textbook["detection_rate"] < ours["detection_rate"] - 0.1
    )


def test_movers_are_detected_by_all(sh):
    options = {"targets_m": 70, "velocities_mps": 40, "symbols": 64, "carrier_hz": 28e9, "snr_db": -15, "runs": 10}
    rows = isacrange.simulate_detection(**options, own_detectors={"slow": lambda *_: [(70, -40)]})
    assert [row.detection_rate for row in rows] == [1, 1, 1, 1, 1, 0]


@pytest.mark.parametrize(("shape", "fastest"), [((8, 256), 0), ((64, 64), 10)])
def test_the_textbook_detector_has_about_its_false_alarm_rate(shape, fastest):
    rng = np.random.default_rng(0)
    rate = np.mean([len(cfar.detect(truth.noise(rng, shape), (2, 50), fastest, 0.2)) > 0 for _ in range(300)])
    assert 0.05 < rate < 0.4


def test_shaped_points_have_their_own_theory_and_entropy(sh):
    levels = np.arange(-7, 8, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    chances = np.exp(-0.04 * abs(points) ** 2)
    chances /= chances.sum()
    np.savetxt(
        "a.csv", np.c_[points.real, points.imag, chances], delimiter=",", header="real,imag,probability", comments=""
    )
    kappa = chances @ abs(points) ** 4 / (chances @ abs(points) ** 2) ** 2 - 1
    (row,), (own,), (gaussian,) = (
        isacrange.simulate(constellation=each, filters="mf", runs=400)
        for each in ("a.csv", (points, chances), "gaussian")
    )
    assert (row.efficiency_theory, row.entropy_bits) == approx(
        (np.sqrt(1 + 10 * kappa), -chances @ np.log2(chances)), rel=1e-3
    )
    assert row.efficiency == approx(row.efficiency_theory, rel=0.1) and own.rmse_m == approx(row.rmse_m)
    assert (gaussian.efficiency_theory, gaussian.efficiency) == approx((11**0.5,) * 2, rel=0.1)
    Path("b.csv").write_text("real,imag,cost\n1,1,3\n-1,1,7\n")
    sh.refuses("simulate --const b.csv", saying="'cost', which is not used")
