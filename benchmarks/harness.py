"""Timing and reporting."""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from isacrange.jobs.batch.workers import workers

SHARED = Path(__file__).parent.parent.parent / "shared"
ISACRANGE = [str(Path(sys.executable).with_name("isacrange"))]
_TIMED = """import logging, sys, time
sys.path.insert(0, sys.argv[1])
import isacrange
logging.disable()
def timed():
    start = time.process_time()
    eval(sys.argv[2])
    return time.process_time() - start
print(min(timed() for _ in range(3)))"""
missed: list[str] = []
wrong: list[str] = []


def seconds(
    *jobs: Callable[[], Any], repeats: int = 7, warm: bool = True, tidy: Callable[[], Any] = lambda: None
) -> list[float]:
    """Each job's median time. The jobs take turns, so that a busy moment slows them alike.

    With `warm`, each timed call follows an untimed one, so that no job pays for the caches that another emptied.
    `tidy` runs, untimed, just before each timed call.
    """
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            if warm:
                job()
            tidy()
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [median(taken) for taken in times]


def run(*command: Any, **environment: str) -> str:
    return subprocess.run(
        list(map(str, command)), env=os.environ | environment, check=True, capture_output=True, text=True
    ).stdout


def for_seeds(work: Callable[[int], Any], count: int) -> Iterator[Any]:
    """On all cores, for the seeds from `FIRST_SEED` in the environment, or from 0."""
    first = int(os.environ.get("FIRST_SEED", "0"))
    with workers(None, None, processes=True) as mapper:
        yield from mapper(work, range(first, first + count))


def shared_script(name: str) -> Any:
    """One of those that make and score scenes."""
    if str(SHARED) not in sys.path:
        sys.path.append(str(SHARED))
    sys.dont_write_bytecode = True
    return importlib.import_module(name)


def has_shared() -> bool:
    if not SHARED.is_dir():
        print("skipped: ../shared is absent")
    return SHARED.is_dir()


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def report(what: str, value: float, detail: str = "", *, least: float | None = None, most: float | None = None) -> None:
    """One line, with the goal if there is one."""
    goal = " and ".join(f"{sign} {limit:g}" for sign, limit in (("≥", least), ("≤", most)) if limit is not None)
    met = (least is None or value >= least) and (most is None or value <= most)
    if not met:
        missed.append(what)
    verdict = f"{'ok' if met else 'MISSED'} ({goal})" if goal else ""
    print(f"{what:<66} {value:>9.4g}  {verdict:<26} {detail}", flush=True)


def check(what: str, value: float, detail: str = "", *, least: float | None = None, most: float | None = None) -> None:
    """As `report`, for a figure that does not depend on how busy the machine is: missing it fails the run."""
    report(what, value, detail, least=least, most=most)
    if what in missed:
        wrong.append(what)


def cpu_seconds(*jobs: Callable[[], object]) -> list[float]:
    """The median CPU time of each job, over all threads. They take turns, after one run to warm up."""

    def timed(job: Callable[[], object]) -> float:
        start = time.process_time()
        job()
        return time.process_time() - start

    return np.median([[timed(job) for job in jobs] for _ in range(8)][1:], axis=0).tolist()


def cpu_seconds_of_commits(ours: str, commit: str, theirs: str) -> list[float]:
    """The least CPU time of a call in this checkout, and of one in an earlier commit. Empty if git lacks that."""
    root = Path(__file__).parent.parent
    archive = subprocess.run(["git", "-C", root, "archive", commit, "isacrange", "profiles"], capture_output=True)
    if archive.returncode:
        print(f"skipped: commit {commit} is absent")
        return []
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["tar", "-xC", scratch], input=archive.stdout, check=True)
        calls = (root, ours), (scratch, theirs)
        turns = [[float(run(sys.executable, "-c", _TIMED, *call)) for call in calls] for _ in range(3)]
    return np.min(turns, axis=0).tolist()


def peak(*arguments: object) -> tuple[float, float]:
    """A command's peak memory in MB, and its time after start-up."""
    script = (
        "import sys, time\nfrom isacrange.cli import run\nrun(sys.argv[1:])\n"
        "start = time.perf_counter()\nassert run(sys.argv[1:]) == 0\n"
        "peak = next(line for line in open('/proc/self/status') if 'VmHWM' in line)\n"
        "print(int(peak.split()[1]) / 1000, time.perf_counter() - start)"
    )
    memory, taken = run(sys.executable, "-c", script, *arguments, OPENBLAS_NUM_THREADS="1").splitlines()[-1].split()
    return float(memory), float(taken)


def main(sections: dict[str, Callable[[], None]]) -> None:
    """Run the sections named on the command line, or all, and exit with 1 if a check failed."""
    for name in sys.argv[1:] or sections:
        print(f"\n{name}: {sections[name].__doc__}")
        sections[name]()
    print(f"\nmissed: {'; '.join(missed) or 'none'}")
    sys.exit(bool(wrong))
