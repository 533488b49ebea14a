"""Accuracy on echoes that are no points, and how far any answer depends on rounding."""

import logging
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import isacrange
from benchmarks.harness import SHARED, check, for_seeds, has_shared, report, rms, shared_script
from tests.estimation import four_radars as radars
from tests.estimation import near_walls, steadiness, strong_walls

_MOVERS: dict[str, Any] = {"per_frame": True, "remove_static": True}
_REAL_FILES: dict[str, dict[str, Any]] = {
    "P1-MSL_Stepped_140-P2.s2p": {"parameter": "S11"},
    "P1-MSL_Thru_*.s2p": {"parameter": "S21"},
    "Agilent_E5071B.s4p": {"parameter": "S21"},
    "BFU520*.s2p": {"parameter": "S21"},
    "bluetooth_*.csv": {},
    "csi_*": {},
    "wifi_11a_*.dat": {"sample_type": "ci16_le", "profile": "wifi-11a"},
}


def _trial(kind: str, seed: int) -> tuple[float, ...]:
    logging.disable()
    return shared_script("spread").trial(kind, seed)


def bodies() -> None:
    """the scenes of ../shared/spread.py, 300 of each: a mover with a tail of reflections, and a rough wall"""
    if not has_shared():
        return
    for kind in ("body", "wall"):
        rows = np.transpose(list(for_seeds(partial(_trial, kind), 300)))
        is_steady, invented, weak, counts, errors, stated, of_fft = rows
        check(f"{kind}: the same when turned, %", 100 * is_steady.mean(), least=99)
        check(f"{kind}: with an invented target, %", 100 * invented.mean(), most=2)
        check(f"{kind}: the weak point found, %", 100 * weak.mean(), least=95)
        check(f"{kind}: targets that are not marked", counts.mean(), f"at most {counts.max():.0f}", most=3)
        check(f"{kind}: error over that of an FFT's peak", rms(errors) / rms(of_fft), most=1)
        check(f"{kind}: error over the stated", rms(errors / stated), least=0.5, most=1.3)


def four_radars() -> None:
    """one target and four real radars: how far their strongest ranges are from agreeing on a place"""
    if not has_shared():
        return
    paths, sites = radars.paths_and_sites(SHARED / "data" / "four_radars")
    targets = [radars.strongest(isacrange.estimate_file(path, **radars.OPTIONS)) for path in paths]
    ours = np.transpose([[target.range_m for target in own] for own in targets])
    of_fft = radars.disagreement_m(np.transpose([radars.fft_peaks_m(path) for path in paths]), sites)
    check("RMS, m", radars.disagreement_m(ours, sites), f"an FFT's peaks: {of_fft:.3f}", most=0.16)


def _has_ripple_fault(seed: int) -> bool:
    logging.disable()
    return strong_walls.has_fault(seed)


def ripple() -> None:
    """two strong walls behind the emulator's uncalibrated radio, 100 scenes"""
    check("with a missed wall, a false target, or a wrong range, %", sum(for_seeds(_has_ripple_fault, 100)), most=5)


def _near_wall(radio: dict[str, Any], seed: int) -> list[tuple[bool, bool]]:
    """For each method: whether the far target is five deviations off, and whether it has no range."""
    logging.disable()
    try:
        errors = near_walls.random_errors(seed, **radio)
    except isacrange.IsacError:  # the two cancel, and leave too little to lock on
        errors = [None, None]
    return [(abs(each[0]) > max(5 * each[1], 0.01), False) if each else (False, True) for each in errors]


def zero() -> None:
    """a far target's range, behind a wall at 3.5 to 22 m that is 0 to 24 dB over the leakage, 300 scenes"""
    for name, radio in (("an ideal radio", {}), ("an uncalibrated one", near_walls.UNCALIBRATED)):
        shares = 100 * np.mean(list(for_seeds(partial(_near_wall, radio), 300)), axis=0)
        for method, (wrong, lost) in zip(("ml", "matrix-pencil"), shares, strict=True):
            report(f"{name}, {method}: wrong, %", wrong, f"no range in {lost:.1f} %")


def _street(seed: int) -> list[float]:
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        path = isacrange.capture(Path(scratch) / "a.h5", emulate=True, scene="busy-street", seed=seed, frames=10).file
        ways: list[dict[str, Any]] = [{}, {"per_frame": True}, _MOVERS]
        return [isacrange.score(path, **options).within_two_sigma or 0.0 for options in ways]


def busy_street() -> None:
    """`score` on the emulator's busy-street, 30 captures of 10 frames: errors within two stated deviations"""
    shares = np.mean(list(for_seeds(_street, 30)), axis=0)
    for name, share in zip(("all frames together", "--per-frame", "--per-frame --remove-static"), shares, strict=True):
        check(f"{name}, %", 100 * share, least=90)


def _scenes(path: Path, seed: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    field, grids, downlink, trials = map(shared_script, ("field", "grids", "downlink", "trials"))
    for script in (field, grids):
        for scene in script.SCENES.values():
            script.record(path, scene, 2, seed)
            yield path, _MOVERS
    for scene in downlink.SCENES.values():
        downlink.whole(path, scene, *zip(*downlink.frames(scene, 1, seed), strict=True))
        yield path, _MOVERS
    rng = np.random.default_rng(seed)
    for _ in range(10):
        trials.record(path, trials.draw(rng), rng)
        yield path, {}


def _real_files(path: Path, _: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    data = SHARED / "data"
    for pattern, flags in _REAL_FILES.items():
        for source in sorted(data.glob(pattern)):
            yield isacrange.import_file(source, path, force=True, **flags), {}
    yield data / "two_movers_77ghz.h5", {}
    for source in radars.paths_and_sites(data / "four_radars")[0]:
        yield source, radars.OPTIONS


def _sionnas_street(path: Path, _: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    source = SHARED / "data" / "sionna" / "street_mono.npz"
    yield (
        isacrange.import_file(source, path, numerology=1, symbol_prefix_s=2.34375e-6, carrier_hz=3.5e9, panel="1x4"),
        {},
    )


def _turned(recordings: Any, turns: int, seed: int) -> list[bool]:
    logging.disable()
    rng, found = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as scratch:
        for path, options in recordings(Path(scratch) / "a.h5", seed):
            found += steadiness.steady_results(path, rng, turns, **options)
    return found


def steady() -> None:
    """results that stay within a tenth of their error bars when the received symbols are turned and scaled"""
    if not has_shared():
        return
    kinds = (
        ("scored scenes", _scenes, 10, 1),
        ("real files", _real_files, 2, 3),
        ("Sionna's street", _sionnas_street, 2, 50),
    )
    for name, recordings, seeds, turns in kinds:
        same = np.concatenate(list(for_seeds(partial(_turned, recordings, turns), seeds)))
        check(f"{name}, %", 100 * same.mean(), f"{same.sum()} of {len(same)}", least=99)
