from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.simulation import paper
from tests import truth


def test_the_papers_table(sh):
    (record,) = sh("simulate --json --filter mf,rf,roi-mmf --const", ",".join(paper.CONSTELLATIONS)).records
    assert len(record["results"]) == 18
    for row in record["results"]:
        column = paper.CONSTELLATIONS.index(row["constellation"])
        assert row["efficiency"] == approx(paper.SIMULATED[row["filter"]][column], rel=0.07)
        assert row["efficiency_theory"] == approx(paper.THEORY[row["filter"]][column], abs=0.01)
        assert row["crb_m"] == approx(truth.bound_m(10), rel=0.005)
        assert (row["snr_db"], row["estimator"], row["rmse_m"]) == (
            10,
            "pencil",
            approx(row["efficiency"] * row["crb_m"]),
        )


@pytest.mark.long
def test_least_squares_with_ml_is_at_the_bound_for_every_constellation():
    rows = isacrange.simulate(constellation="all", snr_db=[-10, 50], filters="roi-ls", estimators="ml")
    assert len(rows) == 24
    assert all(0.95 < row.efficiency <= 1.05 for row in rows)


def test_holes_and_a_60_db_leakage_cost_the_good_filters_little():
    rows = isacrange.simulate(empty_dc=3, guard=10, leakage_db=60, filters="rf,roi-ls", runs=1000)
    assert [row.efficiency for row in rows] == approx([1.374, 1, 1], rel=0.07)


def test_wieners_theory_meets_its_simulation():
    for row in isacrange.simulate(constellation="64qam", snr_db=[0, 20], filters="wiener"):
        assert row.efficiency == approx(row.efficiency_theory, rel=0.05)


def test_the_sampling_error_is_that_of_gaussian_errors():
    (row,) = isacrange.simulate(constellation="qpsk", filters="mf")
    assert row.efficiency_std == approx(row.efficiency / np.sqrt(2 * 2 * 2000), rel=0.1)


def test_a_seed_gives_one_result_on_any_number_of_cores(sh):
    one, three, other = (
        sh("simulate --json --runs 400 --seed", seed, "--jobs", jobs).out for seed, jobs in ((5, 1), (5, 3), (6, 1))
    )
    assert one == three != other


def test_lists_ranges_and_own_points(sh):
    Path("mine.csv").write_text("real,imag\n1,0\n-1,0\n0,2\n0,-2\n")
    rows = sh("simulate --json --runs 2 --filter rf --snr -10:10:10 --const 16-QAM:64QAM,mine.csv").records[0][
        "results"
    ]
    names = ("16qam", "32qam", "64qam", "mine.csv")
    assert [(row["constellation"], row["snr_db"]) for row in rows] == [
        (name, snr) for name in names for snr in (-10, 0, 10)
    ]
    assert rows[-1]["efficiency_theory"] == approx(np.sqrt(2.5 * (1 + 1 / 4) / 2))


def test_an_own_filter_sees_the_same_frames_as_ours():
    own = {"mine": lambda tx, rx: (rx / tx).mean(axis=0)}
    ours, mine = isacrange.simulate(filters="rf", own_filters=own, runs=100)
    assert (mine.filter, mine.efficiency_theory, mine.rmse_m) == ("mine", None, approx(ours.rmse_m, rel=1e-4))
    with pytest.raises(ValueError, match="256 finite values"):
        isacrange.simulate(own_filters={"bad": lambda tx, rx: rx}, runs=2)


@pytest.mark.parametrize("flag", ["", "--time-domain"])
def test_a_recording_follows_the_signal_model_and_holds_its_truth(sh, flag):
    sh(f"simulate -o s.h5 --targets 30,70.5 --levels 0,-6 --snr 20 --frames 3 {flag}")
    tx, rx = truth.stored("s.h5", "tx").ravel(), truth.stored("s.h5", "rx").ravel()
    assert truth.stored("s.h5", "truth/range_m").tolist() == [30, 70.5]
    model = np.transpose([tx * np.tile(truth.echo(range_m), 24) for range_m in (30, 70.5)])
    amplitudes, residual = np.linalg.lstsq(model, rx)[:2]
    assert 20 * np.log10(abs(amplitudes)) == approx([20, 14], abs=0.1)
    assert residual / len(rx) == approx(1, abs=0.06)


def test_an_echo_past_the_prefix_loses_what_falls_outside_the_window(sh):
    sh("simulate -o s.h5 --profile paper-lab --frames 1 --symbols 64 --targets 1380 --snr 30 --time-domain")
    tx, rx = truth.stored("s.h5", "tx")[0], truth.stored("s.h5", "rx")[0]
    late = 2 * 1380 / truth.LIGHT - (3.2e-6 - 0.4e-6)
    amplitude = abs(np.vdot(tx * truth.echo(1380, 512, 39062.5), rx) / np.vdot(tx, tx))
    assert amplitude / 10**1.5 == approx(1 - late / 25.6e-6, rel=0.02)
