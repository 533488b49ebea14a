import csv
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import truth
from tests.cli.test_processes import run, wait_for

RANGES = [30.0 + 7 * index for index in range(12)]


@pytest.fixture
def folder():
    Path("in").mkdir()
    for index, range_m in enumerate(RANGES):
        frames = 12 if index == 0 else 2  # the first takes longest, and must still come first
        truth.write(
            f"in/{index:02}.h5",
            *truth.scene(np.random.default_rng(index), [range_m], [10], (frames, 8, 256)),
            roi_m=[10, 140],
        )


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_come_in_order_and_a_bad_file_stops_nothing(folder, jobs):
    Path("in/05b.h5").write_text("not HDF5")
    ran = run(f"filter in -o out --jobs {jobs}")
    assert (ran.returncode, ran.stderr.count("\n"), len(os.listdir("out"))) == (1, 1, 12) and "05b.h5" in ran.stderr
    ran = run(f"estimate out missing.h5 in/00.h5 -o all.csv --jobs {jobs}")
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1)
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert "does not exist" in rows.pop(-2)["error"]
    assert [float(row["range_m"]) for row in rows] == approx([*RANGES, 30], abs=0.05)
    assert rows[3]["file"] == str(Path("out/03.filtered.h5"))


@pytest.mark.parametrize(
    ("verb", "kind"), [("filter", "filtered"), ("estimate --json", "estimates"), ("track --csv", "tracks")]
)
def test_a_rerun_skips_finished_outputs(sh, folder, verb, kind):
    first = sh(f"{verb} in -o out --jobs 1").out
    Path(f"out/04.{kind}.h5").unlink()
    before = {path: path.stat().st_ino for path in Path("out").iterdir()}
    assert sh(f"{verb} in -o out --jobs 1 --skip-existing").out == first
    assert len(os.listdir("out")) == 12
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    assert sh.attempt(f"{verb} in -o out --jobs 1").err.count("--force") == 12


def test_a_folders_earlier_outputs_are_not_filtered_again(sh, folder):
    assert sh("filter in --jobs 1").out == sh("filter in --jobs 1 --force").out


def test_outputs_that_would_collide_are_refused(sh, folder):
    sh.refuses("filter in/00.h5 in/00.h5 -o out", saying="both be written", code=2)
    sh.refuses("filter in -o out.h5", saying="folder", code=2)


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with monkeypatch.context() as elsewhere:  # workers do not share the client's working folder
        elsewhere.chdir(tmp_path_factory.mktemp("workers"))
        started = distributed.LocalCluster(
            2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
        )
    with started:
        yield started


def with_a_worker_killed(cluster, line):
    """Kill whichever worker first has work under way."""
    killed = []

    def busy():
        return [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]

    def kill():
        wait_for(lambda: killed.extend(busy()[:1]) or killed)
        os.kill(killed[0].pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    killer = threading.Thread(target=kill)
    killer.start()
    ran = run(f"{line} --scheduler {cluster.scheduler_address}")
    killer.join()
    assert killed and ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.long
def test_dask_gives_identical_results_though_a_worker_dies(cluster, folder):
    for line in ("simulate --runs 1000 --snr 0,10 --json", "estimate in --per-frame --json", "track in --csv"):
        assert with_a_worker_killed(cluster, line) == run(line).stdout
    assert with_a_worker_killed(cluster, "filter in -o far") == run("filter in -o near").stdout.replace("near", "far")
    assert len(os.listdir("near")) == 12
    for name in os.listdir("near"):
        assert np.array_equal(truth.stored(f"far/{name}", "response"), truth.stored(f"near/{name}", "response"))


@pytest.mark.parametrize("verb", ["filter", "estimate"])
def test_skip_existing_replaces_only_its_own_stale_output(sh, verb):
    sh("simulate -o a.h5 --frames 100 --symbols 16")
    sh("simulate -o b.h5 --targets 40")
    sh(f"{verb} b.h5 -o other.h5")
    for name in ("b.h5", "other.h5"):
        sh.refuses(f"{verb} a.h5 -o {name} --skip-existing", saying="--force")
    Path("out.h5").touch()
    sh(f"{verb} a.h5 -o out.h5 --skip-existing")
    before = Path("out.h5").stat()
    os.utime("a.h5", ns=(before.st_mtime_ns + 10**9,) * 2)  # as an edit anywhere in it would
    sh(f"{verb} a.h5 -o out.h5 --skip-existing")
    assert before.st_size and Path("out.h5").stat().st_ino != before.st_ino
