"""Warnings for the user. They go to the `isacrange` logger, unless a batch is holding them back for order."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_ONCE = 24  # a warning may hold a figure that differs in every frame
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(message: str | None) -> None:
    """Pass on a one-line warning, if there is one."""
    held = _held.get()
    if message and held is not None:
        held.append(message)
    elif message:
        logging.getLogger("isacrange").warning("%s", message)


def tell(message: str) -> None:
    """Say at once what is going on. The command line shows it, and Python's logging does from the level INFO."""
    logging.getLogger("isacrange").info("%s", message)


@contextmanager
def holding() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def only_on_success() -> Iterator[None]:
    """Pass the block's warnings on at its end, each once. If it fails, its error is the only line."""
    with holding() as held:
        yield
    for message in dict.fromkeys(held):
        warn(message)


class Once:
    """Passes each warning on only the first time, and no more than a few dozen in all."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._said and len(self._said) < _MOST_ONCE:
                self._said.add(message)
                warn(message)
