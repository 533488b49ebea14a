"""A simulated recording, with its ground truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import decibels
from isacrange.core.errors import UsageError
from isacrange.core.grid import prefix_warning, spacing_warning
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded, whole
from isacrange.formats.own_symbols import own_symbols
from isacrange.settings import profile as profiles
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.profile import Profile
from isacrange.settings.scatterers import Numbers, grid_with, scatterers_of, warn_outside
from isacrange.simulation import frames
from isacrange.storage.header import grid_attributes
from isacrange.storage.recording import new_recording
from isacrange.waveform import nr
from isacrange.waveform.numerology import LAYOUT


@one_blas_thread
@keeps_inputs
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
    angles_deg: Numbers = None,
    pilots: bool = False,
    elevations_deg: Numbers = None,
    panel: str | None = None,
    port_positions_m: str | Sequence[Any] | None = None,
    tx: Any = None,
    **settings: Any,
) -> Path:
    """Write a simulated recording, with a fresh payload on every symbol and its ground truth under `truth/`.

    Targets are at `targets_m` in the middle of the first frame. Frames follow each other unless
    `frame_interval_s` is given. `time_domain` sends them through the waveform, prefix and all. With `pilots`,
    only the profile's pilots are sent. `tx` is as for `simulate`.
    """
    profile = profiles.resolve(profile, profiles.SIMULATION_DEFAULT, settings)
    profiles.refuse_unused(
        settings, "a recording", *profiles.OF_THE_RADIO, "known_symbols", "standard", "runs", "regularisation"
    )
    numerology = profiles.numerology_of(profile)
    grid = grid_with(profile, panel, port_positions_m)
    name, constellation = profiles.one_constellation(replace(profile, constellation="qpsk") if pilots else profile)
    own = own_symbols(tx, profile, settings)
    if own and (pilots or grid.ports > 1):
        raise UsageError("--tx is all that one port sends: leave out --pilots and --port-positions")
    if len(profile.snr_db) != 1:
        raise UsageError("a recording has one --snr: set its targets apart with --levels")
    scene = scatterers_of(
        profile, profile.snr_db[0], levels_db, leakage_db, velocities_mps, angles_deg, elevations_deg, grid
    )
    shape = (profile.frames, profile.symbols, profile.subcarriers)
    duration = profile.symbols * numerology.symbol_duration_s
    limits.check_shape(*shape, len(grid.places_m), grid.ports)
    interval = (
        duration if frame_interval_s is None else bounded(frame_interval_s, "s", "--frame-interval", duration, 1e6)
    )
    rng = np.random.default_rng(whole(seed, "--seed", 0, limits.SEED))
    amplitudes = scene.amplitudes(rng)
    times_s = None if profile.numerology is None or time_domain else nr.window_starts_s(profile.numerology, shape[1])
    sent = profiles.pilot_cells(profile) if pilots else True
    attrs = grid_attributes(grid) | {
        "roi_m": profile.roi_m,
        "source": "simulation",
        "constellation": "own grid" if own else name,
        "seed": seed,
    }
    attrs |= {"time_domain": time_domain, "ports": grid.ports if grid.ports > 1 else None}
    attrs |= {name: getattr(numerology, name) for name in LAYOUT if time_domain}
    with new_recording(Path(output), attrs, force=force, shape=(grid.ports + len(grid.places_m), *shape)) as writer:
        for index in range(profile.frames):
            tx = frames.random_symbols(rng, constellation, numerology.occupied, grid.ports, profile.symbols) * sent
            tx = own.frames(rng, 1) if own else tx
            now, turned = scene.after(index * interval, amplitudes, profile.carrier_hz)
            rx = frames.received(rng, tx, now, turned, numerology, grid, times_s, time_domain=time_domain)
            tx, rx = (each if len(each) > 1 else each[0] for each in (tx, rx))
            writer.append(tx=tx, rx=rx, frame_time_s=index * interval, symbol_time_s=times_s)
        truth = {
            "range_m": scene.range_m,
            "velocity_mps": scene.velocity_mps,
            "snr_db": decibels(scene.snr),
            "amplitude": amplitudes,
        } | ({"angle_deg": scene.angle_deg} if grid.channels > 1 else {})
        truth |= {} if elevations_deg is None and not grid.heights_m else {"elevation_deg": scene.elevation_deg}
        for key, values in truth.items():
            writer.file[f"truth/{key}"] = values[scene.is_target]
        if not scene.is_target.all():
            writer.file["truth/leakage_amplitude"] = amplitudes[-1]
    warn_outside(profile)
    notes.warn(spacing_warning(grid))
    notes.warn(prefix_warning(profile.roi_m[1], grid) if time_domain else None)
    return Path(output)
