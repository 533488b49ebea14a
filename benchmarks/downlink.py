"""The front end's speed and memory on a base station's signal."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import isacrange
from benchmarks import textbook
from benchmarks.harness import check, cpu_seconds, peak, report
from tests import base_station as station


def downlinks() -> None:
    """CPU for a frame of `estimate --per-frame --remove-static`, over the textbook's with a filter for each port"""
    with tempfile.TemporaryDirectory() as scratch:
        for name, scene in station.SCENES.items():
            path = station.record(Path(scratch) / "a.h5", scene, 10, 0)
            bin_m, bin_mps = (
                station.SAMPLE_M * station.SIZE / scene.tones,
                station.WAVELENGTH / (2 * scene.symbols * station.SYMBOL_S),
            )
            ours, theirs = cpu_seconds(
                partial(isacrange.estimate_file, path, per_frame=True, remove_static=True),
                partial(textbook.movers_in, path, textbook.Axes(bin_m, bin_mps, station.ROI_M)),
            )
            report(name, ours / theirs, f"{100 * ours:.1f} against {100 * theirs:.1f} ms", most=5)


def _made(path: Path, symbols: int, panel: str, ports: str) -> Path:
    scene = {"targets_m": "60,150", "velocities_mps": "0,12", "angles_deg": "10,-30", "levels_db": "20,-25"}
    return isacrange.simulate_recording(
        path, "nr-100mhz", symbols=symbols, panel=panel, port_positions_m=ports, force=True, **scene
    )


def largest() -> None:
    """`estimate` on `nr-100mhz`: 10 ms with 4 ports and a panel of 4 by 8; and ten times the slots (Linux only)"""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "a.h5"
        memory, taken = peak("estimate", _made(path, 280, "4x8", "1x4"))
        check("peak memory, MB", memory, f"{taken:.1f} s", most=2000)
        short, long = (peak("estimate", _made(path, symbols, "2x2", "1x2")) for symbols in (112, 1120))
        check("2 ports and 2 by 2: memory at 40 ms over that at 4 ms", long[0] / short[0], most=10)
        report("the same for time", long[1] / short[1], f"{long[1]:.2f} against {short[1]:.2f} s", most=10)


def full() -> None:
    """`estimate` on that largest frame, with leakage, twenty walls, a far building and three movers"""
    rng = np.random.default_rng(0)
    scene = {
        "targets_m": [*rng.uniform(10, 300, 20), *(520 + rng.uniform(0, 15, 3)), 60, 150, 240],
        "levels_db": [*rng.normal(-5, 6, 20), 20, 20, 20, 15, -25, -35],
        "velocities_mps": [0] * 23 + [14, -9, 20],
        "angles_deg": [*rng.uniform(-70, 70, 20), 2, 0, -3, 25, -30, 10],
    }
    frame = {"symbols": 280, "panel": "4x8", "port_positions_m": "1x4", "time_domain": True, "roi_m": (10, 700)}
    with tempfile.TemporaryDirectory() as scratch:
        path = isacrange.simulate_recording(
            Path(scratch) / "a.h5", "nr-100mhz", leakage_db=35, frames=1, **frame, **scene
        )
        start = time.process_time()
        found = len(isacrange.estimate_file(path)[0].targets)
    report("seconds of CPU", time.process_time() - start, f"{found} of 26 targets")
