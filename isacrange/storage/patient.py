"""A file that keeps its failures to itself until it is asked. HDF5 can crash on closing after a failed write."""

import io
from pathlib import Path
from typing import Any


class PatientFile(io.FileIO):
    """After the first failure, writes are dropped. The file is then of no use, and `failure` says why."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+b")
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)  # which would keep HDF5's buffer alive
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0
