"""Our HDF5 files as other writers make them, and bad input."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from tests import truth

FORMAT_1 = Path(__file__).parent.parent / "format1"
TX, RX = truth.scene(np.random.default_rng(0), [60.9, 90.9], [10, 10], (2, 8, 256))


def compound(values, names=("real", "imag"), kind="<f8"):
    parts = np.empty(values.shape, [(name, kind) for name in names])
    parts[names[0]], parts[names[1]] = values.real, values.imag
    return parts


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (lambda values: values.astype(np.complex64), {}),
        (lambda values: values.astype(">c16"), {}),
        (compound, {}),
        (lambda values: compound(values, ("Re", "Im"), ">f4"), {}),
        (np.asarray, {"compression": "gzip", "shuffle": True}),
        (np.asarray, {"compression": "lzf", "chunks": (2, 3, 100)}),
        (np.asarray, {"chunks": (1, 8, 256), "fletcher32": True}),
        (np.asarray, {"chunks": (1, 8, 256)}),
    ],
)
@pytest.mark.parametrize("user_block", [0, 512])
def test_other_writers_files_give_the_same_result(sh, convert, options, user_block):
    with h5py.File("other.h5", "w", userblock_size=user_block) as file:
        file.attrs.update(format=np.bytes_("isacrange"), kind=np.array([b"recording"]), format_version=[[1.0]])
        file.attrs.update(subcarrier_spacing_hz=[truth.SPACING], roi_m=[[10.0], [140.0]])
        for name, values in (("tx", TX), ("rx", RX)):
            file.create_dataset(name, data=convert(values), **options)
        file["frame_time_s"] = [[0.0], [1.0]]
    assert sh.ranges("other.h5") == approx(sh.ranges(truth.write("plain.h5", TX, RX, roi_m=[10, 140])), abs=1e-5)


def test_a_single_frame_needs_no_frame_axis_and_bpsk_may_be_real(sh):
    tx = np.sign(TX[0].real).astype(np.int8)
    assert sh.ranges(truth.write("a.h5", tx, tx * truth.echo(33))) == approx([33])


def test_per_frame_results_have_the_promised_keys(sh):
    records = sh("estimate --per-frame --json", truth.write("a.h5", TX, RX)).records
    assert [(record["file"], record["frame"], len(record["targets"])) for record in records] == [
        ("a.h5", 0, 2),
        ("a.h5", 1, 2),
    ]
    assert sh("estimate a.h5 --json").records[0]["frame"] is None


@pytest.mark.parametrize("version", ["format1", "format3"])
@pytest.mark.parametrize("kind", ["recording", "filtered", "calibration", "estimates", "tracks"])
def test_stored_files_still_open(sh, version, kind):
    path = FORMAT_1.with_name(version) / f"{kind}.h5"
    assert sh("info --json", path).records[0]["kind"] == kind
    assert "|" in sh("plot", path).out
    for suffix in ("npz", "mat", "csv"):
        sh("export", path, "-o", f"a.{suffix}")
    with h5py.File(path) as file:
        name = {"recording": "rx", "filtered": "b", "calibration": "response"}.get(kind, "targets/range_m")
        assert np.array_equal(np.load("a.npz")[name.replace("/", "_")], file[name])


def test_format_1_files_still_give_their_answer(sh):
    sh("filter -o a.h5", FORMAT_1 / "recording.h5", "--calibration", FORMAT_1 / "calibration.h5")
    for path in ("a.h5", FORMAT_1 / "recording.h5", FORMAT_1 / "filtered.h5"):
        assert sh.ranges(str(path)) == approx([130], abs=0.5)
    sh("demodulate -o b.h5", FORMAT_1 / "recording.h5")
    assert sh.ranges("b.h5") == approx([130], abs=0.5)


def test_format_2_files_still_give_their_answer(sh):
    folder = FORMAT_1.with_name("format2")
    assert sh.ranges("", folder / "filtered.h5") == approx([11], abs=0.05)
    assert sh.ranges("", folder / "recording.h5", "--calibration", folder / "calibration.h5") == approx([11], abs=0.05)


def test_format_3_files_still_give_their_answer(sh):
    folder = FORMAT_1.with_name("format3")
    calibrated = sh.targets("", folder / "recording.h5", "--calibration", folder / "calibration.h5")
    stored = [vars(isacrange.read_results(folder / f"{name}.h5")[-1].targets[0]) for name in ("estimates", "tracks")]
    for target in (*calibrated, *sh.targets("", folder / "filtered.h5"), *stored):
        assert (target["range_m"], target["angle_deg"]) == approx((100, 25), abs=1)
    assert len(calibrated) == 1


@pytest.mark.parametrize("kind", ["recording", "filtered", "estimates", "tracks"])
def test_format_4_files_still_give_their_answer(kind):
    path = FORMAT_1.with_name("format4") / f"{kind}.h5"
    found = isacrange.score(
        path, {"range_m": 60, "velocity_mps": 5, "angle_deg": 20, "elevation_deg": 30}, gate=(1, 3, 1)
    )
    assert truth.stored(path, "format_version") == 4 and found.detected and not found.false_reports


def spoiled(values, value):
    values = values.copy()
    values[1, 3, 7] = value
    return values


@pytest.mark.parametrize("verb", ["filter --roi 10:140", "estimate", "track", "plot -o a.png"])
@pytest.mark.parametrize(
    ("tx", "rx", "attrs", "saying"),
    [
        (TX, RX, {"format": None}, "not an isacrange file"),
        (TX, RX, {"format_version": 5}, "upgrade"),
        (TX, RX, {"format_version": 2}, "no frame_carrier_hz"),
        (TX, RX, {"kind": "cake"}, "cake"),
        (TX, RX, {"subcarrier_spacing_hz": None}, "subcarrier_spacing_hz"),
        (TX, RX, {"subcarrier_spacing_hz": np.nan}, "subcarrier_spacing_hz"),
        (TX, RX, {"subcarrier_spacing_hz": -1}, "subcarrier_spacing_hz"),
        (TX, RX, {"roi_m": [90, 10]}, "reversed"),
        (TX[:, :4], RX, {}, "shape"),
        (TX[0, 0], RX[0, 0], {}, "shape"),
        (TX[:0], RX[:0], {}, "0 frames"),
        (TX, RX.real, {}, "real"),
        (TX, "text", {}, "not numbers"),
        (0 * TX, RX, {}, "tx occupies"),
        (TX, spoiled(RX, np.nan), {}, "frame 1: the symbols hold NaN"),
        (spoiled(TX, np.inf), RX, {}, "frame 1: the symbols hold NaN"),
        (TX, spoiled(RX, 1e200), {}, "overflowing"),
    ],
)
def test_a_bad_recording_is_one_line(sh, verb, tx, rx, attrs, saying):
    sh.refuses(verb, truth.write("a.h5", tx, rx, **attrs), saying=saying)


@pytest.mark.parametrize("verb", ["filter", "estimate", "info", "export -o a.npz", "calibrate"])
def test_missing_foreign_and_cut_off_files(sh, verb):
    Path("text.h5").write_text("hello")
    Path("cut.h5").write_bytes(Path(truth.write("a.h5", TX, RX)).read_bytes()[:50_000])
    for name, saying in (("none.h5", "does not exist"), ("text.h5", "not an HDF5 file"), ("cut.h5", "cut off")):
        sh.refuses(verb, name, saying=saying)


@pytest.mark.parametrize("shape", [(10**6, 512, 512), (1, 10**5, 10**5), (50, 8, 256)])
@pytest.mark.parametrize("options", [{}, {"chunks": (1, 8, 256), "compression": "gzip"}])
def test_a_small_file_that_declares_huge_datasets_is_refused(sh, shape, options):
    with h5py.File(truth.write("a.h5", TX, RX), "r+") as file:
        for name in ("tx", "rx"):
            del file[name]
            file.create_dataset(name, shape, np.complex64, **options)
    for verb in ("filter", "estimate", "export -o a.mat"):
        sh.refuses(verb, "a.h5", saying="declares shape")


@pytest.mark.parametrize(
    ("line", "saying"),
    [
        ("filter a.h5 --roi 250:50", "reversed"),
        ("filter a.h5 --roi 10:500", "too wide for roi-mmf"),
        ("estimate a.h5 --roi 10:5000", "too wide"),
        ("estimate a.h5 --roi near", "LOW:HIGH"),
        ("estimate a.h5 --count 0", "--count"),
        ("estimate a.h5 --pfa nan", "--pfa"),
        ("estimate a.h5 --method music", "unknown method"),
        ("estimate a.h5 --frobnicate", "No such option"),
        ("estimate", "Missing argument"),
        ("filter a.h5 --method roi-mf", "did you mean 'roi-mmf'"),
        ("filter a.h5 --lambda 0", "--lambda"),
        ("filter a.h5 -o a.h5 --force", "also an input"),
        ("simulate --const 250qam", "did you mean '256qam'"),
        ("simulate --runs 1e12", "runs"),
        ("simulate --snr 0:1e9:1", "values"),
        ("simulate --targets 50,50", "different ranges"),
        ("simulate --subcarriers 1e9", "subcarriers"),
        ("simulate -o s.h5 --velocities 1", "one for each"),
        ("simulate --profile paper", "unknown profile"),
        ("capture --emulate --uri ip:127.0.0.1:1", "exclude"),
        ("capture --emulate --symbols 6000", "buffer"),
        ("estimate a.h5 -o b.txt", "would hold HDF5"),
        ("plot a.h5 -o a.gif", ".png"),
        ("export a.h5 -o a.xlsx", "names no format"),
        ("estimat a.h5", "No such command"),
    ],
)
def test_wrong_usage_exits_with_2(sh, line, saying):
    truth.write("a.h5", TX, RX)
    sh.refuses(line, saying=saying, code=2)


@pytest.mark.parametrize(
    "line",
    [
        "filter a.h5 -o b.h5",
        "estimate a.h5 -o b.h5",
        "track a.h5 -o b.csv",
        "simulate -o b.h5",
        "export a.h5 -o b.mat",
        "plot a.h5 -o b.svg",
        "capture --emulate --frames 1 --symbols 8 -o b.h5",
    ],
)
def test_an_existing_file_is_replaced_only_with_force(sh, line):
    truth.write("a.h5", TX, RX, roi_m=[10, 140])
    output = Path(line.split()[-1])
    output.write_text("precious")
    sh.refuses(line, saying="--force")
    assert output.read_text() == "precious"
    sh(line, "--force")
    assert output.read_bytes() != b"precious"


def test_a_failure_under_force_keeps_the_old_output(sh):
    Path("b.h5").write_text("precious")
    sh.refuses("filter --roi 10:140 --force -o b.h5", truth.write("a.h5", TX, spoiled(RX, np.nan)), saying="NaN")
    assert Path("b.h5").read_text() == "precious"


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_names_stay_text_in_spreadsheets_terminals_and_pictures(sh):
    name = "=SUM(1)[red]$\\frac$\x1b[2J.h5"
    shutil.copy(truth.write("a.h5", TX, RX, roi_m=[10, 140], note="\x1b]0;title\x07"), name)
    assert sh("estimate --csv", name).out.splitlines()[1].startswith("'=SUM(1)")
    assert sh("estimate --json", name).records[0]["file"] == name
    for verb in ("info", "plot", "filter", "estimate --jobs 1 a.h5"):
        printed = sh(verb, name).out
        assert "\x1b" not in printed and "[red]" in printed
    sh("plot -o a.svg", name)
    assert os.path.getsize("a.svg") > 10_000
