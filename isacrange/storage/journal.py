"""A recording that is valid after every frame, for captures that may end at any moment."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from isacrange.disk.paths import no_room, reserve, temporary_beside
from isacrange.storage import hdf5
from isacrange.storage.recording import RecordingWriter


class Journal:
    """The file takes its name with the first finished frame, so a capture that never starts replaces nothing."""

    def __init__(self, path: Path) -> None:
        self._path, self._temporary = path, temporary_beside(path)
        self._writer: RecordingWriter | None = None
        self.frames = 0

    def append(self, attrs: Mapping[str, Any], **values: Any) -> None:
        """Store one frame. The first one stores `attrs` too."""
        try:
            if self._writer is None:
                reserve(self._temporary, hdf5.METADATA_BYTES, claim=True)
                # Without a lock, the frames so far can be read while the capture runs.
                self._writer = RecordingWriter(h5py.File(self._temporary, "w", rdcc_nbytes=0, locking=False))
                hdf5.stamp(self._writer.file, "recording", {**attrs, "complete": 0, "frames_finished": 0})
                self._writer.file.flush()
            self._writer.append(claim=True, **values)
        except OSError:
            raise no_room(self._path) from None
        # The count moves only once the frame is on disk, so it never points at half a frame.
        file = self._writer.file
        file.flush()
        file.attrs.modify("frames_finished", self.frames + 1)
        file.flush()
        if not self.frames:
            file.close()  # an open file cannot be renamed everywhere
            os.replace(self._temporary, self._path)
            self._writer = RecordingWriter(h5py.File(self._path, "r+", rdcc_nbytes=0, locking=False), frames=1)
        self.frames += 1

    def close(self, attrs: Mapping[str, Any]) -> None:
        """Add the closing attributes, and mark the file complete."""
        if self._writer:
            self._writer.file.attrs.update(attrs)
            self._writer.file.attrs.modify("complete", 1)
            self._writer.file.close()
        self._temporary.unlink(missing_ok=True)
