"""Outputs that race, disks that fill, inputs that change, and a campaign's summary."""

import csv
import errno
import io
from pathlib import Path

import h5py
import numpy as np
import pytest

import isacrange
from isacrange.storage import patient
from isacrange.storage.journal import Journal
from isacrange.storage.paths import whole_file
from tests import truth


def test_a_file_that_appears_meanwhile_is_not_replaced():
    with pytest.raises(isacrange.IsacError, match="appeared"), whole_file(Path("a.csv"), False) as temporary:
        temporary.write_text("ours")
        Path("a.csv").write_text("theirs")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.csv", "theirs")]


def test_two_captures_of_one_name_both_keep_their_frames():
    journals = Journal(Path("a.h5")), Journal(Path("a.h5"))
    for number, journal in enumerate(journals * 2):
        journal.append({}, rx=np.full((2, 8), number, "c8"))
    for journal in journals:
        journal.close({})
    assert [truth.stored(name, "rx")[:, 0, 0].tolist() for name in ("a.h5", "a-2.h5")] == [[0, 2], [1, 3]]


@pytest.mark.parametrize("line", ["filter a.h5", "import a.npz", "track a.h5", "simulate --frames 9"])
def test_a_disk_that_fills_at_any_write_gives_one_line(sh, monkeypatch, line):
    sh("simulate -o a.h5 --frames 20")
    sh("export a.h5 -o a.npz")
    room = [10**9]

    class Filling(io.FileIO):
        def write(self, data):
            room[0] -= 1
            if room[0] < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    monkeypatch.setattr("isacrange.storage.hdf5.PatientFile", type("File", (patient.PatientFile, Filling), {}))
    sh(line, "-o", "whole.h5")
    for writes in np.linspace(0, 10**9 - room[0] - 1, 6).astype(int):
        room[0] = writes
        sh.refuses(line, "-o", "b.h5", saying="the disk is full")


def test_an_output_is_made_again_when_its_recording_was_replaced(sh):
    for range_m in (40, 40, 80):
        sh(f"simulate -o a.h5 --targets {range_m} --force")
        sh("filter a.h5 -o b.h5 --skip-existing")
        assert sh.ranges("b.h5 -o c.h5 --skip-existing") == pytest.approx([range_m], abs=0.1)
    made = Path("c.h5").stat().st_mtime_ns
    sh("estimate b.h5 -o c.h5 --skip-existing")
    assert Path("c.h5").stat().st_mtime_ns == made


def test_a_mat_file_that_crashes_its_parser_gets_one_line(sh):
    from scipy.io import savemat

    savemat("a.mat", {"h": np.ones(64)})
    data = bytearray(Path("a.mat").read_bytes())
    data[data.index(b"\x09\0\0\0\0\2")] = 14  # numbers of the type of a matrix
    Path("a.mat").write_bytes(data)
    sh.refuses("import a.mat --spacing 1MHz -o a.h5", saying="not a valid .mat")
    savemat("a.mat", {"h": np.ones(64)})
    sh("import a.mat --spacing 1MHz -o a.h5")


def test_damage_anywhere_in_a_recording_is_never_unexpected(sh):
    sh("simulate -o a.h5 --subcarriers 32 --symbols 2 --targets 20 --roi 3:40")
    data, rng = Path("a.h5").read_bytes(), np.random.default_rng(0)
    for mark in (b"TREE", b"HEAP", b"SNOD", b"GCOL"):
        for at in rng.choice([index for index in range(len(data)) if data.startswith(mark, index)], 2):
            Path("b.h5").write_bytes(data[:at] + b"\xff" * 4 + data[at + 4 :])
            for verb in ("info", "estimate", "score"):
                ran = sh.attempt(verb, "b.h5")
                assert "unexpected" not in ran.err and (not ran.code or len(ran.err.splitlines()) == 1)


def test_values_beyond_single_precision_give_the_same_result_or_one_line(sh, recwarn):
    tx, rx = truth.scene(np.random.default_rng(0), [60.9], [10], (2, 8, 256))
    np.savez("a.npz", tx=tx, rx=1e60 * rx)
    sh("import a.npz --spacing 195312.5 --axes frames,symbols,subcarriers -o a.h5")
    assert sh.ranges("a.h5") == pytest.approx([60.9], abs=0.05)
    rx[1] *= 1e60
    sh.refuses("estimate", truth.write("b.h5", tx, rx), saying="overflowing")
    assert not recwarn


def test_a_summary_has_tags_and_a_row_for_each_failure(sh):
    tx, rx = truth.scene(np.random.default_rng(0), [60.9], [10])
    truth.write("a.h5", tx, rx, tag_room="=hall", note="a, b", radio_tx_gain_db=-20)
    Path("b.h5").write_text("junk")
    truth.write("c.h5", tx, rx, tag_day="2")
    ran = sh.attempt("estimate . --csv --with tags,note,gains -j 1")
    first, failed, last = csv.DictReader(ran.out.splitlines())
    assert (first["tag_room"], first["note"], first["tx_gain_db"], last["tag_day"]) == ("'=hall", "a, b", "-20", "2")
    assert ran.code == 1 and "not an HDF5" in failed["error"] and not failed["range_m"] + last["error"]
    assert [row["tag_day"] for row in csv.DictReader(sh("info a.h5 c.h5 --csv").out.splitlines())] == ["", "2"]
    assert len(sh.attempt("info .").out.splitlines()) == 4
    sh.refuses("estimate a.h5 --with rooom", saying="room", code=2)


def test_a_picture_or_table_never_gets_hdf5(sh):
    sh("simulate --runs 4 --snr 0,10 -o a.pdf")
    assert Path("a.pdf").read_bytes()[:4] == b"%PDF" and not h5py.is_hdf5("a.pdf")
    sh("simulate -o a.h5")
    sh.refuses("filter a.h5 -o b.svg", saying="would hold HDF5", code=2)
