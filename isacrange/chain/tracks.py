"""From each frame's targets to tracks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real

from isacrange.chain.grid import Grid
from isacrange.core.arguments import of_kind
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import GridSpec
from isacrange.core.quantities import bounded, whole
from isacrange.core.target import Target, TrackedTarget
from isacrange.estimation.scene import SceneEstimate
from isacrange.settings import options as o
from isacrange.tracking.states import Systematics, reported
from isacrange.tracking.tracker import TrackManager

_MEASURED = (
    ("range_m", "range_std_m"),
    ("velocity_mps", "velocity_std_mps"),
    ("angle_deg", "angle_std_deg"),
    ("elevation_deg", "elevation_std_deg"),
)


class Tracker:
    """Follows anybody's `Target`s from frame to frame.

    Each track is a Kalman filter for a straight line, x ← F·x, whose speed may change by `acceleration_mps2` in a
    second. Targets are given to tracks by the global nearest neighbour, and count by their error bars. Two hits in
    three frames confirm a track, and so does one whose range is known to a 25th of the range resolution `resolution_m`.
    A track survives `patience` missed frames in a row. A `grid` adds its transmitter's place and its calibration's
    error.

    >>> tracker = Tracker(resolution_m=7.5)
    >>> for second in range(5):
    ...     tracks = tracker.update(second, [Target(range_m=100 + 3 * second, range_std_m=0.5, snr_db=10)])
    >>> [(each.track_id, round(each.range_m), round(each.velocity_mps)) for each in tracks]
    [(1, 112, 3)]
    """

    def __init__(
        self,
        resolution_m: float | str,
        *,
        patience: int = o.PATIENCE.default,
        acceleration_mps2: float = 5.0,
        grid: Grid | None = None,
    ) -> None:
        self._manager = TrackManager(
            bounded(resolution_m, "m", "resolution_m", 1e-12, 1e12),
            patience=whole(patience, spelt("patience"), 0, 10_000),
            acceleration_mps2=bounded(acceleration_mps2, "", "acceleration_mps2", 0, 1e6),
        )
        self._grid = None if grid is None else of_kind(grid, Grid, "grid")._spec
        self._time_s = -math.inf

    def update(self, time_s: float, targets: Iterable[Target]) -> list[TrackedTarget]:
        """The confirmed tracks at `time_s`, in ascending range, after that frame's `targets`. Times must rise."""
        now = bounded(time_s, "s", "time_s", -1e15, 1e15)
        if now <= self._time_s:
            raise UsageError(f"time_s must rise from frame to frame, and {now:g} follows {self._time_s:g}")
        if not isinstance(targets, Iterable):
            raise UsageError(f"targets must be a list of isacrange.Target, not {type(targets).__name__}")
        checked = [_checked(of_kind(each, Target, "each of targets")) for each in targets]
        self._time_s = now
        return self._step(now, checked, (), Systematics(sine_std=self._grid.sine_std if self._grid else 0), self._grid)

    def _step(
        self,
        time_s: float,
        targets: list[Target],
        confirmed: Sequence[Target],
        fixed: Systematics,
        grid: GridSpec | None,
        *,
        timed: bool = True,
    ) -> list[TrackedTarget]:
        states = (reported(each, fixed, timed=timed) for each in self._manager.step(time_s, targets, confirmed))
        return sorted((each.on(grid) if grid else each for each in states), key=lambda each: each.range_m)


def systematics_of(scene: SceneEstimate) -> Systematics:
    covariance = scene.still and scene.still.fit.covariance
    cluttered = bool(covariance and (covariance.cnr.any() or covariance.spreads))
    return Systematics(cluttered, scene.zero[1] * scene.view.bin_m, scene.view.grid.sine_std)


def _checked(target: Target) -> Target:
    for name, spread in _MEASURED:
        value, deviation = getattr(target, name), getattr(target, spread)
        if value is None and name != "range_m":
            target = replace(target, **{spread: None})  # type: ignore[arg-type]
        elif not all(isinstance(each, Real) and math.isfinite(each) for each in (value, deviation)) or deviation < 0:
            raise UsageError(f"targets: one has {name}={value!r} and {spread}={deviation!r}; give a number for each")
    for name in ("angle_deg", "elevation_deg"):
        if abs(getattr(target, name) or 0) > 90:
            raise UsageError(f"targets: one has {name}={getattr(target, name)!r}; give -90 to 90, from straight ahead")
    if not isinstance(target.snr_db, Real):
        raise UsageError(f"targets: one has snr_db={target.snr_db!r}; give a number")
    return target
