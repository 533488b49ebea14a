"""The sensing end of the live view."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.core.grid import GridSpec
from isacrange.settings.profile import Profile, grid_of
from isacrange.storage.calibration import for_antennas, read_calibration
from isacrange.storage.header import Header

_LAST_FRAME_S = 60  # enough to compile the kernels on a first run


class _Feed:
    """Holds the newest frame, which a thread sends on whenever the drawing process asks for one."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._newest: Any = None
        self._over = False

    def offer(self, *frame: Any) -> None:
        with self._changed:
            self._newest = time.monotonic(), *frame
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
                    frame, self._newest = self._newest, None
                if not frame:
                    return
                pickle.dump(frame, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()


def _setting(profile: Profile, calibration: Path | None) -> tuple[Profile, GridSpec, Array | None]:
    """The profile, the grid of the frames to come, and the response to take out of them."""
    grid = replace(grid_of(profile), from_leakage=True, instrument="radio", calibrated=False)
    if not calibration:
        return profile, grid, None
    response, attrs = read_calibration(calibration)
    if "frame_carrier_hz" in attrs or (response.shape[-1], attrs["subcarrier_spacing_hz"]) != (
        profile.subcarriers,
        grid.spacing_hz,
    ):
        raise IsacError(f"{calibration} was made at other settings: calibrate again with those of this capture")
    coming = attrs | {"carrier_hz": profile.carrier_hz, "radio_rx_gain_db": profile.rx_gain_db}
    header = Header(
        Path("the capture"), coming, grid, None, 1, profile.symbols, profile.subcarriers, np.zeros(1), np.zeros(1)
    )
    response, grid = for_antennas(calibration, response, attrs, header)
    return profile, grid, response


@contextmanager
def live_view(
    profile: Profile, calibration: Path | None = None, *, window: bool = False
) -> Iterator[Callable[[int, Array, Array], None]]:
    """A capture's observer. It draws in a window or on stderr; if that is no terminal, only the last frame."""
    if window and sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise IsacError("--window needs a display, and there is none: use --live, which draws in the terminal")
    with _screen(_setting(profile, calibration), window) as offer:
        yield offer


@contextmanager
def tracks_view() -> Iterator[Callable[..., None]]:
    """As `live_view`, for each frame's grid, ROI, channel and result of tracks."""
    with _screen(None, False) as offer:
        yield offer


@contextmanager
def _screen(setting: tuple[Profile, GridSpec, Array | None] | None, window: bool) -> Iterator[Callable[..., None]]:
    command = [sys.executable, "-P", "-m", "isacrange.report.live.screen"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as screen:
        assert screen.stdin and screen.stdout
        pickle.dump((setting, window), screen.stdin)
        screen.stdin.flush()
        if (answer := screen.stdout.readline().decode().strip()) != "ready":
            raise IsacError(f"the live view cannot open ({answer or 'it stopped'}): use --live, or leave both out")
        feed = _Feed()
        thread = threading.Thread(target=feed.serve, args=(screen.stdout, screen.stdin), daemon=True)
        thread.start()
        try:
            yield feed.offer
        finally:
            feed.end()
            with suppress(subprocess.TimeoutExpired):
                screen.wait(_LAST_FRAME_S)
            screen.kill()
            thread.join()
