"""Text as people type and save it. Each parser gives the clean value or one of our own errors, never another."""

import shutil
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from isacrange import IsacError, import_file, load_profile
from isacrange.core.quantities import quantity, series, span
from isacrange.emulator import scene as scenes
from isacrange.formats.arrays.axes import axis_order
from isacrange.radio.libiio import choose_uri
from isacrange.settings import profile as profiles
from isacrange.settings.points import read_points
from isacrange.storage.table import read_table
from isacrange.storage.text import printable, spreadsheet_cell
from isacrange.waveform.constellations import NAMES, canonical_name
from tests import truth

FINITE = st.floats(-1e12, 1e12)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
NEWLINES = st.sampled_from(["\n", "\r\n", "\r", "\n\n"])
CASES = st.sampled_from([str, str.upper, str.title])
NOISE = st.text("0123456789.,;:eE+-−kMGHzjm/ \t\n\"'#![]=snf")


@contextmanager
def saved(lines, suffix, encoding="utf-8", newline="\n"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"a{suffix}"
        path.write_bytes(newline.join(lines).encode(encoding))
        yield path


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.4GHz", "Hz", 2.4e9),
        ("2,4 ghz", "Hz", 2.4e9),
        ("20e6", "Hz", 2e7),
        ("20M", "Hz", 2e7),
        ("60MS/s", "Hz", 6e7),
        ("50m", "m", 50),
        ("0.25km", "m", 250),
        ("1.6µs", "s", 1.6e-6),
        ("−3 dB", "dB", -3),
        ("36km/h", "m/s", 10),
    ],
)
def test_quantities(text, unit, value):
    assert quantity(text, unit, "it") == value


@pytest.mark.parametrize("text", ["1,000", "nan", "1e999", "5Hz", "", "1 2", True])
def test_what_is_no_length_is_refused(text):
    with pytest.raises(IsacError, match="it"):
        quantity(text, "m", "it")


@given(FINITE, st.sampled_from([("", 1), ("Hz", 1), (" kHz", 1e3), ("MHZ", 1e6), ("G", 1e9)]))
def test_any_number_survives_with_any_unit(number, unit):
    assert quantity(f"{number!r}{unit[0]}", "Hz", "it") == approx(number * unit[1], rel=1e-14, abs=1e-300)


@given(st.integers(-50, 50), st.integers(0, 20), st.integers(1, 10))
def test_ranges_include_both_ends(start, steps, step):
    if steps:
        assert series(f"{start}:{start + steps * step}:{step}", "dB", "it") == tuple(
            range(start, start + steps * step + 1, step)
        )
    assert series(f"{start}dB, {step}", "dB", "it") == (start, step)


def test_spans_and_matlabs_order():
    assert span("50m:250m", "m", "it") == (50, 250)
    assert series("-10:20:50", "dB", "it") == (-10, 10, 30, 50)


@given(st.sampled_from(NAMES), CASES, st.sampled_from(["", "-", " ", "_"]))
def test_constellation_names(name, case, gap):
    letters = name.lstrip("0123456789")
    digits = name.removesuffix(letters)
    assert canonical_name(case(digits + gap + letters)) == canonical_name(case(letters + gap + digits)) == name


@given(NOISE | st.text(max_size=30))
def test_typed_nonsense_raises_only_our_errors(text):
    with suppress(IsacError):
        assert np.isfinite(quantity(text, "Hz", "it"))
    with suppress(IsacError):
        assert 0 <= span(text, "m", "it")[0] < span(text, "m", "it")[1]
    with suppress(IsacError):
        assert np.isfinite(series(text, "dB", "it")).all()
    with suppress(IsacError):
        assert canonical_name(text) in NAMES
    with suppress(IsacError):
        assert choose_uri(f"ip:{text}", "") != "ip:"
    with suppress(IsacError):
        assert 2 in axis_order(Path(), (9, 10), text, {})
    assert not set(printable(text)) & set("\x1b\n\r\x07\x9b")
    assert spreadsheet_cell(text).lstrip()[:1] not in ("=", "+", "-", "@")


@given(
    st.lists(st.tuples(FINITE, FINITE), min_size=2, max_size=12),
    ENCODINGS,
    NEWLINES,
    CASES,
    st.sampled_from([(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), ("|", ".")]),
    st.sampled_from([[], ["Messung für Labor 3"], ["# 2026-01-05", ""]]),
    st.booleans(),
)
def test_tables_and_points_as_people_save_them(rows, encoding, newline, case, marks, title, trailing):
    separator, decimal = marks
    lines = [
        separator.join(f"{value:.17e}".replace(".", decimal) for value in row) + separator * trailing for row in rows
    ]
    with saved([*title, case(f"imag{separator}real"), *lines, separator], ".csv", encoding, newline) as path:
        assert read_table(path).values.tolist() == [list(row) for row in rows]
        assert read_points(path)[0].tolist() == [complex(real, imag) for imag, real in rows]


@given(st.lists(st.complex_numbers(max_magnitude=1e6), min_size=2, max_size=9), st.sampled_from("ijJ"), ENCODINGS)
def test_points_written_as_complex_numbers(points, unit, encoding):
    with saved(["my points", *(f"{point.real!r} {point.imag:+}{unit}" for point in points)], ".txt", encoding) as path:
        assert read_points(path)[0].tolist() == points


@pytest.mark.parametrize("row", ["n/a,2", ",2", "#DIV/0!,2", "about 1,2", "1,", "nan,2", "1e999,2"])
@pytest.mark.parametrize("place", [1, 2, 4])
def test_a_damaged_row_is_named_and_never_dropped(row, place):
    lines = ["real,imag", "1,2", "3,4", "5,6"]
    with (
        saved([*lines[:place], row, *lines[place:]], ".csv") as path,
        pytest.raises(IsacError, match=f"line {place + 1}"),
    ):
        read_table(path)


def test_notes_beside_the_numbers_and_a_row_of_units():
    with saved(["Points,2", "note,freq,,re", ",MHz,,-", "first,1,,2", ",３,,4", "END"], ".csv") as path:
        table = read_table(path)
    assert (table.names, table.values.tolist()) == (["freq mhz", "re"], [[1, 2], [3, 4]])


def test_a_comma_that_may_group_thousands_is_refused():
    with saved(["a;b", "1,250;2", "2,500;3"], ".csv") as path, pytest.raises(IsacError, match="line 2"):
        read_table(path)


@given(ENCODINGS, NEWLINES, CASES, st.sampled_from(".,"), st.sampled_from([[], ["My cable"], ["! für Labor 3"]]))
def test_touchstone_as_people_save_it(encoding, newline, case, decimal, title):
    rows = [f"{index}.5 0.25 -0.{index}".replace(".", decimal) for index in range(1, 10)]
    with saved([*title, case("# mhz s ri r 50"), *rows], ".S1P", encoding, newline) as path:
        recording = import_file(path, path.with_suffix(".h5"))
        assert [truth.stored(recording, name) for name in ("subcarrier_spacing_hz", "carrier_hz")] == [1e6, 5.5e6]
        assert truth.stored(recording, "rx").ravel() == approx(0.25 - 0.1j * np.arange(1, 10))


@given(NOISE, st.sampled_from(["", "freq_hz,real,imag\n1,2,3", "# GHz S RI R 50"]))
def test_files_of_nonsense_raise_only_our_errors(text, start):
    with saved([start, text], ".s1p") as path:
        with suppress(IsacError):
            assert np.isfinite(read_table(path).values).all()
        with suppress(IsacError):
            assert read_points(path)[0].ndim == 1
        for name in (path, shutil.copy(path, path.with_suffix(".csv"))):
            with suppress(IsacError):
                assert np.isfinite(truth.stored(import_file(name, f"{name}.h5"), "rx")).all()


@given(ENCODINGS, NEWLINES, CASES)
def test_profiles_and_scenes_as_people_save_them(encoding, newline, case):
    lines = ["# für Labor 3", case('base = "paper-lab"'), case('carrier-hz = "2,45 ghz"'), case("symbols = 64")]
    with saved(lines, ".toml", encoding, newline) as path:
        assert load_profile(path) == load_profile("paper-lab", carrier_hz=2.45e9, symbols=64)
    with saved(
        [case('filters = "true"'), case("[[targets]]"), case('range_m = "0.1km"')], ".toml", encoding, newline
    ) as path:
        assert scenes.load_scene(path) == scenes.Scene(filters=True, targets=(scenes.Reflector(100),))


VALUES = st.sampled_from(
    ["0", "-1", "1e400", "nan", "true", '""', '"x"', "[]", "[1, 2]", '[[1], "a"]', "{a = 1}", "2026-01-01", "7", "0.5"]
)


@given(st.sampled_from(sorted(profiles.READERS)), st.sampled_from(sorted(scenes.READERS)), VALUES)
def test_any_value_of_any_key_is_taken_or_refused_in_our_words(profile_key, scene_key, value):
    with saved([f"{profile_key} = {value}"], ".toml") as path, suppress(IsacError):
        assert profiles.numerology_of(load_profile(path)).fft_size >= 8
    with saved([f"{scene_key} = {value}"], ".toml") as path, suppress(IsacError):
        assert scenes.load_scene(path).chip in scenes.TUNING_HZ


def test_a_mistyped_key_suggests_the_right_one_and_flags_win(sh):
    Path("a.toml").write_text("subcariers = 64")
    sh.refuses("simulate --profile a.toml", saying="did you mean 'subcarriers'", code=2)
    Path("a.toml").write_text(sh("profiles paper-lab").out.replace("frames = 100", "frames = 7"))
    plans = [
        sh("capture --emulate --dry-run --json --profile a.toml", *more).records[0] for more in ([], ["--frames", 9])
    ]
    assert [plan["frames"] for plan in plans] == [7, 9]
