"""FeitCSI, for Intel's AX200 and AX210: a header of 272 bytes, and then pairs of 16-bit numbers."""

import struct
from collections.abc import Iterator
from pathlib import Path

from isacrange.formats.base import Format
from isacrange.formats.wifi import intel_ax
from isacrange.formats.wifi.packets import Layout, Packet, by_antenna, log_format

_HEADER = struct.Struct("<I42xBB4xI12x6s14xII176x")


def _is_header(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    size, antennas, streams, tones, *_ = _HEADER.unpack_from(head)
    return 1 <= antennas <= 4 and 1 <= streams <= 4 and 50 < tones < 4100 and size == 4 * antennas * streams * tones


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as file:
        while head := file.read(_HEADER.size):
            size, antennas, streams, _, source, clock_us, rate = _HEADER.unpack(head.ljust(_HEADER.size))
            if not _is_header(head) or len(data := file.read(size)) < size:
                yield None
                return
            fine = rate >> 8 & 7 >= 4
            if not (found := intel_ax.channel(data, antennas, streams, fine=fine)):
                yield None
                continue
            layout = Layout(found[0], intel_ax.FINE_HZ) if fine else Layout(found[0])
            yield Packet(layout, clock_us, by_antenna(found[1]), source.hex(":"))


FORMAT: Format = log_format("FeitCSI Wi-Fi log", read, _is_header)
