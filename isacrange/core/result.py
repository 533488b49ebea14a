"""What a command reports for one frame, or for all frames together."""

from collections.abc import Sequence
from dataclasses import dataclass

from isacrange.core.target import Clutter, Target

ML = "ml"
MATRIX_PENCIL = "matrix-pencil"


@dataclass(frozen=True)
class Result:
    """The targets of one frame or, where `frame` is None, of all frames together, in ascending range."""

    file: str
    frame: int | None
    targets: Sequence[Target]
    time_s: float | None = None
    roi_m: tuple[float, float] | None = None
    """What was searched; None is the whole unambiguous range."""
    bistatic: bool = False
    """Whether another radio sent. A range is then half of what the path is longer than the direct one."""
    clutter: Sequence[Clutter] = ()
    """The regions inside the ROI that echo, but hold no points."""
    instrument: str | None = None
    """What the data were taken to come from."""
    change_db: float | None = None
    """The power of what changes, beyond the noise, over that of what stands still. None if there is only one moment."""

    method: str | None = None
    """The estimator: "ml" or "matrix-pencil"."""

    filter: str | None = None
    """The filter whose response it read, if it read one."""

    movers_method: str | None = None
    """The estimator of the movers, in a stored result where that is another."""

    dropped_frames: int | None = None
    """From `watch`: how many frames have gone by unsensed since the first."""

    latency_s: float | None = None
    """From `watch`: the time from the frame's arrival to this result."""

    carrier_offset_hz: float | None = None
    """Between two sites, where the paths showed one. It has been taken out."""
