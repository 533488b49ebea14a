"""The errors that users see. Each message is one line that names the cause and the cure."""

import difflib
import os
from collections.abc import Iterable


class IsacError(Exception):
    """A job failed for a reason that the user can act on. The command line exits with 1."""


class UsageError(IsacError, ValueError):
    """An argument is wrong in itself. The command line exits with 2."""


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
        return type(error)(str(error))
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
