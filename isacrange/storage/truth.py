"""The true targets of a scene: under `truth/` in our files, or in a user's table."""

from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.simulation.truth import AXES
from isacrange.storage import hdf5
from isacrange.storage.headings import read_targets

COLUMNS = (*AXES, "time_s", "across_mps")
_NAMES = ("target_id", "track_id", "id", "name", "target")


def stored_truth(path: Path) -> dict[str, Array] | None:
    with hdf5.open_ours(path) as (file, _):
        found = {name: hdf5.dataset(file, f"truth/{name}") for name in COLUMNS if f"truth/{name}" in file}
        columns = {name: hdf5.read(each).real.astype(float).ravel() for name, each in found.items()}
    if len({len(each) for each in columns.values()}) > 1:
        raise IsacError(f"{path}: the datasets under truth/ differ in length; give one value for each target")
    return columns if "range_m" in columns else None


def read_truth(path: Path) -> dict[str, Array]:
    """From a table with `range_m` and any others of COLUMNS, or from one of our files."""
    if hdf5.is_ours(path):
        found = stored_truth(path)
        if found is None:
            raise IsacError(f"{path} holds no truth: give --truth a table with the column range_m")
        return found
    table = read_targets(path, (*COLUMNS, "frame", *_NAMES), "true|truth|gt|actual")
    columns = {
        name: np.array(table.numbers(name, needed=name in ("range_m", "time_s", "frame")), float)
        for name in (*COLUMNS, "frame")
        if name in table.names
    }
    name = next((each for each in _NAMES if each in table.names), None)
    return columns | ({"target_id": np.array(table.words(name))} if name else {})
