"""Reading MATLAB's version 5 files in a process of their own, since a damaged one can make SciPy's parser crash.

This file is also that process's script. It answers one request after another, until its input ends.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_lock = threading.Lock()
_readers: dict[int, "subprocess.Popen[bytes]"] = {}  # by the process that started it, since a fork must not share one


def listed(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class."""
    return list(_ask(path, None, only_list=True))


def arrays(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    """The arrays of numbers among these variables or all, also inside structs and cell arrays."""
    return dict(_ask(path, names, only_list=False))


def _ask(path: Path, names: list[str] | None, *, only_list: bool) -> Any:
    with _lock:
        if os.getpid() in _readers and _readers[os.getpid()].poll() is not None:
            _stop()
        if os.getpid() not in _readers:
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            _readers[os.getpid()] = subprocess.Popen([sys.executable, "-P", __file__], **pipes)
        reader = _readers[os.getpid()]
        assert reader.stdin and reader.stdout
        try:
            pickle.dump((str(path.absolute()), names, only_list), reader.stdin)
            reader.stdin.flush()
            value, error = pickle.load(reader.stdout)
        except BaseException as stopped:
            _stop()
            if isinstance(stopped, EOFError | OSError | pickle.UnpicklingError):
                raise ValueError("its reader crashed") from None
            raise
    if error:
        raise error
    return value


@atexit.register
def _stop() -> None:
    if reader := _readers.pop(os.getpid(), None):
        with suppress(OSError), reader:
            reader.kill()


def _answer(path: str, names: list[str] | None, only_list: bool) -> tuple[Any, Exception | None]:
    from scipy.io import loadmat, whosmat

    try:
        if only_list:
            return whosmat(path), None
        workspace = loadmat(path, variable_names=names)
        return [found for name, value in workspace.items() if name[:2] != "__" for found in _numeric(name, value)], None
    except Exception as error:
        return None, error


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    import numpy as np

    if type(value) is np.ndarray and value.dtype.kind in "iufc":
        yield name, value
    elif type(value) is np.ndarray and value.size == 1:
        for field in value.dtype.names or ():
            yield from _numeric(f"{name}.{field}", value[field].item())
    if type(value) is np.ndarray and value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _numeric(f"{name}{{{number}}}", cell)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C at a prompt reaches this process too
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
