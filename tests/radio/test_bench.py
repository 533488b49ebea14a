"""What the vendor's driver does, as the emulator copies it, and what a capture must do about it."""

import ctypes.util
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.radio import libiio, pluto
from tests import radios, truth
from tests.radio.test_capture import QUICK, scene_file
from tests.radios import chip, emulator, target


def test_the_second_transmitter_is_silenced_before_anything_is_sent():
    with emulator(two_channels=True) as server:
        settings, tones = server.device.settings, []
        assert settings.second_tone > 0.05
        isacrange.capture(
            "rec.h5", uri=server.uri, frames=2, symbols=32, observer=lambda *_: tones.append(settings.second_tone)
        )
        assert tones == [0, 0] and settings.number(chip.TX2_GAIN) == -89.75


def test_the_next_program_finds_four_buffers_and_can_have_the_oscillator(sh):
    with emulator() as server:
        sh(QUICK, "--uri", server.uri)
        assert (server.device.kernel_buffers, server.device.settings.number(chip.TX_LO_OFF)) == (4, 1)
        sh("doctor --wake --uri", server.uri)
        assert [server.device.settings.number(key) for key in (chip.TX_LO_OFF, chip.TX_GAIN)] == [0, -89.75]


def test_calibration_bursts_go_out_on_our_own_carrier(sh):
    with emulator() as server:
        sh(QUICK, "--carrier", "2.42GHz", "--uri", server.uri)
        assert len(bursts := server.device.settings.bursts_hz) >= 3 and bursts == approx([2.42e9] * len(bursts))


@pytest.mark.parametrize(
    ("scene", "flags"),
    [("divided_by_8 = true", ""), ("", "--bandwidth 10MHz"), ("", "--bandwidth 0.5MHz --symbols 1536 --frames 1")],
    ids=["a divider left on", "the filter's 6 dB", "a slow block"],
)
def test_the_leakage_reads_true(sh, scene, flags):
    report = sh(f"{QUICK} --emulate --json {flags} --scene", scene_file(scene)).records[0]
    assert report["leakage_db"] == approx(-40, abs=0.5)


def test_60_megasamples_on_two_channels_is_refused_with_the_reason(sh):
    sh.refuses(f"{QUICK} --emulate --profile paper-lab-14us --scene", scene_file("two_channels = true"), saying="2r2t")


def test_frame_times_hold_on_iiod_1():
    """A block that was queued early would show the car where it was during the pause."""
    scene = radios.scene(seed=0, iiod_version=1, targets=(target(100, 30, level_db=-60),))
    pauses = iter([0.6, 0.0, 0.6, 0.0, 0.0])
    isacrange.capture(
        "rec.h5", emulate=True, scene=scene, frames=4, symbols=1050, observer=lambda *_: time.sleep(next(pauses))
    )
    results = isacrange.estimate_file("rec.h5", per_frame=True, count=1, roi_m="50:420")
    assert np.ptp([each.targets[0].range_m - 30 * each.time_s for each in results]) < 6


def test_a_seed_gives_the_same_frames_however_slow_the_computer_is():
    for name, pause_s in (("a.h5", 0), ("b.h5", 0.2)):
        slow = {"observer": lambda *_, pause_s=pause_s: time.sleep(pause_s), "fresh_payload": True}
        isacrange.capture(name, emulate=True, scene="busy-street", seed=3, frames=3, symbols=64, **slow)
    for name in ("rx", "frame_time_s"):
        assert np.array_equal(truth.stored("a.h5", name), truth.stored("b.h5", name))


def test_a_calibration_names_a_parent_only_if_that_is_kept(sh):
    sh("calibrate --emulate --frames 2 -o radio.h5")
    sh(f"{QUICK} --emulate")
    sh("calibrate rec.h5 -o file.h5")
    parents = [sh("info --json", name).records[0].get("parent") for name in ("radio.h5", "file.h5")]
    assert parents[0] is None and Path(parents[1]).samefile("rec.h5")


def test_linux_error_numbers_are_named_on_any_system(monkeypatch):
    monkeypatch.setitem(pluto._LINUX_ERRORS, 110, 32)
    with emulator() as server, pluto.connect(server.uri) as radio:  # noqa: SIM117
        with pytest.raises(isacrange.IsacError, match="Broken pipe"), radio._talking("a block"):
            raise OSError(110, "")


def test_libiio_0_is_preferred_to_a_newer_one(monkeypatch):
    libiio.load()
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: "libiio.so.1")
    with libiio._preferring_version_0():
        assert ctypes.util.find_library("iio") == ("libiio.so.0" if sys.platform == "linux" else "libiio.0.dylib")


def test_a_capture_that_cannot_fit_is_refused_before_the_radio_opens(sh, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=76e9))
    monkeypatch.setattr(libiio, "load", lambda: pytest.fail("the radio was opened"))
    sh.refuses("capture --emulate --frames 400000 -o rec.h5", saying="839 GB, and its disk has 76 GB free")


def test_most_of_what_crosses_the_link_ends_up_in_frames():
    with emulator() as server:
        isacrange.capture("rec.h5", uri=server.uri, frames=20, rx_gain_db=55)
        assert 20 * 512 * 720 * 4 / server.device.bytes_sent > 0.85
    assert np.diff(truth.stored("rec.h5", "frame_time_s"))[:9] == approx(512 * 28.8e-6, rel=1e-3)


def test_a_duration_ends_the_capture_and_a_dry_run_gives_the_rate(sh):
    sh("capture --emulate --symbols 64 --duration 0.5s -o rec.h5")
    assert len(times := truth.stored("rec.h5", "frame_time_s")) >= 10 and times[-1] < 0.6
    plan = sh("capture --emulate --dry-run --json --duration 10s").records[0]
    assert plan["frames_per_s"] == approx(10 / (11 * 512 * 720 * (1 / 25e6 + 1 / 6e6)), rel=0.01)
    assert plan["frames"] == approx(10 * plan["frames_per_s"], abs=1)


@pytest.mark.parametrize("symbols", [5120, 5760])
@pytest.mark.long
def test_frames_of_150_ms_have_no_gap_and_a_walker_is_no_loss_of_samples(sh, symbols):
    scene = "--targets 6,15 --velocities 1,0 --leakage-db 10 --roi 2:40"
    ran = sh(f"capture --emulate --seed 0 --frames 1 --symbols {symbols} {scene} -o rec.h5")
    assert "lost" not in ran.err
    assert [each["velocity_mps"] for each in sh.targets("rec.h5")] == approx([1, 0], abs=0.02)


def test_the_lock_holds_through_bursts_stronger_than_the_leakage(sh):
    report = sh(f"{QUICK} --symbols 512 --emulate --json --scene", scene_file("wifi_share = 0.2\nwifi_db = -58"))
    assert [report.records[0][key] for key in ("dropped_blocks", "broken_frames", "clipped_frames")] == [0, 0, 0]
    assert sh.ranges("rec.h5") == approx([130], abs=0.2)


def test_a_path_that_could_be_a_target_is_no_zero_unless_the_user_says_so(sh):
    Path("bare.toml").write_text(
        "leakage = false\n[[targets]]\nrange_m = 20\nlevel_db = -60\n[[targets]]\nrange_m = 130\nlevel_db = -75"
    )
    sh.refuses(f"{QUICK} --emulate --scene bare.toml", saying="--min-leakage -65")
    sh.refuses("watch --emulate --scene bare.toml --symbols 64 --frames 1", saying="--min-leakage")
    assert "-60.0 dB from port to port" in sh(f"{QUICK} --emulate --scene bare.toml --min-leakage -65").err
    sh("calibrate --emulate --frames 2 -o cal.h5")
    assert "that path was at -40 dB" in sh("estimate rec.h5 --calibration cal.h5").err


def test_radiating_outside_an_exempt_band_is_said(sh):
    real = "capture --dry-run --uri ip:127.0.0.1:1"
    for flags, carrier_hz in (("", 2.44e9), ("--carrier 2.4GHz", 2.4e9), ("--profile paper-lab", 2.4e9)):
        ran = sh(f"{real} --json {flags}")
        assert ran.records[0]["carrier_hz"] == carrier_hz and ("use --carrier 2.44GHz" in ran.err) == bool(flags)
    assert "use --span 2402MHz:2480MHz" in sh(f"{real} --span 2.3GHz:2.7GHz").err
    assert [sh(f"{real} {flags}").err for flags in ("--profile indoor", "--span 2402MHz:2480MHz")] == ["", ""]


def test_estimate_takes_the_corrections_that_filter_takes(sh):
    sh(f"{QUICK} --emulate -o empty.h5")
    sh(f"{QUICK} --emulate --targets 130,90")
    sh("calibrate empty.h5 -o cal.h5")
    flags = "--background empty.h5 --calibration cal.h5"
    sh(f"filter rec.h5 {flags} -o out.h5")
    assert sh.ranges(f"rec.h5 {flags}") == approx(sh.ranges("out.h5"), abs=1e-3)
    assert sh.ranges("out.h5") == approx([90], abs=0.3)


def test_doctor_listens_and_writes_a_report(sh):
    quiet = sh("doctor --emulate").out
    assert "busy 0 %" in quiet and "no distortion" in quiet
    scene = scene_file("seed = 0\nwifi_share = 0.3\ntone_db = -85\nsaturation_db = -25")
    checks = {
        each["check"]: each["detail"]
        for each in sh.attempt("doctor --emulate --json --report bug.txt --scene", scene).records[0]["checks"]
    }
    assert float(checks["band"].split()[1]) == approx(100 * (1 - np.exp(-0.3)), abs=7)
    assert "2443.2 MHz" in checks["band"] and "distorts" in checks["amplifier"]
    assert all(word in Path("bug.txt").read_text() for word in ("distorts", "numpy", "carrier_hz"))


@pytest.mark.long
def test_the_busy_street_comes_out_right_at_the_defaults(sh):
    """A peak of its clutter is a real echo, and is at times reported as a still one."""
    others = []
    for seed in range(5):
        sh("capture --emulate --scene busy-street --frames 5 -o rec.h5 --force --seed", seed)
        (movers,), (every,) = (
            sh(f"score rec.h5 --gate 3,0.5 --json {each}").records for each in ("--remove-static", "")
        )
        assert (every["detection_rate"], movers["false_reports"]) == (1, 0)
        others.append(every["false_reports"])
    assert np.mean(others) < 1


@pytest.mark.long
def test_a_span_is_calibrated_captured_and_joined(sh):
    Path("walls.toml").write_text(
        "filters = true\ntuning_ripple_db = 1\nripple_db = 0.3\nsettling_s = 0.003\n"
        "[[targets]]\nrange_m = 3\nlevel_db = -60\n[[targets]]\nrange_m = 6.3\nlevel_db = -50"
    )
    radio = "--emulate --scene walls.toml --span 2402MHz:2480MHz"
    sh(f"calibrate {radio} --frames 1 -o cal.h5")
    sh(f"capture {radio} --roi 1:30 --seed 0 -o rec.h5")
    carriers = truth.stored("rec.h5", "frame_carrier_hz")
    assert truth.stored("rec.h5", "format_version") == 2
    assert (carriers[0], carriers[-1]) == (2412e6, approx(2470e6, abs=4e4))
    assert sh.ranges("rec.h5 --calibration cal.h5") == approx([3, 6.3], abs=0.05)
    assert "calibrate --span" in sh.attempt("estimate rec.h5").err
    sh(f"{QUICK} --emulate -o one.h5")
    sh.refuses("estimate one.h5 --calibration cal.h5", saying="without --span")


def test_a_calibration_from_another_carrier_is_refused_before_anything_is_sent(sh):
    sh("calibrate --emulate --profile paper-lab --frames 2 -o cal.h5")
    sh.refuses(f"{QUICK} --emulate --calibration cal.h5", saying="--carrier 2.4GHz", code=2)


def test_a_dry_run_counts_the_time_to_make_buffers_again(sh):
    assert sh("capture --emulate --dry-run --fresh-payload --json").records[0]["frames_per_s"] <= 5.6
