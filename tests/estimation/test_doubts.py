"""Where the data leave two answers, neither comes alone with a small error bar."""

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth

GRID = {"spacing_hz": 30e3, "carrier_hz": 28e9, "symbol_duration_s": 1.07 / 30e3}


def mover(speed_mps, symbols=28, subcarriers=256, snr_db=10, **options):
    rng, times_s = np.random.default_rng(0), np.arange(symbols)[:, None] * GRID["symbol_duration_s"]
    hertz, tx = 28e9 + 30e3 * (np.arange(subcarriers) - subcarriers // 2), truth.qam(rng, (symbols, subcarriers), 2)
    rx = tx * 10 ** (snr_db / 20) * np.exp(-4j * np.pi * hertz * (300 + speed_mps * times_s) / truth.LIGHT)
    (found,) = isacrange.estimate(tx, rx + truth.noise(rng, tx.shape), **GRID, **options)
    return found


@pytest.mark.parametrize("speed_mps", [110, -95, 80, 45])
def test_a_speed_with_a_likely_alias_is_marked_and_its_error_bar_reaches_it(speed_mps):
    found = mover(speed_mps, snr_db=0)
    assert found.ambiguous and abs(found.velocity_mps - speed_mps) < 1.01 * found.velocity_std_mps


def test_a_usual_speed_and_a_stated_limit_leave_no_doubt():
    for found, speed_mps in ((mover(20), 20), (mover(45, max_speed_mps=50), 45)):
        assert not found.ambiguous and found.velocity_mps == approx(speed_mps, abs=0.05)


@pytest.mark.parametrize("speed_mps", [110, -135])
def test_the_range_that_a_mover_walks_tells_its_alias(speed_mps):
    found = mover(speed_mps, symbols=224, subcarriers=1024, snr_db=0)
    assert not found.ambiguous and found.velocity_mps == approx(speed_mps, abs=0.05)


@pytest.mark.parametrize("speed_mps", [0.7, 3, 6.25, 10])
def test_the_pencil_makes_no_still_targets_of_a_mover(speed_mps):
    scene = {"targets_m": (100, 180), "velocities_mps": (speed_mps, 0), "frame_interval_s": 0.1, "frames": 10}
    path = isacrange.simulate_recording("a.h5", "paper-lab", symbols=16, **scene)
    frames = list(isacrange.read_frames(path))
    rows = np.array([(each.rx * each.tx.conj()).sum(0) / (abs(each.tx) ** 2).sum(0).clip(1e-9) for each in frames])
    for *left, wall in (
        isacrange.estimate_file(path, method="matrix-pencil")[0].targets,
        isacrange.matrix_pencil(rows, frames[0].grid, roi_m=(50, 250)),
    ):
        assert wall.range_m == approx(180, abs=0.05) and len(left) <= 1
        assert all(99.9 < each.range_m < 100.1 + 0.9 * speed_mps for each in left)


@pytest.mark.parametrize("method", ["ml", "matrix-pencil"])
@pytest.mark.parametrize("roi_m", [(60, 150), (10, 60)])
def test_a_target_on_the_rois_edge_is_found_and_one_clearly_past_it_is_not(method, roi_m):
    rng, found = np.random.default_rng(0), []
    for range_m in [60] * 20 + [59 if roi_m[0] == 60 else 61]:
        tx = truth.qam(rng, (8, 256), 2)
        rx = tx * 0.3 * np.exp(-4j * np.pi * 200e3 * np.arange(256) * range_m / truth.LIGHT) + truth.noise(
            rng, tx.shape
        )
        found.append(
            [each.range_m for each in isacrange.estimate(tx, rx, spacing_hz=200e3, roi_m=roi_m, method=method)]
        )
    assert sum(each == approx([60], abs=0.5) for each in found[:-1]) >= 19 and found[-1] == []


def test_masked_cells_are_holes_and_weights_have_no_unit():
    rng, grid = np.random.default_rng(0), isacrange.Grid(200e3)
    h = np.exp(-4j * np.pi * 200e3 * np.arange(128) * 60.9 / truth.LIGHT) + 0.05 * truth.noise(rng, (8, 128))
    bad, tx = np.tile(np.arange(128) % 16 == 3, (8, 1)), np.ones(h.shape)
    masked = np.ma.masked_array(np.where(bad, 5, h), bad)
    for found in (
        isacrange.detect(isacrange.Channel(masked, grid)),
        isacrange.detect(isacrange.Channel(h, grid, weights=np.full(h.shape, 1e30))),
        isacrange.detect(isacrange.estimate_channel(tx, masked, grid)),
        isacrange.estimate(tx, list(masked), spacing_hz=200e3),
        isacrange.estimate(np.ma.masked_array(tx, bad), masked.data, spacing_hz=200e3),
        isacrange.matrix_pencil(masked, grid),
    ):
        assert [each.range_m for each in found] == approx([60.9], abs=0.03)
    with pytest.raises(isacrange.UsageError, match="masked"):
        isacrange.Grid(200e3, symbol_times_s=np.ma.masked_array([0, 1, 2], [0, 1, 0]))


def test_an_angle_behind_the_antennas_is_refused():
    with pytest.raises(isacrange.UsageError, match="-90 to 90"):
        isacrange.Tracker(7.5).update(0, [isacrange.Target(50, 0.5, 10, angle_deg=170, angle_std_deg=1)])


def test_a_combs_alias_within_the_roi_is_within_the_error_bar():
    rng, hertz = np.random.default_rng(0), 200e3 * np.arange(256)
    tx = truth.qam(rng, (8, 256), 2) * (np.arange(256) % 4 == 0)
    rx = tx * np.exp(-4j * np.pi * hertz * 250 / truth.LIGHT) + 0.1 * truth.noise(rng, tx.shape)
    (wide,), (narrow,) = (isacrange.estimate(tx, rx, spacing_hz=200e3, roi_m=roi) for roi in ((10, 300), (200, 300)))
    assert wide.ambiguous and abs(wide.range_m - 250) < 1.01 * wide.range_std_m
    assert not narrow.ambiguous and narrow.range_m == approx(250, abs=0.05)
