"""Accuracy and detection rates, on more runs than the tests can afford. Seeds count up from 0."""

import logging
import math
import tempfile
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import isacrange
from benchmarks import spread, textbook
from benchmarks.harness import check, for_seeds, main, rms
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise, steering
from isacrange.emulator.scene import Reflector, Scene, load_scene
from isacrange.jobs.calibrate import calibrate_radio
from isacrange.settings.profile import one_constellation
from isacrange.simulation import paper
from isacrange.simulation.frames import random_symbols
from isacrange.waveform.constellations import Constellation, qam
from tests import base_station, outdoors, trials, truth
from tests.estimation import halls, test_hops
from tests.motion import rooms
from tests.waveform import senders

BIN_M = LIGHT_MPS / 1e8
_PFA = 0.01
TIMED = {"carrier_hz": 2.4e9, "symbol_duration_s": 5.76e-6}


def _found(rng: np.random.Generator, delays: Any, snrs_db: Any, **options: Any) -> list[isacrange.Target]:
    """256QAM, N = 256, L = 8, through roi-mmf and the pencil."""
    tx = random_symbols(rng, Constellation(qam(256)), np.ones(256, bool), 8)
    amplitudes = 10 ** (np.array(snrs_db) / 20) * np.exp(2j * np.pi * rng.random(len(delays)))
    rx = tx * (amplitudes @ steering(delays, 256)) + complex_noise(rng, tx.shape)
    return isacrange.estimate(tx, rx, spacing_hz=50e6 / 256, roi_m=(10, 149), filter="roi-mmf", **options)


def table() -> None:
    """the paper's table, and roi-ls with ml, 2000 runs"""
    rows = isacrange.simulate(constellation=",".join(paper.CONSTELLATIONS), filters=list(paper.THEORY))
    cells = [(row, paper.CONSTELLATIONS.index(row.constellation)) for row in rows]
    check(
        "largest relative gap to the simulated column",
        max(abs(row.efficiency / paper.SIMULATED[row.filter][i] - 1) for row, i in cells),
        most=0.07,
    )
    check(
        "largest gap to the theory column",
        max(abs((row.efficiency_theory or 0) - paper.THEORY[row.filter][i]) for row, i in cells),
        most=0.01,
    )
    rows = isacrange.simulate(constellation="all", snr_db="-10:50:10", filters="roi-ls", estimators="ml")
    check(
        "roi-ls with ml: worst efficiency, 12 constellations, -10 to 50 dB",
        max(row.efficiency for row in rows),
        most=1.05,
    )
    fixed, auto = (
        isacrange.simulate(constellation="256qam", snr_db="0:50:10", filters="roi-mmf", regularisation=x)
        for x in (0.1, "auto")
    )
    check(
        "--lambda auto against 0.1: largest relative change, 0 to 50 dB",
        max(abs(a.efficiency / b.efficiency - 1) for a, b in zip(auto, fixed, strict=True)),
    )


def _alarms(leakage: bool, options: dict[str, float], seed: int) -> int:
    rng = np.random.default_rng(seed)
    return sum(bool(_found(rng, [0.1] * leakage, [60] * leakage, **options)) for _ in range(1000))


def false_alarms() -> None:
    """results with a target over --pfa 1e-3, 40,000 frames each"""
    for leakage in (False, True):
        for options in ({}, TIMED):
            count = sum(for_seeds(partial(_alarms, leakage, options), 40))
            what = (
                f"{'60 dB leakage' if leakage else 'noise alone'}, {'with' if options else 'without'} a velocity search"
            )
            check(what, count / 40, f"{count} alarms", least=0.5, most=2)


def _crowd(room: float, seed: int) -> Array | None:
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 7))
    delays = rng.uniform(8, 18) + np.cumsum(1 + room * rng.random(count))
    targets = _found(rng, delays, rng.uniform(0, 40, count), **TIMED)
    return (
        np.array([(t.range_m - d * BIN_M) / t.range_std_m for t, d in zip(targets, delays, strict=True)])
        if len(targets) == count
        else None
    )


def _pair(seed: int) -> bool:
    rng = np.random.default_rng(seed)
    delays = rng.uniform(10, 40) + np.array([0, 0.25])
    ranges = [target.range_m / BIN_M for target in _found(rng, delays, [20, 20], **TIMED)]
    return len(ranges) == 2 and bool(abs(ranges - delays).max() < 0.125)


def counting() -> None:
    """1 to 6 targets of 0 to 40 dB, 3000 scenes each"""
    for room, name in ((3, "1 to 4 bins apart"), (0, "exactly 1 bin apart")):
        right = [errors for errors in for_seeds(partial(_crowd, room), 3000) if errors is not None]
        check(f"{name}: count right, %", len(right) / 30, least=99)
        check(
            f"{name}: errors within 2 stated deviations, %",
            100 * np.mean(abs(np.concatenate(right)) < 2),
            least=93,
            most=97,
        )
    check("a quarter-bin pair at 20 dB resolved, % of 1000", sum(for_seeds(_pair, 1000)) / 10, least=90)


def _velocity_error(velocity: float, snr_db: float, seed: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        scene: dict[str, Any] = {"velocities_mps": velocity, "snr_db": snr_db, "leakage_db": 40, "seed": seed}
        path = isacrange.simulate_recording(
            Path(scratch) / "a.h5", "paper-lab", frames=1, constellation="256qam", **scene
        )
        targets = isacrange.estimate_file(isacrange.filter_file(path, threads=1))[0].targets
    return (max(targets, key=lambda target: target.snr_db).velocity_mps or 0) - velocity


def motion() -> None:
    """velocity RMSE over its bound, one paper-lab frame of 256QAM, file to file, 400 runs each"""
    for velocity, snr_db in ((0, -20), (1, -20), (30, -30), (30, 0), (30, 20), (30, 40)):
        errors = list(for_seeds(partial(_velocity_error, velocity, snr_db), 400))
        bound = (
            np.sqrt(6 / ((2 * np.pi) ** 2 * 10 ** (snr_db / 10) * 509 * 512)) * LIGHT_MPS / (2 * 2.4e9 * 512 * 28.8e-6)
        )
        check(f"{velocity} m/s at {snr_db} dB", rms(errors) / bound, most=1.2)


def _start(calibration: Path, seed: int) -> list[list[isacrange.Target]]:
    with tempfile.TemporaryDirectory() as scratch:
        path = isacrange.capture(
            Path(scratch) / "a.h5", emulate=True, scene=load_scene("lab", seed=seed), seed=seed
        ).file
        files = (isacrange.filter_file(path, calibration=each, force=True, threads=1) for each in (None, calibration))
        return [list(isacrange.estimate_file(file)[0].targets) for file in files]


def lab() -> None:
    """the emulator's lab scene, 20 starts of 100 frames"""
    with tempfile.TemporaryDirectory() as scratch:
        calibration = Path(scratch) / "cal.h5"
        calibrate_radio(calibration, emulate=True, scene="lab")
        plain, calibrated = zip(*for_seeds(partial(_start, calibration), 20), strict=True)
    for name, starts in (("uncalibrated", plain), ("calibrated", calibrated)):
        errors = [
            abs(max(found, key=lambda target: target.snr_db).range_m - 130) if found else np.inf for found in starts
        ]
        stated = np.median([target.range_std_m for found in starts for target in found])
        detail = f"RMS {rms(errors):.3f}, stated {stated:.3f}"
        check(f"{name}: worst error of the strongest echo, m", max(errors), detail, most=0.5)
        check(f"{name}: other targets in all starts", sum(map(len, starts)) - 20, most=0)


def _papers_chain(seed: int) -> list[tuple[float, float, int]]:
    """For each filter: the wall's error and its stated deviation, and how many other targets there are."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        isacrange.capture("a.h5", emulate=True, scene=load_scene("lab", seed=seed), seed=seed, frames=5, roi_m="50:250")
        rows = []
        for name in ("mf", "rf", "roi-mmf"):
            path = isacrange.filter_file("a.h5", method=name, force=True, threads=1)
            found = isacrange.estimate_file(path, method="matrix-pencil")[0].targets
            walls = [(each.range_m - 130, each.range_std_m) for each in found if abs(each.range_m - 130) < 4]
            rows.append((*(walls or [(np.nan, np.nan)])[0], len(found) - bool(walls)))
        return rows


def paper_chain() -> None:
    """`filter` and `estimate --method matrix-pencil` on the emulator's lab scene, without a calibration, 80 starts"""
    starts = np.transpose(list(for_seeds(_papers_chain, 80)), (1, 2, 0))
    for name, (errors, deviations, others) in zip(("mf", "rf", "roi-mmf"), starts, strict=True):
        rms, stated = (np.sqrt(np.nanmean(each**2)) for each in (errors, errors / deviations))
        detail = f"error {rms:.3f} m, {stated:.2f} of the stated; {others.sum():.0f} other targets"
        limit = {"most": 20} if name == "mf" else {"least": 80}
        check(f"{name}: starts with the wall", np.isfinite(errors).sum(), detail, **limit)


_TWO: dict[str, Any] = {"positions_m": (0, 0.061), "carrier_hz": 2.44e9, "rx_gain_db": 50, "emulate": True}
_ANGLES = -60, -30, 0, 30, 60


def _pair_of_receivers(targets: list[Reflector], seed: int, frames: int) -> None:
    """Writes cal.h5, through a splitter, and from another run rec.h5."""
    calibrate_radio(Path("cal.h5"), frames="4", seed=seed, **_TWO)
    isacrange.capture("rec.h5", scene=Scene(targets=tuple(targets), seed=seed), frames=frames, seed=seed + 99, **_TWO)


def _angles(seed: int) -> Array:
    """Each target's error, its stated deviation, and its bound from its own SNR and the calibration's deviation."""
    walls = [Reflector(60 + 40 * index, level_db=-100, angle_deg=angle) for index, angle in enumerate(_ANGLES)]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _pair_of_receivers(walls, seed, 1)
        found = isacrange.estimate_file("rec.h5", calibration="cal.h5")[0].targets
        cells = np.count_nonzero(truth.stored("rec.h5", "tx"))
        own = truth.stored(isacrange.filter_file("rec.h5", calibration="cal.h5"), "calibration_sine_std")
    rows = []
    for wall in walls:
        each = min(found, key=lambda target: abs(target.range_m - wall.range_m))
        sine = LIGHT_MPS / 2.44e9 / (2 * np.pi * 0.061 * np.sqrt(10 ** (each.snr_db / 10) * cells))
        bound = np.degrees(np.hypot(sine, own) / np.cos(np.radians(wall.angle_deg)))
        rows.append(((each.angle_deg or 0) - wall.angle_deg, each.angle_std_deg, bound))
    return np.array(rows)


def _seen(level_db: float, seed: int) -> Array:
    """In how many of 10 frames a mover is found: by one antenna, by two, and by two with a calibration."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        mover = Reflector(120, velocity_mps=-9, level_db=level_db, angle_deg=25)
        _pair_of_receivers([mover], seed, 10)
        options = _TWO | {"positions_m": None}
        isacrange.capture("one.h5", scene=Scene(targets=(mover,), seed=seed), frames=10, seed=seed, **options)
        results = (
            isacrange.estimate_file(path, calibration=calibration, per_frame=True, remove_static=True)
            for path, calibration in (("one.h5", None), ("rec.h5", None), ("rec.h5", "cal.h5"))
        )
        return np.array([sum(map(_shows_the_mover, each)) for each in results])


def _shows_the_mover(result: isacrange.Result) -> bool:
    return any(abs(each.range_m - (120 - 9 * (result.time_s or 0))) < 6 for each in result.targets)


def angles() -> None:
    """two receivers through `capture` on the emulator, with a calibration from another run"""
    errors, stated, bounds = np.moveaxis(list(for_seeds(_angles, 60)), -1, 0)
    check("-60 to 60°: runs of 60 within three deviations", (abs(errors) < 3 * stated).sum(0).min(), least=57)
    check("error over the bound", rms(errors / bounds), f"{np.sqrt((errors**2).mean(0)).round(2)}°", most=1.2)
    levels = np.arange(-114, -105, 1.5)
    shares = np.array([np.mean(list(for_seeds(partial(_seen, level), 10)), axis=0) / 10 for level in levels]).T
    one, *two = (np.interp(0.5, np.maximum.accumulate(each), levels) for each in shares)
    for name, level in zip(("without", "with"), two, strict=True):
        check(f"the gain over one antenna {name} a calibration, dB", one - level, f"at {level:.1f} dB", least=2)


def _outdoors(name: str, seed: int) -> tuple[Array, list[Array]]:
    with tempfile.TemporaryDirectory() as scratch:
        path = outdoors.record(Path(scratch) / "a.h5", outdoors.SCENES[name], 20, seed)
        ours = outdoors.reports(isacrange.estimate_file(path, per_frame=True, remove_static=True, pfa=_PFA))
        return np.r_[outdoors.tally(outdoors.SCENES[name], ours)], textbook.movers_in(path, pfa=0.5)


def movers() -> None:
    """outdoor scenes, 5 seeds of 20 frames: % of frames with each mover; the textbook's at no more false reports"""
    for name, scene in outdoors.SCENES.items():
        own, peaks = zip(*for_seeds(partial(_outdoors, name), 5), strict=True)
        ours = np.sum(own, axis=0)
        for height in 10 ** np.arange(0, 6, 0.02):  # its threshold rises until it has as few as we do, or as were asked
            tallies = (outdoors.tally(scene, [rows[rows[:, 2] > height, :2] for rows in each]) for each in peaks)
            if (theirs := np.sum([np.r_[each] for each in tallies], axis=0))[-1] <= max(ours[-1], 100 * _PFA):
                break
        check(f"{name}: the mover found least often, %", ours[:-1].min(), f"{ours[:-1]} and {theirs[:-1]}", least=80)
        check(f"{name}: false reports in 100 frames", ours[-1], f"and {theirs[-1]}", most=5)


def _downlink(name: str, seed: int) -> Array:
    scene = base_station.SCENES[name]
    known = {key: scene.truth[key] for key in ("range_m", "velocity_mps")}
    with tempfile.TemporaryDirectory() as scratch:
        path = base_station.record(Path(scratch) / "a.h5", scene, 10, seed)
        found = isacrange.score(path, known, gate=(3, 5), per_frame=True, remove_static=True)
    return np.array([found.detection_rate, found.false_per_result, found.within_two_sigma])


def downlinks() -> None:
    """a base station's signal, made sample by sample, 10 seeds of 10 frames"""
    for name in base_station.SCENES:
        rate, false, within = 100 * np.mean(list(for_seeds(partial(_downlink, name), 10)), axis=0)
        check(f"{name}: movers found, %", rate, f"{false:.0f} false; {within:.0f} % within two deviations", least=90)


def random_scenes() -> None:
    """points in white noise on random grids"""
    check("scenes with a fault, of 1000 in 3000", sum(for_seeds(trials.has_fault, 3000)) / 3, most=3)
    check(
        "tracked scenes with a false or broken track, % of 300",
        sum(for_seeds(trials.has_broken_track, 300)) / 3,
        most=2,
    )


def unusual() -> None:
    """random scenes without noise, with a dead or a deaf antenna, or with odd ports; and four captures of a hall"""
    for kind, count, most in (("noise-free", 1000, 0.3), ("dead", 300, 2), ("deaf", 300, 2), ("ports", 1000, 0.3)):
        ghosts = sum(for_seeds(partial(trials.has_ghost, kind=kind), count))
        check(f"{kind}: % of {count} with a ghost", 100 * ghosts / count, most=most)
    check("halls that read alike, % of 300", sum(for_seeds(halls.reads_alike, 300)) / 3, least=98)


def _breath(seed: int) -> tuple[float, float, float, int]:
    """The error in breaths a minute, that over its deviation, the share of the amplitude, and the count."""
    found, (range_m, rate_hz, amplitude_mm) = rooms.found_in(seed)
    if not found:
        return np.inf, np.nan, np.nan, 0
    own = min(found, key=lambda each: abs(each.range_m - range_m))
    error_hz, share = own.rate_hz - rate_hz, (own.amplitude_mm or np.nan) / amplitude_mm
    return 60 * error_hz, error_hz / own.rate_std_hz, share, len(found)


def _empty_room(seed: int) -> bool:
    return bool(rooms.found_in(seed, moves=False, pfa=0.05)[0])


def breathing() -> None:
    """`find_motion` in 200 random rooms with one thing that moves by 2 to 6 mm, and in 200 empty ones"""
    errors, deviations, shares, counts = np.transpose(list(for_seeds(_breath, 200)))
    detail = f"{np.count_nonzero(counts > 1)} with a second motion"
    check("rates within 0.5 a minute, %", np.mean(abs(errors) < 0.5) * 100, detail, least=95)
    check("RMS of the error over its deviation", np.nanmean(deviations**2) ** 0.5, most=1.3)
    low, high = np.nanpercentile(shares, [5, 95])
    check(
        "amplitudes given, %",
        np.isfinite(shares).mean() * 100,
        f"nine in ten from {low:.2f} to {high:.2f} of the truth",
    )
    check("empty rooms with a motion at --pfa 0.05, %", sum(for_seeds(_empty_room, 200)) / 2, most=8)


def _errors(name: str, seed: int) -> Array:
    """The squared errors of 500 frames over the bound's, and how many of them lacked a target or had one too many."""
    rng, squares = np.random.default_rng(seed), []
    constellation = one_constellation(isacrange.load_profile(constellation=name))[1]
    for _ in range(500):
        tx, ranges = random_symbols(rng, constellation, np.ones(256, bool), 8), np.array([60.9, 90.9])
        rx = tx * (np.sqrt(10) * np.exp(2j * np.pi * rng.random(2)) @ steering(ranges / BIN_M, 256))
        found = isacrange.estimate(tx, rx + complex_noise(rng, tx.shape), spacing_hz=50e6 / 256, roi_m=(3, 149.8))
        squares += [np.mean(([each.range_m for each in found] - ranges) ** 2)] if len(found) == 2 else []
    return np.array([np.mean(squares) / truth.bound_m(10) ** 2, 500 - len(squares)])


def efficiency() -> None:
    """`estimate` itself on the paper's scene, not told the number of targets, 8000 frames for each constellation"""
    for name in ("bpsk", "16qam", "1024qam"):
        ratio, wrong = np.mean(list(for_seeds(partial(_errors, name), 16)), axis=0)
        check(f"{name}: RMSE over the bound", ratio**0.5, f"{16 * wrong:.0f} frames miscounted", most=1.02)


def _faint(seed: int) -> Array:
    scene = replace(outdoors.SCENES["all at once"], movers=((150, -43, 9),))
    with tempfile.TemporaryDirectory() as scratch:
        tracks = isacrange.track_file(outdoors.record(Path(scratch) / "a.h5", scene, 20, seed), remove_static=True)
    return np.r_[outdoors.tally(scene, outdoors.reports(tracks))]


def faint() -> None:
    """`track` on a mover at -43 dB with every fault at once, 10 seeds of 20 frames"""
    hits, false = np.sum(list(for_seeds(_faint, 10)), axis=0)
    check("frames in which it is held, %", hits / 2, f"{false} other reports", least=80)


def _wall(over_db: float, seed: int) -> Array:
    scene, range_m = outdoors.Outdoors(scatterers=300), 70 + 2.9 * (seed % 100)
    scene = replace(scene, walls=((range_m, scene.clutter_db(range_m) + over_db),))
    with tempfile.TemporaryDirectory() as scratch:
        path = outdoors.record(Path(scratch) / "a.h5", scene, 1, seed)
        targets, peaks = isacrange.estimate_file(path)[0].targets, abs(textbook.walls_in(path) - range_m) < 3.75
    ours = isacrange.score([isacrange.Result("", None, targets)], {"range_m": range_m}, gate=3.75)
    honest = any(abs(each.range_m - range_m) < min(3 * each.range_std_m, 3.75) for each in targets)
    return np.array([ours.detected, honest, ours.false_reports, peaks.any(), (~peaks).sum()])


def walls() -> None:
    """a wall over the mean of dense clutter, 100 scenes each, beside a plain CFAR with a threshold of 10 dB"""
    for over_db in (10, 13, 20):
        found, honest, others, plain, plain_others = np.sum(list(for_seeds(partial(_wall, over_db), 100)), axis=0)
        check(f"{over_db} dB: found", found, f"CFAR {plain}; others {others}, CFAR {plain_others}", least=plain)
        check(f"{over_db} dB: within three deviations, %", 100 * honest / found, least=90)


def _room(span_hz: float, seed: int) -> Array | None:
    rng = np.random.default_rng(seed)
    echoes = test_hops.room(rng, span_hz)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        found = isacrange.estimate_file(test_hops.sweep(rng, echoes, span_hz))[0].targets[1:]
    if len(found) != len(echoes):
        return None
    return np.array([(each.range_m - true, each.range_std_m) for each, (true, _) in zip(found, echoes, strict=True)])


def hops() -> None:
    """2 to 5 echoes of -8 to -25 dB, 1.5 to 4 bins apart, at 45 dB a subcarrier, 100 scenes each"""
    for span_hz, within_m in ((80e6, 0.15), (400e6, 0.02)):
        right = [each for each in for_seeds(partial(_room, span_hz), 100) if each is not None]
        errors, deviations = np.concatenate(right).T
        check(f"{span_hz / 1e6:g} MHz: count right", len(right), least=99)
        check(f"{span_hz / 1e6:g} MHz: worst error, m", abs(errors).max(), most=within_m)
        check(f"{span_hz / 1e6:g} MHz: RMS of the error over its deviation", rms(errors / deviations), most=1.3)


def _walls_of_a_room(seed: int) -> Array:
    """For each of the two walls: how many strong targets stand for it, the nearest one's error, and its deviation."""
    options: dict[str, Any] = {"profile": "indoor", "span_hz": "2402MHz:2480MHz", "emulate": True, "seed": seed}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        calibrate_radio(Path("cal.h5"), scene="room", **options)
        isacrange.capture("a.h5", scene=load_scene("room", targets_m=[4.5, 11], seed=seed), **options)
        found = [each for each in isacrange.estimate_file("a.h5", calibration="cal.h5")[0].targets if each.snr_db > 5]
    rows = []
    for wall in (4.5, 11):
        nearest = min(found, key=lambda each: abs(each.range_m - wall))
        rows.append((sum(abs(each.range_m - wall) < 1 for each in found), nearest.range_m - wall, nearest.range_std_m))
    return np.array(rows)


def room() -> None:
    """the emulator's room, with its furniture and Wi-Fi, over 78 MHz and with a calibration: 140 runs of two walls"""
    counts, errors, deviations = np.moveaxis(list(for_seeds(_walls_of_a_room, 140)), -1, 0)
    check("runs with a split wall", (counts != 1).any(axis=1).sum(), most=2)
    check("runs with an error beyond 3.5 deviations", (abs(errors) > 3.5 * deviations).any(axis=1).sum(), most=2)
    check("RMS of the error over its deviation", rms(errors / deviations), f"worst {abs(errors).max():.3f} m", most=1.3)


def _overheard(snr_db: float, seed: int) -> Array:
    """The range error and the false targets when told the payload and when deciding it, and the share kept."""
    rng, row = np.random.default_rng(seed), []
    cells = senders.points(rng, (64, 128), 16) * (np.arange(128) != 64)
    air = senders.symbols_in_time(cells, 160, 40)
    profile = isacrange.load_profile(
        "paper-lab", subcarriers=128, symbols=64, spacing_hz=125e3, sample_rate_hz=20e6, prefix_s=2e-6, empty_dc=1
    )
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        senders.received(rng, air, snr_db, echoes=[(90, -20)], offset_hz=rng.uniform(-12e4, 12e4)).tofile("a.cfile")
        air.astype(np.complex64).tofile("tx.cfile")
        for options in ({"tx": "tx.cfile"}, {"decode": True}):
            try:
                path = isacrange.import_file("a.cfile", "a.h5", profile=profile, force=True, **options)
            except isacrange.IsacError:
                return np.array([*row, np.nan, 0, 0])
            errors = np.array([each.range_m - 90 for each in isacrange.estimate_file(path)[0].targets])
            row += [min(errors, key=abs, default=np.inf), np.sum(abs(errors) > 4)]
        return np.array([*row, np.count_nonzero(truth.stored("a.h5", "tx")) / np.count_nonzero(cells)])


def deciding() -> None:
    """16QAM without pilots, 128 subcarriers by 64 symbols, an echo 20 dB under the direct path, 400 frames each"""
    for snr_db in (30, 20, 18, 16, 15, 14):
        told, told_false, decided, false, kept = np.array(list(for_seeds(partial(_overheard, snr_db), 400))).T
        wrong = 1 - (1 - 0.75 * math.erfc(math.sqrt(10 ** (snr_db / 10) / 10))) ** 2
        bound, done = truth.bound_m(snr_db - 20, 128, 64, 125e3), ~np.isnan(decided)
        check(
            f"{snr_db} dB: false targets",
            false.sum(),
            f"{told_false.sum():.0f} when told; {done.sum()} decided",
            most=3,
        )
        if done.any():
            detail = f"SER {wrong:.1g}; kept {kept[done].mean():.3f}; {rms(decided[done]) / bound:.2f} of the bound"
            ratio = rms(decided[done]) / rms(told[done])
            check(f"{snr_db} dB: error over that when told", ratio, detail, most=1.1 if wrong < 1e-3 else None)


if __name__ == "__main__":
    logging.disable()
    sections = (
        table,
        efficiency,
        false_alarms,
        counting,
        random_scenes,
        unusual,
        spread.bodies,
        spread.four_radars,
        spread.ripple,
        spread.zero,
        spread.busy_street,
        spread.steady,
        breathing,
        motion,
        lab,
        paper_chain,
        angles,
        movers,
        downlinks,
        faint,
        walls,
        hops,
        room,
        deciding,
    )
    main({section.__name__: section for section in sections})
