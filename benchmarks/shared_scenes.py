"""Speed on the scenes of ../shared, beside that folder's own textbook detector and an earlier release."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import h5py

import isacrange
from benchmarks.harness import ISACRANGE, cpu_seconds, cpu_seconds_of_commits, has_shared, report, run, shared_script

_CELL_FLAGS = ("--numerology", "0", "--carrier", "1.8GHz", "--cpi", "10ms", "--bistatic")


def shared() -> None:
    """CPU for `estimate --per-frame --remove-static` on the scenes of field.py and downlink.py"""
    if not has_shared():
        return
    field, downlink = shared_script("field"), shared_script("downlink")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "a.h5"
        ours = partial(isacrange.estimate_file, path, per_frame=True, remove_static=True)
        for name, most in (("everything", 2), ("clean", None)):
            field.record(path, field.SCENES[name], 40, 1)
            _report(name, 40, *cpu_seconds(ours, partial(field.run_textbook, path)), most)
        _pilots_alone(Path(scratch))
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


def _pilots_alone(scratch: Path) -> None:
    shared_script("cases.recordings").offset_shared_by_all(scratch)
    path = scratch / "cell.h5"
    run(*ISACRANGE, "import", scratch / "cell.npz", *_CELL_FLAGS, "-o", path)
    call = f"isacrange.estimate_file({str(path)!r}, roi_m='10:700')"
    if taken := cpu_seconds_of_commits(call, "5bb99d7", call):
        report("a cell's pilots, over 5bb99d7", taken[0] / taken[1], f"{taken[0]:.2f} s", most=0.25)
