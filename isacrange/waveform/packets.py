"""Our own packets, one to a symbol, so that any symbols that are heard are of use. docs/communication.md gives the
layout.
"""

import hashlib
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.core.errors import UsageError
from isacrange.waveform.constellations import Constellation, labels_of

_PILOTS = 4
_HEAD, _WORD = struct.Struct("<I6s"), struct.Struct("<I")
_OVERHEAD = _HEAD.size + 2 * _WORD.size
_SPREAD, _WRAP = 2654435761, 1 << 32  # an odd factor, which makes all bits of a count change
_MARK = b"isacrange packets 1"
MOST_BYTES = 1 << 28


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=6).digest()


def _scrambled(word: bytes, body: bytes) -> bytes:
    """Its own inverse. Plain text, or a run of zeros, would pile up into huge peaks."""
    noise = np.frombuffer(hashlib.shake_128(_MARK + word).digest(len(body)), np.uint8)
    return (np.frombuffer(body, np.uint8) ^ noise).tobytes()


@dataclass(frozen=True)
class Layout:
    """How a symbol of so many `cells` holds a packet. A few of them are pilots, which fix the phase."""

    constellation: Constellation
    cells: int

    def __post_init__(self) -> None:
        size = len(self.constellation.points)
        if size & (size - 1) or size > 4096 or self.constellation.probabilities is not None:
            raise UsageError("packets need 2, 4, 8, … points that are all used alike: choose another constellation")
        if self.room < 1:
            raise UsageError(
                f"a symbol of {self.cells} subcarriers cannot hold a packet: use more, or a larger constellation"
            )

    @property
    def _bits(self) -> int:
        return len(self.constellation.points).bit_length() - 1

    @property
    def room(self) -> int:
        """The file's bytes in each packet."""
        return (self.cells - _PILOTS) * self._bits // 8 - _OVERHEAD

    def count(self, size: int) -> int:
        return -(-size // self.room)

    @cached_property
    def _pilots(self) -> Array:
        return np.isin(np.arange(self.cells), (2 * np.arange(_PILOTS) + 1) * self.cells // (2 * _PILOTS))

    @cached_property
    def _pilot(self) -> int:
        """The point whose power is nearest to the mean."""
        return int(abs(power(self.constellation.points) - 1).round(6).argmin())

    def labels(self, data: bytes, digest: bytes, counts: range) -> Array:
        """One row for each count, which goes round the file's packets as often as need be."""
        rows, width = [], (self.cells - _PILOTS) * self._bits
        for count in counts:
            word, first = _WORD.pack(count * _SPREAD % _WRAP), count % self.count(len(data)) * self.room
            body = _HEAD.pack(len(data), digest) + data[first : first + self.room].ljust(self.room, b"\0")
            rows.append(word + _scrambled(word, body + _WORD.pack(zlib.crc32(word + body)) + b"\0"))
        bits = np.unpackbits(np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1), axis=1)[:, :width]
        found = np.full((len(rows), self.cells), self._pilot)
        found[:, ~self._pilots] = bits.reshape(len(rows), -1, self._bits) @ (1 << np.arange(self._bits))[::-1]
        return found

    def rows(self, cells: Array) -> list[bytes]:
        """From equalised cells, whose phase may be off by a turn that maps the constellation on itself."""
        points = self.constellation.points
        cells = cells[:, ~self._pilots] * np.exp(-1j * np.angle(cells[:, self._pilots].sum() / points[self._pilot]))
        labels = labels_of(points, cells)
        bits = (labels[..., None] >> np.arange(self._bits)[::-1] & 1).astype(np.uint8).reshape(len(cells), -1)
        return [row[: self.room + _OVERHEAD].tobytes() for row in np.packbits(bits, axis=1)]


@dataclass(frozen=True)
class Outgoing:
    layout: Layout
    data: bytes

    @cached_property
    def _digest(self) -> bytes:
        return _digest(self.data)

    def labels(self, frame: int, symbols: int) -> Array:
        return self.layout.labels(self.data, self._digest, range(frame * symbols, (frame + 1) * symbols))


class Incoming:
    """Collects the packets of one file: the first of which any arrives whole."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._pieces = layout, dict[int, bytes]()
        self._file: tuple[int, bytes] | None = None
        self.heard = self.lost = 0

    def add(self, tx: Array, rx: Array, occupied: Array) -> None:
        """One frame. `tx`, known or decided, serves only to measure the channel."""
        cells = divide(rx, divide((tx.conj() * rx).sum(0), power(tx).sum(0)))[:, occupied]
        for row in self._layout.rows(np.nan_to_num(cells)):
            word, self.heard = row[: _WORD.size], self.heard + 1
            whole = _scrambled(word, row[_WORD.size :])
            body, (size, digest) = whole[: -_WORD.size], _HEAD.unpack_from(whole)
            if whole[-_WORD.size :] != _WORD.pack(zlib.crc32(word + body)) or not 0 < size <= MOST_BYTES:
                self.lost += 1
                continue
            self._file = self._file or (size, digest)
            if self._file == (size, digest):
                count = _WORD.unpack(word)[0] * pow(_SPREAD, -1, _WRAP) % _WRAP
                self._pieces[count % self._layout.count(size)] = body[_HEAD.size :]

    @property
    def size(self) -> int | None:
        return self._file[0] if self._file else None

    @property
    def missing(self) -> int:
        """How many packets, once the size is known."""
        return self._layout.count(self.size or 0) - len(self._pieces)

    def whole(self) -> bytes | None:
        """The file, if all of it is there and it matches its checksum."""
        if not self._file or self.missing:
            return None
        data = b"".join(self._pieces[number] for number in range(len(self._pieces)))[: self._file[0]]
        return data if _digest(data) == self._file[1] else None
