"""The drawing process of the live view. It asks for a message with a line on stdout, and gets it on stdin."""

import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.images.axis import lags_of, metres
from isacrange.chain.images.maps import doppler_image, waterfall_row
from isacrange.chain.images.profiles import fine_profiles
from isacrange.chain.images.sight import Sight
from isacrange.chain.sources.stream import Stream
from isacrange.channel.corrections import Corrections
from isacrange.core.arrays import Array
from isacrange.core.frame import Frame
from isacrange.core.image import Image
from isacrange.core.options import Options
from isacrange.core.result import Result
from isacrange.core.target import TrackedTarget
from isacrange.filters import MOST_ACCURATE
from isacrange.filters.frame import FrameFilter
from isacrange.jobs.live_view.feed import Setting
from isacrange.report import live
from isacrange.report.panels import Panel
from isacrange.report.pictures import doppler, profile, waterfall
from isacrange.report.pictures import map as from_above

_HISTORY = 120
_STRONGEST = Options(count=live.SHOWN_TARGETS)


def _messages() -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:  # until the pipe closes
            print(flush=True)
            yield pickle.load(sys.stdin.buffer)


def _sensed(frames: Iterator[Frame], setting: Setting) -> Iterator[tuple[Sight, Result]]:
    """A capture finds no targets, so its frames go through a chain here."""
    first = next(frames, None)
    if first is None:
        return
    source = Stream.of(chain([first], frames))
    calibrated = Corrections(setting.calibration).on_channel
    for step in Chain(source, after_channel=calibrated).detections(Options(setting.roi_m)):
        assert step.scene
        yield Sight.of(step.scene), Result("", step.index, [target.on(step.grid) for target in step.targets])


def pictures(sensed: Iterable[tuple[Sight, Result]]) -> Iterator[live.Picture]:
    """For each frame: the profile, the range-Doppler map and the waterfall.

    With two antennas, the map from above comes first, and there is no waterfall.
    """
    history = deque[tuple[float, Array, Array]](maxlen=_HISTORY)
    for sight, result in sensed:
        view = sight.view
        shown = _STRONGEST.choose(result.targets)
        panels = [_profile(sight, result)]
        if view.has_doppler and not view.grid.carrier_assumed:
            tracks = [target for target in result.targets if isinstance(target, TrackedTarget)]
            panels.append(doppler.panel("Now", doppler_image(sight), tracks or sight.movers))
        if len(view.grid.across_m) > 1:
            title = "Map" if view.has_angle else "Map, without angles until you give --calibration"
            placed = Result("", None, shown, None, sight.roi_m)
            yield [from_above.panel(title, [placed], view.grid.widest_deg), *panels], shown
            continue
        lags = lags_of(view, sight.roi_m, fine=4)
        rows = [waterfall_row(view, lags, remove_static=choice) for choice in (False, True)]
        history.append((sight.channel.time_s, rows[0], rows[1]))
        times_s, of_all, of_movers = map(np.array, zip(*history, strict=True))
        only_movers = view.has_doppler and bool(sight.movers)
        image = Image(of_movers if only_movers else of_all, metres(view, lags), times_s - times_s[-1], only_movers)
        yield [*panels, waterfall.panel("History", image)], shown


def _profile(sight: Sight, result: Result) -> Panel:
    still = [target for target in _STRONGEST.choose(sight.targets) if target not in sight.movers]
    reach = sight.view.grid.fraction(1.5 * sight.roi_m[1]) if sight.roi_m else 1.0
    profiles = fine_profiles({"": FrameFilter(MOST_ACCURATE, reach).of_channel(sight.channel)}, still, sight)
    title = f"Frame {(result.frame or 0) + 1}"
    if result.dropped_frames:
        title += f", {result.dropped_frames} dropped"
    if profiles.without_direct_path:
        title += ", direct path removed"
    return profile.panel(title, profiles.curves, sight.roi_m, still, profiles.threshold_db)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sensing process ends this one, by closing the pipe
    if hasattr(os, "nice"):
        os.nice(19)
    setting: Setting = pickle.load(sys.stdin.buffer)
    sensed = _sensed(_messages(), setting) if setting.senses else _messages()
    draw = live.in_window if setting.in_window else live.in_terminal
    try:
        draw(pictures(sensed), lambda: print("ready", flush=True))
    except live.NoWindow as error:
        print(error, flush=True)


if __name__ == "__main__":
    main()
