import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from isacrange.jobs.plot import build_panels


@pytest.fixture
def scene(sh):
    sh(
        "simulate -o s.h5 --profile paper-lab --frames 3 --symbols 128"
        " --targets 100,180 --velocities 0,-40 --snr -5 --leakage-db 45"
    )


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("PDF", b"%PDF")])
def test_formats(sh, scene, suffix, mark):
    sh(f"plot s.h5 -o a.{suffix}")
    assert mark in Path(f"a.{suffix}").read_bytes()[:400]


def test_each_panel_shows_the_scene(scene):
    profile, doppler, constellation, tracks = build_panels(
        ["s.h5"], "profile,doppler,constellation,tracks", remove_static=True
    )
    spans = {series.label.split(":")[0]: float(series.label.split()[1]) for series in profile.series[:-1]}
    assert spans["roi-mmf"] > spans["mf"] + 15
    assert (profile.roi, profile.series[-1].x.tolist()) == ((50, 250), approx([100], abs=0.2))
    peak = (np.array(np.unravel_index(doppler.image.argmax(), doppler.image.shape)) + 0.5) / doppler.image.shape
    assert [
        np.interp(at, (0, 1), ends) for at, ends in zip(peak, (doppler.y_limits, doppler.x_limits), strict=True)
    ] == approx([-40, 180], abs=3)
    assert float(constellation.title.split()[-2]) == approx(100 * np.sqrt(1e-4 + 10**-4.5), abs=0.1)
    assert [series.y.tolist() for series in tracks.series] == [approx([180, 179.85, 179.7], abs=0.15)]


def test_filtered_files_are_overlaid_in_the_terminal(sh, scene):
    for name in ("mf", "rf"):
        sh(f"filter s.h5 --method {name} -o {name}.h5")
    drawn = sh("plot mf.h5 rf.h5").out
    assert "mf.h5, mf:" in drawn and "rf.h5, rf:" in drawn and "=====" in drawn
    sh.refuses("plot mf.h5 --kind constellation", saying="needs a recording")


def test_reproduce_writes_every_figure_with_its_data(sh):
    sh("reproduce -o paper --runs 100 --frames 2")
    names = {path.stem for path in Path("paper").glob("*.png")}
    assert len(names) == 6 and names == {path.stem for path in Path("paper").glob("*.csv")}

    def rows(name):
        return list(csv.DictReader(Path(f"paper/{name}.csv").read_text().splitlines()))

    assert [float(row["ours_over_paper"]) for row in rows("table")] == approx([1] * 18, abs=0.25)
    assert all("Emulated" in row["panel"] for row in rows("experiment"))
    top = {row["filter"]: float(row["efficiency"]) for row in rows("efficiency-against-snr") if row["snr_db"] == "50.0"}
    assert top["roi-ls"] < 1.2 < top["rf"] < 10 < top["roi-mmf"] < top["mf"]
    sh.refuses("reproduce -o paper", saying="--force")
