"""The `simulate -o` job: a recording with its ground truth."""

from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits, notes
from isacrange.arrays import decibels
from isacrange.errors import UsageError
from isacrange.files.header import grid_attributes
from isacrange.files.recording import new_recording
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.quantities import bounded, whole
from isacrange.simulation import scenes
from isacrange.stages.scatterers import Numbers, scatterers_of, warn_outside
from isacrange.waveform.numerology import prefix_warning


def simulate_recording(
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    velocities_mps: Numbers = None,
    levels_db: Numbers = None,
    leakage_db: float | str | None = None,
    frame_interval_s: float | str | None = None,
    time_domain: bool = False,
    seed: int = 0,
    force: bool = False,
    **settings: Any,
) -> Path:
    """Write a simulated recording, with a fresh payload on every symbol and its ground truth under `truth/`.

    Targets are at `targets_m` in the middle of the first frame. Frames follow each other unless
    `frame_interval_s` is given. `time_domain` sends them through the waveform, prefix and all.
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    numerology, grid = profiles.numerology_of(profile), profiles.grid_of(profile)
    name, points = profiles.one_constellation(profile)
    if len(profile.snr_db) != 1:
        raise UsageError("a recording has one --snr: set its targets apart with --levels")
    scene = scatterers_of(profile, profile.snr_db[0], levels_db, leakage_db, velocities_mps)
    shape, duration = (
        (profile.frames, profile.symbols, profile.subcarriers),
        profile.symbols * numerology.symbol_duration_s,
    )
    limits.check_shape(*shape)
    interval = (
        duration if frame_interval_s is None else bounded(frame_interval_s, "s", "--frame-interval", duration, 1e6)
    )
    rng = np.random.default_rng(whole(seed, "--seed", 0, limits.SEED))
    amplitudes = scene.amplitudes(rng)
    receive = scenes.time_domain_frame if time_domain else scenes.frequency_domain_frame
    attrs = grid_attributes(grid) | {
        "roi_m": profile.roi_m,
        "source": "simulation",
        "constellation": name,
        "seed": seed,
    }
    attrs["time_domain"] = time_domain
    with new_recording(Path(output), attrs, force=force, shape=(2, *shape)) as writer:
        for index in range(profile.frames):
            tx = scenes.random_symbols(rng, points, numerology.occupied, profile.symbols)
            now, turned = scene.after(index * interval, amplitudes, profile.carrier_hz)
            rx = receive(rng, tx, now, turned, numerology, profile.carrier_hz)
            writer.append(tx=tx, rx=rx, frame_time_s=index * interval)
        truth = {
            "range_m": scene.range_m,
            "velocity_mps": scene.velocity_mps,
            "snr_db": decibels(scene.snr),
            "amplitude": amplitudes,
        }
        for key, values in truth.items():
            writer.file[f"truth/{key}"] = values[scene.is_target]
        if not scene.is_target.all():
            writer.file["truth/leakage_amplitude"] = amplitudes[-1]
    warn_outside(profile)
    notes.warn(prefix_warning(profile.roi_m[1], grid) if time_domain else None)
    return Path(output)
