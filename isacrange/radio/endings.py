"""A last call before the process ends without unwinding: by a signal, by a closed console, or with a thread at work.

Python's own signal handlers can be set from the main thread only, and run only when that thread gets round to them.
So on POSIX, `faulthandler` is the handler. Any thread may set it, and it writes to a pipe that a thread of ours reads.
"""

import atexit
import ctypes
import faulthandler
import os
import selectors
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

LastCall = Callable[[], AbstractContextManager[object]]
"""Entered before the process ends, which it then does inside the block."""

_HARMLESS = ("SIGCHLD", "SIGCONT", "SIGINFO", "SIGTSTP", "SIGTTIN", "SIGTTOU", "SIGURG", "SIGWINCH")
_PAST_CATCHING = ("SIGKILL", "SIGSTOP", "SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV", "SIGSYS", "SIGTRAP")
_CTRL_C_EVENT = 0
_CTRL_BREAK_EVENT = 1

_calls: list[LastCall] = []
_hooks = ExitStack()
_changing = threading.Lock()
_caught: dict[int, int | None] = {}
"""The address of our handler, for each signal that has it."""


@contextmanager
def last_call(call: LastCall) -> Iterator[None]:
    """Within the block, `call` precedes any such ending. A signal that the program handles or ignores is its own."""
    with _changing:
        if not _calls:
            _hooks.enter_context(_console_events() if sys.platform == "win32" else _fatal_signals())
        _calls.append(call)
    try:
        yield
    finally:
        with _changing:
            _calls.remove(call)
            if not _calls:
                _hooks.close()


def _end(finish: Callable[[], None] = lambda: None) -> None:
    with ExitStack() as stack:
        try:
            for call in list(_calls):
                stack.enter_context(call())
        finally:
            finish()


def _handler_of(number: int) -> int | None:
    """None for the default. `signal.getsignal` knows only of the handlers that Python code has set."""
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return get(number)


def _release_signals() -> None:
    for number, ours in list(_caught.items()):
        if _handler_of(number) == ours:  # the program may have set its own meanwhile
            faulthandler.unregister(number)
    _caught.clear()


@contextmanager
def _fatal_signals() -> Iterator[None]:
    left_alone = {getattr(signal, name, None) for name in _HARMLESS + _PAST_CATCHING}
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())

        def pipe_for(number: int | None) -> int:
            read_end, write_end = os.pipe()
            stack.callback(os.close, read_end)
            stack.callback(os.close, write_end)
            selector.register(read_end, selectors.EVENT_READ, number)
            return write_end

        leaving = pipe_for(None)
        for number in signal.valid_signals() - left_alone:
            if _handler_of(number) is None:
                faulthandler.unregister(number)  # it may remember an earlier handler, and would then set none
                faulthandler.register(number, pipe_for(number), all_threads=False)
                _caught[number] = _handler_of(number)
        lookout = threading.Thread(target=_await_signal, args=(selector,), daemon=True)
        lookout.start()
        try:
            yield
        finally:
            if lookout.is_alive():  # which it is not in a forked child
                _release_signals()
                os.write(leaving, b".")
                lookout.join()


def _await_signal(selector: selectors.BaseSelector) -> None:
    numbers = [key.data for key, _ in selector.select() if key.data is not None]

    def let_through() -> None:
        _release_signals()
        os.kill(os.getpid(), numbers[0])

    if numbers:
        _end(let_through)


def on_console_event(event: int) -> bool:
    """Windows calls this on a thread of its own, and ends the process only after it has returned."""
    name = {_CTRL_C_EVENT: "SIGINT", _CTRL_BREAK_EVENT: "SIGBREAK"}.get(event)
    if name is None or signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
        _end()
    return False


@contextmanager
def _console_events() -> Iterator[None]:
    windows: Any = ctypes
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_console_event)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        windows.windll.kernel32.SetConsoleCtrlHandler(handler, False)


def _forget_in_child() -> None:
    """A forked worker owns no radio, and its signals are not its parent's."""
    global _hooks, _changing
    _release_signals()
    _calls.clear()
    _hooks = ExitStack()
    _changing = threading.Lock()


atexit.register(_end)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_in_child)
