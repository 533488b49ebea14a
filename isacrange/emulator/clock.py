"""The emulated scene's time."""

import time

_LINK_BYTES_PER_S = 24e6
_REQUEST_S = 0.002


class Clock:
    """Seconds since the first transmission.

    A `seeded` clock moves only as the radio is used, by what that would take over USB. So a seed gives the same frames
    however busy the computer is.
    """

    def __init__(self, seeded: bool) -> None:
        self._seeded, self._counted = seeded, 0.0
        self._epoch: float | None = None

    @property
    def started(self) -> bool:
        return self._epoch is not None

    def start(self) -> None:
        if self._epoch is None:
            self._epoch, self._counted = time.perf_counter(), 0.0

    def now(self) -> float:
        return 0.0 if self._epoch is None else self._counted if self._seeded else time.perf_counter() - self._epoch

    def spend(self, seconds: float = 0.0, link_bytes: int = 0) -> None:
        """One request, which waits so long and then moves so many bytes."""
        self._counted += _REQUEST_S + seconds + link_bytes / _LINK_BYTES_PER_S
