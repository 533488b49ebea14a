"""The `reproduce` job: the paper's table and figures, and one figure more."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.images.profiles import profiles_as_in_paper
from isacrange.core import notes
from isacrange.core.arrays import complex_noise, steering
from isacrange.core.errors import IsacError
from isacrange.core.frame import Frame
from isacrange.core.parallel import one_blas_thread
from isacrange.core.target import Target
from isacrange.filters import FILTERS
from isacrange.filters.frame import FrameFilter
from isacrange.jobs.capture import capture
from isacrange.jobs.plot.kinds import profile_panel
from isacrange.jobs.plot.subject import Subject
from isacrange.jobs.simulate.accuracy import Performance, simulate
from isacrange.jobs.simulate.recording import simulate_recording
from isacrange.radio import libiio
from isacrange.report import figures, tables
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures import profile as profile_picture
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.simulation import paper
from isacrange.simulation.frames import random_symbols
from isacrange.storage.paths import check_output, whole_file
from isacrange.storage.records import write_rows

Simulate = Callable[..., list[Performance]]
Figure = tuple[list[Panel], list[dict[str, Any]]]
_PAPER_FILTERS = tuple(paper.THEORY)


@one_blas_thread
def reproduce(
    folder: str | Path,
    *,
    runs: int = o.RUNS.default,
    frames: int = 100,
    seed: int = 0,
    picture_format: str = o.PICTURE_FORMAT.default,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Write table.txt, and each figure with its data as CSV, into `folder`. `frames` is the experiment's length."""
    checked = profiles.load_profile(runs=runs, frames=frames)
    runs = checked.runs
    frames = checked.frames
    folder = Path(folder)
    run = partial(simulate, runs=runs, seed=seed, jobs=jobs, scheduler=scheduler)
    makers: dict[str, Callable[[], Figure]] = {
        "table": partial(_table, run),
        "efficiency-against-roi": partial(_against_roi, run),
        "range-profiles": partial(_profiles, seed),
        "rmse-against-snr": partial(_against_snr, run),
        "experiment": partial(_experiment, frames, seed),
        "efficiency-against-snr": partial(_floor, run),
    }
    suffix = picture_format.lower().lstrip(".")
    figures.check_picture_path(Path(tempfile.gettempdir()) / f"any.{suffix}", force=True)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / "table.txt", *(folder / f"{name}.{ending}" for name in makers for ending in (suffix, "csv"))]
    for path in paths:
        check_output(path, force)
    made = {}
    for name, make in makers.items():
        made[name] = make()
        if progress:
            progress(len(made), len(makers))
    for name, (panels, rows) in made.items():
        figures.save(panels, folder / f"{name}.{suffix}", force=force)
        with (
            whole_file(folder / f"{name}.csv", force) as temporary,
            temporary.open("w", newline="", encoding="utf-8") as stream,
        ):
            write_rows(stream, rows)
    cells = made["table"][1]
    text = tables.table(
        list(cells[0]),
        [[f"{v:.3f}" if isinstance(v, float) else v for v in row.values()] for row in cells],
        text_columns=2,
    )
    with whole_file(paths[0], force) as temporary:
        temporary.write_text(f"Efficiency (RMSE over the bound) at 10 dB, {runs} runs\n{text}\n", "utf-8")
    return paths


def _curve(
    rows: Sequence[Performance],
    x: Sequence[float],
    name: str,
    value: str,
    label: str,
    style: str,
    estimator: str = "pencil",
) -> Series:
    y = [getattr(row, value) for row in rows if (row.filter, row.estimator) == (name, estimator)]
    return Series(
        np.array(x, float), np.array(y, float), label, style, 7 if estimator == "ml" else list(FILTERS).index(name)
    )


def _table(run: Simulate) -> Figure:
    rows = run(constellation=",".join(paper.CONSTELLATIONS), filters=_PAPER_FILTERS)
    cells = []
    series = []
    bits = [2, 4, 5, 6, 7, 8]
    for name in _PAPER_FILTERS:
        ours = [row for row in rows if row.filter == name]
        for row, theory, simulated in zip(ours, paper.THEORY[name], paper.SIMULATED[name], strict=True):
            cells.append(
                {
                    "filter": name,
                    "constellation": row.constellation,
                    "paper_theory": theory,
                    "our_theory": row.efficiency_theory,
                    "paper_simulated": simulated,
                    "our_simulated": row.efficiency,
                    "sampling_error": row.efficiency_std,
                    "ours_over_paper": row.efficiency / simulated,
                }
            )
        series.append(_curve(rows, bits, name, "efficiency", f"{name}, ours", "marked"))
        series.append(
            Series(np.array(bits), np.array(paper.SIMULATED[name]), f"{name}, paper", "crosses", series[-1].colour)
        )
    return [Panel("The paper's table, at 10 dB", "bits in a symbol (QPSK to 256QAM)", "RMSE / bound", series)], cells


def _against_roi(run: Simulate) -> Figure:
    profile = profiles.load_profile()
    bin_m = profiles.grid_of(profile).unambiguous_m / profile.subcarriers
    notches = range(32, 105, 8)
    shares = [2 * notch / profile.subcarriers for notch in notches]
    rows = [run(constellation="256qam", filters="roi-mmf", roi_m=(3, notch * bin_m))[0] for notch in notches]
    series = [
        _curve(rows, shares, "roi-mmf", "efficiency", "simulated", "dots"),
        _curve(rows, shares, "roi-mmf", "efficiency_theory", "theory", "dashed"),
        Series(np.array([100 / 256]), np.array([paper.SIMULATED["roi-mmf"][-1]]), "the paper's table", "crosses", 7),
    ]
    data = [{"nulled_share": share, **asdict(row)} for share, row in zip(shares, rows, strict=True)]
    return [Panel("ROI-MMF, 256QAM at 10 dB", "|S| / N", "RMSE / bound", series)], data


def _points(panels: list[Panel]) -> list[dict[str, Any]]:
    return [
        {"panel": panel.title, "curve": series.label, "range_m": x, "power_db": y}
        for panel in panels
        for series in panel.series
        for x, y in zip(series.x.tolist(), series.y.tolist(), strict=True)
    ]


def _profiles(seed: int) -> Figure:
    """One target on a whole bin, at the paper's SNR. What surrounds it is the noise and the payload's doing."""
    profile = profiles.load_profile(constellation="16qam,256qam")
    rng = np.random.default_rng(seed)
    panels = []
    grid = profiles.grid_of(profile)
    n = profile.subcarriers
    target = Target(20 * grid.unambiguous_m / n, 0.0, 10.0)
    for name, points in profiles.constellations_of(profile).items():
        tx = random_symbols(rng, points, np.ones(n, bool), profile.symbols)
        rx = (10 ** (target.snr_db / 20) * tx * steering(20, n) + complex_noise(rng, tx.shape)).astype(np.complex64)
        filters = [FrameFilter(method, grid.fraction(profile.roi_m[1])) for method in _PAPER_FILTERS]
        chain = Chain([Frame(tx, rx, 0.0, grid)])
        chain.use_blocks(len(tx), shorten=False)
        (step,) = chain.steps(filters)
        responses = {frame.method: frame for frame in step.filtered}
        curves = profiles_as_in_paper(responses, profile.roi_m, [target], tapered=False)
        title = f"{name.upper()}, one target at {target.snr_db:g} dB"
        panels.append(profile_picture.panel(title, curves, profile.roi_m, [target], as_in_paper=True))
    return panels, _points(panels)


def _against_snr(run: Simulate) -> Figure:
    snrs = list(range(-10, 31, 5))
    panels = []
    data: list[dict[str, Any]] = []
    for constellation in ("16qam", "256qam"):
        rows = run(constellation=constellation, filters=_PAPER_FILTERS, snr_db=snrs)
        series = [_curve(rows, snrs, name, "rmse_m", name, "marked") for name in _PAPER_FILTERS]
        bound = np.array([row.crb_m for row in rows if row.filter == "mf"])
        series.append(Series(np.array(snrs), bound, "Cramér-Rao bound", "dashed", 7))
        panels.append(Panel(constellation.upper(), "SNR (dB)", "RMSE (m)", series, logarithmic=True))
        data += map(asdict, rows)
    return panels, data


def _experiment(frames: int, seed: int) -> Figure:
    from isacrange.emulator.scene import load_scene

    try:
        libiio.load()
        emulated = True
    except IsacError as error:
        notes.warn(f"the experiment is simulated, and not emulated: {error}")
        emulated = False
    panels = []
    origin = "Emulated" if emulated else "Simulated"
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("16qam", "32apsk"):
            path = Path(scratch) / f"{name}.h5"
            settings = {"constellation": name, "frames": frames, "seed": seed}
            make: Callable[..., Any] = partial(simulate_recording, time_domain=True, snr_db=-12, leakage_db=40)
            if emulated:
                make = partial(capture, emulate=True, scene=load_scene(seed=seed))
            make(path, "paper-lab", **settings)
            with Chain(path) as chain:
                title = f"{origin}, not hardware: {name.upper()}, wall at 130 m, {frames} frames"
                subject = Subject(
                    [chain], chain.source.header.roi_m, title, ["profile"], _PAPER_FILTERS, as_in_paper=True
                )
                panels.append(profile_panel(subject))
    return panels, _points(panels)


def _floor(run: Simulate) -> Figure:
    snrs = list(range(-20, 51, 5))
    rows = run(constellation="256qam", snr_db=snrs)
    series = [_curve(rows, snrs, name, "efficiency", name, "marked") for name in FILTERS]
    series.append(_curve(rows, snrs, "roi-ls", "efficiency", "roi-ls with ml", "dashed", "ml"))
    title = "256QAM, two targets between bins: roi-ls stays at the bound"
    return [Panel(title, "SNR (dB)", "RMSE / Cramér-Rao bound", series, y_limits=(0.85, 300), logarithmic=True)], list(
        map(asdict, rows)
    )
