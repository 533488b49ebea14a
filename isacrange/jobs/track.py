"""The `track` job."""

from pathlib import Path
from typing import Any

from isacrange.chain.chain import Chain
from isacrange.core import notes
from isacrange.core.options import USUAL_PATIENCE, USUAL_PFA, Options, Roi
from isacrange.core.result import Result


def track_file(
    path: str | Path,
    *,
    roi_m: Roi = None,
    pfa: float = USUAL_PFA,
    patience: int = USUAL_PATIENCE,
    remove_static: bool = False,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    max_speed_mps: float | str | None = None,
    instrument: str | None = None,
) -> list[Result]:
    """Follow the targets of a recording or filtered file. Each frame gives one result, of `TrackedTarget`s.

    A track survives `patience` missed frames in a row. With `roi_m="auto"`, or a file without an ROI, the whole
    range is searched in every frame, and each result's ROI is the region that its tracks lie in.
    """
    options = Options(roi_m, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps, patience=patience)
    return tracks_of(path, options, calibration=calibration, background=background, instrument=instrument)


def tracks_of(path: str | Path, options: Options, **corrections: Any) -> list[Result]:
    """As `track_file`, with options that are checked already."""
    with Chain(path, options, **corrections) as chain:
        results = chain.track()
    if not any(result.targets for result in results):
        notes.warn(f"{path}: no track was found; `isacrange estimate` combines the frames, and says what it can see")
    return results
