"""What an estimate is asked for."""

from dataclasses import dataclass

from isacrange.core.target import Target


@dataclass(frozen=True)
class Options:
    """The options of an estimate. An ROI of None is the whole unambiguous range."""

    roi_m: tuple[float, float] | None = None
    count: int | None = None
    pfa: float = 1e-3
    method: str = "ml"
    remove_static: bool = False
    zeroed: bool = True
    """Whether ranges count from the fitted direct path, where the file is locked on one."""
    max_speed_mps: float | None = None
    """Faster aliases are ruled out. None is what suits the instrument."""

    def choose(self, targets: list[Target]) -> list[Target]:
        """The targets to report, in ascending range."""
        strongest = sorted(targets, key=lambda target: (bool(target.forced), -target.snr_db))[: self.count]
        return sorted(strongest, key=lambda target: target.range_m)
