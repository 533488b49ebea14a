"""What lies between a source that cannot wait and a reader that may be slow."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.storage.header import Header

_MOST_BYTES, _FEWEST_FRAMES, _MOST_FRAMES = 64 << 20, 3, 256
_GLANCE_S = 0.1


@dataclass(frozen=True)
class Arrival:
    """One frame. `index` counts the dropped ones too, and `arrived` is on the clock of `time.monotonic`."""

    header: Header
    index: int
    time_s: float
    arrived: float
    tx: Array
    rx: Array
    repeats: bool


class Backlog:
    """A queue of about a second's work. When it overflows, all that waits in it is dropped, so the reader is up to
    date.
    """

    def __init__(self, frame_bytes: int) -> None:
        self._room = frame_bytes * min(max(_MOST_BYTES // frame_bytes, _FEWEST_FRAMES), _MOST_FRAMES)
        self._waiting: deque[tuple[Any, int]] = deque()
        self._bytes, self._changed = 0, threading.Condition()
        self._over = self._abandoned = False
        self._error: BaseException | None = None

    @property
    def wanted(self) -> bool:
        """Whether the source should go on. A program that ends without closing its iterator wants no more either."""
        return not self._abandoned and threading.main_thread().is_alive()

    def put(self, item: Any, size: int) -> None:
        with self._changed:
            if self._bytes + size > self._room:
                self._waiting.clear()
                self._bytes = 0
            self._waiting.append((item, size))
            self._bytes += size
            self._changed.notify()

    def filled_by(self, source: Callable[[], None], *, must_finish: bool) -> Generator[Any, None, None]:
        """The items that `source` puts in, on a thread of its own. One that `must_finish` is waited for at the end."""
        thread = threading.Thread(target=self._run, args=(source,), daemon=not must_finish)
        thread.start()
        try:
            while (entry := self._next()) is not None:
                yield entry[0]
        finally:
            self._abandoned = True
            thread.join(None if must_finish else 2 * _GLANCE_S)
            if self._error:
                raise self._error

    def _next(self) -> tuple[Any, int] | None:
        with self._changed:
            while not (self._waiting or self._over):
                self._changed.wait(_GLANCE_S)  # Windows interrupts no longer wait
            entry = self._waiting.popleft() if self._waiting else None
            self._bytes -= entry[1] if entry else 0
            return entry

    def _run(self, source: Callable[[], None]) -> None:
        try:
            source()
        except BaseException as error:  # the reader raises it
            self._error = error
        with self._changed:
            self._over = True
            self._changed.notify()


class Lookout:
    """Says once that the frames are lost, and once that they are back."""

    def __init__(self) -> None:
        self._lost = False

    def lost(self, why: str) -> None:
        notes.warn(None if self._lost else f"{time.strftime('%H:%M:%S')} {why}. Sensing resumes when it returns")
        self._lost = True

    def found(self) -> None:
        notes.warn(f"{time.strftime('%H:%M:%S')} the leakage is back, and sensing resumes" if self._lost else None)
        self._lost = False
