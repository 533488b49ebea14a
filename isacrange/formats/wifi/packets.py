"""What all Wi-Fi logs share: choosing among their packets, tones and antennas, and making frames of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from isacrange import limits, notes
from isacrange.arrays import Array
from isacrange.errors import IsacError, counted
from isacrange.formats.base import Description, Format, Imported, Request, Rows
from isacrange.settings import options as o
from isacrange.waveform.wifi.rotation import quarter_turns

_SAMPLE = 200  # packets, from which the log's usual layout is learnt


@dataclass(frozen=True)
class Layout:
    tones: tuple[int, ...]
    """Each value's subcarrier, counted from the middle of the channel."""
    spacing_hz: float = 312.5e3
    carrier_hz: float | None = None


@dataclass(frozen=True)
class Packet:
    layout: Layout
    clock_us: float
    values: dict[tuple[int, int], Array]
    """By antenna and stream."""
    source: str = ""


Reader = Callable[[Path], Iterable[Packet | None]]
"""Gives None for each damaged record."""
Screen = Callable[[Array, Array], Array]
"""From the tones and their median magnitudes, which of them hold the channel."""


@cache
def both_sides(first: int, last: int, step: int = 1) -> tuple[int, ...]:
    return (*range(-last, -first + 1, step), *range(first, last + 1, step))


def carrier_of(channel: int) -> float | None:
    return (
        {14: 2484e6}.get(channel, (2407e6 if channel < 14 else 5000e6) + 5e6 * channel) if 0 < channel < 200 else None
    )


def by_antenna(values: Array) -> dict[tuple[int, int], Array]:
    """From shape (antennas, streams, tones)."""
    return {(antenna, stream): row for antenna, rows in enumerate(values) for stream, row in enumerate(rows)}


def log_format(name: str, reader: Reader, looks_like: Callable[[bytes], bool], screen: Screen | None = None) -> Format:
    return Format(name, None, partial(_read, reader, screen), partial(_describe, reader), looks_like=looks_like)


def _describe(reader: Reader, request: Request) -> Description:
    layouts, sources, antennas, damaged = Counter[Layout](), Counter[str](), set[tuple[int, int]](), 0
    for packet in reader(request.path):
        damaged += packet is None
        if packet:
            layouts[packet.layout] += 1
            sources[packet.source] += 1
            antennas.update(packet.values)
    layout = _usual(request, layouts)
    facts = {
        "packets": layouts.total(),
        "damaged": damaged,
        "tones": len(layout.tones),
        "spacing_hz": layout.spacing_hz,
    }
    counts = {name: len({each[axis] for each in antennas}) for axis, name in enumerate(("antennas", "streams"))}
    stated = {"carrier_hz": layout.carrier_hz, "sources": [name for name, _ in sources.most_common(10) if name]}
    return facts | counts | {name: value for name, value in stated.items() if value}, []


def _usual(request: Request, layouts: Counter[Layout]) -> Layout:
    if not layouts:
        which = f" from {request[o.SOURCE]}: see `isacrange info`" if request[o.SOURCE] else ": record it again"
        raise IsacError(f"{request.path} is a Wi-Fi log without a whole packet of channel state{which}")
    return layouts.most_common(1)[0][0]


def _read(reader: Reader, screen: Screen | None, request: Request) -> Imported:
    request.only(o.ANTENNA, o.STREAM, o.SOURCE)
    skipped, source = Counter[str](), str(request[o.SOURCE] or "").lower().replace("-", ":")

    def sound() -> Iterator[Packet]:
        for packet in reader(request.path):
            skipped["damaged"] += packet is None
            if packet and source in ("", packet.source):
                yield packet

    packets = sound()
    sample = list(islice(packets, _SAMPLE))
    layout = _usual(request, Counter(packet.layout for packet in sample))
    usual = [packet.values for packet in sample if packet.layout == layout]
    antennas, streams = (sorted({key[axis] for values in usual for key in values}) for axis in (0, 1))
    key = antennas[request.index(o.ANTENNA, len(antennas))], streams[request.index(o.STREAM, len(streams))]
    tones, seen = (
        np.array(layout.tones),
        np.array([values[key] for values in usual if key in values]).reshape(-1, len(layout.tones)),
    )
    used = np.count_nonzero(seen, axis=0) > 0
    if screen and len(seen):
        used &= screen(tones, np.median(abs(seen), axis=0))
    if used.sum() < limits.FEWEST_SUBCARRIERS:
        raise IsacError(
            f"{request.path} holds no signal on that antenna and stream: choose another --antenna or --stream"
        )
    turns, joined = quarter_turns(tones[used], seen[:, used], layout.spacing_hz)
    if not joined:
        notes.warn(f"{request.path}: its parts of 20 MHz do not join in phase, so one path may show as several")
    attrs = {"subcarrier_spacing_hz": layout.spacing_hz, "carrier_hz": layout.carrier_hz, "sweep": True}
    attrs |= {"antenna": key[0], "stream": key[1]}
    return attrs | {"reference": "first_path"}, _frames(
        request.path, chain(sample, packets), layout, key, used, turns, skipped
    )


def _frames(
    path: Path,
    packets: Iterable[Packet],
    layout: Layout,
    key: tuple[int, int],
    used: Array,
    turns: Array,
    skipped: Counter[str],
) -> Rows:
    """rx is the log's own numbers. tx is 0 in the holes, which are the unused tones and any exact zeros."""
    tones = np.array(layout.tones)
    half = max(-tones.min(), tones.max())
    places, shape = tones[used] + half, (1, half + tones.max() + 1 if tones.max() >= half - 1 else 2 * half + 1)
    sources, last, time_s, count = set[str](), None, 0.0, 0
    for packet in packets:
        values = packet.values.get(key) if packet.layout == layout else None
        if values is None or np.count_nonzero(values := values[used]) < limits.FEWEST_SUBCARRIERS:
            skipped["of another bandwidth, or without that antenna and stream"] += 1
            continue
        # The cards' clocks are 32 bits wide.
        step = 0 if last is None else packet.clock_us - last
        time_s += (step + 2**32 * (-(2**32) < step < -(2**31))) / 1e6
        tx, rx = np.zeros((2, *shape), np.complex64)
        tx[0, places], rx[0, places], last, count = turns * (values != 0), values, packet.clock_us, count + 1
        sources |= {packet.source} if len(sources) < 100 else set()
        yield {"tx": tx, "rx": rx, "frame_time_s": time_s}
    if not count:
        raise IsacError(f"{path} holds no packet with signal: choose another --antenna or --stream")
    for reason, number in (+skipped).items():
        notes.warn(f"{path}: kept {counted(count, 'packet')}, and skipped {number:,} {reason}")
    if len(sources) > 1:
        notes.warn(f"{path} mixes {len(sources)} transmitters, whose channels differ: keep one with --source")
