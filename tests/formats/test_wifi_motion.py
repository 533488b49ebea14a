"""`import --cpi`: speeds from Wi-Fi logs whose packets each have their own phase, timing and gain."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import truth
from tests.formats import logs

IMPORT = "import log.dat --cpi 0.1s --carrier 5.32GHz -o a.h5"


def write_intel(seed, movers=(), antennas=3, seconds=2.0, **options):
    """A fifth of the packets are lost, and the clock wraps."""
    rng = np.random.default_rng(seed)
    ticks = np.arange(0, 1e6 * seconds, 1000, dtype=int)
    ticks = (ticks + rng.integers(200, size=len(ticks)))[rng.random(len(ticks)) > 0.2]
    packets = logs.room(rng, logs.INTEL_TONES, antennas, ticks / 1e6, movers, **options)
    Path("log.dat").write_bytes(
        logs.intel((antennas, 1), packets=packets, clocks_us=(ticks + 2**32 - 777_000).tolist())
    )
    return (ticks - ticks[0]) / 1e6


def movers_in(sh, flags=""):
    return [record["targets"] for record in sh(f"estimate a.h5 --per-frame --remove-static --json {flags}").records]


MOVERS = [(8, 1.6, -10), (9, -1.1, -20), (40, 0.9, -10), (25, 2.0, -30)]
NEAR_AND_FAINT = 12, -2.4, -30


@pytest.mark.parametrize(
    ("antennas", "extra_m", "rate", "level_db"),
    [(antennas, *mover) for antennas in (1, 3) for mover in MOVERS] + [(2, *NEAR_AND_FAINT), (3, *NEAR_AND_FAINT)],
)
def test_a_mover_keeps_its_doppler_shift_and_has_no_ghost(sh, antennas, extra_m, rate, level_db):
    write_intel(0, [(extra_m, rate, level_db, 35)], antennas)
    sh(IMPORT)
    found = movers_in(sh)
    assert sum([each["path_rate_mps"] for each in targets] == approx([rate], abs=0.15) for targets in found) >= 19
    errors = [
        (each["range_m"] - (extra_m + rate * 0.1 * (index + 0.5)) / 2) / each["range_std_m"]
        for index, targets in enumerate(found)
        for each in targets
    ]
    assert np.mean(np.abs(errors) < 3) >= 0.95 and not any("angle_deg" in each for targets in found for each in targets)


def test_one_antenna_misses_a_near_faint_mover_at_times_but_gives_no_wrong_speed(sh):
    """Within a bin of the direct path, a mover looks like the packet's own gain and timing. The manual says so."""
    write_intel(0, [(*NEAR_AND_FAINT, 35)], 1)
    sh(IMPORT)
    rates = [each["path_rate_mps"] for targets in movers_in(sh) for each in targets]
    assert len(rates) >= 10 and rates == approx([NEAR_AND_FAINT[1]] * len(rates), abs=0.15)


@pytest.mark.parametrize(("antennas", "jumps"), [(1, 1), (2, 2), (3, 4)])
def test_a_still_room_has_no_mover(sh, antennas, jumps):
    write_intel(1, antennas=antennas, jumps=jumps)
    sh(IMPORT)
    found = movers_in(sh)
    assert len(found) == 20 and sum(map(bool, found)) <= 1


@pytest.mark.parametrize(
    ("name", "cpi"), [("csi_atheros.dat", "0.03s"), ("csi_esp32.csv", "0.2s"), ("csi_intel5300.dat", "1.5s")]
)
def test_real_logs_give_their_direct_path_and_no_mover(sh, data, name, cpi):
    sh(f"import --carrier 2.437GHz --cpi {cpi} -o a.h5", data / name)
    found = movers_in(sh)
    assert len(found) >= 6 and not any(found)
    assert sh.ranges("a.h5")[0] == approx(0, abs=1e-6)


def test_each_packet_keeps_its_time_and_each_antenna_is_kept(sh):
    times = write_intel(2, seconds=1)
    sh(IMPORT)
    sent, own = truth.stored("a.h5", "tx").any(axis=-1), truth.stored("a.h5", "symbol_time_s")
    starts = truth.stored("a.h5", "frame_time_s") - own[:, -1] / 2
    assert (starts[:, None] + own)[sent] == approx(times, abs=1e-9)
    assert truth.stored("a.h5", "rx").shape[:2] == (10, 3) and truth.stored("a.h5", "antennas_calibrated") == 0
    sh(f"{IMPORT} --force --antenna 2")
    assert truth.stored("a.h5", "rx").ndim == 3


def test_two_people_are_told_apart_and_said_in_words_tracks_and_a_picture(sh):
    write_intel(3, [(14, 1.5, -15, 40), (30, -2.2, -20, -30)])
    sh(IMPORT)
    ran = sh("estimate a.h5")
    assert "path lengthens by 1.5" in ran.out and "path shortens by 2.2" in ran.out
    assert "twice the velocity" in ran.err and ran.err.count("give no angle") == 1
    last = sh("track a.h5 --remove-static --json").records[-1]["targets"]
    assert sorted(each["path_rate_mps"] for each in last) == approx([-2.2, 1.5], abs=0.15)
    sh("plot a.h5 -o a.csv")
    top = max(csv.DictReader(Path("a.csv").read_text().splitlines()), key=lambda row: float(row["level_db"]))
    assert (top["x_name"], float(top["y"])) == ("time (s)", approx(1.5, abs=0.15))


def test_a_calibration_on_the_sender_gives_angles(sh):
    write_intel(4, [(50, 1.5, -15, -40)], sender_deg=20)
    sh(IMPORT)
    sh.refuses("calibrate a.h5 --angle 20", saying="--positions", code=2)
    sh(f"{IMPORT} --force --positions 0,2.818cm,5.635cm")
    sh("calibrate a.h5 --angle 20 -o cal.h5")
    angles = [
        (each["angle_deg"], each["angle_std_deg"])
        for targets in movers_in(sh, "--calibration cal.h5")
        for each in targets
    ]
    assert len(angles) >= 19 and all(abs(angle + 40) < 3 * spread < 30 for angle, spread in angles)


def test_no_sender_is_dropped_unasked(sh):
    rng, tones, times = np.random.default_rng(5), np.arange(-28, 29), np.arange(1500) / 1000
    senders = 1 + (rng.random(1500) < 0.3)
    rooms = [logs.room(rng, tones, 1, times, movers, 2.437e9, jumps=1)[:, 0, 0] for movers in ([(20, -2, -15, 0)], [])]
    values = np.where(senders[:, None] == 1, *rooms) * (tones != 0)
    Path("log.csv").write_bytes(logs.newer_esp32(logs.imaginary_first(values), senders=senders))
    for flags in ("", "--cpi 0.1s"):
        sh.refuses(f"import log.csv {flags} -o a.h5", saying="keep one with --source", code=2)
    assert "--source 02:00:00:00:00:01" in sh("info log.csv --json").records[0]["import"]
    sh("import log.csv --source all -o a.h5")
    assert len(truth.stored("a.h5", "rx")) == 1500
    sh("import log.csv --cpi 0.1s -o a.h5 --force --source 02:00:00:00:00:01")
    assert [[each["path_rate_mps"] for each in targets] for targets in movers_in(sh)] == [approx([-2], abs=0.2)] * 15
    sh("import log.csv --cpi 0.1s -o a.h5 --force --source 02:00:00:00:00:02")
    assert movers_in(sh) == [[]] * 15


def test_what_cannot_give_speeds_is_named(sh):
    write_intel(6, seconds=0.3)
    sh.refuses("import log.dat --cpi 0.1s -o a.h5", saying="add --carrier", code=2)
    sh.refuses(f"{IMPORT} --cpi 3ms", saying="a frame needs 8: give --cpi 0.02", code=2)
    sh.refuses(f"{IMPORT} --positions 0,3cm", saying="has 3 antennas, and --positions lists 2", code=2)
    Path("log.dat").write_bytes(logs.intel(clocks_us=[5] * 12))
    sh.refuses(IMPORT, saying="no two packets with different times")
