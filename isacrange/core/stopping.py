"""Stopping on a signal, wherever it lands.

The handler raises KeyboardInterrupt, whose unwinding removes half-written files. Python drops an exception that is
raised inside a finaliser, so the handler also sets a flag, which `check` reads between pieces of work.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_asked = False
_deferring: list[None] = []


def signals(*names: str) -> list[signal.Signals]:
    """Those that this system has. A SIGHUP that is ignored, as under nohup, stays so."""
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return [number for number in known if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]


def check() -> None:
    """Raise KeyboardInterrupt if a signal has come."""
    if _asked:
        raise KeyboardInterrupt


def ask() -> None:
    """Stop at the next `check`, as after a signal."""
    global _asked
    _asked = True


@contextmanager
def deferred() -> Iterator[None]:
    """Within the block, a signal waits for the next `check`. HDF5 calls back into Python, and must not be cut off."""
    _deferring.append(None)
    try:
        yield
    finally:
        _deferring.pop()


def on_signals(*, at_once: bool = True) -> None:
    """Stop this process on Ctrl-C, SIGTERM and a closed terminal: `at_once`, or else at the next `check`."""

    def handle(*_: object) -> None:
        global _asked
        first = not _asked
        _asked = True
        if (
            at_once and not _deferring and (first or sys.exc_info()[0] is not KeyboardInterrupt)
        ):  # let the tidying up finish
            raise KeyboardInterrupt

    def dropped(report: Any) -> None:
        if not (_asked and isinstance(report.exc_value, KeyboardInterrupt)):
            sys.__unraisablehook__(report)

    sys.unraisablehook = dropped
    for number in signals("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        signal.signal(number, handle)
