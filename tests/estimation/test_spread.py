"""Echoes that are no points: one target each, with true error bars, whatever the rounding."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth
from tests.conftest import needs_libiio
from tests.estimation import four_radars, steadiness, strong_walls

BIN_M, STEP_S, CARRIER_HZ = truth.BIN_M, 1e-4, 5.8e9
BIN_MPS = truth.LIGHT / 2 / CARRIER_HZ / STEP_S / 32
GRID = {"spacing_hz": truth.SPACING, "carrier_hz": CARRIER_HZ, "symbol_duration_s": STEP_S}


def frame(rng, paths):
    """32 symbols, for rows of range, speed and SNR."""
    ranges, speeds, snrs_db = np.transpose(paths)
    cycles = -2 * CARRIER_HZ * STEP_S * speeds / truth.LIGHT
    return truth.scene(rng, ranges, snrs_db, (1, 32, 256), cycles=cycles.tolist())


def with_tail(rng, range_m, speed, snr_db):
    """A first path, and 100 later ones that hold 11 dB less in all. A mover's differ in speed too."""
    later_m = rng.exponential(1.3 * BIN_M, 100)
    speeds = speed + rng.normal(0, BIN_MPS, 100) * bool(speed)
    return np.vstack([[range_m, speed, snr_db], np.c_[range_m + later_m, speeds, np.full(100, snr_db - 31)]])


def unmarked(targets):
    return [target for target in targets if not target.reflection]


@pytest.mark.parametrize("speed", [0, 40])
def test_a_body_is_one_target_at_its_first_path_whatever_the_rounding(speed):
    scores, extents = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        range_m = rng.uniform(50, 100)
        tx, rx = frame(rng, [*with_tail(rng, range_m, speed, rng.uniform(15, 30)), [300, -speed, -18]])
        targets = isacrange.estimate(tx, rx, **GRID)
        assert steadiness.are_same(targets, isacrange.estimate(tx, rx * steadiness.factor(rng), **GRID))
        body, weak = unmarked(targets)
        assert (body.range_m, weak.range_m) == (approx(range_m, abs=BIN_M / 4), approx(300, abs=BIN_M / 4))
        extents.append(body.extent_m or 0)
        scores.append((body.range_m - range_m) / body.range_std_m)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.8  # as far as eight scenes can tell
    assert BIN_M < np.median(extents) < 4 * BIN_M  # 99 % of the power lies within 2.6 bins


def test_one_symbol_on_many_antennas_holds_still():
    """It leaves no residual but rounding, from which nothing may be learnt."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        tx = truth.qam(rng, (1, 1, 256))
        across = np.exp(1j * rng.uniform(-2, 2) * np.arange(8))[:, None, None]
        rx = (30 * tx * across * truth.echo(60) + truth.noise(rng, (1, 8, 1, 256))).astype(np.complex64)
        grid = {"spacing_hz": truth.SPACING, "carrier_hz": CARRIER_HZ, "positions_m": 0.025 * np.arange(8)}
        first, second = (isacrange.estimate(tx, each, **grid) for each in (rx, rx * np.complex64(1 + 2j)))
        assert steadiness.are_same(first, second)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["body", "wall"])
def test_the_shared_scenes(shared, kind):
    steady, invented, weak, count, against_fft, _ = shared("spread").measure(kind, range(6))
    assert (steady, invented, weak) == (1, 0, 1)
    assert count <= 3 and against_fft <= 1


def test_a_slow_body_leaves_no_still_target():
    rng = np.random.default_rng(0)
    tx, rx = frame(rng, with_tail(rng, 80, 1.5 * BIN_MPS, 30))
    assert [abs(target.velocity_mps) > BIN_MPS / 2 for target in unmarked(isacrange.estimate(tx, rx, **GRID))] == [True]


@pytest.mark.parametrize("speed", [0, 40])
def test_a_weaker_point_behind_another_is_no_reflection(speed):
    tx, rx = frame(np.random.default_rng(0), [[60, speed, 20], [72, speed, 0], [90, speed, -10]])
    targets = unmarked(isacrange.estimate(tx, rx, **GRID))
    assert [target.range_m for target in targets] == approx([60, 72, 90], abs=0.3)
    assert [target.extent_m for target in targets] == [None] * 3


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "h5"])
def test_a_reflection_is_marked_starts_no_track_and_is_not_false(sh, suffix):
    """A wall 30° aside shows a car again. The path by the two is travelled both ways, so it comes from both sides."""
    rng = np.random.default_rng(0)
    tx, rx = truth.qam(rng, (3, 32, 256)), truth.noise(rng, (3, 8, 32, 256))
    in_time = np.exp(-4j * np.pi * CARRIER_HZ * STEP_S * np.arange(32)[:, None] * 40 / truth.LIGHT)
    for range_m, sine, size in ((60, 0, 1), (75, 0, 0.3), (75, 0.5, 0.3)):
        across = np.exp(1j * np.pi * sine * np.arange(8))[:, None, None]
        rx += size * tx[:, None] * across * in_time * truth.echo(range_m)
    np.savez("a.npz", tx=tx, rx=rx)
    grid = f"--spacing {truth.SPACING} --carrier {CARRIER_HZ} --symbol-duration {STEP_S} --panel 1x8"
    sh(f"import a.npz {grid} --axes frames,antennas,symbols,subcarriers -o a.h5")
    assert sh("estimate a.h5 --per-frame").out.count("reflection") == 6
    assert {len(record["targets"]) for record in sh("track a.h5 --json").records} == {1}
    sh(f"estimate a.h5 --per-frame -o found.{suffix}")
    Path("truth.csv").write_text("range_m\n60\n")
    score = json.loads(sh(f"score found.{suffix} --truth truth.csv --json").out)
    assert (score["detected"], score["false_reports"]) == (3, 0)


def test_the_pencils_error_bars_hold_in_clutter():
    scores, others = [], 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        tx, rx = truth.scene(rng, [80.3, *rng.uniform(50, 110, 300)], [20, *np.full(300, -12)])
        targets = isacrange.estimate(tx, rx, spacing_hz=truth.SPACING, roi_m=(10, 150), method="matrix-pencil")
        wall = min(targets, key=lambda target: abs(target.range_m - 80.3))
        scores.append((wall.range_m - 80.3) / wall.range_std_m)
        others += len(targets) - 1
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6 and others <= 3


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("P1-MSL_Stepped_140-P2.s2p", "--parameter S11"),
        ("Agilent_E5071B.s4p", "--parameter S21"),
        ("csi_intel_run1.dat", ""),
    ],
)
def test_real_files_hold_still(sh, data, name, flags):
    sh(f"import {flags} -o a.h5", data / name)
    assert all(steadiness.steady_results("a.h5", np.random.default_rng(0)))


@pytest.mark.long
@needs_libiio
def test_a_radios_ripple_round_strong_walls_seldom_gives_a_target():
    assert sum(strong_walls.has_fault(seed) for seed in range(24)) <= 1


@pytest.mark.long
def test_four_real_radars_agree_as_well_as_an_ffts_peaks(data):
    paths, sites = four_radars.paths_and_sites(data / "four_radars")
    results = [isacrange.estimate_file(path, **four_radars.OPTIONS) for path in paths]
    targets = [four_radars.strongest(own) for own in results]
    ours = np.transpose([[target.range_m for target in own] for own in targets])
    theirs = np.transpose([four_radars.fft_peaks_m(path) for path in paths])
    assert four_radars.disagreement_m(ours, sites) < min(four_radars.disagreement_m(theirs, sites), 0.16)


@pytest.mark.long
def test_sionnas_street_holds_still(sh, data):
    sh(
        "import --numerology 1 --prefix 2.34375us --carrier 3.5GHz --panel 1x4 -o a.h5",
        data / "sionna" / "street_mono.npz",
    )
    assert all(steadiness.steady_results("a.h5", np.random.default_rng(0), turns=2))


def test_a_cells_wandering_phase_gives_no_mover(sh, cases):
    sh("import --numerology 0 --carrier 1.8GHz --bistatic -o a.h5", cases / "25_wander.npz")
    targets = sh.targets("a.h5 --roi 10:900")
    assert len(targets) == 2
    assert all(abs(target["velocity_mps"]) < 3 * target["velocity_std_mps"] for target in targets)
