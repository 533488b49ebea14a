"""`motion`, frames as slow time, and rotors."""

import tracemalloc

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange import Grid
from tests import truth
from tests.conftest import needs_libiio
from tests.motion.rooms import SPACING_HZ, found_in, room
from tests.radios import scene, target
from tests.waveform import senders


def stored(path, times, h, carrier_hz, **attrs):
    truth.write(path, np.ones((1, 1, h.shape[-1])), h, subcarrier_spacing_hz=SPACING_HZ, carrier_hz=carrier_hz, **attrs)
    with h5py.File(path, "a") as file:
        file["frame_time_s"] = times
    return path


def test_rates_have_true_error_bars_and_no_harmonic_is_a_mover():
    found = [found_in(seed) for seed in range(20)]
    good = [(each[0], known) for each, known in found if len(each) == 1 and abs(each[0].rate_hz - known[1]) < 0.5 / 60]
    assert len(good) >= 19
    assert 0.5 < np.std([(each.rate_hz - known[1]) / each.rate_std_hz for each, known in good]) < 1.4
    assert np.median([abs(each.amplitude_mm / known[2] - 1) for each, known in good if each.amplitude_mm]) < 0.05
    assert all(each.range_m == approx(known[0], abs=4 * each.range_std_m) for each, known in good)


def test_an_empty_room_with_a_wandering_gain_keeps_its_pfa():
    assert sum(bool(found_in(seed, moves=False, pfa=0.1)[0]) for seed in range(40)) <= 8


def test_the_displacement_is_stored_and_drawn(sh):
    times = np.arange(600) / 20
    away_mm = 9 * np.sin(2 * np.pi * 0.3 * times)
    hertz = 5e9 + SPACING_HZ * np.arange(-32, 32)
    h = 30 + 3 * np.exp(-4j * np.pi * np.outer(40 + away_mm / 1e3, hertz) / truth.LIGHT)
    stored("a.h5", times, (h + truth.noise(np.random.default_rng(0), h.shape))[:, None], 5e9)
    ((found,),) = (each["motions"] for each in sh("motion a.h5 --json -o m.h5").records)
    assert (found["range_m"], found["rate_per_minute"], found["amplitude_mm"]) == approx((40, 18, 9), rel=0.02)
    curve, spectrum = isacrange.plot("m.h5", kind="displacement")[1]
    assert np.std(curve["y"] - away_mm) < 1.5 and spectrum["x"][spectrum["y"].argmax()] == approx(0.3, abs=0.02)
    sh.refuses("motion", stored("b.h5", times[:50], h[:50, None], 5e9), saying="take 10 s")


def test_a_short_arc_has_no_amplitude_and_rare_frames_are_ambiguous(sh):
    times, hertz = np.arange(60.0), 2.4e9 + SPACING_HZ * np.arange(-32, 32)
    h = 9 * np.exp(-4j * np.pi * np.outer(40 + 5e-4 * np.sin(2 * np.pi * 0.7 * times), hertz) / truth.LIGHT)
    ran = sh(
        "motion --json", stored("a.h5", times, (h + truth.noise(np.random.default_rng(0), h.shape) / 3)[:, None], 2.4e9)
    )
    (found,) = ran.records[0]["motions"]
    assert (found["rate_hz"], found["amplitude_mm"], found["ambiguous"]) == (approx(0.3, abs=0.005), None, True)
    assert "too rare" in ran.err


@pytest.mark.parametrize("cpi", ["", "--cpi 2s"])
def test_a_cards_half_turns_do_no_harm_and_estimate_points_to_motion(sh, cpi):
    rng, times = np.random.default_rng(0), np.arange(800) / 20
    hertz = 312.5e3 * np.r_[-28:0, 1:29]
    chest = 8 + 1e-3 * np.sin(2 * np.pi * 0.3 * times)[:, None, None]
    csi = 1 + 0.1 * np.exp(1j * np.array([[0], [2], [4]]) - 4j * np.pi * (5.2e9 + hertz) * chest / truth.LIGHT)
    csi = csi * np.exp(2j * np.pi * (rng.random((800, 1, 1)) - 2e-8 * hertz * rng.normal(size=(800, 1, 1))))
    csi[:, 1] *= rng.choice([1, -1], (800, 1))
    np.savez("a.npz", csi=csi + 0.08 * truth.noise(rng, csi.shape), time_s=times)
    sh(
        "import a.npz --instrument wifi-card --axes packets,antennas,subcarriers --carrier 5.2GHz "
        f"--positions 0,3cm,6cm -o a.h5 {cpi}"
    )
    assert [each.rate_hz for each in isacrange.motion_file("a.h5")] == approx([0.3], abs=0.003)
    if cpi:
        said = sh("estimate a.h5 --per-frame --remove-static").err
        assert "isacrange motion" in said and "Nothing moves" not in said


@pytest.mark.long
def test_an_hour_takes_the_memory_of_minutes():
    """The peak follows the length of one stretch, so both recordings are cut into stretches of nearly two minutes."""
    peaks = []
    for seconds in (355, 3550):
        times, h, carrier_hz, known = room(np.random.default_rng(1), seconds=seconds)
        stored("a.h5", times, h, carrier_hz)
        tracemalloc.start()
        (found,) = isacrange.motion_file("a.h5")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.rate_hz == approx(known[1], abs=1e-3)
    assert peaks[1] < 1.2 * peaks[0]


@needs_libiio
@pytest.mark.long
def test_a_person_breathes_three_metres_from_the_radio():
    path = scene([target(3, kind="breathing", rcs_m2=0.5, rate_hz=0.3)])
    isacrange.capture("a.h5", emulate=True, scene=path, seed=0, symbols=64, duration_s=15)
    (found,) = isacrange.motion_file("a.h5")
    assert (found.rate_per_minute, found.amplitude_mm) == (approx(18, abs=0.5), None)
    assert found.range_m == approx(3, abs=found.range_std_m)


@pytest.mark.parametrize("verb", ["estimate --per-frame", "track"])
def test_single_sweeps_lose_what_stands_still_across_them(sh, verb):
    hertz, walker = 24e9 + 5e6 * np.arange(-50, 50), 4 + 0.2 * np.arange(10)
    h = sum(
        size * np.exp(-4j * np.pi * np.outer(at, hertz) / truth.LIGHT)
        for at, size in ((walker, 1), (0 * walker + 9, 5))
    )
    np.save("a.npy", h + 0.05 * truth.noise(np.random.default_rng(0), h.shape))
    sh(
        "import a.npy --axes frames,subcarriers --spacing 5MHz --carrier 24GHz --symbol-duration 0.2s "
        "--order ascending -o a.h5"
    )
    found = [[each["range_m"] for each in row["targets"]] for row in sh(f"{verb} a.h5 --remove-static --json").records]
    assert np.array(found) == approx(walker[:, None], abs=0.01)


def test_overheard_packets_are_joined_into_a_speed(sh):
    rng, rows = np.random.default_rng(0), []
    for number in range(30):
        packet = np.pad(senders.wifi_packet(rng, 6, 30)[0], (100, 0))
        echo = 0.1 * np.roll(packet, 6) * np.exp(-4j * np.pi * 5e9 * -1.2 * 1e-3 * number / truth.LIGHT)
        rows.append(np.pad(packet + echo, (0, 20_000 - len(packet))))
    senders.received(rng, np.concatenate(rows), 30).tofile("a.cf32")
    sh("import a.cf32 --profile wifi-11a --carrier 5GHz --cpi 0.03s -o a.h5")
    (found,) = sh.targets("a.h5 --remove-static")
    assert (found["range_m"], found["velocity_mps"]) == (approx(45, abs=4), approx(-1.2, abs=0.15))


def _detected(paths, symbols=256):
    times, hertz = 5e-5 * (np.arange(symbols)[:, None] - symbols / 2), 1e10 + 1e5 * np.arange(-32, 32)
    h = sum(size * np.exp(-4j * np.pi * hertz * path(times) / truth.LIGHT) for path, size in paths)
    grid = Grid(1e5, carrier_hz=1e10, symbol_duration_s=5e-5)
    return isacrange.detect(
        isacrange.Channel(h + truth.noise(np.random.default_rng(0), h.shape), grid), remove_static=True
    )


def test_a_rotor_is_one_target_and_cars_at_one_range_are_not():
    blades = [(lambda t, side=side: 300 + 8 * t + side * 0.02 * np.sin(2 * np.pi * 150 * t), 0.5) for side in (1, -1)]
    (drone,) = _detected([(lambda t: 300 + 8 * t, 1), *blades])
    assert (drone.velocity_mps, drone.modulation_hz) == approx((8, 300), rel=0.01)
    cars = _detected([(lambda t, speed=speed: 300 + speed * t, 1) for speed in (10, 20, 30)])
    assert sorted(each.velocity_mps for each in cars) == approx([10, 20, 30], abs=0.05)


def test_a_point_that_speeds_up_is_one_target():
    (found,) = _detected([(lambda t: 300 + 15 * t + 200 * t**2, 1)])
    assert (found.velocity_mps, found.snr_db) == approx((15, 0), abs=1.5) and not found.modulation_hz


@needs_libiio
def test_the_emulators_drone_has_one_track_and_a_spectrogram(sh):
    sh("capture --emulate --seed 0 --frames 3 -o a.h5 --scene", scene([target(80, 5, kind="drone", level_db=-70)]))
    tracks = [each for row in sh("track a.h5 --remove-static --json").records for each in row["targets"]]
    assert [(each["track_id"], each["modulation_hz"]) for each in tracks] == [(1, approx(200, abs=2))] * 3
    short, long = (isacrange.plot("a.h5", kind="spectrogram", window_s=each)[1][0]["x"] for each in ("2ms", "20ms"))
    assert len(short) > 5 * len(long)
