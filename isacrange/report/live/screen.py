"""The drawing process of the live view. It asks for a frame with a line on stdout, and gets it on stdin."""

import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.chain.channel import ChannelStage
from isacrange.chain.detection import Detector
from isacrange.channel.corrections import Corrections
from isacrange.core.arrays import Array
from isacrange.core.channel import Sums
from isacrange.core.grid import GridSpec
from isacrange.core.options import Options
from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.filters import MOST_ACCURATE
from isacrange.filters.frame import FrameFilter
from isacrange.report import tables, terminal
from isacrange.report.panels import Look, Panel, Series
from isacrange.report.pictures import doppler, waterfall
from isacrange.report.pictures import map as from_above
from isacrange.report.pictures import profile as profile_picture
from isacrange.report.pictures.axis import lags_of, metres
from isacrange.settings.profile import Profile

Setting = tuple[Profile, GridSpec, Array | None]
Moment = tuple[float, GridSpec, tuple[float, float] | None, Sums, Result]
Picture = tuple[list[Panel], list[Target]]
_SHOWN_TARGETS = 4
_HISTORY = 120


def _frames() -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            print(flush=True)
            yield pickle.load(sys.stdin.buffer)


def _captured(setting: Setting, frames: Iterator[Any]) -> Iterator[Moment]:
    """From each frame's time, number, tx and rx."""
    (profile, grid, response), roi_m = setting, setting[0].roi_m
    stage, corrections = ChannelStage(grid, grid.block(profile.symbols), shorten=False), Corrections(response)
    for time_s, index, tx, rx in frames:
        yield time_s, grid, roi_m, corrections.on_sums(stage(tx, rx), 0.0), Result("", index, [])


def pictures(setting: Setting | None, frames: Iterator[Any]) -> Iterator[Picture]:
    """For each frame: the profile, the range-Doppler map and the waterfall. Without a `setting`, it brings its tracks.

    With two antennas, the map from above comes first, and the profile takes the waterfall's place.
    """
    detector, history = None, deque[Any](maxlen=_HISTORY)
    for time_s, grid, roi_m, sums, result in _captured(setting, frames) if setting else frames:
        detector = detector or Detector(grid, Options(roi_m))
        scene = detector(sums)
        view, targets = scene.view, Options(count=_SHOWN_TARGETS).choose(scene.targets(Options()))
        movers = [each.target for each in scene.detections if each.moves]
        still = [target for target in targets if target not in movers]
        frame = FrameFilter(MOST_ACCURATE, grid.fraction(1.5 * roi_m[1]) if roi_m else 1.0).of_channel(sums)
        title = f"Frame {(result.frame or 0) + 1}" + f", {result.dropped_frames} dropped" * bool(result.dropped_frames)
        panels = [profile_picture.panel(title, {"": frame}, grid, roi_m, still, scene)]
        moving, lags = view.has_doppler and len(still) < len(targets), lags_of(view, roi_m, fine=4)
        if not setting:
            targets = Options(count=_SHOWN_TARGETS).choose(list(result.targets))
        if view.has_doppler:
            panel = doppler.panel("Now", scene, roi_m, remove_static=False)
            panels.append(panel if setting else replace(panel, series=[_numbers(result.targets)]))
        if len(grid.positions_m) > 1:
            title = "Map" if view.has_angle else "Map, without angles until you give --calibration"
            placed = Result("", None, [each.on(grid) for each in targets], None, roi_m)
            yield [from_above.panel(title, [placed], grid.widest_deg), *panels], targets
            continue
        history.append((time_s, [waterfall.row(view, lags, remove_static=each) for each in (False, True)]))
        times, rows = (np.array(each) for each in zip(*history, strict=True))
        title = "History, what moves" if moving else "History"
        yield [*panels, waterfall.panel(title, times - time_s, rows[:, int(moving)], metres(view, lags))], targets


def _numbers(tracks: Sequence[Any]) -> Series:
    ranges, speeds = np.array([(each.range_m, each.velocity_mps or 0) for each in tracks]).reshape(-1, 2).T
    return Series(ranges, speeds, style="target", texts=tuple(f"#{each.track_id}" for each in tracks))


def _in_terminal(setting: Setting | None) -> None:
    from rich.columns import Columns
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    print("ready", flush=True)
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        for (first, *maps), targets in pictures(setting, _frames()):
            height = int(np.clip((console.height - _SHOWN_TARGETS - 10) // 2, 4, 24)) if console.is_terminal else 12
            colour = terminal.in_colour(console)
            first, *maps = (replace(each, title=f"{each.title}: {each.y_label}", y_label="") for each in (first, *maps))
            first = replace(first, series=[replace(series, label="") for series in first.series])
            beside = [terminal.render(each, console.width // len(maps) - 2, height, colour=colour) for each in maps]
            table = Text(tables.results_table([Result("", None, targets)]))
            top = terminal.render(first, console.width, height, colour=colour)
            live.update(Group(top, Columns(beside), table), refresh=True)
    if not console.is_terminal:
        console.line()


def _in_window(setting: Setting) -> None:
    from isacrange.report import figures

    try:
        from matplotlib import pyplot

        pyplot.style.use("dark_background")
        pyplot.rcParams.update(figures.SETTINGS | {"toolbar": "none"})
        figure = pyplot.figure("isacrange", (12, 7.5), layout="constrained")
        if not figure.canvas.required_interactive_framework:
            raise ImportError("Matplotlib can open no window; check the display, or pip install PySide6")
    except Exception as error:  # each toolkit fails in its own way
        print(" ".join(str(error).split()), flush=True)
        return
    figure.show()
    print("ready", flush=True)
    for panels, _ in pictures(setting, _frames()):
        if not pyplot.fignum_exists("isacrange"):
            return
        figure.clear()
        figures.fill(figure, panels, Look())
        figure.canvas.draw_idle()
        figure.canvas.flush_events()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the capture ends this process, by closing the pipe
    if hasattr(os, "nice"):
        os.nice(19)
    settings, in_window = pickle.load(sys.stdin.buffer)
    (_in_window if in_window else _in_terminal)(settings)
