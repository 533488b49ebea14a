"""`watch`: its speed, and its memory over a night."""

import io
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import isacrange
from benchmarks.harness import check, cpu_seconds, cpu_seconds_of_commits, report
from tests.live import streams

_RADIO_PERIOD_S = 0.084
_NIGHT_FRAMES, _VISIT_FRAMES = 20_000, 50


def live() -> None:
    """CPU for a default frame from the emulator: `watch` on `busy-street`, and `filter` on a wall"""
    with tempfile.TemporaryDirectory() as scratch:
        busy, plain, output = (str(Path(scratch) / name) for name in ("busy.h5", "plain.h5", "out.h5"))
        isacrange.capture(busy, emulate=True, scene="busy-street", seed=1, frames=60)
        isacrange.capture(plain, emulate=True, seed=0, frames=60)
        filtering = partial(isacrange.filter_file, plain, output, force=True, threads=1)
        jobs = (
            (lambda: list(isacrange.watch(busy, remove_static=True))),
            (lambda: list(isacrange.watch(busy))),
            filtering,
        )
        for name, taken in zip(("watch --remove-static", "watch", "filter"), cpu_seconds(*jobs), strict=True):
            report(f"{name}: faster than the radio", 60 * _RADIO_PERIOD_S / taken, f"{taken / 0.06:.1f} ms", least=1)
        watching, tracking = (
            f"list(isacrange.{verb}({busy!r}, remove_static=True))" for verb in ("watch", "track_file")
        )
        if taken_s := cpu_seconds_of_commits(watching, "5bb99d7", tracking):
            report("watch --remove-static, over track at 5bb99d7", taken_s[0] / taken_s[1], most=1 / 3)
        call = f"isacrange.filter_file({plain!r}, {output!r}, force=True, threads=1)"
        if taken_s := cpu_seconds_of_commits(call, "cf7ef74", call):
            report("filter, over cf7ef74", taken_s[0] / taken_s[1], most=1.25)


def plots() -> None:
    """CPU of `plot` over that of `estimate`, as commands, on a default capture of `busy-street`"""
    with tempfile.TemporaryDirectory() as scratch:
        busy, picture = (str(Path(scratch) / name) for name in ("busy.h5", "busy.png"))
        isacrange.capture(busy, emulate=True, scene="busy-street", seed=1)
        commands = (["estimate", busy], ["plot", busy], ["plot", busy, "-o", picture, "--force"])
        seconds = np.median([[_cpu_of(command) for command in commands] for _ in range(3)], axis=0)
        for name, taken in zip(("plot", "plot -o"), seconds[1:], strict=True):
            report(f"{name}, over estimate", taken / seconds[0], f"{taken:.1f} s", most=1.3)


def _cpu_of(arguments: list[str]) -> float:
    before = os.times()
    subprocess.run([sys.executable, "-m", "isacrange", *arguments], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


class _Visitors(io.RawIOBase):
    """Endless samples, in which one mover after another shows for half of a visit."""

    def __init__(self, sent: np.ndarray) -> None:
        self._sent, self._rng, self._frame = sent, np.random.default_rng(0), 0

    def read(self, _: int = -1) -> bytes:
        visit, frame = divmod(self._frame, _VISIT_FRAMES)
        echoes = [(10 + 7 * visit % 29, 3e-3, 20 + visit % 11)] * (frame < _VISIT_FRAMES // 2)
        self._frame += 1
        return streams.heard(self._rng, self._sent, 1, echoes, frame).tobytes()


def overnight() -> None:
    """20,000 frames of 64 symbols, with 400 movers that come and go (Linux only)"""
    with tempfile.TemporaryDirectory() as scratch:
        source, memory, last = _Visitors(streams.period(Path(scratch) / "frame.cf32")), [], 0
        options = {"sample_type": "cf32_le", "shared_clock": True, "remove_static": True, **streams.SETTINGS}
        for result in isacrange.watch(source, frames=_NIGHT_FRAMES, **options):
            last = max([last, *(each.track_id for each in result.targets)])
            if result.frame % 2000 == 1999:
                memory.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)
    detail = f"{memory[-1]:.0f} against {memory[0]:.0f} MB; {last} tracks"
    check("memory at the end, over that after 2000 frames", memory[-1] / memory[0], detail, most=1.02)
