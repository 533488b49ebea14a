"""A scene file: what the emulated radio sees, and how it misbehaves. docs/emulator.md explains each key."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isacrange.core import limits
from isacrange.core.errors import UsageError
from isacrange.core.quantities import bounded, positions, series, span
from isacrange.settings import tables
from isacrange.settings.scatterers import per_target
from isacrange.settings.tables import integer, number, one_of, switch, text
from isacrange.simulation.reflectors import KINDS, Reflector

BUILT_IN = tables.BUILT_IN / "scenes"
TUNING_HZ = {"ad9363": (325e6, 3800e6), "ad9364": (70e6, 6000e6)}
BLOCK_BYTES = {"pluto": 64 << 20, "fmcomms": 16 << 20}
WIDEST_HZ = {"ad9363": 20e6, "ad9364": 56e6}


@dataclass(frozen=True)
class Scene:
    """The defaults are a perfect radio, but for leakage, noise, 12 bits and a random timing and phase."""

    description: str = ""
    seed: int | None = None
    chip: str = "ad9363"
    board: str = "pluto"
    ensm_mode: str = "fdd"
    rx_port: str = "a_balanced"
    allocation_s: float = 0.0
    leakage: bool = True
    leakage_db: float = -40.0
    leakage_range_m: float = 0.0
    targets: tuple[Reflector, ...] = (Reflector(130.0, level_db=-80.0),)
    antenna_gain_dbi: float = 12.0
    clutter_count: int = 0
    clutter_db: float = -80.0
    clutter_range_m: tuple[float, float] = (5.0, 40.0)
    clutter_fall: float = 0.0
    foliage_mps: float = 0.0
    wifi_share: float = 0.0
    wifi_db: float = -70.0
    wifi_hz: float | None = None
    tone_db: float | None = None
    tone_hz: float | None = None
    saturation_db: float | None = None
    drift_db_per_s: float = 0.0
    drift_m_per_s: float = 0.0
    tuning_ripple_db: float = 0.0
    settling_s: float = 5e-4
    two_channels: bool | None = None
    """None serves both receivers, and spares a client of one the limits of two-channel mode."""
    positions_m: tuple[float, ...] = (0.0, 0.061)
    splitter: bool = False
    divided_by_8: bool = False
    iiod_version: int = 0
    noise_figure_db: float = 4.0
    timing_offset_samples: float | None = None
    filters: bool = False
    ripple_db: float = 0.0
    ripple_delay_s: float = 1.2e-7
    dc_offset_db: float = -200.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    phase_noise_deg: float = 0.0
    crystal_ppm: float | None = None
    second_crystal_ppm: float | None = None
    linewidth_hz: float = 1.0
    stale_buffers: int = 0
    short_block_rate: float = 0.0
    broken_block_rate: float = 0.0
    stall_after_blocks: int | None = None
    die_after_blocks: int | None = None
    reconnects: bool = False

    @property
    def channels(self) -> int:
        return 1 if self.two_channels is False else 2


def two_positions(value: Any, name: str) -> tuple[float, ...]:
    if len(found := positions(value, name)) != 2:
        raise UsageError(f"the radio has two receivers, and {name} lists {len(found)}: give two, such as 0,6.1cm")
    return found


def _reflectors(value: Any, name: str) -> tuple[Reflector, ...]:
    readers = {
        "range_m": number("m", 0, 1e6),
        "velocity_mps": number("m/s", -1e4, 1e4),
        "angle_deg": number("", -90, 90),
        "across_mps": number("m/s", -1e4, 1e4),
        "level_db": number("dB", -300, 20),
        "rcs_m2": number("", 0, 1e9),
        "kind": one_of("kind of target", KINDS),
        "rate_hz": number("Hz", 1e-3, 1e4),
        "amplitude_mm": number("", 1e-6, 1e4),
    }
    if not isinstance(value, list) or len(value) > limits.TARGETS:
        raise UsageError(f"write each of at most {limits.TARGETS} targets as a [[targets]] table")
    found = [tables.checked(entry, readers, name) for entry in value]
    if any("range_m" not in entry or {"level_db", "rcs_m2"} <= set(entry) for entry in found):
        raise UsageError("each target needs a range_m, and takes level_db or rcs_m2 but not both")
    if any(
        {"rate_hz", "amplitude_mm"} & set(entry) and entry.get("kind") not in ("breathing", "drone") for entry in found
    ):
        raise UsageError('rate_hz and amplitude_mm are for a target of the kind "breathing" or "drone": give that kind')
    return tuple(Reflector(**entry) for entry in found)


READERS: dict[str, tables.Reader] = {
    "description": text,
    "seed": integer(0, limits.SEED),
    "chip": one_of("chip", TUNING_HZ),
    "board": one_of("board", BLOCK_BYTES),
    "ensm_mode": one_of("ensm_mode", ("fdd", "alert", "sleep", "rx", "tx")),
    "rx_port": one_of("port", ("a_balanced", "b_balanced", "c_balanced")),
    "allocation_s": number("s", 0, 1),
    "leakage": switch,
    "leakage_db": number("dB", -300, 20),
    "leakage_range_m": number("m", 0, 1e4),
    "targets": _reflectors,
    "antenna_gain_dbi": number("dB", -50, 60),
    "clutter_count": integer(0, 1000),
    "clutter_db": number("dB", -300, 20),
    "clutter_range_m": lambda value, name: span(value, "m", name),
    "clutter_fall": number("", 0, 6),
    "foliage_mps": number("m/s", 0, 10),
    "wifi_share": number("", 0, 1),
    "wifi_db": number("dB", -300, 20),
    "wifi_hz": number("Hz", 1, 1e10),
    "tone_db": number("dB", -300, 20),
    "tone_hz": number("Hz", 1, 1e10),
    "saturation_db": number("dB", -100, 20),
    "drift_db_per_s": number("dB", -1, 1),
    "drift_m_per_s": number("m/s", -1, 1),
    "tuning_ripple_db": number("dB", 0, 20),
    "settling_s": number("s", 0, 1),
    "two_channels": switch,
    "positions_m": two_positions,
    "splitter": switch,
    "divided_by_8": switch,
    "iiod_version": integer(0, 1),
    "noise_figure_db": number("dB", -100, 100),
    "timing_offset_samples": number("", 0, 1e7),
    "filters": switch,
    "ripple_db": number("dB", 0, 20),
    "ripple_delay_s": number("s", 0, 1e-3),
    "dc_offset_db": number("dB", -300, 0),
    "iq_gain_db": number("dB", -6, 6),
    "iq_phase_deg": number("", -45, 45),
    "phase_noise_deg": number("", 0, 90),
    "crystal_ppm": number("", -100, 100),
    "second_crystal_ppm": number("", -100, 100),
    "linewidth_hz": number("Hz", 0, 1e4),
    "stale_buffers": integer(0, 4),
    "short_block_rate": number("", 0, 1),
    "broken_block_rate": number("", 0, 1),
    "stall_after_blocks": integer(0, 10**9),
    "die_after_blocks": integer(0, 10**9),
    "reconnects": switch,
}


def load_scene(
    name: str | Path | None = None,
    *,
    targets_m: str | Sequence[float] | None = None,
    velocities_mps: str | Sequence[float] | None = None,
    angles_deg: str | Sequence[float] | None = None,
    positions_m: str | Sequence[float] | None = None,
    leakage_db: str | float | None = None,
    seed: int | None = None,
) -> Scene:
    """A built-in scene or a TOML file. `leakage_db` is the leakage over the targets, or 'off'."""
    scene = Scene()
    if name:
        path = tables.locate(name, BUILT_IN, "scene")
        scene = Scene(**{"targets": (), **tables.checked(tables.read_table(path), READERS, str(path))})
    targets = scene.targets
    if targets_m is not None:
        model = targets[0] if targets else Scene().targets[0]
        ranges = [{"range_m": range_m} for range_m in series(targets_m, "m", "--targets")]
        targets = tuple(replace(model, range_m=found.range_m) for found in _reflectors(ranges, "--targets"))
    if velocities_mps is not None:
        speeds = per_target(velocities_mps, "m/s", "--velocities", len(targets), 1e4).tolist()
        targets = tuple(replace(target, velocity_mps=speed) for target, speed in zip(targets, speeds, strict=True))
    if angles_deg is not None:
        angles = per_target(angles_deg, "°", "--angles", len(targets), 90).tolist()
        targets = tuple(replace(target, angle_deg=angle) for target, angle in zip(targets, angles, strict=True))
    if positions_m is not None:
        scene = replace(scene, positions_m=two_positions(positions_m, "--positions"))
    if str(leakage_db).lower() == "off":
        scene = replace(scene, leakage=False)
    elif leakage_db is not None:
        level = scene.leakage_db - bounded(leakage_db, "dB", "--leakage-db", -60, 200)
        targets = tuple(replace(target, level_db=level) for target in targets)
    return replace(scene, targets=targets, seed=scene.seed if seed is None else seed)
