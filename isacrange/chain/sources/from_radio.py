"""Frames from our own radio."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

from isacrange.chain.sources.backlog import Backlog, Lookout
from isacrange.core import notes
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid
from isacrange.radio.listener import Listener
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import Pluto
from isacrange.radio.session import attributes_of_plan, is_emulated, open_listener, open_radio
from isacrange.radio.sounder import NoLock, Sounder
from isacrange.storage.header import SPOILED, Quality, grid_of_source


def radio_frames(plan: Plan) -> Generator[Frame, None, None]:
    """The radio is opened at the first one. Its transmitter is off again once this generator has ended."""
    backlog = Backlog(_frame_bytes(plan))
    with closing(backlog.filled_by(partial(_receive, plan, backlog), must_finish=True)) as frames:
        for sensed, frame in enumerate(frames):
            yield replace(frame, dropped=frame.index - sensed)


def _frame_bytes(plan: Plan) -> int:
    return 8 * plan.profile.symbols * plan.profile.subcarriers * plan.tuning.receivers


def _grid_of(plan: Plan, radio: Pluto) -> Grid:
    read_back = {f"radio_{key}": value for key, value in radio.read_back.items()}
    return grid_of_source("the radio", attributes_of_plan(plan) | read_back | {"emulated": is_emulated(radio)})


def _receive(plan: Plan, backlog: Backlog) -> None:
    opening = open_listener(plan) if plan.listen else open_radio(plan.where, receivers=plan.tuning.receivers)
    with opening as radio:
        if not is_emulated(radio):
            notes.warn(plan.licence_warning)
        radio.configure(plan.tuning)
        tx = plan.payload.grid(plan.payload.labels(0))
        receiver = Listener(radio, plan, tx) if plan.listen else Sounder(radio, plan, tx)
        lookout = Lookout()
        warnings = notes.Once()
        index = 0
        while backlog.wanted:
            try:
                for heard in receiver.take(plan.frames_in_a_block):
                    if not index:
                        start_s = heard.time_s
                        grid = _grid_of(plan, radio)
                    lookout.found()
                    if Quality.CLIPPED in heard.quality:
                        warnings.warn(["the receiver clips, and such frames are dropped: lower --rx-gain or --tx-gain"])
                    if not heard.quality & SPOILED:
                        time_s = heard.time_s - start_s
                        frame = Frame(heard.tx, heard.rx, time_s, grid, index, repeats=not plan.tx_varies)
                        backlog.put(frame, _frame_bytes(plan))
                    index += 1
            except NoLock as error:
                if not index:
                    raise
                lookout.lost(str(error))
