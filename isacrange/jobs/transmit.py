"""The `transmit` job."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from isacrange import notes
from isacrange.radio.plan import SHARED_SEED, make_plan
from isacrange.radio.session import is_emulated, open_radio, start_sending, stop_requests
from isacrange.radio.sounder import send
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile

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
    **settings: Any,
) -> float:
    """Send frames for another radio to listen to, until `seconds` have passed or a signal comes.

    `settings` are profile keys, as for `capture`. `on_air` is called once the frames go out. Returns how many seconds
    they did. The transmitter is turned off however this ends.
    """
    seed = SHARED_SEED if seed is None else seed
    plan = make_plan(profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings), locals())
    limit_s = math.inf if seconds is None else o.SECONDS.read(seconds, o.SECONDS.flag)
    with stop_requests() as stop, open_radio(plan.where) as radio:
        notes.warn(None if is_emulated(radio) else plan.licence_warning)
        start_sending(radio, plan)
        began, frame = time.monotonic(), 0
        if on_air:
            on_air()
        while (left_s := began + limit_s - time.monotonic()) > 0 and not stop.wait(min(left_s, _TURN_S)):
            radio.check_link()
            if plan.changing and left_s > _TURN_S:
                frame += 1
                send(radio, plan, plan.payload.grid(plan.payload.labels(frame)))
        return time.monotonic() - began
