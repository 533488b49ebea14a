"""What an array leaves unsaid is read from its values, or asked for, and never guessed into a wrong number."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth
from tests.formats.test_wifi_links import ARRAY, TONES

SPACING, AXES = 200e3, "symbols,subcarriers"


def echoes(ranges_m, n):
    return np.exp(-4j * np.pi * SPACING * np.outer(ranges_m, np.arange(n) - n // 2) / truth.LIGHT)


@pytest.mark.parametrize("snr_db", [-10, 0, 30])
@pytest.mark.parametrize("order", [np.asarray, np.fft.ifftshift])
def test_a_full_band_in_either_order_gives_the_true_range_or_none(order, snr_db):
    rng, refused = np.random.default_rng(snr_db + 100), 0
    for range_m in rng.uniform(20, 300, 10):
        tx = truth.qam(rng, (8, 128), 4)
        rx = tx * 10 ** (snr_db / 20) * echoes([range_m], 128) + truth.noise(rng, tx.shape)
        np.savez("a.npz", tx=[order(row) for row in tx], rx=[order(row) for row in rx])
        try:
            isacrange.import_file("a.npz", "a.h5", spacing_hz=SPACING, axes=AXES, force=True)
        except isacrange.UsageError as error:
            assert "--order" in str(error)
            refused += 1
            continue
        (target,) = isacrange.estimate_file("a.h5")[0].targets
        assert abs(target.range_m - range_m) < 5 * target.range_std_m
    assert snr_db < 30 or not refused


def test_an_order_that_the_user_gives_wins(sh):
    values = np.fft.ifftshift(echoes([60], 64))
    np.save("x.npy", values)
    line = f"import x.npy --spacing {SPACING} -o a.h5 --force"
    assert "--order fft" in sh(line).err and sh.ranges("a.h5") == approx([60], abs=1e-3)
    assert not sh(line, "--order", "ascending").err
    assert truth.stored("a.h5", "rx")[0] == approx(values, abs=1e-6)


@pytest.mark.parametrize("with_tx", [False, True])
def test_symbols_that_each_have_a_phase_of_their_own_are_refused(sh, with_tx):
    rng = np.random.default_rng(0)
    h = echoes([0, 40], 64).sum(0) * np.exp(2j * np.pi * rng.random((100, 1))) + 0.02 * truth.noise(rng, (100, 64))
    tx = truth.qam(rng, h.shape, 2)
    np.savez("a.npz", **({"tx": tx, "rx": tx * h} if with_tx else {"h": h}))
    sh.refuses(f"import a.npz --spacing {SPACING} --axes {AXES} -o a.h5", saying="wifi-card", code=2)


@pytest.mark.parametrize(
    "line",
    [
        "budget --carrier 2.4",
        "budget --carrier 2440",
        "budget --bandwidth 20",
        "simulate --carrier 2400000",
        "import a.npy --spacing 200 -o a.h5",
        "import a.npy --spacing 200kHz --carrier 3500 -o a.h5",
        "import a.npy --spacing 200kHz --symbol-duration 5ns -o a.h5",
    ],
)
def test_a_number_in_the_wrong_unit_is_refused(sh, line):
    np.save("a.npy", echoes([60], 64))
    sh.refuses(line, saying="unit", code=2)


def test_a_carrier_under_its_band_gives_no_speed(sh):
    h = echoes([60], 64).repeat(8, axis=0)
    with pytest.raises(isacrange.UsageError, match="unit"):
        isacrange.estimate(np.ones(h.shape), h, spacing_hz=SPACING, carrier_hz=3.5, symbol_duration_s=6e-6)
    with h5py.File(isacrange.simulate_recording("a.h5"), "r+") as file:
        file.attrs["carrier_hz"] = 2.4
    assert [each.get("velocity_mps") for each in sh.targets("a.h5")] == [None, None]


def test_every_antenna_and_port_of_a_channel_is_kept(sh):
    rng, h = np.random.default_rng(0), echoes([60, 90, 120, 150], 128)
    np.savez("a.npz", h=(h + 0.03 * truth.noise(rng, h.shape)).reshape(2, 2, -1))
    line = f"import a.npz --spacing {SPACING} --axes antennas,ports,subcarriers -o a.h5 --force"
    for flags, expected in (("", [60, 90, 120, 150]), ("--antenna 1", [120, 150]), ("--stream 1", [90, 150])):
        sh(f"{line} {flags}")
        assert sh.ranges("a.h5") == approx(expected, abs=0.1)
        assert all(each.get("angle_deg") is None for each in sh.targets("a.h5"))


def test_an_arrays_own_symbol_times_are_used(sh):
    rng = np.random.default_rng(0)
    times_s = np.sort(rng.uniform(0, 2e-3, 32))
    h = echoes([60], 64) * np.exp(-4j * np.pi * 5e9 * 9 * times_s[:, None] / truth.LIGHT)
    np.savez("a.npz", h=h + 0.1 * truth.noise(rng, h.shape), symbol_time_s=times_s)
    sh(f"import a.npz --spacing {SPACING} --carrier 5GHz --symbol-duration 6us --axes {AXES} -o a.h5")
    assert [each["velocity_mps"] for each in sh.targets("a.h5")] == approx([9], abs=0.1)


def log(rng, times_s, stamps_s, extra):
    """A room on three antennas, and one further path: `extra` gives its length and its size at each time."""
    hertz, turns = 5.32e9 + 312.5e3 * TONES, np.exp(2j * np.pi * rng.random((3, 3, 1)))
    length_m, size = (np.broadcast_to(each, times_s.shape)[:, None, None] for each in extra(times_s))
    h = turns[0] + 0.4 * turns[1] * np.exp(-2j * np.pi * hertz * 14 / truth.LIGHT)
    h = h + size * turns[2] * np.exp(-2j * np.pi * hertz * length_m / truth.LIGHT)
    own = np.exp(2j * np.pi * (rng.random(size.shape) - 312.5e3 * TONES * rng.uniform(0, 5e-8, size.shape)))
    np.savez("a.npz", csi=h * own + 0.03 * truth.noise(rng, h.shape), time_s=stamps_s)


def path_rates(sh):
    said = sh(f"import a.npz {ARRAY} --cpi 0.1s -o a.h5").err
    frames = sh("estimate a.h5 --per-frame --remove-static --json").records
    return [[each["path_rate_mps"] for each in frame["targets"]] for frame in frames], said


@pytest.mark.parametrize("bunch", [4, 10])
@pytest.mark.parametrize("truly", [False, True])
def test_stamps_in_bunches_are_spread_out_unless_the_packets_came_so(sh, bunch, truly):
    count = np.arange(200)
    stamps_s = count // bunch * bunch / 400 + count % bunch * 5e-5
    log(np.random.default_rng(bunch), stamps_s if truly else count / 400, stamps_s, lambda t: (10 + 0.9 * t, 0.2))
    rates, said = path_rates(sh)
    if truly:
        assert "bunches" not in said and truth.stored("a.h5", "symbol_time_s")[0] == approx(stamps_s[:40])
    else:
        assert "bunches" in said and rates == [approx([0.9], abs=0.1)] * 5


@pytest.mark.parametrize(("lamp_hz", "packets_hz"), [(100, 400), (100, 1000), (60, 330)])
def test_a_lamps_flicker_is_no_mover_and_a_mover_at_its_rate_is(sh, lamp_hz, packets_hz):
    rng, times_s = np.random.default_rng(0), np.arange(packets_hz // 2) / packets_hz
    log(rng, times_s, times_s, lambda t: (40, 0.1 * np.cos(2 * np.pi * lamp_hz * t + 1)))
    assert path_rates(sh)[0] == [[]] * 5
    assert "flickers" in sh("estimate a.h5").err
    assert not any(each["targets"] for each in sh("track a.h5 --remove-static --json").records)
    log(rng, times_s, times_s, lambda t: (10 + lamp_hz * truth.LIGHT / 5.32e9 * t, 0.1))
    assert list(map(len, path_rates(sh)[0])) == [1] * 5


def test_two_spellings_of_a_name_are_one_target_unless_both_are_there_at_once():
    results = isacrange.track_file(isacrange.simulate_recording("a.h5", frames=4, frame_interval_s=0.25))
    for rows, targets in (("0,Wall,60.9\n1.5,wall ,60.9", 4), ("0,A,60.9\n0,a,90.9\n1.5,A,60.9\n1.5,a,90.9", 8)):
        Path("t.csv").write_text(f"time_s,target_id,range_m\n{rows}\n")
        found = isacrange.score(results, "t.csv")
        assert (found.targets, found.detected) == (targets, targets)
