"""What the data cannot tell, on unusual arrays and from real radios."""

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import trials, truth
from tests.estimation import halls

CARRIER_HZ, SPACING_HZ = 3.5e9, 120e3
GRID = {"spacing_hz": SPACING_HZ, "carrier_hz": CARRIER_HZ, "symbol_duration_s": 1.07 / SPACING_HZ}
HALF_M = truth.LIGHT / CARRIER_HZ / 2


def delayed(range_m, tones=128):
    return np.exp(-4j * np.pi * SPACING_HZ * np.arange(tones) * range_m / truth.LIGHT)


@pytest.mark.long
@pytest.mark.parametrize(("kind", "most"), [("noise-free", 0), ("dead", 1), ("deaf", 1), ("ports", 0)])
def test_random_unusual_scenes_seldom_have_a_ghost(kind, most):
    """docs/performance.md gives the rates."""
    assert sum(trials.has_ghost(seed, kind) for seed in range(1000, 1012)) <= most


@pytest.mark.parametrize("panel", ["2x4", "4x4"])
def test_many_ports_in_one_slot_give_no_speed(sh, panel):
    sh(f"simulate -o a.h5 --symbols 14 --port-positions {panel} --snr 0 --targets 80 --velocities 15")
    ran = sh("estimate a.h5 --json")
    (found,) = ran.records[0]["targets"]
    assert "velocity_mps" not in found and "no speed" in ran.err
    assert (found["range_m"], found["snr_db"]) == (approx(80, abs=0.05), approx(0, abs=3))


@pytest.mark.parametrize("pattern", ["comb", "delay"])
def test_ports_on_a_comb_or_with_a_cyclic_delay_give_one_target(pattern, caplog):
    rng = np.random.default_rng(0)
    tx = truth.qam(rng, (1, 1, 16, 128), 2) * [[np.arange(128) % 2 == 0], [np.arange(128) % 2 == 1]]
    tx = tx if pattern == "comb" else tx.sum(1, keepdims=True) * [[delayed(0)], [delayed(90)]]
    rx = (tx[:, 0] + 1j * tx[:, 1]) * delayed(200) + 0.1 * truth.noise(rng, (16, 128))
    (found,) = isacrange.estimate(tx, rx, **GRID)
    assert (found.range_m, found.ambiguous) == (approx(200, abs=0.05), pattern == "comb" or None)
    assert "aliases" in caplog.text


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_dead_or_deaf_antenna_is_named(noise, caplog):
    rng = np.random.default_rng(0)
    tx = truth.qam(rng, (16, 128), 2)
    rx = tx * delayed(200) * np.exp(0.5j * np.pi * np.arange(6))[:, None, None] + 0.1 * truth.noise(rng, (6, 16, 128))
    rx[2] = noise * truth.noise(rng, tx.shape)
    (found,) = isacrange.estimate(tx, rx, positions_m=HALF_M * np.arange(6), **GRID)
    assert found.angle_deg == approx(30, abs=0.1) and "antenna 2 " in caplog.text


def test_two_echoes_that_cancel_on_an_antenna_keep_it(caplog):
    rng = np.random.default_rng(0)
    tx = truth.qam(rng, (16, 128), 2)
    rx = tx * delayed(200) * np.sin(0.2 * np.pi * np.arange(5))[:, None, None] + 0.1 * truth.noise(rng, (5, 16, 128))
    found = isacrange.estimate(tx, rx, positions_m=HALF_M * np.arange(5), **GRID)
    assert sorted(each.angle_deg for each in found) == approx([-11.5, 11.5], abs=0.5) and "dead" not in caplog.text


@pytest.mark.parametrize("verb", ["estimate", "track"])
def test_a_vertical_panel_gives_an_elevation(sh, verb):
    sh("simulate -o a.h5 --panel 4x1 --targets 80 --angles 0 --elevations 30 --frames 2")
    (found,) = sh(f"{verb} a.h5 --json").records[-1]["targets"]
    assert (found["elevation_deg"], found["z_m"]) == approx((30, 40), abs=0.3) and "angle_deg" not in found


@pytest.mark.parametrize(
    ("speeds", "flag"), [((-4, -4, -4), True), ((-4, -4, -4), False), ((0, 9, 9), True), ((9,), True)]
)
def test_only_a_speed_that_the_first_path_shares_is_an_offset(sh, speeds, flag):
    rng, times = np.random.default_rng(0), GRID["symbol_duration_s"] * np.arange(64)[:, None]
    tx = truth.qam(rng, (64, 128), 2)
    turns = (np.exp(-2j * np.pi * each * times / HALF_M) for each in speeds)
    rx = tx * sum(delayed(100 + 70 * number) * turn for number, turn in enumerate(turns)) + 0.1 * truth.noise(
        rng, tx.shape
    )
    truth.write("a.h5", tx, rx, subcarrier_spacing_hz=SPACING_HZ, **dict(list(GRID.items())[1:]), bistatic=int(flag))
    ran, taken = sh("estimate a.h5 --json"), flag and speeds[0] == -4
    assert [each["velocity_mps"] for each in ran.records[0]["targets"]] == approx([0] * 3 if taken else speeds, abs=0.1)
    assert ran.records[0].get("carrier_offset_hz") == (approx(4 / HALF_M, rel=0.02) if taken else None)
    assert ("import with --bistatic" in ran.err) == (not flag)


def test_halls_read_alike_in_every_capture():
    """docs/performance.md gives the rate."""
    assert sum(halls.reads_alike(seed) for seed in range(8)) >= 6


@pytest.mark.parametrize("seed", [9, 73])
def test_noise_free_frames_of_two_ports_add_up_without_ghosts(seed):
    """Each frame's payload mixes the ports in its own way, which their sum does not follow exactly."""
    assert not trials.has_ghost(seed, "noise-free")


@pytest.mark.parametrize("seed", [60720, 60863, 60844])
def test_the_crosstalk_of_eight_ports_gives_no_target(seed):
    """As many ports as symbols, in the first two; in the third, its peaks passed for a faint mover."""
    assert not trials.has_ghost(seed, "ports")


@pytest.mark.parametrize("seed", [70083, 70408, 70603, 70632])
def test_the_aliases_of_an_echo_that_hides_in_anothers_are_marked(seed):
    """Two ports send the same, and two targets lie about their cyclic delay apart."""
    assert not trials.has_ghost(seed, "ports")
