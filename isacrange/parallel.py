"""Ordered, bounded parallel maps: results in input order, and only a few inputs held at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from isacrange import stopping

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
        for item in items:
            stopping.check()
            yield work(item)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from in_order(pool, work, items, 2 * threads)
