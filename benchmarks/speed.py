"""Speed and memory, as ratios within one run, with a fresh payload on every symbol."""

import json
import logging
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import h5py
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import isacrange
from benchmarks import antennas, baselines, downlink, live, shared_scenes, textbook
from benchmarks.harness import ISACRANGE, check, cpu_seconds, main, peak, report, rms, run, seconds
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise, steering
from isacrange.core.parallel import cores, threaded
from isacrange.emulator.scene import Scene
from isacrange.emulator.server import running
from isacrange.estimation.pencil import known_echoes
from isacrange.filters import roi_mmf
from isacrange.filters.base import FilterSettings
from isacrange.filters.dense import dense_weights
from isacrange.settings.profile import numerology_of
from isacrange.simulation.frames import random_symbols
from isacrange.waveform.constellations import Constellation, qam
from tests import outdoors
from tests.formats import logs
from tests.waveform import senders

RNG = np.random.default_rng(0)


def _payload(symbols: int, n: int) -> Array:
    return random_symbols(RNG, Constellation(qam(256)), np.ones(n, bool), symbols)


def _dense(tx: Array, notch: int) -> Array:
    return np.array([dense_weights(symbol, notch_bins=notch) for symbol in tx])


def weights() -> None:
    """ROI-MMF weights for 256QAM, one thread each"""
    for n, notch in ((256, 50), (512, 34), (512, 67)):
        tx = _payload(512, n)
        fast = partial(roi_mmf.weights, tx, notch_bins=notch)
        dense, levinson = partial(_dense, tx[:32], notch), partial(baselines.toeplitz_weights, tx, notch)
        ours, slow, middle = np.array(seconds(fast, dense, levinson, repeats=15)) / [512, 32, 512] * 1e6
        report(
            f"N={n} M={notch}: faster than dense Woodbury",
            slow / ours,
            f"{ours:.2f} against {slow:.0f} us a symbol",
            least=150,
        )
        report(f"N={n} M={notch}: faster than solve_toeplitz", middle / ours, f"against {middle:.0f} us", least=25)
        check(
            f"N={n} M={notch}: largest difference from both",
            max(abs(fast()[:32] - dense()).max(), abs(fast() - levinson()).max()),
            most=1e-4,
        )


def _recording(path: Path, frames: int, symbols: int = 512) -> Path:
    """N = 512 at 14.4 us a symbol, with a wall 40 dB under the leakage."""
    profile = {"subcarriers": 512, "spacing_hz": 78125, "prefix_s": 1.6e-6, "symbols": symbols, "frames": frames}
    return isacrange.simulate_recording(
        path, **profile, constellation="256qam", roi_m="50:250", targets_m=130, leakage_db=40, snr_db=-10
    )


def _read(path: Path) -> None:
    with h5py.File(path) as file:
        file["tx"][()], file["rx"][()]


def _read_by_frame(path: Path) -> None:
    with h5py.File(path) as file:
        tx, rx = file["tx"], file["rx"]
        for index in range(len(rx)):
            tx[index], rx[index]


def files() -> None:
    """file to file, 100 frames of 512 symbols, N=512, ROI 50:250 (M=67), in the page cache, start-up excluded"""
    with tempfile.TemporaryDirectory() as scratch:
        path = _recording(Path(scratch) / "rec.h5", 100)
        output = Path(scratch) / "out.h5"

        def job(method: str, threads: int) -> None:
            isacrange.filter_file(path, output, method=method, threads=threads, force=True)

        jobs = (partial(job, "roi-mmf", 2), partial(job, "roi-mmf", 1), partial(job, "roi-ls", 2))
        two, one, least_squares, read, by_frame = seconds(
            *jobs,
            partial(_read, path),
            partial(_read_by_frame, path),
            repeats=11,
            tidy=partial(output.unlink, missing_ok=True),
        )
        air = 100 * 512 * 14.4e-6
        report("roi-mmf, two threads: faster than the air", air / two, f"{two:.3f} against {air:.3f} s", least=2)
        report("roi-mmf: two threads over one", one / two, f"one takes {one:.3f} s")
        report(
            "roi-ls, two threads: time over h5py reading tx and rx",
            least_squares / read,
            f"{least_squares:.3f} against {read:.3f} s",
            most=2,
        )
        report(
            "roi-ls: time over h5py reading them frame by frame", least_squares / by_frame, f"against {by_frame:.3f} s"
        )
        for method in ("roi-mmf", "roi-ls"):
            job(method, 2)
            (target,) = isacrange.estimate_file(output)[0].targets
            check(
                f"{method}: range error in standard deviations", abs(target.range_m - 130) / target.range_std_m, most=4
            )


def threads() -> None:
    """the kernel alone, N=512 M=67, beside what this machine gives to work that shares nothing"""
    frames, square = [_payload(2048, 512) for _ in range(24)], np.ones((400, 400), np.float32)

    def job(work: Callable[[Array], object], count: int) -> None:
        for _ in threaded(work, frames, count):
            pass

    kernel = partial(roi_mmf.gains, settings=FilterSettings(67))
    jobs = (
        partial(job, work, count) for work in (kernel, lambda _: square @ square @ square @ square) for count in (1, 2)
    )
    one, two, control_one, control_two = seconds(*jobs, repeats=11)
    report("two threads over one", one / two, least=1.7)
    report("the same for independent matrix products", control_one / control_two)


def _our_pencil(responses: Array, notch: int) -> Array:
    return np.sort(known_echoes(np.atleast_2d(responses), notch, 2)[1])


def _textbook(responses: Array) -> Array:
    return np.array([baselines.textbook_pencil(response, 2) for response in responses])


def pencils() -> None:
    """our pencil with polish against the textbook's, two echoes at 19 dB a subcarrier, one thread each"""
    delays = np.array([20.31, 30.32])
    for n, notch, goal, compared in ((256, 50, 10, 400), (512, 67, 30, 200), (4096, 200, 300, 8)):
        responses = np.sqrt(80) * np.exp(2j * np.pi * RNG.random((400, 2))) @ steering(delays, n) + complex_noise(
            RNG, (400, n)
        )
        few = max(4096 // n, 1)
        stacked, single, plain = seconds(
            partial(_our_pencil, responses[:100], notch),
            lambda responses=responses, notch=notch: [_our_pencil(response, notch) for response in responses[:20]],
            partial(_textbook, responses[:few]),
            repeats=7 if n < 4096 else 3,
            warm=n < 4096,
        ) / np.array([100, 20, few])
        report(
            f"N={n}: faster, 100 responses a call",
            plain / stacked,
            f"{stacked * 1e6:.0f} against {plain * 1e6:.0f} us",
            least=goal,
        )
        report(f"N={n}: faster, one response a call", plain / single, f"{single * 1e6:.0f} us")
        ours, theirs = _our_pencil(responses, notch) - delays, _textbook(responses[:compared]) - delays
        bound = np.sqrt(6 / ((2 * np.pi) ** 2 * 80 * n))
        detail = f"on the same {compared} responses, {rms(ours[:compared]) / rms(theirs):.2f} of the textbook's"
        check(f"N={n}: RMSE over the bound, 400 responses", rms(ours) / bound, detail, most=1.1)


def simulation() -> None:
    """`simulate --const 256qam` on all cores against the plain loop on one, as whole processes"""
    command = [*ISACRANGE, "simulate", "--const", "256qam", "--json"]
    outputs = []
    (ours,) = seconds(partial(run, *command), repeats=7)
    (plain,) = seconds(
        lambda: outputs.append(run(sys.executable, "-m", "benchmarks.baselines", 2000, OPENBLAS_NUM_THREADS="1")),
        repeats=3,
        warm=False,
    )
    report("faster than the plain loop", plain / ours, f"{ours:.2f} against {plain:.1f} s", least=20)
    theirs = json.loads(outputs[0])
    ratios = [row["efficiency"] / theirs[row["filter"]] for row in json.loads(run(*command))["results"]]
    check("largest RMSE over the plain loop's", max(ratios), most=1.05)


def start_up() -> None:
    """`isacrange --help` against an empty Typer application's"""
    empty = "import typer\napp = typer.Typer({})\napp.command()(lambda: None)\napp(['--help'])"
    ours, usual, plain = seconds(
        partial(run, *ISACRANGE, "--help"),
        *(partial(run, sys.executable, "-c", empty.format(options)) for options in ("", "rich_markup_mode=None")),
        repeats=15,
    )
    report("time over the empty application's", ours / usual, f"{ours:.3f} against {usual:.3f} s", most=1.3)
    report("time over an empty one with plain help", ours / plain, f"against {plain:.3f} s")


def growth() -> None:
    """1000 frames against 100, of 128 symbols, N=512 (Linux only)"""
    figures: dict[str, list[tuple[float, float]]] = {"filter": [], "estimate": []}
    with tempfile.TemporaryDirectory() as scratch:
        for frames in (100, 1000):
            path, output = _recording(Path(scratch) / f"{frames}.h5", frames, 128), Path(scratch) / "out.h5"
            figures["filter"].append(peak("filter", path, "-o", output, "--force"))
            figures["estimate"].append(peak("estimate", output))
    for name, (small, large) in figures.items():
        check(f"{name}: peak memory", large[0] / small[0], f"{large[0]:.0f} against {small[0]:.0f} MB", most=1.2)
        report(
            f"{name}: time for each frame",
            large[1] / small[1] / 10,
            f"{large[1]:.2f} against {small[1]:.2f} s",
            most=1.5,
        )


def peer() -> None:
    """pyapril's correlation detector with interpolated peaks, on the paper's scene at 10 dB, 200 frames"""
    from pyapril.detector import cc_detector_ons

    ranges, bin_m = np.array([60.9, 90.9]), LIGHT_MPS / 1e8
    scenes = []
    for _ in range(200):
        tx = _payload(8, 256)
        rx = tx * (np.sqrt(10) * np.exp(2j * np.pi * RNG.random(2)) @ steering(ranges / bin_m, 256)) + complex_noise(
            RNG, tx.shape
        )
        bodies = (np.fft.ifft(np.fft.ifftshift(symbols, axes=1)) for symbols in (tx, rx))
        scenes.append((tx, rx, *(np.hstack([body[:, -32:], body]).ravel() for body in bodies)))

    def theirs() -> Array:
        found = []
        for *_, sent, received in scenes:
            profile = abs(cc_detector_ons(sent, received, 50e6, 0, 64)[0])
            peaks = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
            peaks = np.sort(peaks[np.argsort(profile[peaks])[-2:]])
            below, top, above = (profile.take(peaks + step, mode="wrap") for step in (-1, 0, 1))
            # Without a taper, a peak lies towards its higher neighbour by that one's share of their sum.
            found.append((peaks + np.where(above > below, above / (top + above), -below / (top + below))) * bin_m)
        return np.array(found)

    def ours() -> Array:
        results = (
            isacrange.estimate(tx, rx, spacing_hz=50e6 / 256, roi_m=(3, 149.8), count=2) for tx, rx, *_ in scenes
        )
        return np.array([[target.range_m for target in targets] for targets in results])

    their_time, our_time = seconds(theirs, ours, repeats=3)
    errors = rms(theirs() - ranges), rms(ours() - ranges)
    report("its RMSE over ours", errors[0] / errors[1], f"{errors[0]:.3f} against {errors[1]:.4f} m")
    report("our time over its", our_time / their_time, f"{our_time * 5:.2f} against {their_time * 5:.2f} ms a frame")


def scenes() -> None:
    """CPU for each further frame of `estimate --per-frame --remove-static`, over the textbook detector's"""
    with tempfile.TemporaryDirectory() as scratch:
        for name, scene in outdoors.SCENES.items():
            short, full = (outdoors.record(Path(scratch) / f"{count}.h5", scene, count, 0) for count in (2, 32))
            jobs = [
                partial(isacrange.estimate_file, path, per_frame=True, remove_static=True) for path in (short, full)
            ]
            jobs.append(partial(textbook.movers_in, full))
            few, many, theirs = cpu_seconds(*jobs)
            ours, theirs = (many - few) / 30, theirs / 32
            report(
                name,
                ours / theirs,
                f"{1e3 * ours:.1f} against {1e3 * theirs:.1f} ms",
                most=1 if name in ("open field", "clutter") else 1.5,
            )


def still() -> None:
    """a wall in dense clutter against a bare one, 20 frames, as whole processes; and a long, dispersive sweep"""
    with tempfile.TemporaryDirectory() as scratch:
        paths = [
            outdoors.record(
                Path(scratch) / f"{count}.h5", outdoors.Outdoors(walls=((130, 10),), scatterers=count), 20, 0
            )
            for count in (0, 300)
        ]
        for flags in ([], ["--per-frame"]):
            bare, dense = seconds(*(partial(run, *ISACRANGE, "estimate", path, *flags) for path in paths), repeats=5)
            report(
                f"estimate {' '.join(flags)}: time in clutter over bare",
                dense / bare,
                f"{dense:.2f} against {bare:.2f} s",
                most=1.5,
            )
    share = np.arange(10_000) / 10_000
    sweep = sum(
        size * np.exp(-delay * share * (2j * np.pi + 0.1 + 0.4j * share))
        for delay, size in ((7, 1), (10, 0.9), (15, 0.3))
    )
    job = partial(isacrange.estimate, np.ones(10_000), sweep + 1e-3 * complex_noise(RNG, (10_000,)), spacing_hz=1e6)
    report("seconds for 10,000 points", seconds(job, repeats=3)[0], most=1)


def link() -> None:
    """the share of the bytes on the wire that end up in frames, gain probes included, on the emulator"""
    with tempfile.TemporaryDirectory() as scratch:
        for profile, positions in product(("paper-lab", "indoor"), ((0,), (0, 0.061))):
            options = {"positions_m": positions} if len(positions) > 1 else {}
            with running(Scene(seed=0)) as server:
                frames = isacrange.capture(
                    Path(scratch) / "a.h5", profile, uri=server.uri, force=True, **options
                ).frames
            kept = 4 * len(positions) * frames * numerology_of(isacrange.load_profile(profile)).frame_samples
            check(f"{profile}, receivers: {len(positions)}", kept / server.device.bytes_sent, least=0.85)


def importing() -> None:
    """decoding Wi-Fi against its time on the air, a long channel log against a short one, and a large table"""
    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch) / "a.cfile", Path(scratch) / "a.h5"
        for rate, octets, count in ((6, 1500, 100), (54, 1500, 600), (24, 14, 2000)):
            packets = [np.pad(senders.wifi_packet(RNG, rate, octets)[0], (0, 320)) for _ in range(count)]
            (samples := senders.received(RNG, np.concatenate(packets), 30)).tofile(source)
            job = partial(isacrange.import_file, source, output, profile="wifi-11a", decode=True, force=True)
            share = len(samples) / 20e6 / seconds(job, repeats=3)[0]
            report(f"packets of {octets} bytes at {rate} Mb/s, 16 us apart: share of the air rate", share, least=0.1)
        peaks, log = [], logs.intel()
        for copies in (834, 8334):
            (source := Path(scratch) / "log.dat").write_bytes(log * copies)
            peaks.append(peak("import", source, "-o", output, "--force"))
        detail = f"{peaks[1][0]:.0f} MB and {peaks[1][1]:.1f} s"
        check("100,000 packets: peak memory over that of 10,000", peaks[1][0] / peaks[0][0], detail, most=1.2)
        table = np.c_[
            np.repeat(np.arange(2500), 256), np.tile(1e9 + 1e6 * np.arange(256), 2500), RNG.random((640_000, 2))
        ]
        np.savetxt(
            source := Path(scratch) / "a.csv", table, "%.17g", ",", header="frame,freq_hz,real,imag", comments=""
        )
        (taken,) = seconds(partial(run, *ISACRANGE, "import", source, "-o", output, "--force"), repeats=3)
        report(f"seconds for a CSV of {source.stat().st_size / 1e6:.0f} MB, start-up included", taken, most=2)


def vectors() -> None:
    """the machine code of Levinson's recursion, compiled afresh"""
    script = (
        "import numpy as np\nfrom isacrange.filters import roi_mmf\n"
        "from isacrange.filters.kernel.toeplitz import _levinson\n"
        "roi_mmf.weights(np.ones((1, 64), 'c8'), notch_bins=4)\nprint(*_levinson.inspect_asm().values())"
    )
    with tempfile.TemporaryDirectory() as scratch:
        code = [line.split() for line in run(sys.executable, "-c", script, NUMBA_CACHE_DIR=scratch).splitlines()]
    products = [
        " ".join(line)
        for line in code
        if line and any(name in line[0] for name in ("fmadd", "fnmadd", "fmsub", "mulp", "muls", "fmla", "fmul"))
    ]
    packed = [line for line in products if line.split()[0].endswith("ps") or ".4s" in line]
    registers = sorted({name for name in ("xmm", "ymm", "zmm", ".4s") if any(name in line for line in packed)})
    check(
        "share of multiplications on vectors",
        len(packed) / len(products),
        f"{len(packed)} on {', '.join(registers)}",
        least=0.95,
    )


if __name__ == "__main__":
    kernels = {f"{info['internal_api']} {info['version']} ({info.get('architecture')})" for info in threadpool_info()}
    model = subprocess.getoutput("grep -m1 'model name' /proc/cpuinfo").partition(":")[2].strip() or platform.machine()
    print(f"{model}, {cores()} cores, Python {platform.python_version()}; BLAS: {', '.join(sorted(kernels))}")
    logging.disable()  # the 14.4 us waveform warns of its short prefix on every run
    with threadpool_limits(1):
        main(
            {
                section.__name__: section
                for section in (
                    weights,
                    vectors,
                    threads,
                    files,
                    scenes,
                    still,
                    live.live,
                    live.plots,
                    live.overnight,
                    antennas.antennas,
                    antennas.worst,
                    antennas.nr,
                    downlink.downlinks,
                    downlink.largest,
                    downlink.full,
                    shared_scenes.shared,
                    antennas.wifi,
                    link,
                    importing,
                    pencils,
                    simulation,
                    start_up,
                    growth,
                    peer,
                )
            }
        )
