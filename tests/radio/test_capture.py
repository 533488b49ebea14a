"""capture, calibrate and doctor against emulators on 127.0.0.1."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.radio import libiio
from tests import radios, truth
from tests.radios import emulator, target

QUICK = "capture -o rec.h5 --frames 3 --symbols 64 --seed 1"


def scene_file(text, name="scene.toml"):
    Path(name).write_text(f"{text}\n[[targets]]\nrange_m = 130\nlevel_db = -80\n")
    return name


@pytest.mark.parametrize("constellation", ["16qam", "32apsk"])
def test_the_three_commands_find_the_wall_and_nothing_else(sh, constellation):
    sh("capture --emulate --roi 50:250 --frames 5 --seed 0 -o rec.h5 --const", constellation)
    sh("filter rec.h5 -o out.h5")
    assert sh.ranges("out.h5") == approx([130], abs=0.1)
    assert truth.stored("out.h5", "emulated") == 1


def test_the_address_alone_is_enough_and_the_transmitter_ends_up_off(sh, monkeypatch):
    with emulator() as server:
        monkeypatch.setenv("ISACRANGE_URI", server.uri)
        names = [
            sh("capture --roi 50:250 --frames 2 --symbols 64 --seed 0", *more).out.strip()
            for more in ([], ["-o", "b.h5"])
        ]
        assert server.device.silent
    for name in names:  # the second run meets the oscillator that the first turned off
        assert sh.ranges(name) == approx([130], abs=0.5)
    facts = sh("info --json", names[0]).records[0]
    assert (facts["radio_tx_gain_db"], facts["radio_gain_mode"], facts["radio_tx_lo_hz"], facts["emulated"]) == (
        -20,
        "manual",
        2.44e9,
        1,
    )
    assert truth.stored(names[0], "leakage_db") == approx([-40, -40], abs=0.2)


def test_the_second_lab_profile_warns_of_its_prefix(sh):
    assert "covers 240 m" in sh(f"{QUICK} --emulate --profile paper-lab-14us").err
    assert sh.ranges("rec.h5") == approx([130], abs=0.5)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cable")
    line = "calibrate --emulate --scene lab --frames 8 --seed 100 -o"
    libiio.load()
    subprocess.run([*truth.ISACRANGE, *line.split(), folder / "cal.h5"], check=True, capture_output=True)
    return folder / "cal.h5"


@pytest.mark.parametrize("start", range(8))
def test_every_impairment_at_once(sh, calibration, start):
    sh("capture --emulate --scene lab --frames 3 -o rec.h5 --seed", start)
    sh("filter rec.h5 -o plain.h5")
    sh("filter rec.h5 -o calibrated.h5 --calibration", calibration)
    assert sh.ranges("plain.h5") == approx([130], abs=0.5)
    assert sh.ranges("calibrated.h5") == approx([130], abs=0.5)


def test_frames_add_coherently_through_random_timing_and_phase(sh):
    sh("capture --emulate --frames 30 --symbols 16 --leakage-db 60 --fresh-payload --seed 0 -o rec.h5")
    (target,) = sh.targets("rec.h5")
    assert target["snr_db"] == approx(-31.5, abs=1.5)  # 8 dB in one frame, which is under any threshold
    assert target["range_m"] == approx(130, abs=4 * truth.bound_m(-31.5, 512, 30 * 16, 39062.5))


@pytest.mark.parametrize(("range_m", "leakage_db"), [(130, -15), (60, -28), (21, -30)])
def test_a_wall_stronger_than_the_leakage_is_not_taken_for_it(sh, range_m, leakage_db):
    sh(f"{QUICK} --emulate --targets {range_m} --leakage-db {leakage_db} --tx-gain -40 --roi 10:250")
    assert sh.ranges("rec.h5") == approx([range_m], abs=0.1)


@pytest.mark.parametrize("range_m", [5, 8, 11.3, 15])
@pytest.mark.parametrize("leakage_db", [10, -3, -12])
def test_a_near_wall_does_not_move_the_zero(sh, range_m, leakage_db):
    sh(f"{QUICK} --emulate --targets {range_m} --leakage-db {leakage_db} --roi 3:40")
    sh("filter rec.h5 -o out.h5")
    for line in ("rec.h5", "out.h5", "rec.h5 --roi auto"):
        (wall,) = sh.targets(line)
        assert abs(wall["range_m"] - range_m) < min(5 * wall["range_std_m"], 0.1)


def test_a_background_brings_its_zero_along(sh):
    wall, common = target(7, level_db=-45), {"emulate": True, "frames": 2, "symbols": 64, "seed": 0}
    isacrange.capture("empty.h5", scene=radios.scene(seed=0, targets=(wall,)), **common)
    isacrange.capture("rec.h5", scene=radios.scene(seed=1, targets=(wall, target(90, level_db=-80))), **common)
    sh("filter rec.h5 --background empty.h5 -o out.h5")
    assert sh.ranges("out.h5") == approx([90], abs=0.2)


def test_moving_targets_are_tracked_through_the_radio(sh):
    sh("capture --emulate --scene street --frames 5 --seed 0 -o rec.h5")
    last = sh("track rec.h5 --json").records[-1]
    targets = sorted(last["targets"], key=lambda target: target["track_id"])
    assert [target["velocity_mps"] for target in targets] == approx([14, -5, 0], abs=0.4)
    assert targets[2]["range_m"] == approx(130, abs=0.5)


@pytest.mark.parametrize(
    ("flags", "saying"),
    [
        ("--leakage-db off", "could be a target's echo"),
        ("--tx-gain -89", "too little leakage"),
        ("--tx-gain -89 --rx-gain 0", "silence"),
    ],
)
def test_without_a_leakage_it_does_not_guess(sh, flags, saying):
    sh.refuses(f"{QUICK} --emulate --symbols 512 {flags}", saying=saying)


def test_the_gain_is_picked_not_to_clip_and_clipping_is_flagged(sh):
    sh(f"{QUICK} --emulate --keep-raw --tx-gain 0 --scene", scene_file("leakage_db = -15"))
    assert 500 < abs(truth.stored("rec.h5", "raw_iq")).max() < 1500
    assert "clipped in 3 of 3" in sh(f"{QUICK} --emulate --force --rx-gain 68").err
    assert (truth.stored("rec.h5", "quality") & 1).all()


def test_short_and_broken_blocks_are_dropped_or_flagged(sh):
    scene = scene_file("short_block_rate = 0.2\nbroken_block_rate = 0.5")
    ran = sh(f"{QUICK} --frames 25 --fresh-payload --emulate --scene", scene)  # so that each frame is a block
    quality = truth.stored("rec.h5", "quality")
    assert len(quality) == 25
    assert "dropped" in ran.err and "samples were lost inside" in ran.err
    # Clean frames have 3.6 % EVM. Losing the 15 % of one symbol in 64 at which the flag sets in makes that 7.8 %.
    evm, broken = truth.stored("rec.h5", "evm"), quality & 2 > 0
    assert evm[~broken].max() < 0.09 and evm[broken].min() > 0.05
    assert "left out" in sh("filter rec.h5 -o out.h5").err
    assert truth.stored("out.h5", "frame_index").tolist() == np.flatnonzero(quality & 2 == 0).tolist()
    assert sh.ranges("out.h5") == approx([130], abs=0.3)


def test_a_files_bytes_arrive_and_noise_causes_bit_errors(sh):
    Path("zeros.bin").write_bytes(bytes(40_000))
    (clean,) = sh(f"{QUICK} --emulate --json --payload zeros.bin --scene", scene_file("stale_buffers = 4")).records
    tx = truth.stored("rec.h5", "tx")
    assert len(tx) == 3 and not np.array_equal(tx[0], tx[1])
    assert (clean["bit_errors"], clean["bits"], clean["dropped_blocks"]) == (0, 3 * 64 * 509 * 4, 0)
    (noisy,) = sh(f"{QUICK} --emulate --json --force --tx-gain -34").records
    assert noisy["evm_percent"] == approx(clean["evm_percent"] * 10 ** (14 / 20), rel=0.1)
    assert 0.002 < noisy["bit_errors"] / noisy["bits"] < 0.02  # 16QAM at 14 dB gives 1 %


def test_raw_iq_demodulates_to_the_same_symbols(sh):
    sh(f"{QUICK} --emulate --keep-raw")
    sh("demodulate rec.h5 -o same.h5")
    sh("demodulate rec.h5 -o early.h5 --advance 1.2us")
    assert np.array_equal(truth.stored("same.h5", "rx"), truth.stored("rec.h5", "rx"))
    assert not np.array_equal(truth.stored("early.h5", "rx"), truth.stored("rec.h5", "rx"))
    assert sh.ranges("early.h5") == approx([130], abs=0.5)
    sh.refuses("demodulate same.h5 -o c.h5", saying="--keep-raw")


@pytest.mark.parametrize("reference", ["--reflector 130", "--cable 80 --velocity-factor 0.7"])
def test_calibration_removes_a_range_offset(sh, reference):
    scene = scene_file("leakage_range_m = 2.5\nfilters = true\nseed = 3")
    assert sh(f"calibrate --emulate --frames 3 --json {reference} --scene", scene).records[0][
        "range_offset_m"
    ] == approx(2.5, abs=0.1)
    sh(f"{QUICK} --emulate --scene", scene)
    sh("filter rec.h5 --calibration calibration.h5 -o out.h5")
    assert sh.ranges("rec.h5 --count 1") == approx([127.5], abs=0.4)
    assert sh.ranges("out.h5") == approx([130], abs=0.2)


def test_a_calibration_through_the_antennas_leaves_the_wall_in_place(sh):
    for name, seed in (("a.h5", 0), ("b.h5", 1)):
        sh(
            "capture --emulate --frames 4 --seed",
            seed,
            "-o",
            name,
            "--scene",
            scene_file("filters = true\nripple_db = 0.5"),
        )
    sh("calibrate a.h5")
    sh("filter b.h5 --calibration calibration.h5 -o out.h5")
    assert sh.ranges("out.h5") == approx([130], abs=0.1)


@pytest.mark.parametrize("method", ["roi-mmf", "roi-ls"])
def test_a_background_is_subtracted_even_at_another_gain(sh, method):
    empty, added = radios.scene(seed=0, filters=True), (radios.WALL, target(90, level_db=-85))
    common = {"emulate": True, "frames": 3, "symbols": 128, "seed": 0}
    isacrange.capture("empty.h5", scene=empty, rx_gain_db=50, **common)
    isacrange.capture("rec.h5", scene=radios.scene(added, seed=1, filters=True), **common)
    sh("filter rec.h5 --background empty.h5 -o out.h5 --method", method)
    assert sh.ranges("out.h5") == approx([90], abs=0.5)


@pytest.mark.parametrize("other", ["--carrier 2.45GHz", "--bandwidth 10MHz", "--subcarriers 256"])
def test_corrections_made_at_other_settings_are_refused(sh, calibration, other):
    sh(f"{QUICK} --emulate -o empty.h5")
    sh(f"{QUICK} --emulate {other}")
    sh.refuses("filter rec.h5 --background empty.h5", saying="other settings")
    sh.refuses("filter rec.h5 --calibration", calibration, saying="other settings")


def test_settings_outside_the_rating_need_the_flag_and_are_read_back(sh):
    sh.refuses(f"{QUICK} --emulate --carrier 5.8GHz", saying="--allow-out-of-spec", code=2)
    sh.refuses(f"{QUICK} --emulate --carrier 5.8GHz --allow-out-of-spec", saying="refused")
    sh.refuses(f"{QUICK} --emulate --bandwidth 40MHz --allow-out-of-spec", saying="to 20000000 and not to 40000000")
    sh(
        f"{QUICK} --emulate --carrier 5.8GHz --bandwidth 40MHz --allow-out-of-spec --scene",
        scene_file('chip = "ad9364"'),
    )
    assert sh.ranges("rec.h5") == approx([130], abs=0.3)


def test_dry_run_opens_nothing_and_takes_flag_then_environment_then_profile(sh, monkeypatch):
    monkeypatch.setattr(libiio, "load", lambda: pytest.fail("a dry run loaded the radio's library"))
    monkeypatch.setenv("ISACRANGE_URI", "ip:127.0.0.1:2")
    uris = [sh("capture --dry-run --json", *more).records[0]["uri"] for more in (["--uri", "ip:127.0.0.1:1"], [])]
    monkeypatch.delenv("ISACRANGE_URI")
    (plan,) = sh("capture --dry-run --json").records
    assert [*uris, plan["uri"]] == ["ip:127.0.0.1:1", "ip:127.0.0.1:2", "ip:192.168.2.1"]
    figures = [plan[key] for key in ("resolution_m", "prefix_covers_m", "data_rate_mbit_s", "file_size_mb")]
    assert figures == approx([7.495, 479.7, 509 * 4 / 28.8, 101 * 2.097], rel=1e-3)
    for scanning in ("ip:", "", "pluto"):
        sh.refuses("capture --dry-run --uri", scanning, saying="names no radio", code=2)
    assert sh("capture --dry-run --json --uri usb:").records[0]["uri"] == "usb:"
    assert not os.listdir()


def test_no_radio_is_one_line_and_replaces_nothing(sh):
    Path("rec.h5").write_text("precious")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{closed.getsockname()[1]}"
        sh.refuses(f"{QUICK} --force --uri", uri, saying="no radio at")
        ran = sh.attempt("doctor --uri", uri)
    assert Path("rec.h5").read_text() == "precious"
    assert ran.code == 1 and "FIX connection" in ran.out


def test_doctor_judges_the_leakage(sh):
    assert "-40 dB port to port" in sh("doctor --emulate").out
    for scene, advice in (("leakage_db = -10", "mask far targets"), ("leakage = false", "antennas closer")):
        ran = sh.attempt("doctor --emulate --scene", scene_file(scene))
        assert ran.code == 1 and advice in ran.out


def test_libiio_1_is_refused(sh, monkeypatch):
    libiio.load()
    monkeypatch.setattr(sys.modules["iio"], "version", (1, 0, "x"))
    sh.refuses(f"{QUICK} --emulate", saying="libiio 1.x is not supported")


@pytest.mark.parametrize(
    ("fault", "off"),
    [
        ({"stall_after_blocks": 4}, True),
        ({"die_after_blocks": 4, "reconnects": True}, True),
        ({"die_after_blocks": 4}, False),
    ],
)
def test_a_failing_link_leaves_the_finished_frames(sh, fault, off):
    with emulator(**fault) as server:
        ran = sh.attempt(f"{QUICK} --frames 50 --rx-gain 55 --uri", server.uri)
        assert server.device.silent == off
    assert (ran.code, len(ran.err.splitlines())) == (1, 1)
    assert "holds the 40 finished frames" in ran.err
    assert ("may still be on" in ran.err) != off
    with h5py.File("rec.h5") as file:
        assert (len(file["rx"]), len(file["quality"]), file.attrs["complete"]) == (40, 40, 1)
    assert sh.ranges("rec.h5") == approx([130], abs=0.5)


@pytest.mark.long
def test_an_emulator_that_is_slower_than_the_time_out_is_no_stalled_radio(sh):
    with emulator() as server:
        pull, delays = server.device.pull, [4.5]

        def slowly(*arguments):
            time.sleep(delays.pop() if delays else 0)
            return pull(*arguments)

        server.device.pull = slowly
        sh("capture --frames 1 --symbols 32 -o a.h5 --uri", server.uri)
    assert not delays and sh.ranges("a.h5") == approx([130], abs=1)
