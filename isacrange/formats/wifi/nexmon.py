"""Nexmon CSI, for Broadcom chips: a capture of UDP packets, one for each frame, antenna and stream."""

import re
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.formats.base import Format
from isacrange.formats.wifi import pcap
from isacrange.formats.wifi.packets import Layout, Packet, carrier_of, log_format

_UDP = re.compile(rb"\x15\x7c(..)..\x11\x11..(.{14})", re.DOTALL)  # to port 5500, with the tool's mark
# The bits in a signed mantissa and in the exponent, for the chips that pack floats: BCM4358 and BCM4366c0.
_FLOATS = {0x0003: (9, 5), 0xDEAD: (9, 5), 0x006A: (12, 6), 0xE834: (12, 6)}
_INTEGERS = (0x0001, 0x0065, 0xA6DC)  # BCM4339 and BCM43455c0
_WIDTHS = {0x1000: 64, 0x1800: 128, 0x2000: 256, 0x2800: 512}  # tones, by the bits of the channel's word
_UBILOCATE_BYTES = 128  # which that firmware for the BCM4366c0 adds after the values
_EDGES = {64: (1, 28), 128: (2, 58), 256: (2, 122)}
_PILOTS = {64: (7, 21), 128: (11, 25, 53), 256: (11, 39, 75, 103)}


@cache
def _layout(count: int, channel: int) -> Layout:
    return Layout((*range(count // 2), *range(-count // 2, 0)), carrier_hz=carrier_of(channel))


def _values(data: bytes, chip: int) -> Array:
    if chip not in _FLOATS:
        return np.frombuffer(data, "<i2").astype(np.float32).view(np.complex64)
    words, (digits, width) = np.frombuffer(data, "<u4").astype(np.int64), _FLOATS[chip]
    exponent = (words + (1 << width - 1)) % (1 << width) - (1 << width - 1)
    real, imag = (
        (part & (1 << digits - 1) - 1) * (1 - 2 * (part >> digits - 1 & 1))
        for part in (words >> width + digits, words >> width)
    )
    return ((real + 1j * imag) * 2.0**exponent).astype(np.complex64)


def read(path: Path) -> Iterator[Packet | None]:
    frame, number, unknown = None, None, None
    with path.open("rb") as file:
        for captured in pcap.packets(file):
            match = captured and _UDP.search(captured[1], 20, 100)
            if not (captured and match):
                yield from [None] * (not captured)
                continue
            source, sequence, which, channel, chip = struct.unpack("<6s4H", match[2])
            size = int.from_bytes(match[1]) - 26
            if size == 4 * _WIDTHS.get(channel & 0x3800, 0) + _UBILOCATE_BYTES:  # it counts frames in the chip's field
                size, chip, which = size - _UBILOCATE_BYTES, 0x006A, which >> 2 & 3 | (which & 3) << 3
            count = min((each for each in _EDGES if each >= size // 4 - 2), default=0)
            data, which = captured[1][match.end() :][: 4 * count], which >> 8 if which > 63 else which
            stated = _WIDTHS.get(channel & 0x3800, count)
            if chip not in (*_FLOATS, *_INTEGERS) or not 0 < 4 * count == len(data) == 4 * stated:
                unknown = chip if len(data) == 4 * count > 0 else unknown
                yield None
                continue
            key, layout = (which & 7, which >> 3 & 7), _layout(count, channel & 255)
            if (
                not frame
                or (sequence, layout, source.hex(":")) != (number, frame.layout, frame.source)
                or key in frame.values
            ):
                yield from [frame] * bool(frame)
                frame, number = Packet(layout, captured[0], {}, source.hex(":")), sequence
            frame.values[key] = _values(data, chip)
    if frame:
        yield frame
    elif unknown is not None:
        raise IsacError(
            f"{path} is a Nexmon log of an unknown chip ({unknown:#06x}): export it as NumPy arrays, "
            "and import those with --instrument wifi-card"
        )
    else:
        raise IsacError(f"{path} is a packet capture without Nexmon's channel state: capture UDP port 5500, uncut")


def _screen(tones: Array, sizes: Array) -> Array:
    """The chip reports every bin of its FFT, whatever the packet filled, and puts junk in some."""
    count, (first, last) = len(tones), _EDGES[len(tones)]
    level, ascending = sizes[np.argsort(tones)].reshape(-1, 64), np.sort(tones)
    typical = np.median(level[:, 6:59], axis=1, keepdims=True)
    filled, within = typical > typical.max() / 8, abs(np.arange(64) - 32)
    if count == 64:
        whole = (abs(np.log((level[0, [4, 5, 59, 60]] + 1e-30) / (level[0, [6, 6, 58, 58]] + 1e-30))) < 0.7).all()
    else:  # a narrower packet leaves each 20 MHz its own empty middle
        whole = filled.all() and (level[:, 32] > level[:, [31, 33]].mean(axis=1) / 3).any()
    if whole:
        used = (abs(ascending) >= first) & (abs(ascending) <= last) & ~np.isin(abs(ascending), _PILOTS[count])
    else:
        used = (filled & (within >= 1) & (within <= 26)).ravel()
    return (used & (level < 8 * typical).ravel())[tones + count // 2]


FORMAT: Format = log_format("Nexmon Wi-Fi log", read, pcap.is_capture, _screen)
