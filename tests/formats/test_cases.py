"""The inputs of ../shared/cases/README.md, each with the right result that it lists."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import truth

S = "--spacing 312.5kHz"
IQ = "--profile {0}/iq.toml --tx {0}/iq_tx.cfile"


@pytest.fixture
def load(sh, cases):
    return lambda line: sh(f"import -o a.h5 {cases}/{line.format(cases)}")


@pytest.mark.parametrize(
    ("line", "ranges_m"),
    [
        ("04_sounding.mat --spacing 97.65625kHz --domain time", [60]),
        ("04_time_rx.npy --tx {0}/04_time_tx.npy --profile {0}/iq.toml --domain time", [0, 60]),
        (f"05_response.mat {S} --axes frames,subcarriers", [60]),
        (f"05_response.npy {S}", [60]),
        (f"06_struct.mat {S} --axes symbols,subcarriers", [60]),
        (f"06_five_axes.npz {S} --axes symbols,subcarriers", [60]),
        (f"06_antennas.npz {S} --axes frames,antennas,symbols,subcarriers", [60, 90]),
        (f"06_antennas.npz {S} --axes frames,antennas,symbols,subcarriers --antenna 1", [90]),
        (f"06_one_symbol.mat {S} --axes subcarriers,symbols", [60]),
        (f"iq_plain.sigmf-meta {IQ}", [0, 60]),
        (f"09_headers.sigmf-meta {IQ}", [0, 60]),
        (f"09_two_channels.sigmf-meta {IQ}", [0, 60, 90]),
        (f"09_two_channels.sigmf-meta {IQ} --channel 1", [0, 90]),
        (f"09_archive.sigmf.gz {IQ}", [0, 60]),
        (f"09_gnuradio.cfile {IQ}", [0, 60]),
        (f"09_iq.wav {IQ}", [0, 60]),
        (f"11_two_segments.sigmf-meta {IQ} --segment 1", [0, 60]),
    ],
)
def test_arrays_and_iq(sh, load, line, ranges_m):
    load(line)
    assert sh.ranges("a.h5 --roi 0:150") == approx(ranges_m, abs=0.05)


@pytest.mark.parametrize(
    ("line", "range_m"),
    [
        ("07_pna_two_channels.csv --parameter S21", 3),
        ("07_pna_two_channels.csv --parameter S11", 5),
        ("07_pna_receivers.csv --trace A,1", 3),
        ("07_pna_receivers.csv --trace R1,1", 5),
        ("07_ena.csv --columns freq_hz,real,imag", 3),
        ("07_anritsu.csv --parameter S21", 3),
        ("07_anritsu.csv --parameter S11", 5),
        *((f"07_{name}", 3) for name in ("fieldfox.csv", "rs_db_ang.csv", "zva.dat", "librevna.csv", "citi.cti")),
        *((name, 3) for name in ("07_cst.txt", "08_rounded.s1p", "08_log.s1p", "08_off_grid.s1p")),
        *((name, 3) for name in ("12_reordered.s1p", "12_left_out.s1p", "13_admittance.s1p")),
    ],
)
def test_sweeps(sh, load, line, range_m):
    load(line)
    assert sh.ranges("a.h5") == approx([range_m], abs=0.002)


def test_info_lists_the_traces_and_prints_a_command_that_works(sh, cases):
    (facts,) = sh("info --json", cases / "07_rs_memory.csv").records
    found = []
    for trace in facts["traces"]:
        sh("import -o a.h5 --force", cases / "07_rs_memory.csv", "--trace", trace)
        found += sh.ranges("a.h5")
    assert found == approx([3, 5], abs=0.002)
    Path("my sweep.csv").write_bytes((cases / "07_rs_memory.csv").read_bytes())
    sh("import", *shlex.split(sh("info --json", "my sweep.csv").records[0]["import"])[2:])
    assert sh.ranges("", "my sweep.h5") == approx([3], abs=0.002)


@pytest.mark.parametrize(
    ("line", "saying", "code"),
    [
        ("04_sounding.mat --spacing 97.65625kHz", "--domain", 2),
        ("07_ena.csv", "--columns", 1),
        ("08_time_sweep.s1p", "holds no range", 1),
        ("10_untagged.csv --parameter S99", "names no parameter", 2),
        (f"11_two_segments.sigmf-meta {IQ}", "--segment", 2),
    ],
)
def test_a_file_that_cannot_say_what_it_is_asks_for_one_flag(sh, cases, line, saying, code):
    sh.refuses(f"import -o a.h5 {cases}/{line.format(cases)}", saying=saying, code=code)


def test_rows_of_zeros_are_holes(sh, load):
    load(f"10_zero_rows.csv {S}")
    (target,) = sh.targets("a.h5")
    assert (target["range_m"], target["snr_db"]) == (approx(60, abs=0.015), approx(39, abs=1.5))
    assert np.count_nonzero(truth.stored("a.h5", "tx")) == np.count_nonzero(truth.stored("a.h5", "rx"))


def test_a_negative_delay_is_named(sh, load):
    load("10_negative.csv")
    assert "negative delay at -1 m" in sh("estimate a.h5").err


def test_a_workspace_with_strings(sh, data, cases):
    sh.refuses("import -o a.h5 --spacing 1MHz", data / "test_string_v7.mat", saying="no symbols")
    Path("both.mat").write_bytes(
        (data / "test_string_v7.mat").read_bytes() + (cases / "06_struct.mat").read_bytes()[128:]
    )
    sh(f"import both.mat -o a.h5 {S} --axes symbols,subcarriers")
    assert sh.ranges("a.h5") == approx([60], abs=0.05)


def test_a_makers_data_and_a_simulators_citi(sh, data):
    sh("import -o a.h5", data / "BFU520_05V0_010mA_NF_SP.s2p")
    assert np.count_nonzero(truth.stored("a.h5", "tx")) == 37
    assert sh.ranges("a.h5 --count 1") == approx([0.015], abs=0.005)
    sh("import -o b.h5 --trace S11", data / "test_1p_citi.cti")
    rx = truth.stored("b.h5", "rx")
    assert (rx.shape, rx[0, 0, 0]) == ((4, 1, 9), approx(0.99999995 - 0.00031227j, abs=1e-7))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("16_two_bursts", (200, 10)), ("19_fast", (None, 160)), ("20_tiny", (200, 10)), ("21_neighbour", (150, None))],
)
def test_one_mover_stays_one(sh, cases, name, expected):
    (found,) = sh.targets(cases / f"{name}.h5")
    for key, spread, true in zip(
        ("range_m", "velocity_mps"), ("range_std_m", "velocity_std_mps"), expected, strict=True
    ):
        assert true is None or found[key] == approx(true, abs=3 * found[spread])


def test_strong_movers_keep_their_speed_and_level(sh, cases):
    found = sorted((each["velocity_mps"], each["snr_db"]) for each in sh.targets(cases / "17_strong_movers.h5"))
    assert np.array(found) == approx(np.array([(0, 35), (40, 35), (50, 29)]), abs=1)


def test_a_wide_pair_and_a_bent_array_give_one_honest_target(sh, cases):
    (wide,), (bent,) = (
        sh.targets(cases / "18_wide_pair.h5"),
        sh.targets("--instrument measured", cases / "29_bent_array.h5"),
    )
    assert wide["ambiguous"] and wide["range_m"] == approx(200, abs=3 * wide["range_std_m"])
    assert bent["angle_deg"] == approx(20, abs=3 * bent["angle_std_deg"])


def test_a_row_and_a_ringing_antenna_are_reported(sh, load, cases):
    (row,) = sh("estimate --json", cases / "22_row.h5").records
    assert len(row["targets"]) == 16 or any(each["near_m"] < 320 and each["far_m"] > 390 for each in row["clutter"])
    load("23_ringing.s1p")
    assert sh.ranges("a.h5 --roi 0.1:2 --count 1") == approx([0.28], abs=0.05)


def test_5g_times_are_those_of_the_windows_and_a_wandering_phase_is_no_mover(sh, load):
    load("24_long_prefix.npz --numerology 3 --carrier 28GHz")
    assert sh.ranges("a.h5") == approx([25, 40], abs=0.5)
    load("25_wander.npz --numerology 0 --carrier 1.8GHz --force")
    targets = sh.targets("a.h5 --roi 10:900")
    assert len(targets) == 2 and all(abs(each["velocity_mps"]) < 3 * each["velocity_std_mps"] for each in targets)
