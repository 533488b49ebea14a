"""Grouping a log's packets into frames, each one coherent processing interval (CPI) long."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, counted
from isacrange.waveform.wifi import stamps
from isacrange.waveform.wifi.sanitising import sanitised

FEWEST_PACKETS = 8
_WRAP_US = 2**32  # the cards' clocks are 32 bits wide
_PADDING_S = 1e-6
Item = TypeVar("Item")
Timed = Iterable[tuple[float, Array]]
"""Each packet's clock in microseconds, and its values of shape (antennas, tones)."""


@dataclass(frozen=True)
class Survey:
    longest: int
    """The most packets that an interval holds."""
    packets: int
    mean_step_s: float
    """From one packet to the next, in the intervals that have any."""


def elapsed_us(before: float, now: float) -> float:
    return now - before + _WRAP_US * (-_WRAP_US < now - before < -_WRAP_US / 2)


def _intervals(packets: Iterable[tuple[float, Item]], cpi_s: float) -> Iterator[tuple[list[float], list[Item]]]:
    """The times and the packets of each interval that has any.

    A packet that repeats a time, or is a little late, is dropped. After a clock is set back, a new interval begins.
    """
    times: list[float] = []
    items: list[Item] = []
    last, time_us, number, length = None, 0.0, 0, round(1e6 * cpi_s)
    for clock_us, item in packets:
        step = 0.0 if last is None else elapsed_us(last, clock_us)
        if last is not None and -length < step <= 0:
            continue
        last, time_us = clock_us, time_us + step if step >= 0 else (time_us // length + 1) * length
        if time_us // length > number and items:
            yield times, items
            times, items = [], []
        number = int(time_us // length)
        if len(items) <= limits.SYMBOLS:
            times.append(time_us / 1e6)
            items.append(item)
    if items:
        yield times, items


def survey(path: Path, packets: Timed, cpi_s: float, progress: Callable[[int, int | None], None]) -> Survey:
    sizes, total, end_s = Counter[int](), 0, 0.0
    for times, _ in _intervals(((clock_us, None) for clock_us, _ in packets), cpi_s):
        sizes[len(times)] += 1
        total, end_s = total + len(times), times[-1]
        if sizes.total() % 20 == 0:
            progress(total, None)
    if not end_s:
        raise IsacError(f"{path} has no two packets with different times, so it shows no speed: leave out --cpi")
    if 2 * sum(size * count for size, count in sizes.items() if size >= FEWEST_PACKETS) < total:
        enough = 2 * FEWEST_PACKETS * end_s / total
        cure = f"give --cpi {enough:.2g}s or more" if total >= FEWEST_PACKETS else "record for longer"
        raise UsageError(
            f"--cpi {cpi_s:g} s holds about {counted(round(total / sizes.total()), 'packet')} of {path}, and a frame "
            f"needs {FEWEST_PACKETS}: {cure}"
        )
    if max(sizes) > limits.SYMBOLS:
        raise UsageError(f"--cpi {cpi_s:g} s holds over the limit of {limits.SYMBOLS:,} packets: shorten it")
    return Survey(max(sizes), total, min(end_s, cpi_s * sizes.total()) / total)


def frames(
    path: Path, packets: Timed, cpi_s: float, tones: Array, n: int, found: Survey, progress: Callable[[int], None]
) -> Iterator[dict[str, object]]:
    """Frames of `n` subcarriers, of which `tones` hold the values. A short frame ends in empty symbols."""
    still, done, sparse, shape = None, 0, 0, (found.longest, n)
    stamped_late, retimed = False, 0
    for count, (times, values) in enumerate(_intervals(packets, cpi_s)):
        done += len(times)
        if count % 20 == 0:
            progress(done)
        if len(times) < FEWEST_PACKETS:
            sparse += len(times)
            continue
        clean, weights, still = sanitised(np.array(values), tones, still)
        even = stamps.spread_out(np.array(times), found.mean_step_s)
        if even is not None:
            nats = stamps.nats_for(even, np.array(times), clean * np.sqrt(weights)[:, None, None])
            if abs(nats) > stamps.SURE_NATS:  # a frame in which nothing moves goes by the last that showed it
                stamped_late = nats > 0
            if stamped_late:
                times = even.tolist()
                retimed += 1
        tx, rx = np.zeros(shape, np.complex64), np.zeros((len(still), *shape), np.complex64)
        tx[: len(times), tones] = np.sqrt(weights)[:, None]
        rx[:, : len(times), tones] = clean.swapaxes(0, 1) * np.sqrt(weights)[:, None]
        own = np.r_[times, times[-1] + _PADDING_S * np.arange(1, shape[0] - len(times) + 1)]
        yield {
            "tx": tx,
            "rx": rx if len(rx) > 1 else rx[0],
            "symbol_time_s": own - own[0],
            "frame_time_s": (own[0] + own[-1]) / 2,
        }
    if retimed:
        notes.warn(
            f"{path}: the stamps come in bunches, while the channel changes evenly; the packets' times are spread out "
            f"again in {counted(retimed, 'frame')}"
        )
    if sparse > FEWEST_PACKETS:
        notes.warn(f"{path}: left out {sparse:,} packets, in intervals that held fewer than {FEWEST_PACKETS}")
