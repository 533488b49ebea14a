"""The packets of a capture by tcpdump or Wireshark, in either of their formats and byte orders."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

_CLASSIC = {0xA1B2C3D4: 1.0, 0xA1B23C4D: 1e-3}  # microseconds in a tick
_SECTION = b"\n\r\r\n"
_LONGEST = 1 << 20


def _order(head: bytes) -> str | None:
    marks = (0x1A2B3C4D,) if head[:4] == _SECTION else _CLASSIC
    mark = head[8:12] if head[:4] == _SECTION else head[:4]
    return next((order for order in "<>" if len(mark) == 4 and struct.unpack(order + "I", mark)[0] in marks), None)


def is_capture(head: bytes) -> bool:
    return _order(head) is not None


def packets(file: BinaryIO) -> Iterator[tuple[float, bytes] | None]:
    """Each packet's time in microseconds, and its bytes. None ends a file that is cut off."""
    head = file.read(24)
    order = _order(head) or "<"
    try:
        yield from _blocks(file, order) if head[:4] == _SECTION else _records(file, order, head)
    except (struct.error, EOFError):
        yield None


def _take(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LONGEST or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _records(file: BinaryIO, order: str, head: bytes) -> Iterator[tuple[float, bytes]]:
    tick_us = _CLASSIC[struct.unpack_from(order + "I", head)[0]]
    while header := file.read(16):
        seconds, ticks, size, _ = struct.unpack(order + "4I", header)
        yield 1e6 * seconds + ticks * tick_us, _take(file, size)


def _blocks(file: BinaryIO, order: str) -> Iterator[tuple[float, bytes]]:
    file.seek(0)
    tick_us = 1.0
    while header := file.read(8):
        kind, size = struct.unpack(order + "2I", header)
        body = _take(file, size - 8)
        if kind == 1 and (at := body.find(struct.pack(order + "2H", 9, 1), 8, -5)) > 0:  # an interface's resolution
            tick_us = 1e6 * (2.0 if body[at + 4] & 128 else 10.0) ** -(body[at + 4] & 127)
        elif kind == 6:
            high, low, length = struct.unpack_from(order + "3I", body, 4)
            yield (high << 32 | low) * tick_us, body[20 : 20 + length]
