"""Speed and memory with several antennas, 5G grids and Wi-Fi logs; and the longest that one frame can take."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import isacrange
from benchmarks import textbook
from benchmarks.harness import check, cpu_seconds, peak, report, seconds
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import complex_noise, steering
from tests import nr_grids
from tests.arrays import Array
from tests.formats import logs
from tests.outdoors import SPACING, SYMBOL_S

_MOVERS = (90, 6, 20, -15), (210, -14, -35, -25)


def _movers_in(path: Path, roi_m: tuple[float, float]) -> list[isacrange.Result]:
    return isacrange.estimate_file(path, per_frame=True, remove_static=True, roi_m=roi_m)


def antennas() -> None:
    """each further default frame in clutter, against the textbook detector with an FFT over the antennas"""
    axes = textbook.Axes()
    with tempfile.TemporaryDirectory() as scratch:
        for count in (2, 8):
            scene = Array(_MOVERS, tuple(range(count)), np.arange(512) * SYMBOL_S, 512, SPACING, 2.4e9, 40)
            short, full = (Path(scene.record(str(Path(scratch) / f"{frames}.h5"), frames)) for frames in (2, 18))
            jobs = [partial(_movers_in, path, axes.roi_m) for path in (short, full)]
            few, many, theirs = cpu_seconds(*jobs, partial(textbook.movers_in, full, axes))
            ours, theirs = (many - few) / 16, theirs / 18
            report(f"{count} antennas: CPU", ours / theirs, f"{1e3 * ours:.1f} against {1e3 * theirs:.1f} ms", most=1)
            found = np.mean([len(each.targets) for each in jobs[1]()])
            check(f"{count} antennas: movers in each frame", found, least=2, most=2.1)
            if count == 2:
                few, many = seconds(*jobs, repeats=9)
                report("2 antennas: time over the time on the air", (many - few) / 16 / (512 * SYMBOL_S), most=1)


def _grid(folder: Path, slots: int) -> Path:
    """Frames of 10 ms, which all hold the same cells."""
    tx, rx = nr_grids.grids(np.random.default_rng(0), 273, 20, 8)
    np.savez(folder / "grid.npz", tx=np.tile(tx, (1, slots // 20)), rx=np.tile(rx, (1, slots // 20, 1)))
    return folder / "grid.npz"


def nr() -> None:
    """273 resource blocks at 30 kHz on 8 antennas, in clutter (Linux only)"""
    bin_mps = LIGHT_MPS / (2 * nr_grids.CARRIER * 0.01)
    axes, figures = textbook.Axes(LIGHT_MPS / (2 * 3276 * 30e3), bin_mps, (10, 300)), []
    flags = "--numerology", 1, "--carrier", nr_grids.CARRIER, "--positions", nr_grids.positions(8), "--cpi", "10ms"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "a.h5"
        for slots in (200, 20):
            importing = peak("import", _grid(Path(scratch), slots), *flags, "-o", path, "--force")
            figures.append([importing, peak("estimate", path, "--per-frame", "--remove-static", "--roi", "10:300")])
        ours, theirs = cpu_seconds(partial(_movers_in, path, axes.roi_m), partial(textbook.movers_in, path, axes))
        check("movers", len(_movers_in(path, axes.roi_m)[0].targets), least=2, most=2)
    report("10 ms: CPU over the textbook's", ours / theirs, f"{ours:.2f} against {theirs:.2f} s", most=1)
    for name, large, small in zip(("import", "estimate"), *figures, strict=True):
        check(f"{name}: peak memory for 10 ms, MB", small[0], most=1000)
        check(f"{name}: ten times the slots, memory", large[0] / small[0], most=10)
        report(f"{name}: ten times the slots, time", large[1] / small[1], f"{large[1]:.1f} s", most=10)


def wifi() -> None:
    """an Intel 5300 log at 1 kHz with a mover, through `import --cpi 0.1s` and `estimate --per-frame` (Linux only)"""
    rng, figures = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch:
        source, path = Path(scratch) / "log.dat", Path(scratch) / "a.h5"
        for count in (10_000, 100_000):
            second = logs.room(rng, logs.INTEL_TONES, 3, np.arange(1000) / 1e3, [(12, 1.5, -15, 30)])
            records = np.frombuffer(logs.intel((3, 1), packets=second), np.uint8).reshape(1000, -1)
            records = np.tile(records, (count // 1000, 1))
            records[:, 3:7] = (1000 * np.arange(count)).astype("<u4").view(np.uint8).reshape(-1, 4)  # the clock
            records.tofile(source)
            importing = peak("import", source, "--cpi", "0.1s", "--carrier", "5.32GHz", "-o", path, "--force")
            figures.append([importing, peak("estimate", path, "--per-frame", "--remove-static")])
    for name, small, large in zip(("import", "estimate"), *figures, strict=True):
        report(f"{name}: 100,000 packets, time over that on the air", large[1] / 100, most=0.5)
        check(f"{name}: memory over that of 10,000", large[0] / small[0], f"{large[0]:.0f} MB", most=1.2)


def worst() -> None:
    """seconds for one default frame that holds no point echoes, 90 dB over the noise"""
    rng, times = np.random.default_rng(0), np.linspace(-0.5, 0.5, 512)[:, None]

    def scatterers(count: int, bins: float, speeds: float) -> np.ndarray:
        turning = np.exp(2j * np.pi * times * rng.uniform(-speeds, speeds, count))
        return complex_noise(rng, (count,)) * turning @ steering(rng.uniform(5, 5 + bins, count), 512) / count**0.5

    frames = {
        "a dispersive antenna": np.exp(-2j * np.pi * (20 * times.T + 15 * times.T**2)) * np.ones((512, 1)),
        "a wide reflector": scatterers(200, 12, 0),
        "40 still scatterers": scatterers(40, 400, 0),
        "500 still scatterers": scatterers(500, 400, 0),
        "500 movers": scatterers(500, 100, 20),
        "500 slow movers": scatterers(500, 100, 0.5),
    }
    timing = {"spacing_hz": SPACING, "carrier_hz": 2.4e9, "symbol_duration_s": SYMBOL_S}
    for name, channel in frames.items():
        rx = 10**4.5 * channel + complex_noise(rng, (512, 512))
        report(name, seconds(partial(isacrange.estimate, np.ones((512, 512)), rx, **timing), repeats=1)[0], most=3)
