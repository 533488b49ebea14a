"""A recording that is valid after every single write, for captures that may end at any moment.

HDF5 writes a flush's pieces in any order, and a root that reaches the disk before its children loses the whole file.
So each flush is held back, and replayed in an order in which every step leaves all finished frames readable.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from isacrange.core.errors import IsacError
from isacrange.storage import hdf5
from isacrange.storage.ordered import OrderedFile
from isacrange.storage.paths import no_room, publish, reserve, temporary_beside
from isacrange.storage.recording import RecordingWriter


def _rank(offset: int, data: bytes) -> tuple[int, int]:
    """The superblock, which admits the new end of the file; the chunk index from the top down; then the shapes.

    When an index node splits, its parent must know the new half before the old half lets those chunks go.
    """
    return (0, 0) if offset == 0 else (1, -data[5]) if data[:4] == b"TREE" else (2, 0)


class Journal:
    """The file takes its name with the first finished frame, so a capture that never starts replaces nothing."""

    def __init__(self, path: Path, *, force: bool = False) -> None:
        """If a file of that name appears meanwhile, and there is no `force`, `path` becomes the next free name."""
        self.path, self._temporary, self._force = path, temporary_beside(path), force
        self.datasets: Mapping[str, Any] = {}
        """Small ones, to store with the first frame."""
        self._open: tuple[OrderedFile, RecordingWriter] | None = None
        self._sound = True
        self.frames = 0

    def append(self, attrs: Mapping[str, Any], **values: Any) -> None:
        """Store one frame. The first stores `attrs` too, which must include those that `close` will change."""
        try:
            if self._open is None:
                reserve(self._temporary, hdf5.METADATA_BYTES, claim=True)
                disk = OrderedFile(self._temporary, _rank)
                self._open = disk, RecordingWriter(h5py.File(disk, "w", rdcc_nbytes=0), self._temporary)
                hdf5.stamp(self._open[1].file, "recording", {**attrs, "complete": 0, "frames_finished": 0})
                self._open[1].file.update(self.datasets)
            self._open[1].append(claim=True, **values)
            self._commit({})
            self._commit({"frames_finished": self.frames + 1})  # only now, so that it never counts half a frame
        except OSError:
            raise no_room(self.path) from None
        if not self.frames:
            with self._open[0].released(lambda: self._temporary if self._temporary.exists() else self.path):
                self._take_name()
            self._open[1].path = self.path
        self.frames += 1

    def _take_name(self) -> None:
        others = (self.path.with_stem(f"{self.path.stem}-{number}") for number in range(2, 1000))
        for path in (self.path, *others):
            if publish(self._temporary, path, self._force):
                self.path = path
                return
        raise IsacError(f"{self.path} and all names like it are taken: name another output")

    def _commit(self, attrs: Mapping[str, Any]) -> None:
        """Attributes are changed in place, which moves nothing else."""
        assert self._open
        disk, writer = self._open
        for name, value in attrs.items():
            writer.file.attrs.modify(name, value)
        writer.file.flush()
        self._sound = False
        disk.commit()
        self._sound = True

    def close(self, attrs: Mapping[str, Any]) -> None:
        """Set the closing attributes, and mark the file complete. After a failed write it stays as it was."""
        if self._open:
            if self._sound and self.frames == self._open[1].frames:
                with suppress(OSError):
                    self._commit(attrs)
                    self._commit({"complete": 1})
            self._open[1].file.close()
            self._open[0].close()
        self._temporary.unlink(missing_ok=True)
