"""What a search for targets is asked for."""

from collections.abc import Sequence
from typing import Any, Self

from isacrange.core import limits
from isacrange.core.errors import UsageError, spelt
from isacrange.core.frozen import Frozen
from isacrange.core.grid import Grid, check_roi
from isacrange.core.quantities import bounded, span, whole
from isacrange.core.target import Target

Roi = str | Sequence[float] | None
"""As a user gives it: two ranges, text such as "50:250", "auto", or None."""

USUAL_PFA = 1e-3
LEAST_PFA = 1e-30
USUAL_PATIENCE = 5


class Options(Frozen):
    """They are checked here, and nowhere else."""

    roi_m: tuple[float, float] | None = None
    """None is the whole unambiguous range, unless a chain takes its source's."""
    finds_roi: bool = False
    """Whether the ROI was given as "auto"."""
    count: int | None = None
    pfa: float = USUAL_PFA
    remove_static: bool = False
    max_speed_mps: float | None = None
    """Faster aliases are ruled out. None is what suits the instrument."""
    patience: int | None = None
    """How many frames in a row a track may be missed. None is the usual number."""
    zeroed: bool = True
    """Whether ranges count from the fitted direct path, where the frames are locked on one."""

    def __init__(
        self,
        roi_m: Roi = None,
        *,
        count: int | None = None,
        pfa: float = USUAL_PFA,
        remove_static: bool = False,
        max_speed_mps: float | str | None = None,
        patience: int | None = None,
    ) -> None:
        if isinstance(roi_m, str) and roi_m.strip().lower() == "auto":
            self._set(finds_roi=True)
        elif roi_m is not None:
            self._set(roi_m=span(roi_m, "m", spelt("the ROI (roi_m)", "the ROI")))
        if count is not None:
            self._set(count=whole(count, spelt("count"), 1, limits.TARGETS))
        if max_speed_mps is not None:
            self._set(max_speed_mps=bounded(max_speed_mps, "m/s", spelt("max_speed_mps", "--max-speed"), 1e-3, 1e5))
        if patience is not None:
            self._set(patience=whole(patience, spelt("patience"), 0, limits.PATIENCE))
        self._set(pfa=bounded(pfa, "", f"{spelt('pfa')}, a probability,", LEAST_PFA, 0.5))
        self._set(remove_static=bool(remove_static))

    def for_one_frame(self, grid: Grid) -> Self:
        """These options, provided that a frame on this grid can meet them."""
        if self.finds_roi:
            raise UsageError("roi_m='auto' searches a recording: give two ranges, or None for the whole range")
        if self.roi_m:
            check_roi(self.roi_m, grid)
        if self.remove_static and not grid.has_speeds:
            raise UsageError(
                f"{spelt('remove_static')} needs velocities: the data must have carrier_hz and symbol_duration_s"
            )
        return self

    def within(self, roi_m: tuple[float, float] | None) -> Self:
        """Once the ROI is settled."""
        return self.changed(roi_m=roi_m, finds_roi=False)

    def choose(self, targets: Sequence[Target]) -> list[Target]:
        """The targets to report, in ascending range."""
        by_strength = sorted(targets, key=lambda target: (bool(target.forced), -target.snr_db))
        return sorted(by_strength[: self.count], key=lambda target: target.range_m)

    def as_attributes(self) -> dict[str, Any]:
        """What a file of results keeps of them. Each result has its own ROI."""
        names = ("count", "pfa", "remove_static", "max_speed_mps", "patience")
        return {name: getattr(self, name) for name in names}
