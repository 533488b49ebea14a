import importlib
import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from hypothesis import settings

import isacrange
from isacrange import IsacError, cli
from isacrange.radio import libiio

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent

# Under nohup or in the background these are ignored, and the programs that the tests start would inherit that.
if os.name == "posix":
    for number, usual in (
        (signal.SIGHUP, signal.SIG_DFL),
        (signal.SIGINT, signal.default_int_handler),
        (signal.SIGQUIT, signal.SIG_DFL),
    ):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, usual)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals, limits, terminals or a shell")
try:
    libiio.load()
    HAS_LIBIIO = True
except IsacError:
    HAS_LIBIIO = False
needs_libiio = pytest.mark.skipif(not HAS_LIBIIO, reason="libiio is not installed")


@pytest.fixture(autouse=True, scope="session")
def _skip_what_reaches_for_a_missing_libiio():
    with pytest.MonkeyPatch.context() as patch:
        if not HAS_LIBIIO:
            patch.setattr(libiio, "load", lambda: pytest.skip("libiio is not installed"))
        yield


@pytest.fixture(autouse=True, scope="session")
def _compiled():
    """A first run says on stderr that it compiles, which no test of stderr expects."""
    tx = np.ones((2, 64))
    isacrange.filter_symbols(tx, tx, spacing_hz=1e6, roi_m=(0, 20))
    isacrange.estimate(tx, tx, spacing_hz=1e6)


@pytest.fixture(autouse=True)
def _own_folder_and_no_radio(tmp_path, monkeypatch):
    """Each test works in a folder of its own. The address is one that isacrange refuses, so none reaches a radio."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ISACRANGE_URI", "ip:")
    monkeypatch.delenv("ISACRANGE_DEBUG", raising=False)


@pytest.fixture
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real measurements in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """The inputs that ../shared/cases/README.md lists."""
    script = ROOT.parent / "shared" / "cases" / "make.py"
    if not script.is_file():
        pytest.skip("the failing inputs in ../shared/cases are absent")
    folder = tmp_path_factory.mktemp("cases")
    for each in (script, script.with_name("confident.py")):
        subprocess.run([sys.executable, "-B", each, folder], check=True)
    return folder


@pytest.fixture
def shared(monkeypatch):
    """Imports a script of scenes and their scoring from ../shared."""

    def load(name):
        if not (ROOT.parent / "shared" / f"{name}.py").is_file():
            pytest.skip(f"../shared/{name}.py is absent")
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.syspath_prepend(ROOT.parent / "shared")
        pytest.importorskip("resource")  # which those scripts need, and Windows lacks
        return importlib.import_module(name)

    return load


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


class Shell:
    """The command line, run in this process. A line is split at spaces, and further arguments are kept whole."""

    def __init__(self, capfd):
        self._capfd = capfd

    def attempt(self, line, *more):
        cli.show_warnings()
        self._capfd.readouterr()
        code = cli.run([*line.split(), *map(str, more)])
        out, err = self._capfd.readouterr()
        return Ran(code, out, re.sub("^note: compiling.*\n", "", err, flags=re.MULTILINE))  # which a first run says

    def __call__(self, line, *more):
        ran = self.attempt(line, *more)
        assert ran.code == 0, ran.err
        return ran

    def targets(self, line, *more):
        (record,) = self(f"estimate --json {line}", *more).records
        return record["targets"]

    def ranges(self, line, *more):
        return [target["range_m"] for target in self.targets(line, *more)]

    def refuses(self, line, *more, saying, code=1):
        """One line that says this, the exit code, and no file left behind."""
        before = set(Path().rglob("*"))
        ran = self.attempt(line, *more)
        assert (ran.code, ran.out, len(ran.err.splitlines())) == (code, "", 1), ran
        assert saying in ran.err
        assert set(Path().rglob("*")) == before


@pytest.fixture
def sh(capfd):
    return Shell(capfd)
