"""The sensing end of the live view."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from isacrange.chain.images.sight import Sight
from isacrange.chain.step import Step
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid
from isacrange.core.result import Result
from isacrange.settings.profile import Profile, grid_of
from isacrange.storage.calibration import for_antennas, read_calibration
from isacrange.storage.header import header_of

_LAST_FRAME_S = 60  # enough to compile the kernels on a first run


@dataclass(frozen=True)
class Setting:
    """What the drawing process is told first."""

    in_window: bool
    senses: bool = False
    """Whether it gets frames, and must find their targets. Otherwise it gets each frame's `Sight` and result."""
    roi_m: tuple[float, float] | None = None
    calibration: Array | None = None


class _Feed:
    """Holds the newest message, which a thread sends on whenever the drawing process asks for one."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._newest: object = None
        self._over = False

    def offer(self, message: object) -> None:
        with self._changed:
            self._newest = message
            self._changed.notify()

    def end(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify()

    def serve(self, asks: IO[bytes], pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while asks.readline():
                with self._changed:
                    self._changed.wait_for(lambda: self._newest or self._over)
                    message = self._newest
                    self._newest = None
                if not message:
                    return
                pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()


@contextmanager
def live_view(
    profile: Profile, calibration: Path | None = None, *, window: bool = False
) -> Iterator[Callable[[int, Array, Array], None]]:
    """A capture's observer. It draws in a window or on stderr; if that is no terminal, only the last frame."""
    grid = grid_of(profile).changed(from_leakage=True, instrument="radio", calibrated=False)
    response = None
    if calibration:
        response, grid = _calibrated(calibration, profile, grid)
    with _screen(Setting(window, senses=True, roi_m=profile.roi_m, calibration=response)) as feed:
        yield lambda index, tx, rx: feed.offer(Frame(tx, rx, time.monotonic(), grid, index))


@contextmanager
def tracks_view(*, window: bool = False) -> Iterator[Callable[[Step, Result], None]]:
    """As `live_view`, for `watch`, which has found the targets already."""
    with _screen(Setting(window)) as feed:

        def show(step: Step, result: Result) -> None:
            assert step.scene
            feed.offer((Sight.of(step.scene), result))

        yield show


def _calibrated(path: Path, profile: Profile, grid: Grid) -> tuple[Array, Grid]:
    """The response to take out of the frames to come, and their grid. Their radio is taken to be the calibration's."""
    response, attrs = read_calibration(path)
    same_band = response.shape[-1] == profile.subcarriers and attrs["subcarrier_spacing_hz"] == grid.spacing_hz
    if "frame_carrier_hz" in attrs or not same_band:
        raise IsacError(f"{path} was made at other settings: calibrate again with those of this capture")
    coming = attrs | {"carrier_hz": profile.carrier_hz, "radio_rx_gain_db": profile.rx_gain_db}
    header = header_of(grid.changed(origin="the capture", settings=coming), (profile.symbols, profile.subcarriers))
    return for_antennas(path, response, attrs, header)


@contextmanager
def _screen(setting: Setting) -> Iterator[_Feed]:
    has_display = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    instead = "use --live, which draws in the terminal" if setting.senses else "leave it out, to draw in the terminal"
    if setting.in_window and not has_display:
        raise IsacError(f"--window needs a display, and there is none: {instead}")
    command = [sys.executable, "-P", "-m", "isacrange.jobs.live_view.screen"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as screen:
        assert screen.stdin and screen.stdout
        pickle.dump(setting, screen.stdin)
        screen.stdin.flush()
        answer = screen.stdout.readline().decode().strip()
        if answer != "ready":
            raise IsacError(f"the live view cannot open ({answer or 'it stopped'}): {instead}")
        feed = _Feed()
        thread = threading.Thread(target=feed.serve, args=(screen.stdout, screen.stdin), daemon=True)
        thread.start()
        try:
            yield feed
        finally:
            feed.end()
            with suppress(subprocess.TimeoutExpired):
                screen.wait(_LAST_FRAME_S)
            screen.kill()
            thread.join()
