"""PicoScenes: frames of named segments, of which one holds the channel state in the card's own packing.

The layouts are those of the maker's RXS-Parsing-Core, up to version 7 of that segment.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.formats.base import Format
from isacrange.formats.wifi import atheros, intel5300, intel_ax
from isacrange.formats.wifi.packets import Layout, Packet, by_antenna, log_format

_MARK = struct.pack("<I", 0x20150315)
_LONGEST = 1 << 28  # a frame from a software radio may hold its samples too
# Device, packet format, width in MHz, carrier, spacing, tones, streams, antennas, the antennas' order, the offset of
# the tones from the carrier, and bytes.
_HEADERS = {
    1: struct.Struct("<HbHQ8xIHBBxB0sI"),
    2: struct.Struct("<HbHQ8xIHBBxBhI"),
    3: struct.Struct("<HbHQ8xIHBB3xBhI"),
    4: struct.Struct("<HxbHQ8xIHBB3xBhI"),
    **dict.fromkeys((5, 6, 7), struct.Struct("<HxbHQ17xIHBB3xBhI")),
}
_INTEL_5300, _ATHEROS, _INTEL_AX, _SOFTWARE_RADIO = 0x5300, 0x9300, (0x2000, 0x2100), 0x1234
_WIFI_6 = 3
_WITHOUT_SENDER = b"\xc4", b"\xd4"  # CTS and ACK name only their receiver
_IN_NANOSECONDS = 1e17  # a software radio's clock counts them from 1970


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as file:
        while head := file.read(8):
            start, size = file.tell() - len(head), int.from_bytes(head[:4], "little") - 4
            frame = file.read(size) if head[4:] == _MARK and 0 < size < _LONGEST else b""
            # A frame that lost its end has the start of the next one in it, or just behind it.
            following = file.read(8)
            cut = following[4:] != _MARK and _MARK in frame + following[:7]
            if cut or not 0 < size == len(frame):
                yield None
                _skip_to_frame(file, start + 8)
                continue
            file.seek(start + 8 + size)
            try:
                yield _packet(path, frame)
            except (struct.error, ValueError, KeyError, IndexError):
                yield None


def _skip_to_frame(file: BinaryIO, first: int) -> None:
    file.seek(first)
    while len(piece := file.read(1 << 16)) > len(_MARK):
        if (at := piece.find(_MARK)) >= 0:
            file.seek(file.tell() - len(piece) + at - 4)
            return
        file.seek(1 - len(_MARK), 1)


def _packet(path: Path, frame: bytes) -> Packet | None:
    (version, count), segments = struct.unpack_from("<HB", frame), {}
    at = 3 if version == 1 else 5
    for _ in range(count):
        size, letters = struct.unpack_from("<IB", frame, at)
        segments[frame[at + 5 : at + 5 + letters].rstrip(b"\0")] = frame[at + 5 + letters : at + 4 + size]
        at += 4 + size
    source = frame[at + 4 * (version > 1) :][10:16].hex(":")
    if frame[at + 4 * (version > 1) :][:1] in _WITHOUT_SENDER or len(source) < 17:
        source = "unnamed"
    (clock,), state = struct.unpack_from("<4xQ", segments[b"RxSBasic"]), segments[b"CSI"]
    if not clock and b"MVMExtra" in segments:  # early versions left it in the card's own header
        (clock,) = struct.unpack_from("<92xI", segments[b"MVMExtra"])
    if (layout := int.from_bytes(state[:2], "little")) in range(max(_HEADERS) + 1, 32):
        raise IsacError(
            f"{path} holds version {layout} of PicoScenes' channel state, and this release reads up "
            f"to {max(_HEADERS)}: "
            "export it as NumPy arrays, and import those with --instrument wifi-card"
        )
    found = _channel(state[2:], layout)
    return found and Packet(found[0], clock / 1e3 if clock > _IN_NANOSECONDS else clock, found[1], source)


def _channel(state: bytes, version: int) -> tuple[Layout, dict[tuple[int, int], Array]] | None:
    header = _HEADERS[version]
    device, kind, width, carrier, spacing, count, streams, antennas, order, offset, size = header.unpack_from(state)
    data, carrier = state[header.size :], float(carrier) if 1e8 < carrier < 1e11 else None
    if carrier and offset and device != _SOFTWARE_RADIO:  # which lists its tones with the offset
        carrier += offset * spacing
    if not (0 < antennas <= 8 and 0 < streams <= 8 and 1e3 < spacing < 1e7 and 0 < size <= len(data)):
        return None
    if device == _INTEL_5300:  # its size and the next card's count any extra training fields too
        values = intel5300.channel(data, antennas, (size - 12) // 60 // antennas, order)
        return Layout(intel5300.LAYOUTS[width > 20].tones, spacing, carrier), values
    if device == _ATHEROS:
        rows = atheros.channel(data, antennas, size * 2 // (5 * count * antennas or 1), count)
        return Layout(atheros.TONES[count], spacing, carrier), by_antenna(rows)
    if device in _INTEL_AX and (found := intel_ax.channel(data[:size], antennas, streams, fine=kind >= _WIFI_6)):
        return Layout(found[0], spacing, carrier), by_antenna(found[1])
    if device == _SOFTWARE_RADIO:
        first = data[:3] == b"BBv"  # later versions list the tones after the values
        tones = struct.unpack_from(f"<{count}h", data, size if first else 0)
        rows = _matrix(data if first else data[2 * count :])
        if len(set(tones)) == count == rows.shape[-1] and np.isfinite(rows).all():
            return Layout(tones, spacing, carrier), by_antenna(rows)
    return None


def _matrix(data: bytes) -> Array:
    """The first channel of a software radio's matrix of tones, streams and antennas, with those axes reversed."""
    axes = struct.Struct(f"<{data[4]}{'I' if data[3:4] == b'1' else 'Q'}")
    shape, at = axes.unpack_from(data, 5), 5 + axes.size
    if math.prod(shape) > len(data):
        raise ValueError(shape)
    values = np.frombuffer(data, "<c16" if data[at + 2] == 64 else "<c8", math.prod(shape), at + 4)
    values = values.reshape(shape, order="F" if data[at + 3 : at + 4] == b"C" else "C")
    with np.errstate(over="ignore", invalid="ignore"):
        return values.reshape(*(*shape, 1, 1)[:3], -1)[..., 0].T.astype(np.complex64)


FORMAT: Format = log_format("PicoScenes Wi-Fi log", read, lambda head: head[4:8] == _MARK)
