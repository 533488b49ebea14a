"""The errors that users see. Each message is one line that names the cause and the cure."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class IsacError(Exception):
    """A job failed for a reason that the user can act on. The command line exits with 1."""


class UsageError(IsacError, ValueError):
    """An argument is wrong in itself. The command line exits with 2."""


_ON_COMMAND_LINE = "ISACRANGE_COMMAND_LINE"  # in the environment, so that worker processes have it too


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within the block, advice names flags and not Python's keywords."""
    os.environ[_ON_COMMAND_LINE] = "1"
    try:
        yield
    finally:
        os.environ.pop(_ON_COMMAND_LINE, None)


def gist(error: BaseException) -> str:
    """The start of a library's own message, on one line."""
    return " ".join(str(error).split())[:80]


def switching_on(flag: str) -> str:
    """How the reader turns a switch on: "add --force" in a shell, and "pass force=True" in Python."""
    return f"add {flag}" if _ON_COMMAND_LINE in os.environ else f"pass {flag[2:].replace('-', '_')}=True"


def spelt(keyword: str, flag: str | None = None) -> str:
    """An option's name as the reader typed it: a flag in a shell, and a keyword in Python."""
    return (flag or f"--{keyword.replace('_', '-')}") if _ON_COMMAND_LINE in os.environ else keyword


def counted(number: int, noun: str) -> str:
    """Such as "1 frame" and "2 frames"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def unknown(what: str, name: str, choices: Iterable[str]) -> UsageError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    known = list(choices)
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    listing = f"choose from {', '.join(known)}"
    if nearest and len(known) > 15:
        return UsageError(f"unknown {what} {name!r}: did you mean {nearest[0]!r}?")
    hint = f"did you mean {nearest[0]!r}? Otherwise {listing}" if nearest else listing
    return UsageError(f"unknown {what} {name!r}: {hint}")


def explain(error: Exception) -> IsacError:
    """Any exception as one that can be shown. With ISACRANGE_DEBUG set, an unexpected one is raised as it is."""
    if isinstance(error, IsacError):
        return (UsageError if isinstance(error, UsageError) else IsacError)(str(error))
    if os.environ.get("ISACRANGE_DEBUG"):
        raise error
    if isinstance(error, MemoryError):
        return IsacError("out of memory: close other programs, or use fewer --jobs or smaller frames")
    if isinstance(error, OSError):
        return IsacError(
            f"{error.filename or 'input or output failed'}: {error.strerror or error}; check the path and the disk"
        )
    return IsacError(
        f"unexpected {type(error).__name__} ({error}): please report it, with the output under ISACRANGE_DEBUG=1"
    )
