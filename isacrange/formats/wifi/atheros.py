"""The Atheros CSI Tool. Its headers have the byte order of the machine that logged them, and its values ten bits."""

import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.base import Format
from isacrange.formats.wifi.packets import Layout, Packet, both_sides, by_antenna, log_format

_HEADER = "HQHH4xBBB4xH"
_HEADER_BYTES = 27
TONES = {56: both_sides(1, 28), 114: both_sides(2, 58)}


@cache
def _layout(tones: int, megahertz: int) -> Layout:
    """The log names the control channel, which is not the middle of a 40 MHz one."""
    return Layout(TONES[tones], carrier_hz=1e6 * megahertz if tones == 56 and megahertz else None)


def _start(head: bytes) -> tuple[int, str] | None:
    """Where the first record is, since some versions write a byte before it, and the byte order."""
    for offset, order in ((0, "<"), (0, ">"), (1, "<"), (1, ">")):
        if len(head) >= offset + _HEADER_BYTES:
            length, _, state, megahertz, *_, payload = struct.unpack_from(order + _HEADER, head, offset)
            if length == _HEADER_BYTES - 2 + state + payload and 2300 < megahertz < 6200:
                return offset, order
    return None


def channel(packed: bytes, antennas: int, streams: int, tones: int) -> Array:
    """Shape (antennas, streams, tones)."""
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=20 * tones * antennas * streams, bitorder="little")
    numbers = bits.reshape(-1, 10) @ np.array([1, 2, 4, 8, 16, 32, 64, 128, 256, -512], np.float32)
    return (numbers[1::2] + 1j * numbers[::2]).reshape(tones, streams, antennas).T


def _packets(file: BinaryIO, order: str) -> Iterator[Packet | None]:
    while header := file.read(_HEADER_BYTES):
        length, clock_us, state, megahertz, tones, antennas, streams, payload = struct.unpack(
            order + _HEADER, header.ljust(_HEADER_BYTES, b"\0")
        )
        body = file.read(max(length + 2 - _HEADER_BYTES, 0))
        count = 2 * tones * antennas * streams
        if len(header) + len(body) != length + 2 or len(body) != state + payload:
            yield None
        elif tones in TONES and 0 < 10 * count <= 8 * state and max(antennas, streams) <= 3:
            yield Packet(_layout(tones, megahertz), clock_us, by_antenna(channel(body, antennas, streams, tones)))
        elif state:  # a packet without channel state is no damage
            yield None


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as file:
        offset, order = _start(file.read(_HEADER_BYTES + 1)) or (0, "<")
        file.seek(offset)
        yield from _packets(file, order)


FORMAT: Format = log_format("Atheros Wi-Fi log", read, lambda head: _start(head) is not None)
