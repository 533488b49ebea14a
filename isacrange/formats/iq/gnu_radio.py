"""IQ from GNU Radio's File Meta Sink: segments, each after a header that is a serialised dictionary."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.errors import IsacError
from isacrange.formats.base import Format, Request, Samples
from isacrange.formats.iq.interleaved import Piece, stretches
from isacrange.formats.iq.samples import describe_samples, from_samples

_FIXED_BYTES = 149
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_RAILS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}


def _value(header: bytes, key: str) -> Any:
    """What follows a key: a truth value, a number, or the sum of a tuple's whole and fractional seconds."""
    at = header.find(struct.pack(">BH", 2, len(key)) + key.encode())
    if at < 0:
        return None
    at += 3 + len(key)
    if header[at] == 12:
        return struct.unpack_from(">Qxd", header, at + 6)
    return header[at] == 0 if header[at] < 2 else struct.unpack_from(_NUMBERS[header[at]], header, at + 1)[0]


def open_samples(request: Request, detached: Path | None = None) -> list[Samples]:
    """`detached` is a file that holds the headers alone."""
    path, pieces, first, offset = request.path, [], None, 0
    size, carrier_hz = path.stat().st_size, None
    try:
        with (detached or path).open("rb") as file:
            while header := file.read(_FIXED_BYTES):
                if not _FIXED_BYTES <= (length := _value(header, "strt")) < 1 << 24:
                    raise ValueError("strt")
                header += file.read(length - _FIXED_BYTES)
                kind = [_value(header, key) for key in ("type", "size", "cplx", "rx_rate")]
                whole, part = _value(header, "rx_time")
                first, offset = first or (kind, whole), offset + length * (not detached)
                if kind != first[0]:
                    raise IsacError(f"{path} changes its sample rate or type on the way: record each part apart")
                # A flowgraph that was killed never fills in the size of its last segment.
                data = _value(header, "bytes") or (0 if _starts_header(file.peek(20)) else size - offset)
                carrier_hz = _value(header, "rx_freq") or carrier_hz
                pieces.append(Piece(offset, data // kind[1], whole - first[1] + part, carrier_hz))
                offset += data
                if not detached:
                    file.seek(min(offset, size))
        dtype, channels = np.dtype(_RAILS[kind[0]]), kind[1] // (2 * np.dtype(_RAILS[kind[0]]).itemsize)
        if not 0 < kind[3] < 1e13 or not np.isfinite(
            sum((each.start_s or 0) + (each.carrier_hz or 0) for each in pieces)
        ):
            raise ValueError("rx_rate or rx_time")
    except (struct.error, LookupError, TypeError, ValueError, ZeroDivisionError, UnboundLocalError):
        raise IsacError(
            f"{detached or path} has a GNU Radio header that is cut off or damaged: copy it again"
        ) from None
    if not kind[2] or channels < 1:
        raise IsacError(f"{path} holds real samples: record the complex stream")
    return stretches(request, path, dtype, pieces, channels=channels, rate_hz=kind[3] if kind[3] != 1 else None)


def _starts_header(head: bytes) -> bool:
    return bool(
        re.match(rb"\x09?\x07{1,2}\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", head, re.DOTALL)
    )


FORMAT: Format = Format(
    "GNU Radio IQ with headers", None, from_samples, describe_samples, looks_like=_starts_header, samples=open_samples
)
