"""ESP32 logs, from ESP32-CSI-Tool or Espressif's esp-csi: a line for each packet, with its numbers in brackets.

The imaginary part comes first. A line's length does not settle its layout, which differs from chip to chip, so each
layout of that length is tried: its guard tones must be empty, and the others filled.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.base import Format
from isacrange.formats.wifi.packets import Layout, Packet, both_sides, carrier_of, log_format
from isacrange.storage.text import decoded

_LINE = re.compile(r"CSI_DATA(\"?[,;\t][^\[]*)\[([-\d,;\t \"]*)\]", re.IGNORECASE)
# Where the fields are in a log without a heading: from most chips, and in the 15 columns of a C5, C6 or C61.
_NAMES, _NEWER_NAMES = {"channel": 16, "local_timestamp": 18, "mac": 2}, {"channel": 8, "local_timestamp": 9, "mac": 2}
_EVERY_SECOND_TONE = both_sides(2, 26, 2)
_FINE_HZ = 78_125.0


@dataclass(frozen=True)
class _Field:
    """A training field within a line's pairs."""

    start: int
    size: int
    filled: tuple[int, int]
    """The innermost and the outermost tone that it is sure to fill."""
    fft_order: bool = False
    spacing_hz: float = 312.5e3

    @cached_property
    def tones(self) -> Array:
        ascending = np.arange(self.size) - self.size // 2
        return np.fft.ifftshift(ascending) if self.fft_order else ascending

    @cached_property
    def _masks(self) -> tuple[Array, Array]:
        """Two more tones may be filled at each edge. A line's first two pairs may be junk."""
        size, sound = abs(self.tones), np.arange(self.size) + self.start > 1
        inside = (size >= self.filled[0]) & (size <= self.filled[1])
        return inside & sound, ((size < self.filled[0]) | (size > self.filled[1] + 2)) & sound

    def misfit(self, sizes: Array) -> float:
        """The share of its tones that are missing, plus the level of its guard tones against theirs."""
        filled, empty = (sizes[self.start :][: self.size][mask] for mask in self._masks)
        level = filled.sum() / len(filled) + 1e-9
        return np.count_nonzero(filled < level / 20) / len(filled) + empty.sum() / len(empty) / level


_LEGACY = (_Field(0, 64, (1, 26), fft_order=True), _Field(0, 64, (1, 26)))  # it ascends beside a secondary channel
_HT40 = (_Field(0, 128, (2, 58)), _Field(0, 128, (2, 58), fft_order=True))
_FIELDS = {  # by the number of pairs; twice as many hold a second stream
    53: (_Field(0, 53, (1, 26)),),
    **dict.fromkeys((57, 114), (_Field(0, 57, (1, 28)),)),
    **dict.fromkeys((117, 234), (_Field(0, 117, (2, 58)),)),
    128: (*_LEGACY, *_HT40),
    245: (_Field(0, 245, (2, 122), spacing_hz=_FINE_HZ),),
    256: (*_HT40, _Field(0, 256, (2, 122), spacing_hz=_FINE_HZ), _Field(0, 256, (2, 122), True, _FINE_HZ)),
}
_AFTER_LEGACY = (_Field(64, 128, (2, 58), fft_order=True), _Field(64, 128, (2, 58)))  # in 192 pairs
_PLAIN_FIT = 0.08


@cache
def _layout(field: _Field | None, channel: int) -> Layout:
    """The log names the control channel, which is not the middle of a 40 MHz one."""
    if field is None:
        return Layout(_EVERY_SECOND_TONE, carrier_hz=carrier_of(channel))
    narrow = field.size * field.spacing_hz <= 20e6
    return Layout(tuple(field.tones.tolist()), field.spacing_hz, carrier_of(channel) if narrow else None)


def _twelve_bits(numbers: Array) -> Array | None:
    """A C5 or C61 packs 26 tones into 106 bytes by default: each part in the low 12 bits of two, and then padding.

    In 53 pairs of single bytes, the middle pair is empty, and the second bytes take any value.
    """
    words = numbers[:104].astype(int).astype(np.uint8).view("<i2").astype(int)
    if not words[26] or not (((words >= 0) & (words < 4096)).all() or abs(words).max() <= 2048):
        return None
    return ((words + 2048) % 4096 - 2048).astype(np.float32)


def _training_field(numbers: Array) -> tuple[_Field | None, Array] | None:
    """None in place of the field stands for every second tone."""
    if len(numbers) == 106 and (unpacked := _twelve_bits(numbers)) is not None:
        numbers = unpacked
    values = numbers[1::2] + 1j * numbers[::2]
    if len(values) == len(_EVERY_SECOND_TONE):  # also as esp-csi's example prints them, once it has unpacked them
        return None, values
    sizes, fields = abs(values), _FIELDS.get(len(values), _LEGACY * (len(values) >= 64))
    if len(values) == 192 and min(each.misfit(sizes) for each in _AFTER_LEGACY) < _PLAIN_FIT:
        fields = _AFTER_LEGACY
    if not fields:
        return None
    field = min(fields, key=lambda each: each.misfit(sizes))
    values[: 2 * (field in _LEGACY)] = 0  # the chip's first four bytes are no channel state
    return field, values[field.start :][: field.size]


def _fields(text: str) -> list[str]:
    return [field.strip(' "\n').lower() for field in re.split("[,;\t]", text)]


def _packet(line: str, names: dict[str, int] | None) -> Packet | None:
    if not (match := _LINE.search(line)):
        return None
    fields = _fields(match[1])
    names = names or (_NEWER_NAMES if len(fields) == 15 else _NAMES)
    try:
        numbers = np.array(re.sub('[,;"]', " ", match[2]).split(), np.float32)
        clock_us, channel = int(fields[names["local_timestamp"]]), int(fields[names["channel"]])
    except (ValueError, IndexError):
        return None
    # Some versions print only the first 128 of the numbers that they count.
    counted = str(len(numbers)) in fields[-4:] or len(numbers) == 128
    if (
        len(numbers) % 2
        or abs(numbers).max(initial=0) > 1 << 15
        or not (counted and (found := _training_field(numbers)))
    ):
        return None
    return Packet(_layout(found[0], channel), clock_us % 2**32, {(0, 0): found[1]}, fields[names["mac"]])


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as raw:
        encoding = decoded(raw.read(1 << 16)).encoding
    names = None
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(1 << 16):
            if "local_timestamp" in line.lower():
                heading = _fields(line)
                first = next((index for index, name in enumerate(heading) if name.endswith("type")), 0)
                names = {name: heading.index(name) - first if name in heading else at for name, at in _NAMES.items()}
            elif "csi_data" in line.lower() or line.rstrip().endswith("]"):
                yield _packet(line, names)


def _screen(tones: Array, sizes: Array) -> Array:
    return (abs(tones) <= {64: 26, 128: 58}.get(len(tones), 122)) & (abs(tones) >= (2 if len(tones) > 64 else 1))


def _looks_like(head: bytes) -> bool:
    return bool(_LINE.search(str(decoded(head[: 1 << 16]))))


FORMAT: Format = log_format("ESP32 Wi-Fi log", read, _looks_like, _screen)
