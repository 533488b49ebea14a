"""Other boards, a radio that another program has used, and what a capture stores beside its frames."""

import ctypes.util
from pathlib import Path

import numpy as np
from pytest import approx

import isacrange
from isacrange.radio import libiio
from tests import truth
from tests.radios import emulator

QUICK = "--symbols 32 --frames 3 -o a.h5"


def scene(text):
    Path("scene.toml").write_text(f"seed = 0\n{text}\n[[targets]]\nrange_m = 90\nlevel_db = -70\n")
    return "--emulate --scene scene.toml"


def test_two_receivers_stay_within_a_board_s_block(sh):
    radio = scene('board = "fmcomms"') + " --positions 0,6.1cm --carrier 2.44GHz --rx-gain 40"
    (report,) = sh(f"capture {radio} --frames 8 -o a.h5 --json").records
    assert (report["frames"], report["broken_frames"]) == (8, 0)
    sh(f"calibrate {radio} --frames 1 -o cal.h5")
    assert "cannot be checked" in sh("estimate a.h5 --calibration cal.h5").err
    assert "leakage" in sh(f"doctor {radio}").out


def test_only_a_cmos_board_refuses_two_fast_receivers(sh):
    Path("fast.toml").write_text("sample_rate_hz = 40e6")
    line = f"capture --profile fast.toml --carrier 2.44GHz --positions 0,6.1cm {QUICK}"
    sh.refuses(f"{line} {scene('two_channels = true')}", saying="30.72")
    sh(line, *scene('board = "fmcomms"').split())


def test_a_capture_of_nothing_but_broken_frames_fails(sh):
    ran = sh.attempt(f"capture {scene('broken_block_rate = 1')} --fresh-payload --symbols 256 --frames 1 -o a.h5")
    assert ran.code == 1 and "inside every frame" in ran.err


def test_the_radios_state_is_checked_and_recorded(sh):
    sh.refuses(f"capture {QUICK}", *scene('ensm_mode = "rx"').split(), saying="TDD")
    assert (
        "rf_port_select is B_BALANCED" in sh.attempt(f"capture {QUICK}", *scene('rx_port = "B_BALANCED"').split()).err
    )
    sh(f"capture {QUICK}", *scene('ensm_mode = "alert"').split())
    assert [truth.stored("a.h5", f"radio_{name}") for name in ("ensm_mode", "quadrature_tracking_en")] == ["fdd", 1]


def test_a_radio_that_another_program_receives_with_is_left_alone(sh):
    with emulator() as server:
        first, second = (libiio.load()[0].Pluto(server.uri) for _ in range(2))
        assert len(first.rx()) == len(second.rx())  # iiod lets a second one join
        before = dict(server.device.settings.values)
        sh.refuses(f"capture --uri {server.uri} {QUICK}", saying="busy")
        assert server.device.settings.values == before and len(first.rx())
        for each in (first, second):
            each.rx_destroy_buffer()


def test_a_radio_that_another_program_only_transmits_with_is_left_alone(sh):
    with emulator() as server:
        other = libiio.load()[0].Pluto(server.uri)
        other.tx_cyclic_buffer = True
        other.tx(np.full(1024, 1000 + 0j))
        before = dict(server.device.settings.values)
        sh.refuses(f"capture --uri {server.uri} {QUICK}", saying="busy")
        assert server.device.settings.values == before
        other.tx_destroy_buffer()


def test_frames_are_timed_after_their_buffer_is_made_and_the_truth_is_stored(sh):
    Path("a.toml").write_text(
        "allocation_s = 0.06\n[[targets]]\nrange_m = 90\nlevel_db = -55\nvelocity_mps = 30\nacross_mps = 20"
    )
    sh("capture --emulate --scene a.toml --seed 0 --symbols 64 --frames 12 -o a.h5 --tag Room=hall --note", "=1+1")
    (found,) = sh("score a.h5 --per-frame --json").records
    assert found["detection_rate"] == 1 and found["range_rmse_m"] < 0.1
    assert [truth.stored("a.h5", name) for name in ("tag_room", "note")] == ["hall", "=1+1"]
    (image,) = isacrange.plot("a.h5", kind="waterfall")[1]
    assert 0.3 < np.isnan(image["level_db"]).mean() < 0.9  # between the two bursts


def test_a_dry_run_tells_of_the_bursts(sh):
    (plan,) = sh("capture --emulate --dry-run --json").records
    assert (plan["frames_in_a_burst"], plan["blind_between_bursts_s"]) == (10, approx(0.7, abs=0.05))


def test_shaped_points_are_sent_as_often_as_asked():
    isacrange.capture("a.h5", emulate=True, frames=1, symbols=32, constellation=([1, -1, 3j], [0.6, 0.3, 0.1]), seed=0)
    tx = truth.stored("a.h5", "tx")
    assert np.mean(tx[tx != 0].imag > 0) == approx(0.1, abs=0.01) and np.mean(abs(tx[tx != 0]) ** 2) == approx(
        1, abs=0.05
    )


def test_libiio_is_looked_for_in_the_conda_environment_too(monkeypatch):
    tried = []

    def load(name):
        tried.append(name)
        raise OSError

    monkeypatch.setenv("CONDA_PREFIX", "conda")
    monkeypatch.setattr(ctypes, "CDLL", load)
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: None)
    with libiio._preferring_version_0():
        assert ctypes.util.find_library("iio") is None
    assert str(Path("conda", "lib", "libiio.so.0")) in tried
