"""Importing IQ samples whose payload nobody told us: `import --decode`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, counted
from isacrange.formats.base import Rows, Samples
from isacrange.storage.header import Quality
from isacrange.waveform.bursts import find_bursts
from isacrange.waveform.clocks import MOST_STRETCH, Clock
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.overhearing import Decoder, Heard
from isacrange.waveform.wifi import preamble
from isacrange.waveform.wifi.packets import decode_packets

_PIECE = 1 << 18  # samples of Wi-Fi at a time


def _centred(samples: Samples, first: int, length: int) -> Array:
    """Without the receiver's DC offset, and with zeros outside the file."""
    low, high = max(first, 0), min(first + length, samples.count)
    values, piece = samples.read(low, high - low), np.zeros(length, np.complex64)
    piece[low - first : high - first] = values - values.mean()
    return piece


def _padded(values: Array, symbols: int) -> Array:
    """All frames of a recording have one shape, so a short one ends in holes."""
    whole = np.zeros((symbols, values.shape[1]), np.complex64)
    whole[: len(values)] = values
    return whole


def _packets_in(samples: Samples, training: Array) -> Array:
    found, lead = [np.zeros(0, preamble.PACKET)], preamble.HEAD_SAMPLES
    for base in range(0, samples.count, _PIECE):
        length = min(_PIECE, samples.count - base)
        packets = preamble.find_packets(_centred(samples, base - lead, length + 2 * lead), training)
        packets["start"] += base - lead
        found.append(packets[(packets["start"] >= base) & (packets["start"] < min(base + length, samples.count - 128))])
    return np.concatenate(found)


def wifi_rows(path: Path, stretches: list[Samples], training: Array) -> Rows:
    """One frame for each packet. The file is read twice: first for the SIGNAL fields, which give the longest."""
    found, undecided, lead = [_packets_in(samples, training) for samples in stretches], 0, preamble.HEAD_SAMPLES
    if not (total := sum(map(len, found))):
        raise IsacError(f"no 802.11a or 802.11g packet occurs in {path}: check --sample-type, and that it has 20 MS/s")
    longest = preamble.HEAD_SYMBOLS + max(packets["symbols"].max(initial=0) for packets in found)
    for samples, packets in zip(stretches, found, strict=True):
        for piece, members in groupby(range(len(packets)), (packets["start"] // _PIECE).__getitem__):
            group, first = packets[list(members)], piece * _PIECE - lead
            group["start"] -= first
            values = _centred(samples, first, (group["start"] + 80 * group["symbols"]).max() + lead)
            for (start, offset, rate, symbols), packet in zip(
                group.tolist(), decode_packets(values, group, training), strict=True
            ):
                undecided += not packet.kept
                yield {
                    "rx": _padded(packet.rx, longest),
                    "tx": _padded(packet.tx, longest),
                    "frame_time_s": samples.start_s + (first + start + 40 * (symbols + 2)) / 20e6,
                    "start_sample": first + start + packet.delay,
                    "carrier_offset_hz": offset * 20e6,
                    "rate_mbps": rate,
                    "data_symbols": symbols,
                    "evm": packet.evm,
                    "payload_cells": packet.cells,
                    "kept": packet.kept / max(packet.cells, 1),
                }
    if undecided:
        notes.warn(
            f"{path}: the payload of {undecided:,} of {counted(total, 'packet')} could not be decided, being too weak "
            "or of a later standard; their training fields are used alone"
        )


def _blindly(samples: Samples, decoder: Decoder, numerology: Numerology) -> Iterator[tuple[int, Heard]]:
    wanted, first = round(numerology.frame_samples * (1 + MOST_STRETCH)) + 3 * numerology.symbol_samples, 0
    while (length := min(wanted, samples.count - first)) > 2 * numerology.symbol_samples:
        heard, used = decoder.next_frame(_centred(samples, first, length), last=length < wanted)
        if heard:
            yield first, heard
        first += used


def _after_known(
    samples: Samples, decoder: Decoder, numerology: Numerology, known: Array
) -> Iterator[tuple[int, Heard]]:
    """Frames are found by their known cells, which stand alone wherever the rest cannot be decided."""
    head, free, lead = replace(numerology, symbols=len(known)), -np.inf, numerology.symbol_samples
    for lock, offset_hz in find_bursts(samples.read, samples.count, known, head, shared_clock=False):
        if lock.start >= free:
            first, free = int(lock.start) - lead, lock.start + numerology.frame_samples - lead / 2
            clock = Clock(lock.start - first, offset_hz / numerology.sample_rate_hz)
            piece = _centred(samples, first, numerology.frame_samples + 3 * lead)
            heard = decoder.frame_at(piece, clock, numerology.symbols)
            yield first, heard or Heard(known, replace(lock, start=clock.start), clock)


def decided_rows(
    path: Path, stretches: list[Samples], decoder: Decoder, numerology: Numerology, known: Array | None
) -> Rows:
    """`known` are a frame's first symbols, with 0 in the cells that are not known; or the whole frame; or None."""
    partly = known is not None and np.count_nonzero(known) < numerology.symbols * numerology.occupied.sum()
    searches: list[Callable[[Samples], Iterator[tuple[int, Heard]]]] = []
    if not partly:
        searches.append(lambda samples: _blindly(samples, decoder, numerology))
    if known is not None:
        searches.append(lambda samples: _after_known(samples, decoder, numerology, known))
    expected, frames, fallen = decoder.constellation, 0, 0
    for search in searches:
        for samples in stretches:
            for first, heard in search(samples):
                frames, fallen = frames + 1, fallen + (heard.decoded is None)
                yield _row(heard, numerology, first, samples.start_s)
        if frames:
            break
    if not frames and decoder.undecided:
        raise IsacError(
            f"the payload in {path} cannot be decided: the direct path is too weak for its constellation, or that is "
            "not a built-in one; name it with --const, or give what was sent with --tx"
        )
    if not frames:
        raise IsacError(f"no OFDM symbols of the profile's length occur in {path}: check --profile and --sample-type")
    if decoder.constellation != expected:
        notes.warn(f"{path}: the payload is {decoder.constellation}, and not {expected}")
    if fallen or decoder.undecided:
        fate = "only what is known is used there" if fallen else "that part is left out"
        notes.warn(
            f"{path}: the payload of {counted(fallen or decoder.undecided, 'frame')} could not be decided; {fate}"
        )


def _row(heard: Heard, numerology: Numerology, first: int, start_s: float) -> dict[str, Any]:
    start, rate = first + heard.lock.start, numerology.sample_rate_hz
    return {
        "rx": _padded(heard.lock.rx, numerology.symbols),
        "tx": _padded(heard.tx, numerology.symbols),
        "frame_time_s": start_s + (start + numerology.frame_samples / 2) / rate,
        "quality": np.uint8(Quality.BROKEN * (not heard.lock.whole)),
        "start_sample": start,
        "carrier_offset_hz": heard.clock.offset * rate,
        "evm": heard.decoded.evm if heard.decoded else 0.0,
        "payload_cells": len(heard.tx) * int(numerology.occupied.sum()),
        "kept": heard.decoded.kept if heard.decoded else 0.0,
    }
