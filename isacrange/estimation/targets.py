"""What an estimate is asked for, and what it gives."""

from dataclasses import dataclass

from isacrange import limits
from isacrange.errors import UsageError, unknown

ESTIMATORS = ("pencil", "ml", "bare-pencil")


@dataclass(frozen=True)
class Target:
    """One reported echo. Velocity is positive when receding, and None where the data cannot give it."""

    range_m: float
    range_std_m: float
    snr_db: float
    """Per subcarrier and symbol."""
    velocity_mps: float | None = None
    velocity_std_mps: float | None = None
    time_s: float | None = None
    """For a moving target in combined frames: when it was at `range_m`."""

    @property
    def moving(self) -> bool:
        """Whether the velocity differs from zero by more than five standard deviations."""
        return abs(self.velocity_mps or 0.0) > 5 * (self.velocity_std_mps or 0.0)


@dataclass(frozen=True, kw_only=True)
class TrackedTarget(Target):
    """A track's state in one frame. Where `detected` is False it is a prediction, and the SNR is the last one seen."""

    track_id: int
    detected: bool


@dataclass(frozen=True)
class Question:
    """The options of an estimate. An ROI of None is the whole unambiguous range."""

    roi_m: tuple[float, float] | None = None
    count: int | None = None
    pfa: float = 1e-3
    method: str = "pencil"
    remove_static: bool = False

    def __post_init__(self) -> None:
        if self.method not in ESTIMATORS:
            raise unknown("estimator", self.method, ESTIMATORS)
        if not 1e-30 <= self.pfa <= 0.5:
            raise UsageError(f"--pfa is a probability from 1e-30 to 0.5, not {self.pfa:g}")
        if self.count is not None and not 1 <= self.count <= limits.TARGETS:
            raise UsageError(f"--count must be from 1 to {limits.TARGETS}, not {self.count}")

    def choose(self, targets: list[Target]) -> list[Target]:
        """The targets to report, in ascending range."""
        wanted = [target for target in targets if target.moving or not self.remove_static]
        strongest = sorted(wanted, key=lambda target: -target.snr_db)[: self.count]
        return sorted(strongest, key=lambda target: target.range_m)
