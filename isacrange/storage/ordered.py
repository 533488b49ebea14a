"""A file whose writes are held back, and then made in an order of the caller's choosing."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class OrderedFile(io.RawIOBase):
    """Reads see the held writes. Nothing reaches the disk before `commit`, and what is held at the end is dropped."""

    def __init__(self, path: Path, rank: Callable[[int, bytes], Any]) -> None:
        """`rank` orders the writes that replace bytes, given each one's offset and data."""
        self._file = path.open("w+b", buffering=0)
        self._rank = rank
        self._held: list[tuple[int, bytes]] = []
        self._place = self._size = self._committed = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._place, os.SEEK_END: self._size}[whence]
        return self._place

    def tell(self) -> int:
        return self._place

    def truncate(self, size: int | None = None) -> int:
        """It never shrinks: what is on disk may still point at the end."""
        self._size = max(self._size, size or 0)
        return self._size

    def write(self, data: Any) -> int:
        self._held.append((self._place, bytes(data)))
        self._place += len(self._held[-1][1])
        self._size = max(self._size, self._place)
        return len(self._held[-1][1])

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._place
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._held:
            low = max(offset, start)
            high = min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._place += len(view)
        return len(view)

    def commit(self) -> None:
        """First whatever extends the file, to which nothing on disk points yet, and then the replacements by rank."""
        held = self._held
        self._held = []
        if self._size > self._committed:
            self._resize(self._size)
        for offset, data in sorted(
            held, key=lambda each: (0,) if each[0] >= self._committed else (1, self._rank(*each))
        ):
            self._put(offset, data)
        self._committed = self._size

    def _resize(self, size: int) -> None:
        self._file.truncate(size)

    def _put(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    @contextmanager
    def released(self, then: Callable[[], Path]) -> Iterator[None]:
        """Closed for the block, since Windows renames no open file. `then` says where it is afterwards."""
        self._file.close()
        try:
            yield
        finally:
            self._file = then().open("r+b", buffering=0)

    def close(self) -> None:
        self._file.close()
        super().close()
