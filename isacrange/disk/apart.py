"""Running a parser in a process of its own, since a damaged file can make compiled code crash."""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import IO, Any

_CHILD = f"import pickle, sys; from {__name__} import answer; answer(*pickle.load(sys.stdin.buffer), sys.stdout.buffer)"


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the function returns or raises. A crash is a ValueError."""
    try:
        value, error = (_forked if sys.platform == "linux" else _spawned)(function, arguments)
    except (EOFError, pickle.UnpicklingError):
        raise ValueError("its reader crashed") from None
    if error:
        raise error
    return value


def answer(function: Callable[..., Any], arguments: tuple[Any, ...], pipe: IO[bytes]) -> None:
    try:
        outcome: tuple[Any, Exception | None] = function(*arguments), None
    except Exception as error:
        outcome = None, error
    pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _forked(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # about threads, whose locks a parser does not take
        child = os.fork()
    if not child:
        try:
            os.close(reading)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            answer(function, arguments, os.fdopen(writing, "wb"))
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            return pickle.load(pipe)
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)


def _spawned(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    asked = pickle.dumps((function, arguments))
    return pickle.loads(
        subprocess.run([sys.executable, "-c", _CHILD], input=asked, capture_output=True, check=False).stdout
    )
