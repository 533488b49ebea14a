"""Random scenes of points in white noise. Each has one right answer."""

import tempfile
from pathlib import Path

import h5py
import numpy as np

import isacrange
from tests import truth

_CLEAR_DB = 24


def record(path, rng, frames, **options):
    """Writes one of the package's random scenes. Returns its truth, its SNRs over a frame, and a bin in metres."""
    scene = next(isacrange.random_scenes(int(rng.integers(1 << 31)), frames=frames, **options))
    grid = {"carrier_hz": scene.grid.carrier_hz, "symbol_duration_s": scene.grid.symbol_duration_s}
    truth.write(path, scene.tx, scene.rx, format_version=3, subcarrier_spacing_hz=scene.grid.spacing_hz, **grid)
    with h5py.File(path, "a") as file:
        file["antenna_position_m"] = np.arange(scene.rx.shape[1]) * 0.45 * truth.LIGHT / scene.grid.carrier_hz
        file["frame_time_s"] = scene.frame_time_s
    known = {
        name: np.array([getattr(each, name) for each in scene.targets])
        for name in ("range_m", "velocity_mps", "angle_deg", "snr_db")
    }
    snrs_db = known.pop("snr_db") + 10 * np.log10(scene.rx[0].size)
    return known, snrs_db, truth.LIGHT / (2 * scene.grid.spacing_hz * scene.rx.shape[-1])


def has_fault(seed):
    """Whether `estimate` misses a clear target, reports a false one, or is more than five deviations off."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        known, snrs_db, bin_m = record(path := Path(folder) / "a.h5", rng, int(rng.choice([1, 2, 3, 6])))
        results, middle_s = isacrange.estimate_file(path), truth.stored(path, "frame_time_s").mean()
        every, clear = (
            isacrange.score(results, {name: each[chosen] for name, each in known.items()}, gate=bin_m)
            for chosen in (snrs_db > 0, snrs_db > _CLEAR_DB)
        )
    if every.false_reports or clear.detected < clear.targets:
        return True
    for each in results[0].targets:
        own = {name: values[abs(known["range_m"] - each.range_m).argmin()] for name, values in known.items()}
        own["range_m"] += own["velocity_mps"] * (middle_s if each.time_s is None else each.time_s)
        for (name, value), deviation in zip(
            own.items(), (each.range_std_m, each.velocity_std_mps, each.angle_std_deg), strict=True
        ):
            if deviation and abs(getattr(each, name) - value) > 5 * deviation:
                return True
    return False


def has_broken_track(seed):
    """Whether `track` makes a false track, changes a target's number, or loses one for a quarter of 12 frames."""
    with tempfile.TemporaryDirectory() as folder:
        known, _, bin_m = record(
            path := Path(folder) / "a.h5",
            np.random.default_rng(seed),
            12,
            frame_interval_s=0.05,
            symbols=24,
            weakest_db=17,
        )
        found = isacrange.score(path, known, track=True, gate=bin_m)
    return bool(found.false_reports or found.identity_switches or (found.targets and found.detection_rate < 0.75))


def unusual(rng, kind):
    """Two or three clear targets on an array: "noise-free", with an antenna "dead" or "deaf", or with
    random "ports".
    """
    tones, symbols, frames = int(rng.integers(64, 300)), int(rng.choice([8, 14, 32])), int(rng.choice([1, 1, 3]))
    spacing, carrier, count = 120e3, rng.uniform(2e9, 30e9), int(rng.integers(2, 4))
    antennas = int(rng.choice([4, 6, 8] if kind in ("dead", "deaf") else [1, 2, 4]))
    ports = int(rng.choice([2, 4, 8] if kind == "ports" else [1, 1, 2] if kind == "noise-free" else [1]))
    step_m, symbol_s, bin_m = 0.5 * truth.LIGHT / carrier, 1.07 / spacing, truth.LIGHT / (2 * spacing * tones)
    tx = truth.qam(rng, (frames, ports, symbols, tones), int(rng.choice([2, 4])))
    pattern = rng.choice(["own", "comb", "same", "delayed"]) if kind == "ports" else "own"
    if pattern == "comb":
        tx *= np.arange(tones) % ports == np.arange(ports)[:, None, None]
    elif pattern != "own":
        delays = np.arange(ports)[:, None, None] * int(rng.integers(5, 12)) * (pattern == "delayed")
        tx = tx[:, :1] * np.exp(-2j * np.pi * np.arange(tones) * delays / tones)
    farthest = (0.9 / ports if pattern == "comb" else 0.6) * tones
    ranges = bin_m * (2 + rng.permutation(np.arange(max(farthest - 3, 1), step=4.3))[:count])
    speeds, angles = (
        rng.uniform(-30, 30, len(ranges)) * rng.integers(2, size=len(ranges)),
        rng.uniform(-50, 50, len(ranges)),
    )
    hertz = carrier + spacing * (np.arange(tones) - tones // 2)
    seconds = symbol_s * (np.arange(frames * symbols) - (frames * symbols - 1) / 2).reshape(frames, 1, 1, symbols, 1)
    places = step_m * np.add.outer(np.arange(antennas), antennas * np.arange(ports))[..., None, None]
    rx, walks = truth.noise(rng, (frames, antennas, symbols, tones)) * (kind != "noise-free"), rng.random() < 0.5
    for range_m, speed, angle in zip(ranges, speeds, angles, strict=True):
        path_m = 2 * speed * seconds - places * np.sin(np.radians(angle))
        turns = (2 * range_m * hertz + path_m * (hertz if walks else carrier)) / truth.LIGHT
        rx += 10 ** rng.uniform(-0.5, 0.8) * (tx[:, None] * np.exp(-2j * np.pi * turns)).sum(2)
    if kind in ("dead", "deaf"):
        rx[:, rng.integers(antennas)] = truth.noise(rng, (frames, symbols, tones)) * (kind == "deaf")
    grid = {"spacing_hz": spacing, "carrier_hz": carrier, "symbol_duration_s": symbol_s}
    grid |= {"positions_m": step_m * np.arange(antennas)} if antennas > 1 else {}
    return (
        isacrange.estimate(tx if ports > 1 else tx[:, 0], rx if antennas > 1 else rx[:, 0], **grid),
        ranges / bin_m,
        bin_m,
    )


def has_ghost(seed, kind):
    """Whether such a scene gives an unmarked target where there is none, or two for one; or none at all."""
    targets, true_bins, bin_m = unusual(np.random.default_rng(seed), kind)
    near = abs(np.array([each.range_m / bin_m for each in targets if not each.ambiguous])[:, None] - true_bins) < 0.5
    return bool(not targets or not near.any(axis=1).all() or (near.sum(0) > 1).any())
