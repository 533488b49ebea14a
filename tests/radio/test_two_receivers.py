"""Angles through `capture --positions`, on the emulator."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import radios, truth
from tests.conftest import needs_libiio
from tests.radios import chip, emulator, target

TWO = "--positions 0,6.1cm"
CAPTURE = f"capture {TWO} --frames 2 --symbols 64 --rx-gain 50 --force -o rec.h5"
CALIBRATE = f"calibrate {TWO} --frames 4 --rx-gain 50 --force -o cal.h5"


def angles(sh, flags=""):
    return [(each["angle_deg"], each["angle_std_deg"]) for each in sh.targets(f"rec.h5 --calibration cal.h5 {flags}")]


def within(found, wanted, most):
    return len(found) == len(wanted) and all(
        abs(angle - true) < 3.5 * deviation < most for (angle, deviation), true in zip(found, wanted, strict=True)
    )


@pytest.mark.parametrize(("seed", "reference"), [(0, ""), (1, "--reflector 100"), (2, "--reflector 70 --angle -20")])
def test_a_calibration_from_another_run_gives_true_angles(sh, seed, reference):
    sh(f"{CALIBRATE} --emulate --seed {seed} {reference}")
    sh(f"{CAPTURE} --emulate --seed {seed} --targets 60,100,140,180,220 --angles -60,-30,0,25,60")
    assert within(angles(sh), [-60, -30, 0, 25, 60], 5)
    sh("filter rec.h5 --calibration cal.h5 -o out.h5")
    assert [each["angle_deg"] for each in sh.targets("out.h5")] == approx([angle for angle, _ in angles(sh)], abs=0.01)


def test_without_a_calibration_there_is_no_angle(sh):
    sh(f"{CAPTURE} --emulate --seed 0 --targets 90 --angles 40")
    ran = sh("estimate rec.h5 --per-frame --json")
    assert [[each["range_m"] for each in record["targets"]] for record in ran.records] == [approx([90], abs=0.3)] * 2
    assert "angle_deg" not in ran.out and ran.err.count("calibrate --positions") == 1
    sh.refuses("plot rec.h5 --kind map", saying="--calibration")


def test_a_weak_calibration_widens_the_error_bar(sh):
    sh(f"{CAPTURE} --emulate --seed 0 --targets 90 --angles 0 --leakage-db 20")
    reflector = radios.scene([target(100, level_db=-100)], seed=0)
    ran = sh(f"{CALIBRATE} --emulate --reflector 100 --json --scene", reflector)
    own = ran.records[0]["angle_std_deg"]
    (wall,) = sh.targets("rec.h5 --calibration cal.h5")
    assert wall["range_std_m"] > truth.stored("cal.h5", "range_offset_std_m") > 0.05
    assert own > 0.2 and angles(sh)[0][1] == approx(own, rel=0.05) and within(angles(sh), [0], 5)


@pytest.mark.parametrize("other", ["--rx-gain 38", "--carrier 2.4GHz"])
def test_another_gain_or_carrier_gives_a_warning_and_a_true_error_bar(sh, other):
    sh(f"{CALIBRATE} --emulate --seed 4")
    sh(f"{CAPTURE} --emulate --seed 4 --angles 15 {other}")
    assert "Calibrate at the same" in sh("estimate rec.h5 --calibration cal.h5").err
    assert within(angles(sh), [15], 45)


def test_calibrations_of_one_receiver_and_of_another_radio(sh):
    sh(f"{CAPTURE} --emulate --seed 1")
    sh("calibrate --emulate --frames 2 --seed 1 -o one.h5")
    (wall,) = sh.targets("rec.h5 --calibration one.h5")
    assert wall["range_m"] == approx(130, abs=0.3) and "angle_deg" not in wall
    sh(f"{CALIBRATE} --emulate --seed 2")
    sh.refuses("estimate rec.h5 --calibration cal.h5", saying="another radio")


def test_antennas_too_far_apart_give_a_warning_and_a_wide_error_bar(sh):
    sh(f"{CALIBRATE} --emulate --seed 0 --positions 0,15cm")
    assert "half a wavelength" in sh(f"{CAPTURE} --emulate --seed 0 --positions 0,15cm --angles 50").err
    assert "angles have aliases" in sh("estimate rec.h5 --calibration cal.h5").err
    assert within(angles(sh), [50], 300)


def test_a_radio_in_one_channel_mode_is_told_how_to_change(sh):
    with emulator(two_channels=False) as server:
        sh.refuses(f"{CAPTURE} --uri", server.uri, saying="fw_setenv mode 2r2t")
        assert server.device.silent


@pytest.mark.parametrize("fault", [{}, {"stall_after_blocks": 1}, {"die_after_blocks": 1, "reconnects": True}])
@needs_libiio
@pytest.mark.long
def test_both_channels_are_left_as_they_were_found(sh, fault):
    with emulator(two_channels=True, **fault) as server:
        attribute = ["iio_attr", "-u", server.uri, "-i", "-c", "ad9361-phy", "voltage1"]
        for setting in (["gain_control_mode", "manual"], ["hardwaregain", "17"]):
            subprocess.run([*attribute, *setting], check=True, capture_output=True)
        assert sh.attempt(f"{CAPTURE} --frames 30 --uri", server.uri).code == bool(fault)
        settings = server.device.settings
        assert [settings.values[key] for key in chip.MODES] == ["slow_attack", "manual"]
        assert [settings.number(key) for key in (chip.RX_GAINS[1], chip.TX2_GAIN)] == [17, -89.75]
        assert server.device.silent and settings.second_tone == 0


def test_two_receivers_keep_the_same_share_of_the_link():
    shares = []
    for receivers, positions in ((1, None), (2, "0,6.1cm")):
        with emulator() as server:
            isacrange.capture(f"{receivers}.h5", uri=server.uri, frames=10, symbols=64, positions_m=positions)
        shares.append(receivers / server.device.bytes_sent)
    assert shares[1] == approx(shares[0], rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_span_gives_close_walls_their_angles(sh, seed):
    """Each seed is another radio, whose second receiver's leakage lies up to 3 cm from the first's."""
    walls = [target(3, level_db=-60, angle_deg=-35), target(6.3, level_db=-55, angle_deg=20)]
    scene = radios.scene(walls, seed=seed, filters=True)
    radio = f"{TWO} --emulate --span 2402MHz:2480MHz --rx-gain 50 --scene {scene} --seed {seed}"
    sh(f"calibrate {radio} --frames 1 -o cal.h5")
    sh(f"capture {radio} --roi 1:30 -o rec.h5")
    found = sh.targets("rec.h5 --calibration cal.h5")
    assert [each["range_m"] for each in found] == approx([3, 6.3], abs=0.05)
    assert within([(each["range_m"], each["range_std_m"]) for each in found], [3, 6.3], 0.1)
    assert within(angles(sh), [-35, 20], 5)


def test_a_listener_gives_angles(sh):
    sh(f"{CALIBRATE} --emulate --seed 0")
    sh(f"{CAPTURE} --emulate --seed 0 --listen --symbols 128 --targets 90 --angles -25")
    assert within(angles(sh), [-25], 5)


def test_raw_iq_of_both_receivers_demodulates_to_the_same_symbols(sh):
    sh(f"{CAPTURE} --emulate --seed 0 --keep-raw")
    sh("demodulate rec.h5 -o same.h5")
    assert np.array_equal(truth.stored("same.h5", "rx"), rx := truth.stored("rec.h5", "rx")) and rx.shape[1] == 2


def test_the_live_view_shows_the_map(sh):
    sh(f"{CALIBRATE} --emulate --seed 0")
    shown = sh(f"{CAPTURE} --emulate --seed 0 --angles 30 --live --calibration cal.h5").err
    assert all(text in shown for text in ("x, along the antennas", "angle (°)")) and sorted(os.listdir()) == [
        "cal.h5",
        "rec.h5",
    ]


@pytest.mark.long
def test_a_walker_who_crosses_the_view_is_followed(sh):
    radio = "--profile indoor --emulate --scene crossing --seed 0"
    sh(f"calibrate {TWO} {radio} --frames 4 -o cal.h5")
    sh(f"capture {radio} --calibration cal.h5 {TWO} --frames 4 --roi 5:60 -o rec.h5")
    records = sh("track rec.h5 --calibration cal.h5 --remove-static --json -o t.csv").records
    (walker,), time_s = records[-1]["targets"], records[-1]["time_s"]
    assert (walker["track_id"], walker["x_m"], walker["y_m"]) == approx((1, -7 + 1.4 * time_s, 16), abs=0.8)
    sh("plot t.csv --kind map -o map.svg")
    assert "track 1" in Path("map.svg").read_text()
