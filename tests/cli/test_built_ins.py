"""Each command with each built-in scene and profile."""

from pathlib import Path

import pytest

import isacrange
from isacrange.emulator import scene as scenes
from isacrange.settings import tables
from tests.conftest import needs_libiio

SCENES, PROFILES = tables.names_in(scenes.BUILT_IN), tables.names_in(tables.BUILT_IN)
NOT_FOR_AN_AD9363 = {"nr-100mhz": "0.521 to 61.44", "paper-sim": "0.521 to 61.44", "wifi-11a": "rating"}
ON_A_RECORDING = (
    *("info a.h5", "filter a.h5 -o f.h5", "estimate a.h5", "estimate f.h5 --method matrix-pencil", "track a.h5"),
    *("watch a.h5", "score a.h5", "plot a.h5", "export a.h5 -o a.npz", "import a.npz -o again.h5"),
)


def on_a_recording(sh):
    for line in ON_A_RECORDING:
        sh(line)
    ran = sh.attempt("motion a.h5")
    assert ran.code == 0 or "record" in ran.err  # for longer


@pytest.mark.parametrize("scene", SCENES)
def test_detection_is_measured_in_every_scene(sh, scene):
    ours, textbook = sh(f"simulate --detect --runs 2 -j 1 --filter rf --json --scene {scene}").records[0]["results"]
    assert (ours["detector"], textbook["detector"]) == ("isacrange", "rf+cfar")
    assert scene == "splitter" or ours["detection_rate"] > 0


def test_a_scenes_neighbours_and_faults_reach_the_detectors():
    def rates(keys, snr_db):
        Path("a.toml").write_text(f"{keys}\n[[targets]]\nrange_m = 90\nlevel_db = -80")
        rows = isacrange.simulate_detection(
            scene="a.toml", snr_db=snr_db, runs=25, filters="rf", jobs=1, constellation="qpsk"
        )
        return [each.detection_rate for each in rows]

    assert (
        min(rates("filters = true\nleakage_db = -70", -16))
        > 0.9
        > 0.2
        > max(rates("filters = true\nleakage_db = -70", -30))
    )
    for keys in ("wifi_share = 0.9\nwifi_db = -40\nleakage_db = -70", "phase_noise_deg = 20\nsaturation_db = -40"):
        assert rates(keys, -16)[1] < 0.8


@pytest.mark.long
@needs_libiio
@pytest.mark.parametrize("scene", SCENES)
def test_every_command_takes_every_scene(sh, scene):
    radio = f"--emulate --scene {scene}"
    sh(f"capture {radio} --seed 0 --frames 2 --symbols 64 --keep-raw -o a.h5")
    for line in (f"watch {radio} --frames 2 --symbols 64", f"calibrate {radio} --frames 3", "demodulate a.h5 -o b.h5"):
        sh(line)
    assert "leakage" in sh.attempt(f"doctor {radio}").out
    on_a_recording(sh)


@pytest.mark.long
@needs_libiio
@pytest.mark.parametrize("profile", PROFILES)
def test_every_command_takes_every_profile(sh, profile):
    short = f"--profile {profile} --symbols 14"
    for line in ("simulate --runs 2 -j 1", "simulate --detect --runs 2 -j 1", "budget", "transmit -o a.cf32"):
        sh(f"{line} {short}")
    sh(f"simulate --detect --runs 2 -j 1 --scene busy-street {short}")
    sh(f"simulate -o a.h5 --frames 2 {short}")
    on_a_recording(sh)
    for line in (
        f"capture --emulate --frames 2 -o b.h5 {short}",
        f"watch --emulate --frames 2 {short}",
        f"transmit --emulate --seconds 0.1 {short}",
        f"calibrate --emulate --frames 3 --profile {profile}",
        f"doctor --emulate --profile {profile}",
    ):
        if profile in NOT_FOR_AN_AD9363:
            sh.refuses(line, saying=NOT_FOR_AN_AD9363[profile], code=2)
        else:
            sh(line)
