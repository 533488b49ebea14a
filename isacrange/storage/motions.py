"""Motions, and the files of kind `motions` that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.storage import hdf5
from isacrange.storage.paths import whole_file
from isacrange.storage.records import csv_writer

KIND = "motions"
_NUMBERS = ("range_m", "range_std_m", "rate_hz", "rate_std_hz", "amplitude_mm", "snr_db", "ambiguous")


@dataclass(frozen=True)
class Motion:
    """Something that moves to and fro by far less than a bin of range."""

    range_m: float
    range_std_m: float
    rate_hz: float
    rate_std_hz: float
    amplitude_mm: float | None
    """Half of the whole travel. None where the data do not show the centre of the echo's arc."""
    snr_db: float
    """Of its line in the spectrum, over the noise there."""
    ambiguous: bool | None
    """True where the frames are too rare to tell its rate from an alias."""
    times_s: Array = field(repr=False, compare=False)
    displacement: Array = field(repr=False, compare=False)
    """At those times: in millimetres away from the radio or, without an amplitude, in units of the amplitude."""

    @property
    def rate_per_minute(self) -> float:
        return 60 * self.rate_hz

    def _record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_NUMBERS, "rate_per_minute")}


def write_motions(
    path: Path, motions: Sequence[Motion], attrs: Mapping[str, Any], source: Path, *, force: bool
) -> None:
    """As CSV if the name says so."""
    if path.suffix.lower() == ".csv":
        with whole_file(path, force) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
            (writer := csv_writer(stream)).writerow(["motion", "range_m", "time_s", "displacement_mm", "displacement"])
            for number, each in enumerate(motions):
                for time_s, value in zip(each.times_s.tolist(), each.displacement.tolist(), strict=True):
                    mm = value if each.amplitude_mm else None
                    writer.writerow([number, each.range_m, time_s, mm, value / (each.amplitude_mm or 1)])
        return
    size = sum(24 * len(each.times_s) + 256 for each in motions)
    with hdf5.create(path, KIND, attrs, size=size, force=force, parent=source) as (file, _):
        for name in _NUMBERS:
            file[f"motions/{name}"] = np.array([getattr(each, name) for each in motions], float)
        file["samples/motion"] = np.repeat(np.arange(len(motions)), [len(each.times_s) for each in motions])
        file["samples/time_s"] = np.concatenate([np.zeros(0), *(each.times_s for each in motions)])
        file["samples/displacement"] = np.concatenate([np.zeros(0), *(each.displacement for each in motions)])


def read_motions(path: Path) -> list[Motion]:
    with hdf5.open_ours(path, KIND) as (file, _):
        columns = [hdf5.read(hdf5.dataset(file, f"motions/{name}")).ravel() for name in _NUMBERS]
        which, *series = (
            hdf5.read(hdf5.dataset(file, f"samples/{name}")).ravel() for name in ("motion", "time_s", "displacement")
        )
    if len(set(map(len, columns))) > 1 or len({len(which), *map(len, series)}) > 1:
        raise IsacError(f"{path} has columns that do not match: run `motion` again")
    rows: list[list[Any]] = [
        [None if np.isnan(each) else float(each) for each in row] for row in zip(*columns, strict=True)
    ]
    for number, row in enumerate(rows):
        row[-1:] = bool(row[-1]) or None, *(each[which == number] for each in series)
    return [Motion(*row) for row in rows]
