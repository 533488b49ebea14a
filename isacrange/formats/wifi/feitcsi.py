"""FeitCSI, for Intel's AX200 and AX210: a header of 272 bytes, and then pairs of 16-bit numbers."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isacrange.formats.wifi.packets import Layout, Packet, both_sides, by_antenna, log_format

_HEADER = struct.Struct("<I42xBB4xI12x6s14xII176x")
_FINE_HZ = 78_125.0


def _doubled(tones: tuple[int, ...], shift: int) -> tuple[int, ...]:
    return tuple(tone + side for side in (-shift, shift) for tone in tones)


# By whether the packet is 802.11ax or later, and by the number of tones.
_LAYOUTS = {
    **{
        (False, 2 * (last - first + 1)): Layout(both_sides(first, last))
        for first, last in ((1, 26), (1, 28), (2, 58), (2, 122))
    },
    (False, 484): Layout(_doubled(both_sides(2, 122), 128)),
    **{
        (True, 2 * (last - first + 1)): Layout(both_sides(first, last), _FINE_HZ)
        for first, last in ((2, 122), (3, 244), (3, 500))
    },
    (True, 1992): Layout(_doubled(both_sides(3, 500), 512), _FINE_HZ),
}
_PADDED = {498: (242, 256), 2020: (996, 1024)}  # the firmware pads the lower half of 160 MHz


def _is_header(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    size, antennas, streams, tones, *_ = _HEADER.unpack_from(head)
    return 1 <= antennas <= 4 and 1 <= streams <= 4 and 50 < tones < 4100 and size == 4 * antennas * streams * tones


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as file:
        while head := file.read(_HEADER.size):
            size, antennas, streams, tones, source, clock_us, rate = _HEADER.unpack(head.ljust(_HEADER.size))
            if not _is_header(head) or len(data := file.read(size)) < size:
                yield None
                return
            values = np.frombuffer(data, "<i2").astype(np.float32).view(np.complex64).reshape(antennas, streams, tones)
            values = np.delete(values, slice(*_PADDED[tones]), axis=-1) if tones in _PADDED else values
            layout = _LAYOUTS.get((rate >> 8 & 7 >= 4, values.shape[-1]))
            yield Packet(layout, clock_us, by_antenna(values), source.hex(":")) if layout else None


FORMAT = log_format("FeitCSI Wi-Fi log", read, _is_header)
