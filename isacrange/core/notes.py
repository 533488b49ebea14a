"""Warnings for the user. They go to the `isacrange` logger, unless a batch is holding them back for order."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
