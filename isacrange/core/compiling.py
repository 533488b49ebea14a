"""How the kernels are compiled."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from isacrange.core import notes
from isacrange.core.kernel_cache import KernelCache

# Without numba's own memory management, a kernel compiles far sooner. So it cannot allocate, and is given its scratch.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

_announced: set[Callable[..., Any]] = set()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile for this CPU on first use, free of the GIL, and cached on disk wherever a folder is writable.

    NaN and infinity keep their meaning, since callers find bad input by looking for them in the sums.
    """
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        kernel._cache = KernelCache(function)
    return kernel


def announced(function: Callable[..., Any]) -> Any:
    """As `compiled`, for the kernel that a stage calls first. If that is not in the cache, neither are the others."""
    _announced.add(function)
    return compiled(function)


def inner(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a function that only kernels call. It needs no way in from Python."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


class _Announcer(event.Listener):
    """numba starts to compile only what its cache lacks."""

    def __init__(self) -> None:
        self._first = threading.Lock()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func in _announced and self._first.acquire(False):
            notes.tell("compiling for this processor, which takes some seconds and is kept for later runs")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
