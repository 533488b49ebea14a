"""Everything about a capture that can be settled, and checked, without opening a radio."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isacrange import limits
from isacrange.disk.paths import require_file
from isacrange.emulator.scene import Scene, load_scene
from isacrange.errors import UsageError
from isacrange.radio.libiio import choose_uri
from isacrange.radio.pluto import Tuning
from isacrange.radio.sounder import tuning_of
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.waveform.numerology import LIGHT_MPS
from isacrange.waveform.payload import Payload
from isacrange.waveform.timing import block_samples


@dataclass(frozen=True)
class Plan:
    profile: Profile
    tuning: Tuning
    where: str | Scene
    """An address, or the scene to emulate."""
    payload: Payload
    changing: bool
    """Whether each frame has a payload of its own."""
    keep_raw: bool


def make_plan(profile: Profile, options: Mapping[str, Any]) -> Plan:
    """`options` may hold any of CONNECTION and SENDING."""
    uri, emulate, scene, allow_out_of_spec = o.values(o.CONNECTION, options).values()
    payload, fresh_payload, seed, keep_raw = o.values(o.SENDING, options).values()
    if emulate and uri is not None:
        raise UsageError("--uri and --emulate exclude each other: give one")
    if scene is not None and not emulate:
        raise UsageError("a scene and its targets are the emulator's: add --emulate")
    if emulate and not isinstance(scene, Scene):
        scene = load_scene(scene, targets_m=None if scene else profile.targets_m, seed=seed)
    where = scene if isinstance(scene, Scene) else choose_uri(uri, profile.uri)
    tuning = tuning_of(profile, allow_out_of_spec=allow_out_of_spec)
    profiles.check_roi(profile.roi_m, profiles.grid_of(profile))
    limits.check_shape(profile.frames, profile.symbols, profile.subcarriers)
    data = None
    if payload:
        require_file(Path(payload), limits.ARRAY_BYTES)
        data = Path(payload).read_bytes()
    seed = secrets.randbits(32) if seed is None else o.SEED.read(seed, o.SEED.flag)
    source = Payload(
        profiles.one_constellation(profile)[1], profiles.numerology_of(profile).occupied, profile.symbols, seed, data
    )
    # A file that does not fit one frame goes on in the next.
    return Plan(profile, tuning, where, source, fresh_payload or 8 * len(data or b"") > source.frame_bits, keep_raw)


def describe_plan(plan: Plan) -> dict[str, Any]:
    """The waveform, what it can measure and carry, and the size of the file."""
    profile = plan.profile
    numerology, grid = profiles.numerology_of(profile), profiles.grid_of(profile)
    frame_s, frame_bytes = profile.symbols * numerology.symbol_duration_s, 8 * profile.symbols * profile.subcarriers
    size = frame_bytes * (profile.frames + (profile.frames if plan.changing else 1))
    return {
        "uri": plan.where if isinstance(plan.where, str) else "emulator",
        "constellation": profiles.one_constellation(profile)[0],
        "carrier_hz": profile.carrier_hz,
        "bandwidth_hz": numerology.bandwidth_hz,
        "sample_rate_hz": numerology.sample_rate_hz,
        "subcarriers": profile.subcarriers,
        "subcarrier_spacing_hz": numerology.spacing_hz,
        "fft_size": numerology.fft_size,
        "symbol_duration_s": numerology.symbol_duration_s,
        "symbols": profile.symbols,
        "frames": profile.frames,
        "tx_gain_db": profile.tx_gain_db,
        "rx_gain_db": "auto" if profile.rx_gain_db is None else profile.rx_gain_db,
        "roi_m": list(profile.roi_m),
        "resolution_m": round(LIGHT_MPS / (2 * numerology.bandwidth_hz), 3),
        "prefix_covers_m": round(grid.unambiguous_m * numerology.prefix_samples / numerology.fft_size, 1),
        "velocity_resolution_mps": round(LIGHT_MPS / (2 * profile.carrier_hz * frame_s), 3),
        "data_rate_mbit_s": round(plan.payload.frame_bits / frame_s / 1e6, 2),
        "file_size_mb": round((size + plan.keep_raw * 4 * block_samples(numerology) * profile.frames) / 1e6, 1),
    }
