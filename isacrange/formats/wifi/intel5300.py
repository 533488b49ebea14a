"""The Linux 802.11n CSI Tool, for the Intel 5300: records of a length, a code and, under code 187, 30 tones."""

import io
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.base import Format
from isacrange.formats.wifi.packets import Layout, Packet, both_sides, log_format

_HEADER = struct.Struct("<xI4xBB5xBHH")
LAYOUTS = Layout((*range(-28, 0, 2), -1, *range(1, 28, 2), 28)), Layout(both_sides(2, 58, 4))
_CHANNEL_STATE, _FORTY_MHZ = 187, 0x800


@cache
def _bits(pairs: int) -> tuple[Array, Array]:
    """Where each 8-bit number starts, as a byte and a bit. Every tone has three spare bits before its numbers."""
    return np.divmod(3 + np.arange(30)[:, None] * (3 + 16 * pairs) + 8 * np.arange(2 * pairs), 8)


def _packet(record: bytes) -> Packet | None:
    if len(record) < _HEADER.size:
        return None
    clock_us, antennas, streams, order, length, rate = _HEADER.unpack_from(record)
    sound = 1 <= antennas <= 3 and 1 <= streams <= 3 and length == (30 * (16 * antennas * streams + 3) + 7) // 8
    if not sound or len(record) < _HEADER.size + length:
        return None
    return Packet(LAYOUTS[bool(rate & _FORTY_MHZ)], clock_us, channel(record[_HEADER.size :], antennas, streams, order))


def channel(packed: bytes, antennas: int, streams: int, order: int) -> dict[tuple[int, int], Array]:
    """By antenna and stream."""
    data, (byte, bit) = np.frombuffer(packed + b"\0", np.uint8).astype(int), _bits(antennas * streams)
    numbers = ((data[byte] | data[byte + 1] << 8) >> bit).astype(np.int8).astype(np.float32)
    values = numbers.view(np.complex64).reshape(30, antennas, streams)
    # The card lists its antennas from the strongest down, and says which is which.
    names = [order >> 2 * index & 3 for index in range(antennas)]
    names = names if len(set(names)) == antennas > 1 else list(range(antennas))
    return {(name, stream): values[:, index, stream] for index, name in enumerate(names) for stream in range(streams)}


def _packets(file: BinaryIO) -> Iterator[Packet | None]:
    while size := file.read(2):
        record = file.read(length := int.from_bytes(size))
        if len(size) < 2 or len(record) < length or not length:
            yield None
            return
        if record[0] == _CHANNEL_STATE:
            yield _packet(record)


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as file:
        yield from _packets(file)


FORMAT: Format = log_format(
    "Intel 5300 Wi-Fi log", read, lambda head: head[2:3] in b"\xbb\xc1" and any(_packets(io.BytesIO(head)))
)
