"""No output takes the place of an input or of another output, however they are spelt."""

import json
import os
from pathlib import Path

import h5py
import pytest

import isacrange
from tests.conftest import posix_only

RADIO = "--emulate --symbols 16 --frames 1"
LINES = (
    "transmit --symbols 16 --payload mine.cf32 -o {}mine.cf32",
    "transmit --symbols 16 --payload mine.sigmf-data -o {}mine.sigmf-meta",
    f"capture {RADIO} --payload mine.cf32 --received {{}}new.h5 -o new.h5",
    f"capture {RADIO} --payload mine.cf32 --received {{}}mine.toml --profile mine.toml -o new.h5",
    f"capture {RADIO} --calibration b.h5 -o {{}}b.h5",
    "simulate --const mine.csv -o {}mine.csv",
    "simulate --const qpsk,mine.csv -o {}mine.csv",
    "simulate --profile mine.toml -o {}mine.csv",
    "doctor --emulate --profile mine.toml --report {}mine.toml",
    "estimate a.h5 --background b.h5 -o {}b.h5",
    "track a.h5 --calibration b.h5 -o {}b.h5",
    "filter a.h5 a.filtered.h5 -o {}",
    "filter a.h5 --background a.filtered.h5",
    "plot a.h5 --background mine.csv -o {}mine.csv",
    "import mine.sigmf-meta -o {}mine.sigmf-data",
    "import mine.sigmf-meta -o {}b.h5",
    "import mine.cf32 --positions b.h5 -o {}b.h5",
)


@pytest.fixture
def kept():
    for name in ("a.h5", "b.h5", "a.filtered.h5", "mine.cf32", "mine.sigmf-data", "mine.csv"):
        Path(name).write_text(name)
    Path("mine.toml").write_text('constellation = "mine.csv"')
    Path("mine.sigmf-meta").write_text(json.dumps({"global": {"core:dataset": "b.h5"}}))
    os.mkdir("sub")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    yield
    assert {path: path.read_bytes() for path in before} == before


@posix_only
@pytest.mark.parametrize("line", LINES)
def test_every_command_refuses_by_any_path(sh, kept, line):
    os.symlink(".", "here")
    for way in ("./", "sub/../", "here/", f"{Path.cwd()}/"):
        ran = sh.attempt(line.format(way), "--force")
        assert ran.code == 2 and ("also an input" in ran.err or "are one file" in ran.err), ran


def test_functions_refuse_too_and_a_hard_link_is_the_same_file(kept):
    os.link("mine.cf32", "other.cf32")
    for job in (
        lambda: isacrange.write_waveform("other.cf32", payload="mine.cf32", force=True),
        lambda: isacrange.simulate_recording("mine.toml", "mine.toml", force=True),
        lambda: isacrange.capture("new.h5", emulate=True, payload="mine.cf32", received="sub/../new.h5", force=True),
        lambda: isacrange.plot_file(["b.h5", "mine.csv"], "sub/../mine.csv", force=True),
        lambda: isacrange.export_file("mine.sigmf-data", "mine.sigmf-meta", force=True),
    ):
        with pytest.raises(isacrange.UsageError, match=r"also an input|are one file"):
            job()


@posix_only
def test_a_file_that_another_program_writes_is_not_called_damaged(sh):
    fcntl = pytest.importorskip("fcntl")
    if os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() == "FALSE":
        pytest.skip("HDF5 takes no locks here")
    assert h5py.is_hdf5(isacrange.simulate_recording("a.h5"))
    with open("a.h5", "r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as HDF5 does
        sh.refuses("estimate a.h5", saying="open for writing in another program")
