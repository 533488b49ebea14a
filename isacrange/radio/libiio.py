"""Loading pyadi-iio and the C library under it, and choosing the radio's address."""

import ctypes.util
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from isacrange.core.errors import IsacError, UsageError

_INSTALL = (
    "install libiio 0.x (Debian, Ubuntu: sudo apt install libiio0; others: conda install -c conda-forge 'libiio<1')"
)


def load() -> tuple[Any, str]:
    """The `adi` module and the C library's version."""
    try:
        with _preferring_version_0():
            import adi
            import iio
    except ImportError as error:
        raise IsacError(f"pyadi-iio cannot be imported ({error}): reinstall isacrange with its dependencies") from None
    except (AttributeError, TypeError, OSError) as error:
        if "1.x required" in str(error):
            raise IsacError("pylibiio 1.x is not supported: pip install 'pylibiio>=0.25,<1'") from None
        raise IsacError(f"the libiio library is missing, or is version 1.x: {_INSTALL}") from None
    if iio.version[0] >= 1:  # with it, pyadi-iio sends part of a cyclic buffer and says nothing
        raise IsacError(f"libiio {iio.version[0]}.x is not supported: {_INSTALL}")
    return adi, f"{iio.version[0]}.{iio.version[1]}"


@contextmanager
def _preferring_version_0() -> Iterator[None]:
    """pylibiio loads whatever `find_library` names, which is the highest version where several are installed."""
    usual = ctypes.util.find_library

    def find(name: str) -> str | None:
        found = usual(name)
        if name not in ("iio", "libiio.dll"):
            return found
        for older in _places_of_version_0(on_search_path=bool(found)):
            with suppress(OSError):
                return ctypes.CDLL(older)._name
        return found

    ctypes.util.find_library = find
    try:
        yield
    finally:
        ctypes.util.find_library = usual


def _places_of_version_0(*, on_search_path: bool) -> list[str]:
    """A virtual environment does not search the folders of the conda environment that it was made in."""
    names = ["libiio.so.0", "libiio.0.dylib"]
    places = names * on_search_path
    for prefix in filter(None, (os.environ.get("CONDA_PREFIX"), sys.base_prefix)):
        places += [os.path.join(prefix, "lib", name) for name in names]
        places.append(os.path.join(prefix, "Library", "bin", "libiio.dll"))
    return places


def choose_uri(flag: str | None, fallback: str) -> str:
    """The flag, then ISACRANGE_URI, then the profile's. `usb:` is the one attached unit; `ip:` would scan."""
    uri = (flag if flag is not None else os.environ.get("ISACRANGE_URI") or fallback).strip()
    match = re.fullmatch(r"(ip|usb|serial|local):([!-~]*)", uri, re.IGNORECASE)
    if not match or not (re.match(r"[\w\[/]", match[2]) or match[1].lower() == "local" or match[0].lower() == "usb:"):
        raise UsageError(
            f"{uri!r} names no radio: give --uri as ip:HOST[:PORT] or usb:, or one that `iio_info -s` lists"
        )
    return f"{match[1].lower()}:{match[2]}"


@contextmanager
def muted() -> Iterator[None]:
    """The C library prints its own errors; ours say the same in one line.

    On another thread than the main one, muting would swallow the program's own output, so it is left to the program.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
