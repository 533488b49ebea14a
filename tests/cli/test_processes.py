"""What only a real process shows: signals, limits, pipes, terminals and other machines' conditions."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

from isacrange.filters import FILTERS
from tests import truth
from tests.conftest import ROOT, needs_libiio, posix_only
from tests.radios import emulator
from tests.truth import ISACRANGE

pytestmark = pytest.mark.long

CAPTURE = "capture -o rec.h5 --frames 2000 --symbols 64 --seed 0"


def run(line, **options):
    return subprocess.run([*ISACRANGE, *line.split()], capture_output=True, text=True, timeout=300, **options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def in_terminal(line, **environment):
    import pty

    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | environment
    environment |= {"TERM": "xterm-256color", "COLUMNS": "100", "LINES": "40"}
    with subprocess.Popen(
        [*ISACRANGE, *line.split()], stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                screen += chunk
    os.close(ours)
    assert process.returncode == 0, screen
    return screen.decode()


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGKILL"])
@posix_only
@needs_libiio
def test_a_signal_leaves_the_finished_frames(sh, number):
    number = getattr(signal, number)
    with emulator() as server:
        process = subprocess.Popen(
            [*ISACRANGE, *CAPTURE.split(), "--uri", server.uri], stderr=subprocess.PIPE, text=True
        )
        wait_for(lambda: server.device.blocks > 10)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
        if number != signal.SIGKILL:
            assert server.device.silent
            assert (process.returncode, said.count("\n")) == (1, 1)
            assert f"holds the {len(truth.stored('rec.h5', 'rx'))} finished frames" in said
    (facts,) = sh("info rec.h5 --json").records
    assert facts["frames"] >= 5 and facts["interrupted"] == (number == signal.SIGKILL)
    assert sh.ranges("rec.h5") == approx([130], abs=0.5)
    assert os.listdir() == ["rec.h5"]


def test_a_kill_between_two_datasets_of_a_frame_loses_only_that_frame(sh):
    sh(f"{CAPTURE} --frames 3 --emulate")
    with h5py.File("rec.h5", "r+") as file:
        file.attrs["complete"] = 0
        file["rx"].resize(4, axis=0)
    assert len(sh("estimate rec.h5 --per-frame --json").records) == 3
    sh("export rec.h5 -o rec.npz")
    assert len(np.load("rec.npz")["rx"]) == 3


def at_most(size):
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@posix_only
@needs_libiio
def test_a_full_disk_keeps_a_captures_frames_and_leaves_no_other_half_file(sh):
    with emulator() as server:
        ran = run(f"{CAPTURE} --uri {server.uri}", preexec_fn=at_most(2_000_000))
        assert server.device.silent
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1) and "disk is full" in ran.stderr
    assert len(truth.stored("rec.h5", "rx")) >= 4
    assert sh.ranges("rec.h5") == approx([130], abs=0.5)
    for line in (
        "filter rec.h5",
        "simulate -o s.h5 --frames 100",
        "export rec.h5 -o a.npz",
        "export rec.h5 -o a.sigmf-meta",
    ):
        ran = run(line, preexec_fn=at_most(500_000))
        assert (ran.returncode, ran.stderr.count("\n")) == (1, 1) and "disk is full" in ran.stderr
    assert os.listdir() == ["rec.h5"]


@posix_only
def test_sigterm_removes_an_unfinished_output():
    process = subprocess.Popen(
        [*ISACRANGE, "simulate", "-o", "s.h5", "--frames", "50000"], stderr=subprocess.PIPE, text=True
    )
    wait_for(lambda: any(path.stat().st_blocks > 400 for path in Path().iterdir()))
    process.terminate()
    assert "interrupted" in process.communicate(timeout=60)[1]
    assert (process.returncode, os.listdir()) == (1, [])


@pytest.mark.parametrize("line", ["simulate -o s.h5 --frames 50000", "filter a.h5 -o s.h5", "track a.h5 -o s.h5"])
def test_a_signal_that_lands_in_a_finaliser_still_stops_the_job(sh, line):
    """Python drops any exception that is raised there."""
    sh("simulate -o a.h5 --frames 200")
    script = (
        "import os, signal, sys, weakref, h5py, isacrange.cli\n"
        "def opened(*arguments, usual=h5py.File.__init__, **options):\n"
        "    h5py.File.__init__ = usual\n"
        "    weakref.finalize(set(), lambda: [signal.raise_signal(signal.SIGTERM), *range(9)])\n"
        "    usual(*arguments, **options)\n"
        "h5py.File.__init__ = opened\n"
        "isacrange.cli.main()"
    )
    ran = subprocess.run([sys.executable, "-c", script, *line.split()], capture_output=True, text=True, timeout=300)
    assert (ran.returncode, ran.stderr.count("\n"), os.listdir()) == (1, 1, ["a.h5"]) and "interrupted" in ran.stderr


@posix_only
@needs_libiio
def test_emulate_serves_until_stopped(sh):
    command = [*ISACRANGE, "emulate", "--port", "0", "--targets", "77", "--seed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            uri = process.stdout.readline().strip()
            sh(f"{CAPTURE} --frames 2 --uri", uri)
            sh.refuses("emulate --port", uri.split(":")[-1], saying="cannot listen")
        finally:
            process.terminate()
    assert process.returncode == 0
    assert sh.ranges("rec.h5") == approx([77], abs=0.5)


@posix_only
@needs_libiio
def test_the_live_view_draws_profile_and_target_in_a_terminal():
    screen = in_terminal("capture --emulate --live --frames 3 --seed 0 -o rec.h5")
    assert "Frame 1, direct path removed" in screen and "Recorded 3 emulated frames" in screen
    assert float(re.findall(r"([\d.]+) ±", screen.rsplit("range (m)", 1)[1])[0]) == approx(130, abs=0.2)


@posix_only
def test_colour_and_progress_are_for_terminals_and_no_color_is_obeyed(sh):
    sh("simulate -o a.h5")
    shutil.copy("a.h5", "b.h5")
    assert "\x1b[9" in in_terminal("plot a.h5 --kind profile")
    assert not re.search(r"\x1b\[(1;)?[349]\d", in_terminal("plot a.h5 --kind profile", NO_COLOR="1"))
    assert "2/2" in in_terminal("estimate a.h5 b.h5")
    assert run("estimate a.h5 b.h5").stderr == ""


@pytest.mark.parametrize("line", ["estimate a.h5 a.h5 a.h5 --per-frame --json", "plot a.h5", "profiles", "--help"])
def test_a_closed_pipe_ends_quietly(sh, line):
    sh("simulate -o a.h5 --frames 3")
    process = subprocess.Popen([*ISACRANGE, *line.split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


@posix_only
def test_a_closed_stdout_gets_one_line():
    ran = run("profiles", preexec_fn=lambda: os.close(1))
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1) and "closed" in ran.stderr


def test_our_functions_hold_blas_to_one_thread_and_let_it_go():
    script = (
        "import isacrange, scipy.linalg, threadpoolctl as pools\n"
        "count = lambda: print(max(each['num_threads'] for each in pools.threadpool_info()), end=' ')\n"
        "own = {'own': lambda tx, rx: count() or rx[0]}\n"
        "pools.threadpool_limits(2)\nisacrange.simulate(runs=2, filters='mf', own_filters=own, jobs=1)\ncount()"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], text=True, env=environment).split() == [
        "1",
        "1",
        "2",
    ]


def test_shell_completion():
    asked = {"_ISACRANGE_COMPLETE": "complete_bash", "COMP_WORDS": "isacrange estimate --per", "COMP_CWORD": "2"}
    assert run("", env=os.environ | asked).stdout.split() == ["--per-frame"]


def test_help_loads_no_heavy_library():
    script = "import sys, isacrange.cli as c; c.run(['--help']); print({'numpy', 'h5py', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_without_libiio_only_the_radio_is_out_of_reach():
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text("import ctypes.util\nctypes.util.find_library = lambda name: None\n")
    bare = {"env": os.environ | {"PYTHONPATH": os.pathsep.join(["site", str(ROOT)])}}
    ran = run("capture --emulate", **bare)
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1) and "apt install libiio0" in ran.stderr
    for line in ("simulate -o a.h5", "filter a.h5 -o b.h5", "estimate b.h5", "capture --emulate --dry-run"):
        assert run(line, **bare).returncode == 0
    assert "simulated, and not emulated" in run("reproduce -o paper --runs 2 --frames 1", **bare).stderr


def test_the_wheel_runs_on_a_plain_cpu_with_nowhere_to_cache(sh):
    pytest.importorskip("hatchling")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
    # Files where the cache folders would be stop even root from making them.
    Path("site/isacrange/filters/kernel/__pycache__").touch()
    Path("home").touch()
    home = str(Path("home").resolve())
    environment = os.environ | {"PYTHONPATH": "site", "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CPU_NAME": "generic"}
    environment.pop("NUMBA_CACHE_DIR", None)
    where = subprocess.check_output(
        [sys.executable, "-c", "from isacrange.settings.tables import *; print(BUILT_IN)"], env=environment, text=True
    )
    assert Path(where.strip()).parts[-3:] == ("site", "isacrange", "profiles")
    sh("simulate -o a.h5")
    sh("filter a.h5 -o here.h5")
    assert run("filter a.h5 -o there.h5 --profile paper-sim", env=environment).returncode == 0
    assert truth.stored("there.h5", "response") == approx(truth.stored("here.h5", "response"), abs=1e-4)


def test_a_first_run_says_that_it_compiles_and_a_second_does_not(sh):
    sh("simulate -o a.h5 --frames 1")
    command, own = [*truth.ISACRANGE, "filter", "a.h5", "--filter", "roi-ls", "--force"], {"NUMBA_CACHE_DIR": "cache"}
    said = [subprocess.run(command, env=os.environ | own, capture_output=True, text=True).stderr for _ in range(2)]
    assert [each.count("note: compiling") for each in said] == [1, 0]


@pytest.mark.parametrize("name", ["import", "capture", "simulate", "estimate"])
def test_long_lists_of_flags_have_headings_with_the_common_ones_first(sh, name):
    sections = re.split(r"^(\S.*):\n", sh(name, "--help").out, flags=re.MULTILINE)[1:]
    flags = {
        heading: len(re.findall("^  -", text, re.MULTILINE))
        for heading, text in zip(sections[::2], sections[1::2], strict=True)
    }
    assert next(heading for heading in flags if flags[heading]) == "Common" and max(flags.values()) <= 10


def test_the_help_names_every_filter_and_not_the_old_name_of_ml(sh):
    assert all(name in sh("filter --help").out for name in FILTERS)
    assert "pencil" not in re.sub(r"matrix-\s*pencil", "", sh("estimate --help").out)


@posix_only
def test_workers_end_with_a_parent_that_was_killed(sh):
    sh("simulate -o 0.h5 --frames 30 --symbols 32")
    for index in range(1, 12):
        os.link("0.h5", f"{index}.h5")
    with subprocess.Popen([*ISACRANGE, "filter", ".", "-o", "out", "-j", "2"], stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        job.kill()
        job.communicate(timeout=60)  # which waits for all that hold its stdout
    assert not list(Path("out").glob(".*"))
