import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from pytest import approx

import isacrange
from isacrange.jobs.plot import build_panels
from isacrange.report.panels import extent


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


def peak_of(panel):
    row, column = np.unravel_index(panel.image.argmax(), panel.image.shape)
    across, up = extent(panel)
    return across[column], up[row]


def test_each_panel_shows_the_scene(scene):
    profile, doppler, waterfall, constellation, ranges, speeds = build_panels(
        ["s.h5"], "profile,doppler,waterfall,constellation,tracks", remove_static=True
    )
    *curves, threshold_for, marks = profile.series
    spans = {series.label.split(":")[0]: float(series.label.split()[1]) for series in curves}
    assert spans["roi-mmf"] > spans["mf"] + 15
    assert (profile.roi, marks.x.tolist()) == ((50, 250), approx([100], abs=0.2))
    assert profile.x_limits == approx((38, 262), abs=2)
    # The leakage is 40 dB over the noise of a cell. A frame has 128 × 509 of them, and a target needs about 11.
    assert np.median(threshold_for.y) == approx(-40 - 10 * np.log10(3 * 128 * 509 / 11), abs=1)
    assert peak_of(doppler) == approx((180, -40), abs=3)
    assert (doppler.series[0].x.tolist(), peak_of(waterfall)[0]) == (approx([180], abs=0.5), approx(180, abs=2))
    assert float(constellation.title.split()[-2]) == approx(100 * np.sqrt(1e-4 + 10**-4.5), abs=0.1)
    assert [series.y.tolist() for series in ranges.series] == [approx([180, 179.85, 179.7], abs=0.15)]
    assert speeds.series[0].y == approx(-40, abs=0.5)


def test_only_what_means_something_is_drawn_unasked(sh):
    sh("simulate -o cars.h5 --profile paper-lab --frames 5 --targets 80,160 --velocities 20,-15")
    doppler, waterfall = build_panels(["cars.h5"])
    assert (doppler.series[0].texts, waterfall.y_label) == (("20.0 m/s", "-15.0 m/s"), "time (s)")
    across, up = extent(doppler)
    assert doppler.image[abs(up - 20).argmin(), abs(across - 230).argmin()] < -45  # no band along a mover's speed


def test_a_slow_mover_is_drawn_in_one_piece(sh):
    sh("simulate -o s.h5 --profile paper-lab --frames 1 --targets 80,160 --velocities 1.4,0 --snr 0")
    (doppler,) = build_panels(["s.h5"], "doppler")
    assert "what moves" in doppler.title and peak_of(doppler) == (approx(80, abs=2), approx(1.4, abs=1))


@pytest.mark.long
def test_a_limb_shows_in_the_spectrogram():
    times = np.arange(4000)[:, None] * 5e-4
    foot = 1.2 * (times + np.sin(2 * np.pi * times) / (2 * np.pi))
    rx = (5 + sum(size * np.exp(-4j * np.pi * way / 0.125) for way, size in ((1.2 * times, 1), (foot, 0.4)))) * np.ones(
        16
    )
    grid = {"subcarrier_spacing_hz": 1e5, "carrier_hz": 2.398e9, "symbol_duration_s": 5e-4}
    with h5py.File("walk.h5", "w") as file:
        file.attrs.update(format="isacrange", format_version=1, kind="recording", **grid)
        file["tx"] = np.ones((1, 200, 16))
        file["rx"] = rx.reshape(20, 200, 16) + 0.01 * np.random.default_rng(0).standard_normal((20, 200, 16))
    (panel,) = build_panels(["walk.h5"], "micro-doppler")
    when, speed = extent(panel)
    swinging, resting = (panel.image[abs(speed - 2.4).argmin(), abs(when - at).argmin()] for at in (1.0, 0.5))
    assert peak_of(panel)[1] == approx(1.2, abs=0.2) and swinging > resting + 15


def test_size_title_limits_fonts_and_curves(sh, scene):
    sh("plot s.h5 --kind profile --size 3.5x2.5 --dpi 200 -o a.png")
    assert imread("a.png").shape[:2] == (500, 700)
    sh("plot s.h5 --kind profile --xlim 90:110 --ylim -70:-30 -o a.svg --title", "$a$ <b>")
    assert all(text in Path("a.svg").read_text("utf-8") for text in ("$a$ &lt;b&gt;", "107.5", "−65"))
    sh("plot s.h5 --kind profile -o a.pdf")
    assert b"/FontFile2" in Path("a.pdf").read_bytes() and b"/Type3" not in Path("a.pdf").read_bytes()
    sh("plot s.h5 --kind profile --filter roi-ls -o a.csv")
    rows = [row for row in csv.DictReader(Path("a.csv").read_text().splitlines()) if row["curve"] == "roi-ls"]
    top = max((row for row in rows if float(row["x"]) > 80), key=lambda row: float(row["y"]))
    assert (float(top["x"]), float(top["y"])) == (approx(100, abs=0.6), approx(-45, abs=0.5))
    for wrong in ("--size 700x400", "--xlim 5:1", "--dpi 0"):
        sh.refuses(f"plot s.h5 -o b.png {wrong}", saying=wrong.split()[0], code=2)


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.h5", "spreadsheet.csv"])
def test_stored_tracks_are_drawn(sh, scene, name):
    sh("track s.h5 -o", name)
    if name == "spreadsheet.csv":
        text = Path(name).read_text().replace(",", ";").replace(".", ",").upper()
        Path(name).write_text(f"My run\n\n{text};;;\n", "utf-16")
    ranges, speeds = build_panels([name])
    assert [series.y[0] for series in (*ranges.series, *speeds.series)] == approx([100, 180, 0, -40], abs=0.5)


def test_the_live_view_shows_three_pictures_with_round_ticks(sh, monkeypatch):
    shown = sh("capture --emulate --scene street --frames 3 --seed 0 --profile paper-lab --live -o rec.h5").err
    assert all(text in shown for text in ("Frame 3", "speed away", "History", " 100 ", " 200 ", "130."))
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    sh.refuses("capture --emulate --window", saying="needs a display")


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
    assert {"Emulated" in row["panel"] for row in rows("experiment")} == {True}
    top = {row["filter"]: float(row["efficiency"]) for row in rows("efficiency-against-snr") if row["snr_db"] == "50.0"}
    assert top["roi-ls"] < 1.2 < top["rf"] < 10 < top["roi-mmf"] < top["mf"]
    sh.refuses("reproduce -o paper", saying="--force")


def test_a_column_figure_keeps_its_axes_and_python_gets_what_is_drawn(sh):
    sh(
        "simulate -o a.h5 --profile paper-lab --symbols 128 --frames 5 --targets 80,160,320 "
        "--velocities 0,30,0 --roi 50:250"
    )
    for kind in ("profile", "doppler", "waterfall", "spectrogram", "tracks", "constellation"):
        figure, _ = isacrange.plot("a.h5", kind=kind, size_in="3.5x2.5")
        box = figure.get_tightbbox()
        assert sum(each.get_position().height for each in figure.axes if each.get_label() != "<colorbar>") > 0.42, kind
        assert min(box.x0, box.y0, 3.5 - box.x1, 2.5 - box.y1) > -0.02, kind
    figure, (curve, *_) = isacrange.plot(
        "a.h5", kind="profile", filters="rf", x_limits="300:340", labels="ours", font_size=11
    )
    assert curve["x"][curve["y"].argmax()] == approx(320, abs=0.5) and curve["curve"] == "ours"
    assert figure.axes[0].xaxis.label.get_fontsize() == 11


@pytest.mark.parametrize(("flags", "suffix"), [("--filter mf,rf", "csv"), ("--detect --filter mf", "json")])
def test_a_table_of_simulate_is_drawn_as_curves(sh, flags, suffix):
    sh(f"simulate --snr -20:0:10 --runs 4 {flags} -j 1 -o a.{suffix}")
    assert [each["x"].tolist() for each in isacrange.plot(f"a.{suffix}")[1]] == [[-20, -10, 0]] * 3
