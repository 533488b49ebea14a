"""What lies between a source that cannot wait and a reader that may be slow."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from isacrange.core import notes

_MOST_BYTES = 64 << 20
_FEWEST_FRAMES = 3
_MOST_FRAMES = 256
_GLANCE_S = 0.1


class Backlog:
    """A queue of about a second's work. If it overflows, all that waits is dropped, so the reader is up to date."""

    def __init__(self, frame_bytes: int) -> None:
        self._room = frame_bytes * min(max(_MOST_BYTES // frame_bytes, _FEWEST_FRAMES), _MOST_FRAMES)
        self._waiting: deque[tuple[Any, int]] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._over = False
        self._abandoned = False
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
            yield from iter(self._next, None)
        finally:
            self._abandoned = True
            thread.join(None if must_finish else 2 * _GLANCE_S)
            if self._error:
                raise self._error

    def _next(self) -> Any:
        """None once the source has ended."""
        with self._changed:
            while not (self._waiting or self._over):
                self._changed.wait(_GLANCE_S)  # Windows interrupts no longer wait
            if not self._waiting:
                return None
            item, size = self._waiting.popleft()
            self._bytes -= size
            return item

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
        if not self._lost:
            notes.warn(f"{time.strftime('%H:%M:%S')} {why}. Sensing resumes when it returns")
        self._lost = True

    def found(self) -> None:
        if self._lost:
            notes.warn(f"{time.strftime('%H:%M:%S')} the leakage is back, and sensing resumes")
        self._lost = False
