"""Speed on the scenes of ../shared, beside that folder's own textbook detector and an earlier release."""

import importlib
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import isacrange
from benchmarks.harness import cpu_seconds, report, run

_ROOT = Path(__file__).parent.parent
_BEFORE_FRONT_END = "cf7ef74"
_TIMED = """import logging, sys, time
sys.path.insert(0, sys.argv[1])
import isacrange
logging.disable()
def timed():
    start = time.process_time()
    isacrange.estimate_file(sys.argv[2], per_frame=True, remove_static=True)
    return time.process_time() - start
print(min(timed() for _ in range(5)))"""


def shared() -> None:
    """CPU for `estimate --per-frame --remove-static` on the scenes of field.py and downlink.py"""
    if not (folder := _ROOT.parent / "shared").is_dir():
        print("skipped: ../shared is absent")
        return
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True
    field, downlink = map(importlib.import_module, ("field", "downlink"))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "a.h5"
        ours = partial(isacrange.estimate_file, path, per_frame=True, remove_static=True)
        for name, most in (("everything", 2), ("clean", None)):
            field.record(path, field.SCENES[name], 40, 1)
            _report(name, 40, *cpu_seconds(ours, partial(field.run_textbook, path)), most)
        _against_release(path, Path(scratch))
        for name, scene in downlink.SCENES.items():
            downlink.whole(path, scene, *zip(*downlink.frames(scene, 10, 1), strict=True))
            grid = {"N": downlink.TONES, "L": 14 * scene.slots, "BIN_M": field.C / 2 / scene.spacing / downlink.TONES}
            vars(field).update(grid)
            _report(name, 10, *cpu_seconds(ours, partial(_for_each_pair, field, path, scene.roi)), 5)


def _report(name: str, frames: int, ours: float, theirs: float, most: float | None) -> None:
    detail = f"{1e3 * ours / frames:.1f} against {1e3 * theirs / frames:.1f} ms"
    report(f"{name}, over the textbook detector", ours / theirs, detail, most=most)


def _for_each_pair(field: Any, path: Path, roi_m: tuple[float, float]) -> None:
    """Of port and antenna."""
    with h5py.File(path) as file:
        for tx, rx in zip(file["tx"], file["rx"], strict=True):
            for port in tx:
                for antenna in rx:
                    field.textbook(port, antenna, roi_m)


def _against_release(path: Path, scratch: Path) -> None:
    archive = subprocess.run(["git", "-C", _ROOT, "archive", _BEFORE_FRONT_END, "isacrange"], capture_output=True)
    if archive.returncode:
        print(f"skipped: commit {_BEFORE_FRONT_END} is absent")
        return
    subprocess.run(["tar", "-xC", scratch], input=archive.stdout, check=True)
    turns = [[float(run(sys.executable, "-c", _TIMED, code, path)) for code in (_ROOT, scratch)] for _ in range(5)]
    ours, theirs = np.min(turns, axis=0)
    report(f"clean, over commit {_BEFORE_FRONT_END}", ours / theirs, most=1.1)
