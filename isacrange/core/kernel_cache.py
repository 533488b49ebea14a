"""Where compiled kernels are kept between runs.

numba's own cache looks only at a kernel's own file, and numbers its entries in an index that processes race for.
Here each entry is one file, named for what was compiled and for the sources of all kernels.
"""

import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

SOURCES = ("core/compiling.py", "core/lanes.py", "channel/exponentials.py", "channel/groups.py")
"""What kernels take from other files than their own."""


@functools.cache
def _stamp(own_file: str) -> str:
    digest = hashlib.blake2b(numba.__version__.encode(), digest_size=8)
    for path in (Path(own_file), *(Path(__file__).parent.parent / name for name in SOURCES)):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Entries:
    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder, self._own_file = Path(folder), function.__code__.co_filename
        self._name = f"{Path(self._own_file).stem}.{function.__name__}"

    def _path(self, key: Any) -> Path:
        what = hashlib.blake2b(repr(key).encode(), digest_size=8).hexdigest()
        return self._folder / f"{self._name}.{_stamp(self._own_file)}.{what}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except Exception:  # an entry that is absent, empty or damaged is compiled again
            return None

    def save(self, key: Any, code: Any) -> None:
        for outdated in self._folder.glob(f"{self._name}.*.nbc"):
            if _stamp(self._own_file) not in outdated.name:
                outdated.unlink(missing_ok=True)
        temporary = self._folder / f"{uuid.uuid4().hex}.part"
        try:
            temporary.write_bytes(serialize.dumps(code))
            os.replace(temporary, self._path(key))
        finally:
            temporary.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self.cache_path, function)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run some seconds, and this one nothing
            super().save_overload(signature, compiled)
