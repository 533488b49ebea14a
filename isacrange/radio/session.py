"""Reaching a radio, real or emulated, and stopping cleanly on a signal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from isacrange.core import stopping
from isacrange.emulator.scene import Scene
from isacrange.emulator.server import running
from isacrange.radio import libiio
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import Pluto, connect
from isacrange.radio.sounder import send
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage.header import grid_attributes
from isacrange.waveform.numerology import LAYOUT
from isacrange.waveform.ofdm import BACK_OFF_DB


@contextmanager
def open_radio(where: str | Scene, *, receivers: int = 1, leave_awake: bool = False) -> Iterator[Pluto]:
    """The radio at an address, or an emulator of a scene, started for the purpose."""
    libiio.load()
    with ExitStack() as stack:
        uri = where if isinstance(where, str) else stack.enter_context(running(where)).uri
        yield stack.enter_context(connect(uri, receivers=receivers, leave_awake=leave_awake))


@contextmanager
def open_listener(plan: Plan) -> Iterator[Pluto]:
    """As `open_radio`. An emulated listener gets a second radio, which sends what the plan expects to hear."""
    libiio.load()
    with ExitStack() as stack:
        sender = None
        uri = plan.where
        if isinstance(uri, Scene):
            other = stack.enter_context(running(uri))
            uri = stack.enter_context(running(uri, beside=other)).uri
            start_sending(sender := stack.enter_context(connect(other.uri)), plan)
        radio = stack.enter_context(connect(uri, receivers=plan.tuning.receivers))
        radio.sender = sender
        yield radio


def start_sending(radio: Pluto, plan: Plan) -> None:
    radio.configure(plan.tuning)
    send(radio, plan, plan.payload.grid(plan.payload.labels(0)))
    radio.set_tx_gain(plan.profile.tx_gain_db)


def is_emulated(radio: Pluto) -> bool:
    return radio.truth is not None


@contextmanager
def stop_requests(*, interrupt: bool = False) -> Iterator[threading.Event]:
    """Within the block, Ctrl-C, SIGTERM and a closed terminal only set the event, so no frame is cut in two.

    With `interrupt`, the first of them also raises KeyboardInterrupt, and later ones let the tidying up finish.
    """
    stopping.check()
    stop = threading.Event()

    def handle(*_: object) -> None:
        first = not stop.is_set()
        stop.set()
        if interrupt and first:
            raise KeyboardInterrupt

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGABRT", "SIGBREAK")
    numbers = stopping.signals(*names) if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def attributes_of_waveform(profile: Profile) -> dict[str, Any]:
    """What a file says of frames that were locked on the leakage of this profile's waveform."""
    numerology = profiles.numerology_of(profile)
    grid = profiles.grid_of(profile).changed(calibrated=False)
    layout = {name: getattr(numerology, name) for name in LAYOUT}
    return grid_attributes(grid) | layout | {"roi_m": profile.roi_m, "reference": "leakage"}


def attributes_of_plan(plan: Plan) -> dict[str, Any]:
    return attributes_of_waveform(plan.profile) | {
        "source": "capture",
        "seed": plan.payload.seed,
        "constellation": profiles.one_constellation(plan.profile)[0] if plan.payload.own is None else "own grid",
        "back_off_db": BACK_OFF_DB,
        "bistatic": plan.listen or None,
        "decoded": plan.decode or None,
    }
