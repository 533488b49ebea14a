"""ESP32 logs, from ESP32-CSI-Tool or Espressif's esp-csi: a line for each packet, with its numbers in brackets.

The first 64 pairs are the legacy training field, which every packet has. The imaginary part comes first.
"""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from isacrange.arrays import Array
from isacrange.disk.text import encoding_of
from isacrange.formats.wifi.packets import Layout, Packet, carrier_of, log_format

_LINE = re.compile(r"CSI_DATA(\"?[,;\t][^\[]*)\[([-\d,;\t \"]*)\]", re.IGNORECASE)
_NAMES = {"channel": 16, "local_timestamp": 18, "mac": 2}  # where both tools have them, for a log without a heading
_FFT_ORDER, _ASCENDING = (*range(32), *range(-32, 0)), tuple(range(-32, 32))


@cache
def _layout(tones: tuple[int, ...], channel: int) -> Layout:
    return Layout(tones, carrier_hz=carrier_of(channel))


def _fields(text: str) -> list[str]:
    return [field.strip(' "\n').lower() for field in re.split("[,;\t]", text)]


def _packet(line: str, names: dict[str, int]) -> Packet | None:
    if not (match := _LINE.search(line)):
        return None
    fields = _fields(match[1])
    try:
        numbers = np.array(re.sub('[,;"]', " ", match[2]).split(), np.float32)
        clock_us, channel = int(fields[names["local_timestamp"]]), int(fields[names["channel"]])
    except (ValueError, IndexError):
        return None
    # Some versions print only the first 128 of the numbers that they count.
    if (
        len(numbers) % 2
        or abs(numbers).max(initial=0) > 2048
        or not (str(len(numbers)) in fields[-4:] or len(numbers) == 128)
    ):
        return None
    values = numbers[1:128:2] + 1j * numbers[:128:2]
    if len(numbers) in (106, 114):  # newer chips list the tones in use, in ascending order
        return Packet(
            _layout(tuple(range(-(len(values) // 2), len(values) // 2 + 1)), channel),
            clock_us,
            {(0, 0): values},
            fields[names["mac"]],
        )
    if len(values) < 64:
        return None
    values[:2] = 0  # the chip's first four bytes are no channel state
    # Beside a secondary channel the order ascends. The empty guard tones show which it is.
    ascending = abs(values[28:37]).sum() / 9 > abs(values[[2, 3, 4, 61, 62, 63]]).sum() / 6
    layout = _layout(_ASCENDING if ascending else _FFT_ORDER, channel)
    return Packet(layout, clock_us % 2**32, {(0, 0): values}, fields[names["mac"]])


def read(path: Path) -> Iterator[Packet | None]:
    with path.open("rb") as raw:
        encoding, names = encoding_of(raw.read(400)), _NAMES
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(1 << 16):
            if "local_timestamp" in line.lower():
                heading = _fields(line)
                first = next((index for index, name in enumerate(heading) if name.endswith("type")), 0)
                names = {name: heading.index(name) - first if name in heading else at for name, at in _NAMES.items()}
            elif "csi_data" in line.lower() or line.rstrip().endswith("]"):
                yield _packet(line, names)


def _screen(tones: Array, sizes: Array) -> Array:
    return (abs(tones) <= (26 if len(tones) == 64 else 28)) & (tones != 0)


def _looks_like(head: bytes) -> bool:
    return bool(_LINE.search(head[: 1 << 16].decode(encoding_of(head), "replace")))


FORMAT = log_format("ESP32 Wi-Fi log", read, _looks_like, _screen)
