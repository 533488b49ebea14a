"""Ordered, bounded parallel maps: results in input order, and only a few inputs held at a time."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from typing import Any, TypeVar

from isacrange.core import stopping

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
Item = TypeVar("Item")
Value = TypeVar("Value")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(pool: Any, work: Callable[[Item], Value], items: Iterable[Item], ahead: int) -> Iterator[Value]:
    """Map on anything with an executor's `submit`, with at most `ahead` items under way."""
    waiting: deque[Any] = deque()
    try:
        for item in items:
            stopping.check()
            waiting.append(pool.submit(work, item))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            stopping.check()
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def threaded(work: Callable[[Item], Value], items: Iterable[Item], threads: int | None = None) -> Iterator[Value]:
    """Map on threads, by default one for each core."""
    threads = threads or cores()
    if threads == 1:
        for value in map(work, items):  # which holds on to no item, and one may be large
            yield value
            stopping.check()
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from in_order(pool, work, items, 2 * threads)


class _OneBlasThread(ContextDecorator):
    """Our matrices are small. BLAS's threads only slow them down, and make the last digits depend on their number."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._pools: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1 and not (
                self._pools is None and all(os.environ.get(name) == "1" for name in BLAS_THREADS)
            ):
                import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
                from threadpoolctl import ThreadpoolController

                self._pools = self._pools or ThreadpoolController()
                self._limit = self._pools.limit(limits=1, user_api="blas")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._limit and not self._users:
                self._limit.restore_original_limits()
                self._limit = None


one_blas_thread = _OneBlasThread()
