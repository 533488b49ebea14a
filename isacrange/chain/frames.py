"""The first stage: a recording's frames, as arrays."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from isacrange.chain.grid import Grid, grid_of_file
from isacrange.chain.source import usable_rows
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.storage.recording import open_recording


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a recording: `tx` of shape ([ports,] symbols, N), and `rx` of shape ([antennas,] symbols, N).

    `time_s` is its time, `index` its number in the file, and `grid` holds all that the file says of its cells.
    """

    tx: Array
    rx: Array
    time_s: float
    grid: Grid
    index: int = 0


def read_frames(path: str | Path, *, keep_flagged: bool = False) -> Iterator[Frame]:
    """The frames of a recording, read one at a time. Those that clipped or lost samples need `keep_flagged`.

    >>> import isacrange, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [frame.rx.shape for frame in read_frames(isacrange.simulate_recording(f"{folder}/rec.h5", frames=2))]
    [(8, 256), (8, 256)]
    """
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"path must be the name of a recording, not {type(path).__name__}")
    with open_recording(Path(path)) as recording:  # now, so that a wrong file fails at this call
        if recording.carriers_hz is not None:
            raise IsacError(f"{path} holds hops, which make one wide band and no frames: give it to estimate_file")
    return _frames(Path(path), keep_flagged)


def _frames(path: Path, keep_flagged: bool) -> Iterator[Frame]:
    with open_recording(path) as recording:
        header, grid = recording.header, grid_of_file(recording.header)
        for index in usable_rows(header, keep_flagged).tolist():
            own = grid._with(header.grid, header.times_of(index), header.prefixes_s) if header.symbol_times else grid
            tx, rx = (recording.stored(name, index) for name in ("tx", "rx"))
            yield Frame(tx, rx, float(header.times_s[index]), own, index)
