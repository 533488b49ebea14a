"""Ports, echoes past the prefix, fast movers and panels."""

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.channel import dense
from isacrange.channel.estimator import ChannelEstimator
from isacrange.channel.timing import Timing
from tests import base_station as station
from tests import truth
from tests.base_station import SCENES, Downlink

TIMED = {"spacing_hz": station.SPACING, "carrier_hz": station.CARRIER, "symbol_duration_s": station.SYMBOL_S}
PLACES = ("range_m", "velocity_mps", "angle_deg", "elevation_deg")


def places(targets):
    return np.array([[each[name] for name in PLACES if name in each] for each in targets])


@pytest.mark.parametrize("name", SCENES)
def test_weak_movers_show_beside_what_makes_a_floor(name):
    scene = SCENES[name]
    known = {
        key: each for key, each in scene.truth.items() if key != "elevation_deg" or name in ("a panel", "all at once")
    }
    known |= (
        {
            "angle_deg": np.degrees(
                np.arcsin(np.sin(np.radians(known["angle_deg"])) * np.cos(np.radians(scene.truth["elevation_deg"])))
            )
        }
        if len(known) < 4
        else {}
    )
    found = isacrange.score(
        station.record("a.h5", scene, 4, 0), known, gate=(3, 5, 10), per_frame=True, remove_static=True
    )
    assert found.detected >= found.targets - 1 and found.false_reports <= 1 and found.within_two_sigma > 0.8


@pytest.mark.parametrize(("ports", "delay", "turns"), [(1, 90, 0.0), (1, 12, 6e-5), (2, 12, 0.0), (2, 70, 4e-5)])
def test_the_floor_is_that_of_the_dense_fit_and_the_gain_is_whole(ports, delay, turns):
    rng, size, prefix, echoes = np.random.default_rng(0), 256, 18, [(3, 0.0), (delay, turns)]
    tx = truth.qam(rng, (ports, 96, 200), 8)
    rx = truth.noise(rng, tx.shape[1:]) + sum(
        30 * dense.echo(port, size, prefix, *each) for port in tx for each in echoes
    )
    gains, residual = dense.fit(tx, rx, size, prefix, echoes)
    sums = ChannelEstimator().sums(
        tx, rx, 4, Timing(np.arange(96) * (1 + prefix / size), np.full(96, prefix / size), size)
    )
    assert sums.rss / sums.freedom == approx(np.var(residual), rel=0.1)
    turned = np.exp(
        2j * np.pi * np.add.outer(-turns * 4 * (size + prefix) * np.arange(24), np.arange(200) * delay / size)
    )
    assert abs((sums.b.reshape(ports, 24, 200) * turned).sum((1, 2))) / sums.p.sum() == approx(abs(gains[1]), rel=0.05)


def test_the_dense_echo_is_a_plain_delay_within_the_prefix_and_loses_its_share_beyond():
    tx, tones = truth.qam(np.random.default_rng(0), (400, 100)), np.arange(100) - 50
    assert dense.echo(tx, 128, 9, 7) == approx(tx * np.exp(-2j * np.pi * tones * 7 / 128))
    kept = np.mean(dense.echo(tx, 128, 9, 41) * tx.conj() * np.exp(2j * np.pi * tones * 41 / 128))
    assert kept == approx(1 - 32 / 128, abs=0.01)


def test_arrays_files_filtered_files_and_exports_agree(sh):
    scene = SCENES["all at once"]
    expected = places(sh.targets(station.record("a.h5", scene, 1, 1), "--remove-static"))
    assert expected.shape == (3, 4)
    sh("filter a.h5 -o filtered.h5")
    for suffix in ("npz", "mat", "sigmf-meta"):
        sh(f"export a.h5 -o a.{suffix}")
        sh(f"import a.{suffix} -o {suffix}.h5")
    for name in ("filtered", "npz", "mat", "sigmf-meta"):
        assert places(sh.targets(f"{name}.h5 --remove-static")) == approx(expected, abs=0.02), name
    stored = {name: truth.stored("a.h5", name) for name in ("tx", "rx", "antenna_position_m", "port_position_m")}
    tx, rx, antennas, ports = stored.values()
    found = isacrange.estimate(
        tx, rx, **TIMED, positions_m=antennas, port_positions_m=ports, remove_static=True, roi_m=station.ROI_M
    )
    assert places(map(vars, found)) == approx(expected, abs=0.02)
    assert sh("info a.h5 --json").records[0]["ports"] == 2
    sh("plot a.h5 --kind profile,doppler,angle,map -o a.png")


def test_a_drone_is_tracked_in_three_dimensions(sh):
    scene = Downlink(((80, -12, -8, 25, 30),), antennas=station.panel(3, 3), symbols=56, tones=240)
    results = isacrange.track_file(station.record("a.h5", scene, 8, 0, 0.2))
    (last,) = results[-1].targets
    flat = 68.8 * np.cos(np.radians(30))
    assert [last.x_m, last.y_m, last.z_m] == approx(
        [flat * np.sin(np.radians(25)), flat * np.cos(np.radians(25)), 34.4], abs=0.5
    )
    assert isacrange.score(results, scene.truth).identity_switches == 0
    assert any("height" in each["y_name"] for each in isacrange.plot("a.h5", kind="map")[1])


def test_a_panel_with_two_polarisations_and_a_table_of_places(sh):
    scene = Downlink(((80, -10, 5, -20, 15),), antennas=station.panel(2, 3) * 2, symbols=28)
    tx, rx = station.frame(scene, np.random.default_rng(0))
    np.savez("a.npz", x=tx[None, None], y=(rx * np.repeat([1, 0.6j], 6)[:, None, None])[None, None])
    np.savetxt("places.csv", np.multiply(scene.antennas, station.WAVELENGTH / 2), delimiter=";", header="across;up")
    start = f"import a.npz --spacing 60kHz --carrier 3.6GHz --prefix {station.SYMBOL_S - 1 / 60e3} --force -o a.h5"
    for flags in ("--panel 2x3x2", "--positions places.csv"):
        sh(f"{start} {flags}")
        assert places(sh.targets("a.h5")) == approx(np.array([[80, 5, -20, 15]]), abs=1)
    sh.refuses(f"{start} --panel 4x4", saying="12 antennas", code=2)


def test_a_bistatic_grid_has_positions_only_with_its_transmitter(sh):
    place, sender = np.array([30.0, 70.0]), np.array([-40.0, 10.0])
    half_path = (np.hypot(*place) + np.hypot(*(place - sender))) / 2
    line = tuple((across, 0) for across in range(6))
    scene = Downlink(((half_path, 0, 6, np.degrees(np.arctan2(*place)), 0),), antennas=line, symbols=28)
    tx, rx = station.frame(scene, np.random.default_rng(0))
    np.savez("a.npz", x=tx[None, None], y=rx[None, None])
    start = "import a.npz --spacing 60kHz --carrier 3.6GHz --prefix 1.172us --force -o a.h5 --positions"
    positions = ",".join(str(across * station.WAVELENGTH / 2) for across in range(6))
    sh(start, positions, "--transmitter", "-40,10")
    assert [(each["x_m"], each["y_m"]) for each in sh.targets("a.h5")] == [approx(tuple(place), abs=0.3)]
    sh(start, positions, "--bistatic")
    assert "x_m" not in sh.targets("a.h5")[0]


@pytest.mark.parametrize("speed", [50, -160, 300])
def test_a_strong_fast_mover_keeps_its_speed(sh, speed):
    station.record("a.h5", Downlink(((90, 15, speed, 0, 0),)), 1, 0)
    sh("filter a.h5 -o b.h5")
    for name in ("a.h5", "b.h5"):
        assert places(sh.targets(name)) == approx(np.array([[90, speed]]), abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_from_one_direction_gives_no_false_target(seed):
    rng, scene = np.random.default_rng(seed), Downlink(antennas=tuple((each, 0) for each in range(8)), symbols=56)
    tx, rx = station.frame(scene, rng)
    rx = rx + 10 * np.exp(-0.9j * np.arange(8))[:, None, None] * truth.noise(rng, tx.shape)
    found = isacrange.estimate(tx[0], rx, **TIMED, positions_m=np.arange(8) * station.WAVELENGTH / 2)
    assert [each.range_m for each in found] == approx([70, 125], abs=1.5)


def test_simulate_makes_panels_and_ports_that_reach_the_bound(sh):
    flags = "--panel 2x2 --port-positions 0,12.5cm --targets 60 --angles 20 --elevations 30 --symbols 16"
    (row,) = sh(f"simulate {flags} --runs 100 --json -j 1").records[0]["results"]
    for name in ("angle", "elevation"):
        assert row[f"{name}_rmse_deg"] == approx(row[f"{name}_crb_deg"], rel=0.25)
    sh(f"simulate {flags} -o a.h5")
    (found,) = sh("score a.h5 --json").records
    assert (found["detected"], found["false_reports"]) == (1, 0) and found["elevation_rmse_deg"] < 0.3
