"""Signs, angles, ghosts, changes and arrays of packets."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

from tests import truth

TONES = np.r_[-28:0, 1:29]
ARRAY = "--instrument wifi-card --carrier 5.32GHz --axes packets,antennas,subcarriers --force"


def packets(paths, count=300, tones=TONES, seed=0, turns=(1, 1, 1)):
    """Paths are (extra length, its rate, angle, level). Each packet has a delay and a phase of its own."""
    rng, hertz, seconds = np.random.default_rng(seed), 5.32e9 + 312.5e3 * tones, 1e-3 * np.arange(count)[:, None, None]
    total = truth.noise(rng, (count, 3, len(tones))) * 0.02
    for extra_m, rate, degrees, level_db in paths:
        path_m = extra_m + rate * seconds - 0.028 * np.arange(3)[:, None] * np.sin(np.radians(degrees))
        total += 10 ** (level_db / 20) * np.exp(-2j * np.pi * path_m * hertz / truth.LIGHT)
    own = np.exp(2j * np.pi * (rng.random((count, 1, 1)) - 312.5e3 * tones * rng.uniform(0, 2e-7, (count, 1, 1))))
    return total * own * (np.exp([0, 2j, -1j]) * turns)[:, None]


def imported(sh, values, flags="", name="a.h5"):
    np.savez("a.npz", csi_real=values.real, csi_imag=values.imag, time_s=1e-3 * np.arange(len(values)))
    return sh(f"import a.npz {ARRAY} {flags} -o {name}")


def test_an_array_of_packets_is_noticed_and_read_as_a_log(sh):
    values = packets([(0, 0, 0, 0), (25, -1.2, 30, -15)], tones=np.arange(-32, 32))
    values[..., np.r_[:4, 32, 61:64]] = np.nan
    imported(sh, values, "--cpi 0.1s")
    assert [each["path_rate_mps"] for each in sh.targets("a.h5 --remove-static")] == approx([-1.2], abs=0.1)
    command = sh("info a.npz --json").records[0]["import"]
    assert "--instrument wifi-card" in command and sh.attempt(command.removeprefix("isacrange"), "--force").code == 2
    line = "import a.npz --axes symbols,antennas,subcarriers --spacing 312.5k -o b.h5"
    sh.refuses(line, saying="--instrument wifi-card", code=2)
    sh(line, "--instrument", "measured")


def test_conjugates_are_noticed_and_undone(sh):
    rng = np.random.default_rng(0)
    room = [(0, 0, 0, 0), *((extra, 0, rng.uniform(-60, 60), -10 - extra / 3) for extra in rng.uniform(5, 45, 25))]
    values = packets(room, 20, np.arange(-122, 123))
    assert "conjugate" not in imported(sh, values).err
    expected = sh.ranges("a.h5")
    assert "conjugate" not in imported(sh, values.conj(), "--conjugate").err and sh.ranges("a.h5") == approx(expected)
    assert "conjugates, which is undone" in imported(sh, values.conj()).err and sh.ranges("a.h5") == approx(expected)
    imported(sh, values.conj(), "--no-conjugate")
    assert np.array_equal(truth.stored("a.h5", "rx")[0, :, 0], values[0].conj().astype(np.complex64))


def test_one_early_echo_may_be_a_blocked_path_or_a_mirror_so_the_user_says_which(sh):
    values = packets([(0, 0, 0, 0), (120, 0, 30, -14)], 50).conj()
    np.savez("a.npz", csi=values)
    sh.refuses(f"import a.npz {ARRAY} -o a.h5", saying="--no-conjugate", code=2)
    imported(sh, values, "--conjugate")
    assert sh.ranges("a.h5") == approx([0, 60], abs=0.5)
    imported(sh, values, "--no-conjugate")
    assert sh.ranges("a.h5") == approx([-60, 0], abs=0.5)
    with h5py.File("a.h5", "r+") as file:  # as an earlier release stored it
        del file.attrs["sign_settled"]
    early, _ = sh.targets("a.h5")
    assert early["ambiguous"] and abs(early["range_m"] - 60) < 1.01 * early["range_std_m"]


def test_a_real_feitcsi_log_has_its_echoes_after_the_direct_path(sh, data):
    assert "conjugate" not in sh("import -o a.h5", data / "csi_feitcsi_he80.csi").err
    imported(sh, truth.stored("a.h5", "rx")[:, :, 0].conj(), "--spacing 78125 --order ascending", "b.h5")
    assert np.array_equal(truth.stored("a.h5", "rx"), truth.stored("b.h5", "rx"))


def test_the_sender_has_an_angle_and_half_turns_are_undone(sh):
    places = "--positions 0,2.8cm,5.6cm"
    imported(sh, packets([(0, 0, 10, 0)], 50), places)
    sh("calibrate a.h5 --angle 10 -o cal.h5")
    for degrees in (-30, 25):
        imported(sh, packets([(0, 0, degrees, 0)], 50, seed=1), places)
        ran = sh("estimate a.h5 --calibration cal.h5 --json")
        sender = ran.records[0]["targets"][0]
        assert sender["angle_deg"] == approx(degrees, abs=1) and ran.err.count("half a turn") == 1
        half_a_turn_away = np.degrees(np.arcsin(np.sin(np.radians(degrees)) - np.sign(degrees)))
        assert abs(half_a_turn_away - degrees) < 2.1 * sender["angle_std_deg"]
    imported(sh, packets([(0, 0, 10, 0), (20, 1.5, -20, -15)], turns=(1, 1, -1)), f"{places} --cpi 0.1s")
    ran = sh("estimate a.h5 --calibration cal.h5 --remove-static --json")
    assert ran.records[0]["targets"][0]["angle_deg"] == approx(-20, abs=5) and "antenna 2, which is undone" in ran.err


def test_two_real_runs_give_one_angle_and_no_ghost(sh, data):
    for run in (1, 2):
        sh(f"import -o {run}.h5 --carrier 5.32GHz --positions 0,2.8cm,5.6cm", data / f"csi_intel_run{run}.dat")
    sh("calibrate 1.h5 --angle 15 -o cal.h5")
    for run in (1, 2):
        assert [each["angle_deg"] for each in sh.targets(f"{run}.h5 --calibration cal.h5")] == approx([15], abs=5)


def test_a_cyclic_shift_is_named_and_marked(sh):
    imported(sh, packets([(0, 0, 0, 0), (200e-9 * truth.LIGHT, 0, 0, -2), (150, 0, 0, -8)], 50))
    ran = sh("estimate a.h5 --json")
    found = {round(each["range_m"]): "ambiguous" in each for each in ran.records[0]["targets"]}
    assert found == {0: False, 30: True, 75: False} and "cyclic" in ran.err


def test_a_change_that_is_no_point_is_said_and_a_still_room_is_quiet(sh):
    rng = np.random.default_rng(0)
    crowd = [(rng.uniform(30, 90), rng.uniform(-0.12, 0.12), rng.uniform(-80, 80), -32) for _ in range(40)]
    imported(sh, packets([(0, 0, 0, 0)], 1000), "--cpi 0.05s --antenna 0")
    ran = sh("estimate a.h5 --per-frame --remove-static --json")
    assert max(each["change_db"] for each in ran.records) < -35 and "Nothing moves" in ran.err
    imported(sh, packets([(0, 0, 0, 0), *crowd], 2000), "--cpi 0.05s --antenna 0")
    ran = sh("estimate a.h5 --remove-static --json --pfa 1e-20")
    assert ran.records[0]["change_db"] == approx(-16, abs=4) and "Nothing moves" not in ran.err


def test_the_change_is_the_movers_share_on_any_grid(sh):
    tx, rx = truth.scene(np.random.default_rng(0), [30, 90], [20, 0], (3, 64, 256), cycles=[0, 0.05])
    truth.write("a.h5", tx, rx, carrier_hz=28e9, symbol_duration_s=6e-6)
    for flags in ("", "--per-frame"):
        assert sh(f"estimate a.h5 --json {flags}").records[0]["change_db"] == approx(-20, abs=1.5)


def _segment(name, version, body):
    return struct.pack("<IB", len(name) + len(body) + 4, len(name) + 1) + name + struct.pack("<xH", version) + body


def picoscenes(version=4, offset=lambda _: 0, control=lambda _: 0x88):
    """`offset` and `control` give each packet's subcarrier offset, and the first byte of its MAC header."""
    log = b""
    for index, packet in enumerate(500 * packets([(0, 0, 0, 0), (25, 1.5, 30, -15)])[:, :2]):
        data = np.stack([packet.imag, packet.real], -1).astype("<i2").tobytes()
        head = (
            b"\0\x21" + b"S" * (version > 3) + struct.pack("<bHQ", 1, 20, 5_320_000_000) + bytes(9 * (version > 4) + 8)
        )
        state = head + struct.pack("<IHBBBHBhI", 312500, 56, 1, 2, 0, 1, 0, offset(index), len(data)) + data
        body = _segment(b"RxSBasic", 4, struct.pack("<HQ", 0x2100, 1000 * index + 1)) + _segment(b"CSI", version, state)
        header = struct.pack("<IB9x6s8x", 24, control(index), b"\2" * 6)
        frame = struct.pack("<IHBH", 0x20150315, 2, 2, 1) + body + header
        log += struct.pack("<I", len(frame)) + frame
    return log


def test_picoscenes_packets_from_other_parts_of_the_band_are_not_merged(sh):
    Path("a.csi").write_bytes(picoscenes(offset=lambda index: 32 if index % 3 else -32))
    assert "kept 200 packets, and skipped 100 on other carriers" in sh("import a.csi -o a.h5").err
    assert truth.stored("a.h5", "carrier_hz") == 5.33e9


def test_a_picoscenes_control_frame_names_no_sender(sh):
    Path("a.csi").write_bytes(picoscenes(control=lambda index: 0xD4 if index % 2 else 0x88))
    assert sorted(sh("info a.csi --json").records[0]["sources"]) == ["02:02:02:02:02:02", "unnamed"]


@pytest.mark.parametrize("version", [3, 4, 7])
def test_a_picoscenes_log_of_an_ax210(sh, version):
    log = picoscenes(version)
    Path("a.csi").write_bytes(log[:-9])
    assert sh("info a.csi --json").records[0]["sources"] == ["02:02:02:02:02:02"]
    assert "skipped 1 damaged" in sh("import a.csi --cpi 0.1s -o a.h5").err
    assert [each["path_rate_mps"] for each in sh.targets("a.h5 --remove-static")] == approx([1.5], abs=0.1)


def test_iq_without_a_direct_path_counts_from_its_sending(sh):
    rng, tones = np.random.default_rng(0), np.fft.fftfreq(320, 1 / 62.5e6)
    tx = truth.qam(rng, (8, 256))
    bodies = np.fft.ifft(np.roll(np.pad(tx, ((0, 0), (0, 64))), -128, axis=1))
    wave = np.hstack([bodies[:, -70:], bodies]).ravel()
    air = np.pad(wave, (1000, 1000))
    tones = np.fft.fftfreq(len(air), 1 / 62.5e6)
    air = np.fft.ifft(np.fft.fft(air) * sum(np.exp(-4j * np.pi * tones * each / truth.LIGHT) for each in (77.7, 143.2)))
    (air + 0.01 * truth.noise(rng, air.shape)).astype("c8").tofile("a.cfile")
    np.save("tx.npy", tx)
    Path("p.toml").write_text('base = "paper-sim"\nprefix_s = 1.12e-6')
    start = "import a.cfile --tx tx.npy --profile p.toml --order ascending --force -o a.h5"
    assert "at sample 1032.4" in sh(start).err
    sh(start, "--sent-at", 1000)
    assert sh.ranges("a.h5") == approx([77.7, 143.2], abs=0.05)
    sh.refuses(start, "--sent-at", 100, saying="not just after")
