"""What an estimate is asked for, and what it gives."""

import math
from dataclasses import dataclass, replace
from typing import Self

from isacrange import limits
from isacrange.errors import UsageError, unknown
from isacrange.waveform.numerology import Grid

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
    extent_m: float | None = None
    """For a moving body whose parts can be told apart in range: from the nearest to the farthest."""
    forced: bool | None = None
    """True for a target that does not stand out of the noise, and is reported only to make up a count."""
    angle_deg: float | None = None
    """From straight ahead, and positive towards the antennas' increasing position."""
    angle_std_deg: float | None = None
    x_m: float | None = None
    """Along the line of the antennas."""
    y_m: float | None = None
    """Straight ahead."""
    ambiguous: bool | None = None
    """True where other angles or speeds fit as well. The error bar then reaches to them."""
    path_rate_mps: float | None = None
    """Where another radio sent: how fast the whole path by the target lengthens. It is negative if that shortens."""

    def at(self, range_m: float) -> Self:
        """The same target at another range, with the x and y that follow from it."""
        if self.angle_deg is None:
            return replace(self, range_m=range_m)
        angle = math.radians(self.angle_deg)
        return replace(self, range_m=range_m, x_m=range_m * math.sin(angle), y_m=range_m * math.cos(angle))

    def on(self, grid: Grid) -> Self:
        """With the rate of its path, if the link is bistatic."""
        if not grid.bistatic or self.velocity_mps is None:
            return self
        return replace(self, path_rate_mps=2 * self.velocity_mps / grid.range_scale)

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
    response_only: bool = False
    zeroed: bool = True
    """Whether ranges count from the fitted direct path, where the file is locked on one."""
    max_speed_mps: float | None = None
    """Faster aliases are ruled out. None is what suits the instrument."""

    def __post_init__(self) -> None:
        if self.method not in ESTIMATORS:
            raise unknown("estimator", self.method, ESTIMATORS)
        if self.response_only and (self.method == "ml" or self.remove_static):
            raise UsageError(
                "--response-only reads still echoes with a pencil: leave out --method ml and --remove-static"
            )
        if not 1e-30 <= self.pfa <= 0.5:
            raise UsageError(f"--pfa is a probability from 1e-30 to 0.5, not {self.pfa:g}")
        if self.count is not None and not 1 <= self.count <= limits.TARGETS:
            raise UsageError(f"--count must be from 1 to {limits.TARGETS}, not {self.count}")

    def choose(self, targets: list[Target]) -> list[Target]:
        """The targets to report, in ascending range."""
        strongest = sorted(targets, key=lambda target: (bool(target.forced), -target.snr_db))[: self.count]
        return sorted(strongest, key=lambda target: target.range_m)
