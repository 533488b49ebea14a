"""The `transmit` job."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.formats.iq.writing import write_samples
from isacrange.radio.options import RadioOptions
from isacrange.radio.plan import SHARED_SEED, make_plan, payload_of
from isacrange.radio.session import is_emulated, open_radio, start_sending, stop_requests
from isacrange.radio.sounder import send
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.profile import Profile
from isacrange.waveform.ofdm import modulate, transmit_scale

_TURN_S = 0.5  # a new payload leaves a gap on air, so each stays for longer than a listener's block


def transmit(
    profile: str | Path | Profile | None = None,
    *,
    seconds: float | str | None = None,
    uri: str | None = None,
    emulate: bool = False,
    payload: str | Path | None = None,
    seed: int | None = None,
    fresh_payload: bool = False,
    allow_out_of_spec: bool = False,
    on_air: Callable[[], None] | None = None,
    tx: Any = None,
    **settings: Any,
) -> float:
    """Send frames for another radio to listen to, until `seconds` have passed or a signal comes.

    `settings` are profile keys, as for `capture`, and so is `tx`. A `payload` goes round and round in packets. `on_air`
    is called once the frames go out. Returns how many seconds they did. The transmitter is turned off however this
    ends.
    """
    seed = SHARED_SEED if seed is None else seed
    options = RadioOptions(
        uri=uri,
        emulate=emulate,
        allow_out_of_spec=allow_out_of_spec,
        seed=seed,
        payload=payload,
        fresh_payload=fresh_payload,
        tx=tx,
    )
    plan = make_plan(profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings), options, for_others=True)
    limit_s = math.inf if seconds is None else o.SECONDS.checked(seconds)
    with stop_requests() as stop, open_radio(plan.where) as radio:
        notes.warn(None if is_emulated(radio) else plan.licence_warning)
        start_sending(radio, plan)
        began = time.monotonic()
        frame = 0
        if on_air:
            on_air()
        while (left_s := began + limit_s - time.monotonic()) > 0 and not stop.wait(min(left_s, _TURN_S)):
            radio.check_link()
            if plan.changing and left_s > _TURN_S:
                frame += 1
                send(radio, plan, plan.payload.grid(plan.payload.labels(frame)))
        return time.monotonic() - began


def waveform_of(profile: Profile, seed: int | None = None, payload: str | Path | None = None, tx: Any = None) -> Array:
    """One frame's samples as `transmit` sends them, for a full scale of 1."""
    source, changing = payload_of(profile, SHARED_SEED if seed is None else seed, payload, tx=tx)
    if changing:
        raise UsageError(
            f"{payload} does not fit one frame of {source.frame_bytes:,} bytes: shorten it, or add --symbols"
        )
    numerology = profiles.numerology_of(profile)
    return modulate(source.grid(source.labels(0)), numerology) * np.float32(transmit_scale(numerology))


@keeps_inputs
def write_waveform(
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    payload: str | Path | None = None,
    seed: int | None = None,
    sample_type: str | None = None,
    force: bool = False,
    tx: Any = None,
    full_scale: float | str | None = None,
    **settings: Any,
) -> Path:
    """Write one frame as IQ samples, for another radio to repeat. No radio is opened, and the AD9363's limits do not
    apply.

    The name's end picks the format: .cf32, .cs16, .cs8 or .sigmf-meta. `settings` are profile keys, as for `transmit`.
    `sample_rate_hz` is the rate at which the other radio really runs, and `full_scale` the value at which it clips.
    """
    own = profiles.for_another_radio(profile, settings)
    return write_samples(
        Path(output),
        waveform_of(own, seed, payload, tx),
        sample_type,
        rate_hz=profiles.numerology_of(own).sample_rate_hz,
        carrier_hz=own.carrier_hz,
        full_scale=full_scale_of(full_scale),
        force=force,
    )


def full_scale_of(given: float | str | None) -> float | None:
    return None if given is None else o.FULL_SCALE.checked(given)
