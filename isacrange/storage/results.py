"""Files of the kinds `estimates` and `tracks`, which hold results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.errors import IsacError
from isacrange.core.result import MATRIX_PENCIL, ML, Result
from isacrange.core.target import Clutter, Target, TrackedTarget
from isacrange.storage import hdf5

NAMES = ("method", "filter", "movers_method")
"""The fields of a `Result` that say how it was made."""

KINDS = {"estimates": Target, "tracks": TrackedTarget}
_CLUTTER = ("result", *(field.name for field in fields(Clutter)))
_WHOLE = {"track_id": int, "detected": bool}
MARKS = ("forced", "ambiguous", "reflection")
"""The fields of a `Target` that are true or None."""
_FLAGS = dict.fromkeys(MARKS, lambda value: value == 1 or None)
LATER: tuple[str, ...] = (
    "extent_m",
    "forced",
    "angle_deg",
    "angle_std_deg",
    "x_m",
    "y_m",
    "ambiguous",
    "path_rate_mps",
)
LATER += ("elevation_deg", "elevation_std_deg", "z_m", "modulation_hz", "reflection")
"""Columns that the first release did not write."""


def write_results(path: Path, kind: str, results: Sequence[Result], attrs: Mapping[str, Any], *, force: bool) -> None:
    """One row of `results/` for each result, and one of `targets/` for each target. NaN stands for unknown."""
    rows = [(index, target) for index, result in enumerate(results) for target in result.targets]
    regions = [(index, *astuple(each)) for index, result in enumerate(results) for each in result.clutter]
    size = 256 * (len(rows) + len(results) + len(regions))
    attrs = {**attrs, "bistatic": results[0].bistatic or None, "instrument": results[0].instrument}
    attrs |= {name: value for name in NAMES if (value := getattr(results[0], name))}
    with hdf5.create(path, kind, attrs, size=size, force=force, parent=results[0].file) as (file, _):
        file["results/frame"] = [-1 if result.frame is None else result.frame for result in results]
        file["results/time_s"] = np.array([result.time_s for result in results], float)
        file["results/change_db"] = np.array([result.change_db for result in results], float)
        file["results/carrier_offset_hz"] = np.array([result.carrier_offset_hz for result in results], float)
        file["results/roi_m"] = np.array([result.roi_m or (None, None) for result in results], float)
        file["targets/result"] = np.array([index for index, _ in rows], np.int64)
        for name, values in zip(_CLUTTER, zip(*regions, strict=True), strict=False):
            file[f"clutter/{name}"] = np.array(values)
        for field in fields(KINDS[kind]):
            column = [getattr(target, field.name) for _, target in rows]
            file[f"targets/{field.name}"] = np.array(column, np.int64 if field.name in _WHOLE else float)


def read_results(path: str | Path) -> list[Result]:
    """The results that `estimate` or `track` stored in an HDF5 file."""
    with hdf5.open_ours(Path(path), *KINDS) as (file, attrs):

        def column(name: str) -> list[Any]:
            source = hdf5.dataset(file, name)
            if source.ndim == 0 or source.nbytes > limits.ARRAY_BYTES:
                raise ValueError(name)
            return hdf5.read(source).tolist()

        kind = KINDS[attrs["kind"]]
        try:
            heads = list(zip(*(column(f"results/{name}") for name in ("frame", "time_s", "roi_m")), strict=True))
            targets: list[list[Target]] = [[] for _ in heads]
            names = [field.name for field in fields(kind) if field.name not in LATER or f"targets/{field.name}" in file]
            for index, *row in zip(*(column(f"targets/{name}") for name in ("result", *names)), strict=True):
                values: Any = {
                    name: (_WHOLE | _FLAGS).get(name, _known)(value) for name, value in zip(names, row, strict=True)
                }
                targets[index].append(kind(**values))
            regions: list[list[Clutter]] = [[] for _ in heads]
            for index, *row in zip(*(column(f"clutter/{name}") for name in _CLUTTER if "clutter" in file), strict=True):
                regions[index].append(Clutter(*row))
            changes, offsets = (
                column(name) if name in file else [math.nan] * len(heads)
                for name in ("results/change_db", "results/carrier_offset_hz")
            )
            source = str(attrs.get("parent", path))
            return [
                Result(
                    source,
                    None if frame < 0 else frame,
                    found,
                    _known(time_s),
                    None if math.isnan(far) else (near, far),
                    bool(attrs.get("bistatic")),
                    tuple(clutter),
                    attrs.get("instrument"),
                    _known(change_db),
                    **_names(attrs),
                    carrier_offset_hz=_known(offset_hz),
                )
                for (frame, time_s, (near, far)), found, clutter, change_db, offset_hz in zip(
                    heads, targets, regions, changes, offsets, strict=True
                )
            ]
        except (ValueError, IndexError, TypeError):
            raise IsacError(f"{path} has columns that do not match: run `estimate` or `track` again") from None


def _names(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Files up to format 4 called the maximum-likelihood fit "pencil"."""
    if attrs.get("method") == MATRIX_PENCIL:
        return {name: attrs.get(name) for name in NAMES}
    return {"method": "bare-pencil" if attrs.get("method") == "bare-pencil" else ML}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
