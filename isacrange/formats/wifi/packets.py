"""What all Wi-Fi logs share: choosing among their packets, tones and antennas, and making frames of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits, notes, stopping
from isacrange.core.antennas import nominal_places
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, counted
from isacrange.formats.base import Description, Format, Imported, Request, Rows
from isacrange.formats.wifi import intervals
from isacrange.settings import options as o
from isacrange.storage.hdf5 import POSITIONS
from isacrange.waveform.wifi.rotation import quarter_turns

_SAMPLE = 200  # packets, from which the log's usual layout is learnt
_ALL_SENDERS = "all"
_ELSEWHERE = "on other carriers: this is a frequency scan, or mixes parts of the band, and those are not joined"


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
    return Format(name, None, partial(from_packets, reader, screen), partial(_describe, reader), looks_like=looks_like)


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
    flags = ["--source", sources.most_common(1)[0][0]] if len(sources) > 1 else []
    return facts | counts | {name: value for name, value in stated.items() if value}, flags


def _usual(request: Request, layouts: Counter[Layout]) -> Layout:
    if not layouts:
        which = f" from {request[o.SOURCE]}: see `isacrange info`" if request[o.SOURCE] else ": record it again"
        raise IsacError(f"{request.path} is a Wi-Fi log without a whole packet of channel state{which}")
    return layouts.most_common(1)[0][0]


@dataclass(frozen=True)
class _Choice:
    """What is kept of each packet."""

    layout: Layout
    keys: list[tuple[int, int]]
    used: Array
    """Which of the layout's tones."""
    turns: Array
    """The quarter turn that the sender gave each of those, or 0 for one that is stored but cannot be used."""

    @property
    def columns(self) -> tuple[Array, int]:
        """Each used tone's place in a symbol, and how many places there are."""
        tones = np.array(self.layout.tones)
        half = int(max(-tones.min(), tones.max()))
        return tones[self.used] + half, half + int(tones.max()) + 1 if tones.max() >= half - 1 else 2 * half + 1


def _choose(request: Request, sample: list[Packet], screen: Screen | None) -> _Choice:
    layout = _usual(request, Counter(packet.layout for packet in sample))
    usual = [packet.values for packet in sample if packet.layout == layout]
    antennas, streams = (sorted({key[axis] for values in usual for key in values}) for axis in (0, 1))
    stream = streams[request.index(o.STREAM, len(streams))]
    if len(streams) > 1 and request[o.STREAM] is None:
        notes.warn(f"{request.path} has {len(streams)} spatial streams, and this is the first: --stream picks another")
    if request[o.ANTENNA] is not None:
        antennas = [antennas[request.index(o.ANTENNA, len(antennas))]]
    else:
        antennas = [each for each in antennas if 2 * sum((each, stream) in values for values in usual) > len(usual)]
    keys, tones = [(antenna, stream) for antenna in antennas], np.array(layout.tones)
    seen = np.array([values[key] for values in usual for key in keys if key in values]).reshape(-1, len(tones))
    used = np.count_nonzero(seen, axis=0) > 0
    if screen and len(seen):
        used &= screen(tones, np.median(abs(seen), axis=0))
    if used.sum() < limits.FEWEST_SUBCARRIERS:
        raise IsacError(
            f"{request.path} holds no signal on that antenna and stream: choose another --antenna or --stream"
        )
    turns, joined = quarter_turns(tones[used], seen[:, used], layout.spacing_hz)
    if not joined.all():
        notes.warn(
            f"{request.path}: its parts of 20 MHz do not all join in phase, so only the widest run that does is used, "
            f"with {joined.sum()} of {len(joined)} tones"
        )
    if request[o.CPI] is None:
        return _Choice(layout, keys, used, turns * joined)
    used[used] = joined
    return _Choice(layout, keys, used, turns[joined])


def from_packets(reader: Reader, screen: Screen | None, request: Request) -> Imported:
    request.only(o.ANTENNA, o.STREAM, o.SOURCE, o.POSITIONS, o.CPI)
    path, source = request.path, str(request[o.SOURCE] or "").lower().replace("-", ":")
    cpi_s = None if request[o.CPI] is None else o.CPI.read(request[o.CPI], o.CPI.flag)

    def sound(skipped: Counter[str]) -> Iterator[Packet]:
        first = None
        for packet in reader(path):
            stopping.check()
            skipped["damaged"] += packet is None
            if packet and source in ("", _ALL_SENDERS, packet.source):
                first = first or packet
                if not source and packet.source != first.source:
                    raise _several_senders(path, reader)
                yield packet

    sample = list(islice(sound(Counter()), _SAMPLE))
    choice = _choose(request, sample, screen)
    carrier_hz = request.given.get("carrier_hz") or choice.layout.carrier_hz
    if cpi_s and not carrier_hz:
        raise UsageError(f"{path} does not give its carrier, which speeds need: add --carrier, such as 5.32GHz")
    attrs: dict[str, Any] = {
        "subcarrier_spacing_hz": choice.layout.spacing_hz,
        "carrier_hz": choice.layout.carrier_hz,
        "sweep": True,
    }
    attrs |= {"stream": choice.keys[0][1], "reference": "first_path"} | _antennas(request, choice, carrier_hz)
    if not cpi_s:
        return attrs, _one_to_a_frame(_kept(path, sound, choice), choice)
    # A sender that changes its number of streams spreads them over its antennas in another way.
    streams = Counter(len(each.values) for each in sample if set(choice.keys) <= set(each.values)).most_common(1)[0][0]
    with notes.holding():
        found = intervals.survey(path, _kept(path, sound, choice, streams), cpi_s, request.progress)
    (tones, n), packets = choice.columns, _kept(path, sound, choice, streams)
    limits.check_shape(1, found.longest, n, len(choice.keys))
    turned = ((clock_us, values * choice.turns.conj()) for clock_us, values in packets)
    rows = intervals.frames(path, turned, cpi_s, tones, n, found, lambda done: request.progress(done, found.packets))
    return attrs | {"bistatic": True, "cpi_s": cpi_s}, rows


def _several_senders(path: Path, reader: Reader) -> UsageError:
    senders = Counter(packet.source for packet in reader(path) if packet)
    busiest = ", ".join(f"{name} with {count:,}" for name, count in senders.most_common(3))
    return UsageError(
        f"{path} mixes the packets of {len(senders)} senders, such as {busiest}: keep one with --source, or give "
        "--source all if they are one radio"
    )


def _antennas(request: Request, choice: _Choice, carrier_hz: float | None) -> dict[str, Any]:
    """A card's antennas each have a phase of their own. Where their places are not given, any will do."""
    count, places = len(choice.keys), request.positions(len(choice.keys))
    if count == 1:
        return {"antenna": choice.keys[0][0]}
    nominal = nominal_places(count, carrier_hz)
    return {POSITIONS: places or nominal, "positions_nominal": not places or None, "antennas_calibrated": 0}


def _kept(
    path: Path, sound: Callable[[Counter[str]], Iterator[Packet]], choice: _Choice, chains: int | None = None
) -> Iterator[tuple[float, Array]]:
    """The clock and the values, of shape (antennas, tones), of each packet that suits the choice."""
    skipped, count = Counter[str](), 0
    for packet in sound(skipped):
        suits = packet.layout == choice.layout and chains in (None, len(packet.values))
        rows = [packet.values[key] for key in choice.keys if suits and key in packet.values]
        values = np.array(rows)[:, choice.used] if len(rows) == len(choice.keys) else np.zeros(0)
        if np.count_nonzero(values) < limits.FEWEST_SUBCARRIERS:
            moved = packet.layout.carrier_hz != choice.layout.carrier_hz
            skipped[_ELSEWHERE if moved else "of another bandwidth, or without that antenna and stream"] += 1
        else:
            count += 1
            yield packet.clock_us, values
    if not count:
        raise IsacError(f"{path} holds no packet with signal: choose another --antenna or --stream")
    for reason, number in (+skipped).items():
        notes.warn(f"{path}: kept {counted(count, 'packet')}, and skipped {number:,} {reason}")


def _one_to_a_frame(packets: intervals.Timed, choice: _Choice) -> Rows:
    """rx is the log's own numbers. tx is 0 in the holes, which are the unused tones and any exact zeros."""
    (places, n), last, time_s = choice.columns, None, 0.0
    for clock_us, values in packets:
        time_s += 0 if last is None else intervals.elapsed_us(last, clock_us) / 1e6
        tx, rx = np.zeros((1, n), np.complex64), np.zeros((len(values), 1, n), np.complex64)
        tx[0, places], rx[:, 0, places], last = choice.turns * values.any(axis=0), values, clock_us
        yield {"tx": tx, "rx": rx if len(rx) > 1 else rx[0], "frame_time_s": time_s}
