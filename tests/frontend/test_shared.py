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
