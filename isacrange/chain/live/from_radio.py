"""Frames from our own radio."""

import time
from collections.abc import Generator
from functools import partial
from pathlib import Path

from isacrange.chain.live.backlog import Arrival, Backlog, Lookout
from isacrange.core import notes
from isacrange.radio.listener import Listener
from isacrange.radio.plan import Plan
from isacrange.radio.session import attributes_of_plan, is_emulated, open_listener, open_radio
from isacrange.radio.sounder import NoLock, Sounder
from isacrange.storage.header import SPOILED, Quality, header_of


def arrivals(plan: Plan) -> Generator[Arrival, None, None]:
    """The radio is opened at the first one. Its transmitter is off again once this generator has ended."""
    backlog = Backlog(_frame_bytes(plan))
    return backlog.filled_by(partial(_receive, plan, backlog), must_finish=True)


def _frame_bytes(plan: Plan) -> int:
    return 8 * plan.profile.symbols * plan.profile.subcarriers * plan.tuning.receivers


def _receive(plan: Plan, backlog: Backlog) -> None:
    with open_listener(plan) if plan.listen else open_radio(plan.where, receivers=plan.tuning.receivers) as radio:
        notes.warn(None if is_emulated(radio) else plan.licence_warning)
        radio.configure(plan.tuning)
        source = (Listener if plan.listen else Sounder)(radio, plan, plan.payload.grid(plan.payload.labels(0)))
        index, epoch, clipped, lookout = 0, None, False, Lookout()
        while backlog.wanted:
            try:
                for frame in source.take(plan.frames_in_a_block):
                    if epoch is None:
                        settings = {f"radio_{key}": value for key, value in radio.read_back.items()}
                        attrs = attributes_of_plan(plan) | settings | {"emulated": is_emulated(radio)}
                        epoch, header = frame.time_s, header_of(Path("the radio"), attrs, frame.tx.shape)
                    lookout.found()
                    if Quality.CLIPPED in frame.quality and not clipped:
                        notes.warn("the receiver clips, and such frames are dropped: lower --rx-gain or --tx-gain")
                        clipped = True
                    if not frame.quality & SPOILED:
                        when = frame.time_s - epoch, time.monotonic()
                        backlog.put(
                            Arrival(header, index, *when, frame.tx, frame.rx, not plan.tx_varies), _frame_bytes(plan)
                        )
                    index += 1
            except NoLock as error:
                if epoch is None:
                    raise
                lookout.lost(str(error))
