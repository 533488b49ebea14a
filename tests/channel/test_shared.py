"""The shared downlink scenes, and grids from another simulator."""

import csv

import pytest
from pytest import approx

FR2, FR1 = "--spacing 120kHz --carrier 28GHz --prefix 0.586us", "--spacing 30kHz --carrier 3.5GHz --prefix 2.344us"


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("isi", FR2),
        ("ici", FR2),
        ("beyond_prefix", f"{FR2} --panel 1x8"),
        ("planar", f"{FR2} --panel 4x4"),
        ("mimo4", f"{FR1} --panel 1x4 --port-positions 1x4"),
        ("dualpol", f"{FR1} --panel 1x4x2"),
    ],
)
def test_sionnas_grids_give_their_paths_and_no_others(sh, data, name, flags):
    sh(f"import {flags} -o a.h5", data / "sionna" / f"{name}.npz")
    rows = csv.DictReader((data / "sionna" / f"{name}.truth.csv").read_text().splitlines())
    paths, found = sorted((float(row["range_m"]), float(row["snr_db"])) for row in rows), sh.targets("a.h5")
    assert [(each["range_m"], each["snr_db"]) for each in found] == [approx(each, abs=2) for each in paths]


@pytest.mark.parametrize("flags", ["", "--remove-static"])
def test_sionnas_street_gives_its_walker_car_and_drone(sh, data, flags):
    sh(f"import {FR1} --panel 1x4 -o a.h5", data / "sionna" / "street_mono.npz")
    (result,) = sh(f"estimate --json a.h5 {flags}").records
    found = [(each["range_m"], each.get("velocity_mps") or 0) for each in result["targets"]]
    movers = [(range_m, speed) for range_m, speed in found if abs(speed) > 0.1]
    direct = (27.9, -1.45), (55.5, 11.89), (81.8, -7.8)
    assert all(approx(each, abs=2) in movers for each in direct)
    rows = csv.DictReader((data / "sionna" / "street_mono.truth.csv").read_text().splitlines())
    paths = [(float(row["range_m"]), float(row["velocity_mps"])) for row in rows]
    assert all(any(abs(range_m - at) < 2 and abs(speed - own) < 0.5 for at, own in paths) for range_m, speed in movers)
    if not flags:  # the ray tracer's 252 still paths add up to 41.6 dB, most of it from 8 to 28 m
        strongest = max(result["clutter"] + result["targets"], key=lambda each: each["snr_db"])
        assert strongest["snr_db"] == approx(41.6, abs=4)
