"""Everything about a capture that can be settled, and checked, without opening a radio."""

import math
import secrets
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, decibels, power
from isacrange.core.errors import UsageError, counted
from isacrange.core.grid import check_roi
from isacrange.core.quantities import span
from isacrange.emulator.scene import Scene, load_scene, two_positions
from isacrange.formats.own_symbols import own_symbols
from isacrange.radio.bands import licence_warning
from isacrange.radio.libiio import choose_uri
from isacrange.radio.options import RadioOptions
from isacrange.radio.pluto import BLOCK_BYTES, MOST_SAMPLES, Tuning
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.paths import require_file
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import modulate, transmit_scale
from isacrange.waveform.packets import MOST_BYTES, Layout, Outgoing
from isacrange.waveform.payload import Payload
from isacrange.waveform.timing import margin

SHARED_SEED = 0
"""Two radios must agree on the payload, so theirs is not random by default."""
_FULL_SCALE = 0.99
_USB_SAMPLES_PER_S = 6e6  # the vendor gives 5 to 7
_NEW_BUFFER_S = 0.04  # or up to twice that; a new payload needs both buffers again, and a new carrier one
_FEWEST_IN_A_BLOCK = 6  # the frame's length that a block wastes is then a seventh of it or less
_MOST_IN_A_BLOCK = 10  # more would gain under a tenth, and leave longer gaps between blocks
_LONGEST_BLOCK_S = 0.5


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
    duration_s: float | None = None
    hops_hz: tuple[float, ...] = ()
    """The carriers to step through, with the profile's number of frames on each."""
    listen: bool = False
    decode: bool = False
    received: Path | None = None
    """Where the file that arrives is to be written."""

    @cached_property
    def numerology(self) -> Numerology:
        return profiles.numerology_of(self.profile)

    @cached_property
    def _fitting(self) -> int:
        return _frames_fitting(self.numerology)

    @property
    def from_any_symbol(self) -> bool:
        """Whether frames begin with whichever symbol comes first. That wastes nothing, but each needs its own `tx`."""
        return (
            self.changing or bool(self.received) or (self._fitting < _FEWEST_IN_A_BLOCK and self.payload.repeats == 1)
        )

    @property
    def tx_varies(self) -> bool:
        return self.from_any_symbol or self.decode

    @property
    def frames_in_a_block(self) -> int:
        room = BLOCK_BYTES // (4 * self.tuning.receivers) - 2 * margin(self.numerology)
        room -= self.listen * (room // 1000 + 4 * self.numerology.symbol_samples)  # for the other radio's clock
        most = min(self._fitting, max(room // self.numerology.frame_samples - 1, 1))
        return 1 if self.from_any_symbol or self.payload.repeats > 1 else most

    def block_samples(self, frames: int) -> int:
        """The even length of a block that gives up to so many frames."""
        numerology = self.numerology
        spare = numerology.symbol_samples if self.from_any_symbol else numerology.frame_samples // self.payload.repeats
        length = min(frames, self.frames_in_a_block) * numerology.frame_samples + spare + 2 * margin(numerology)
        return length + length % 2

    @property
    def frames_per_s(self) -> float:
        """What to expect over USB. A block is first taken and then sent, and a fresh payload crosses the link too."""
        frames = min(self.frames_in_a_block, self.profile.frames) if self.hops_hz else self.frames_in_a_block
        sent = self.changing * self.numerology.frame_samples
        samples = self.block_samples(frames)
        crossing_s = (samples * self.tuning.receivers + sent) / _USB_SAMPLES_PER_S
        new_buffers = 2 if self.changing else 1 if self.hops_hz else 0
        return frames / (samples / self.tuning.sample_rate_hz + crossing_s + new_buffers * _NEW_BUFFER_S)

    @property
    def frames(self) -> int:
        """How many to expect."""
        return (
            min(self.profile.frames, math.ceil(self.duration_s * self.frames_per_s))
            if self.duration_s
            else self.profile.frames * max(len(self.hops_hz), 1)
        )

    @property
    def file_bytes(self) -> int:
        frame_bytes = 8 * self.profile.symbols * self.profile.subcarriers
        numerology = self.numerology
        raw_bytes = self.keep_raw * 4 * (numerology.frame_samples + 2 * margin(numerology))
        return self.frames * (frame_bytes + raw_bytes) * self.tuning.receivers + frame_bytes * (
            self.frames if self.tx_varies else 1
        )

    @property
    def licence_warning(self) -> str | None:
        half = self.tuning.bandwidth_hz / 2
        carriers = self.hops_hz or (self.tuning.carrier_hz,)
        return (
            None
            if self.listen
            else licence_warning(carriers[0] - half, carriers[-1] + half, hopping=bool(self.hops_hz))
        )


def _frames_fitting(numerology: Numerology) -> int:
    """How many whole frames a block is sure to hold, wherever it starts: one less than its length."""
    room = min(MOST_SAMPLES, _LONGEST_BLOCK_S * numerology.sample_rate_hz) - 2 * margin(numerology)
    return min(int(room // numerology.frame_samples) - 1, _MOST_IN_A_BLOCK)


def _repeats(numerology: Numerology) -> int:
    """A long frame repeats a short payload, so that a block need hold only one more repeat to give a whole frame."""
    room = MOST_SAMPLES - 2 * margin(numerology) - 1
    fitting = (
        count
        for count in range(8, 33)
        if numerology.symbols % count == 0 and numerology.frame_samples * (1 + 1 / count) <= room
    )
    return next(fitting, 1) if _frames_fitting(numerology) < _FEWEST_IN_A_BLOCK else 1


def hops_of(span_hz: Any, numerology: Numerology) -> tuple[float, ...]:
    """Carriers that cover a span, a whole number of subcarriers apart.

    They step by a third of the band or less, so that the rest still overlap if one is lost.
    """
    low, high = span(span_hz, "Hz", o.SPAN.flag)
    width = numerology.bandwidth_hz
    spacing = numerology.spacing_hz
    room = math.floor((high - low - width) / spacing + 1e-6)
    if room < 1:
        raise UsageError(f"--span must be wider than one hop's {width / 1e6:g} MHz: widen it, or use --carrier")
    steps = math.ceil(3 * room * spacing / width)
    if steps >= limits.HOPS or (high - low) / spacing > limits.SUBCARRIERS:
        most = min(limits.HOPS * width / 3, limits.SUBCARRIERS * spacing)
        raise UsageError(f"--span is over the limit of {most / 1e6:.0f} MHz for this waveform: narrow it")
    return tuple(low + width / 2 + round(room * step / steps) * spacing for step in range(steps + 1))


def tuning_of(profile: Profile, *, allow_out_of_spec: bool) -> Tuning:
    """The radio's settings for a profile, checked without opening a radio."""
    numerology = profiles.numerology_of(profile)
    tuning = Tuning(
        profile.carrier_hz, numerology.sample_rate_hz, numerology.bandwidth_hz, max(len(profile.positions_m), 1)
    )
    tuning.check(allow_out_of_spec=allow_out_of_spec)
    room = MOST_SAMPLES - 2 * margin(numerology) - numerology.symbol_samples - 1
    most = room // (numerology.symbol_samples * (1 + numerology.frame_samples % 2))  # an odd frame is sent twice
    if numerology.symbols > most:
        raise UsageError(
            f"a frame must fit the radio's buffer of {MOST_SAMPLES:,} samples: use --symbols {most - most % 2} or fewer"
        )
    least, most = tuning.rx_gain_limits_db
    if profile.rx_gain_db is not None and not least <= profile.rx_gain_db <= most:
        raise UsageError(f"--rx-gain must be from {least} to {most} dB at this carrier, not {profile.rx_gain_db:g}")
    return tuning


def _bytes_of(path: str | Path) -> bytes:
    if str(path) != "-":
        require_file(Path(path), MOST_BYTES)
        return Path(path).read_bytes()
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("--payload - stands for stdin, and nothing comes: pipe the bytes in")
    data = sys.stdin.buffer.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise UsageError(f"stdin is over the limit of {MOST_BYTES >> 20} MiB: split it")
    return data


def _for_the_radio(tx: Any, profile: Profile) -> Array:
    """A user's grid at our usual mean power or, if its peaks would then clip, at less."""
    numerology = profiles.numerology_of(profile)
    own = own_symbols(tx, profile)
    assert own
    if callable(tx):
        raise UsageError("a radio repeats one frame: give tx as a grid, and not as a function")
    grid = own.frame(np.random.default_rng(0))
    grid *= np.float32(np.sqrt(profile.symbols * numerology.occupied.sum() / power(grid).sum(dtype=float)))
    samples = modulate(grid, numerology) * transmit_scale(numerology)
    ratio_db = decibels(power(samples).max() / power(samples).mean())
    peak = max(abs(samples.real).max(), abs(samples.imag).max())
    if peak < _FULL_SCALE:
        notes.tell(f"the grid's peak-to-average ratio is {ratio_db:.1f} dB")
        return grid
    less_db = decibels((peak / _FULL_SCALE) ** 2)
    notes.warn(
        f"the grid's peak-to-average ratio of {ratio_db:.1f} dB would clip: it is scaled down by {less_db:.1f} dB"
    )
    return grid * np.float32(_FULL_SCALE / peak)


def payload_of(
    profile: Profile, seed: int, path: str | Path | None = None, *, fresh: bool = False, tx: Any = None
) -> tuple[Payload, bool]:
    """What is sent, and whether each frame has a payload of its own."""
    numerology = profiles.numerology_of(profile)
    _, constellation = profiles.one_constellation(profile)
    payload = Payload(constellation, numerology.occupied, profile.symbols, o.SEED.checked(seed))
    if tx is not None and path:
        raise UsageError("--tx is all that is sent: leave out --payload")
    if tx is not None:
        return replace(payload, own=_for_the_radio(tx, profile)), False
    if not path:
        return replace(payload, repeats=1 if fresh else _repeats(numerology)), fresh
    data = _bytes_of(path)
    if not data:
        raise UsageError(f"the payload {path} is empty: give a file that holds something")
    payload = replace(payload, packets=Outgoing(layout_of(profile), data))
    return payload, fresh or len(data) > payload.frame_bytes  # a file that does not fit one frame goes on in the next


def check_room_on_air(plan: Plan, frames: int) -> None:
    """Refuse a payload that so many frames do not hold."""
    if plan.listen or not plan.payload.packets:
        return
    size = len(plan.payload.packets.data)
    room = plan.payload.frame_bytes
    if size <= frames * room:
        return
    needed = math.ceil(size / room / max(len(plan.hops_hz), 1))
    cure = "a longer --duration" if plan.duration_s else f"--frames {needed} or more"
    raise UsageError(f"{counted(frames, 'frame')} hold {frames * room:,} of the payload's {size:,} bytes: give {cure}")


def _where(profile: Profile, options: RadioOptions) -> str | Scene:
    """The radio's address, or the scene to emulate."""
    positions_m = two_positions(profile.positions_m, o.POSITIONS.flag) if profile.positions_m else None
    if not options.emulate:
        return choose_uri(options.uri, profile.uri)
    scene = options.scene
    if not isinstance(scene, Scene):
        scene = load_scene(scene, targets_m=None if scene else profile.targets_m, seed=options.seed)
    return replace(scene, positions_m=positions_m) if positions_m else scene


def make_plan(profile: Profile, options: RadioOptions, *, for_others: bool = False) -> Plan:
    """What is sent `for_others` has no end."""
    where = _where(profile, options)
    hops_hz = () if options.span_hz is None else hops_of(options.span_hz, profiles.numerology_of(profile))
    if hops_hz:  # both ends must lie in the radio's range, and it starts at the lower
        tuning_of(replace(profile, carrier_hz=hops_hz[-1]), allow_out_of_spec=options.allow_out_of_spec)
        profile = replace(profile, carrier_hz=hops_hz[0])
    tuning = tuning_of(profile, allow_out_of_spec=options.allow_out_of_spec)
    check_roi(profile.roi_m, profiles.grid_of(profile))
    seed = options.seed
    if seed is None:
        seed = SHARED_SEED if options.listen else secrets.randbits(32)
    payload, changing = payload_of(profile, seed, options.payload, fresh=options.fresh_payload, tx=options.tx)
    if options.received:
        changing = not options.listen
    if options.listen and changing:
        raise UsageError(
            "a listener cannot tell where in a long --payload the other radio is: use --decode in its place"
        )
    if options.listen:
        profiles.check_prefix(profiles.numerology_of(profile))
    plan = Plan(
        profile=profile,
        tuning=tuning,
        where=where,
        payload=payload,
        changing=changing,
        keep_raw=options.keep_raw,
        duration_s=None if options.duration_s is None else o.DURATION.checked(options.duration_s),
        hops_hz=hops_hz,
        listen=options.listen,
        decode=options.decode or bool(options.listen and options.received),
        received=Path(options.received) if options.received else None,
    )
    limits.check_shape(plan.frames, profile.symbols, profile.subcarriers, tuning.receivers)
    if not for_others:
        check_room_on_air(plan, plan.frames)
    return plan


def layout_of(profile: Profile) -> Layout:
    return Layout(profiles.one_constellation(profile)[1], int(profiles.numerology_of(profile).occupied.sum()))


def describe_plan(plan: Plan) -> dict[str, Any]:
    """The waveform, what it can measure and carry, and the size of the file."""
    profile = plan.profile
    numerology = profiles.numerology_of(profile)
    grid = profiles.grid_of(profile)
    frame_s = profile.symbols * numerology.symbol_duration_s
    burst = plan.frames_in_a_block
    cells = profile.symbols * int(numerology.occupied.sum())
    joined_hz = numerology.bandwidth_hz + (plan.hops_hz[-1] - plan.hops_hz[0] if plan.hops_hz else 0)
    return {
        "uri": plan.where if isinstance(plan.where, str) else "emulator",
        "constellation": profiles.one_constellation(profile)[0],
        "carrier_hz": profile.carrier_hz,
        "bandwidth_hz": numerology.bandwidth_hz,
        **({"hops": len(plan.hops_hz), "joined_bandwidth_hz": joined_hz} if plan.hops_hz else {}),
        "sample_rate_hz": numerology.sample_rate_hz,
        **({"positions_m": list(profile.positions_m)} if profile.positions_m else {}),
        "subcarriers": profile.subcarriers,
        "subcarrier_spacing_hz": numerology.spacing_hz,
        "fft_size": numerology.fft_size,
        "symbol_duration_s": numerology.symbol_duration_s,
        "symbols": profile.symbols,
        "frames": plan.frames,
        "frame_duration_s": frame_s,
        "frames_per_s": round(plan.frames_per_s, 2),
        "frames_in_a_burst": burst,
        "blind_between_bursts_s": round(plan.frames_in_a_block * (1 / plan.frames_per_s - frame_s), 2),
        "duration_s": round(plan.frames / plan.frames_per_s, 1),
        "tx_gain_db": profile.tx_gain_db,
        "rx_gain_db": "auto" if profile.rx_gain_db is None else profile.rx_gain_db,
        "roi_m": list(profile.roi_m),
        "resolution_m": round(LIGHT_MPS / (2 * joined_hz), 3),
        "prefix_covers_m": round(grid.unambiguous_m * numerology.prefix_samples / numerology.fft_size, 1),
        "velocity_resolution_mps": round(LIGHT_MPS / (2 * profile.carrier_hz * frame_s), 3),
        "data_rate_mbit_s": round(plan.payload.constellation.entropy_bits * cells / frame_s / 1e6, 2),
        "file_size_mb": round(plan.file_bytes / 1e6, 1),
    }
