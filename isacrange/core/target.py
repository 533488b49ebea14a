"""What an estimate gives: targets, and regions of clutter."""

import math
from dataclasses import dataclass, replace
from typing import Self

from isacrange.core.grid import Grid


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
    """For a body or a rough wall whose depth shows in range: from its nearest paths to its farthest."""
    forced: bool | None = None
    """True for a target that does not stand out of the noise, and is reported only to make up a count."""
    angle_deg: float | None = None
    """From straight ahead, and positive towards the antennas' increasing position. With a panel, the azimuth."""
    angle_std_deg: float | None = None
    x_m: float | None = None
    """Along the line of the antennas."""
    y_m: float | None = None
    """Straight ahead."""
    ambiguous: bool | None = None
    """True where other angles or speeds fit as well. The error bar then reaches to them."""
    path_rate_mps: float | None = None
    """Where another radio sent: how fast the whole path by the target lengthens. It is negative if that shortens."""
    elevation_deg: float | None = None
    """With a panel: above the horizontal."""
    elevation_std_deg: float | None = None
    z_m: float | None = None
    """Above the antennas' position 0."""
    modulation_hz: float | None = None
    """For a body with a rotor: the spacing of its lines in Doppler, which is the blades times the turns a second."""
    reflection: bool | None = None
    """True for what is probably another target's echo by a longer way. It starts no track."""

    def at(self, range_m: float) -> Self:
        """The same target at another range, with the x, y and z that follow from it."""
        return self._placed(range_m, range_m)

    def on(self, grid: Grid) -> Self:
        """As its set-up gives it: with an elevation from a vertical array, and with what a bistatic link adds."""
        target = self
        if grid.upright and self.angle_deg is not None:
            target = replace(self, elevation_deg=self.angle_deg, elevation_std_deg=self.angle_std_deg, z_m=self.x_m)
            target = replace(target, angle_deg=None, angle_std_deg=None, x_m=None, y_m=None)
        target = target.with_errors_of(grid)
        return target._on_link(grid) if grid.two_sites else target

    def with_errors_of(self, grid: Grid) -> Self:
        """With what its set-up leaves unsure in every frame alike."""
        range_std_m = math.hypot(self.range_std_m, grid.offset_std_m)
        if not grid.mirrored:
            return replace(self, range_std_m=range_std_m)
        range_std_m = math.hypot(range_std_m, 2 * self.range_m)
        velocity_std_mps = self.velocity_std_mps
        if velocity_std_mps:
            velocity_std_mps = math.hypot(velocity_std_mps, 2 * (self.velocity_mps or 0))
        return replace(self, range_std_m=range_std_m, velocity_std_mps=velocity_std_mps, ambiguous=True)

    def _on_link(self, grid: Grid) -> Self:
        """With the rate of its path, and with a position only if the transmitter has one.

        A path of length S lies on an ellipse around the two ends. In the direction d, that is (S² − B²)/(2(S − d·T))
        from the receiver, for a transmitter at T and a baseline B = |T| (Willis, Bistatic Radar, 2005).
        """
        path_rate_mps = None if self.velocity_mps is None else 2 * self.velocity_mps / grid.range_scale
        target = replace(self, path_rate_mps=path_rate_mps, x_m=None, y_m=None, z_m=None)
        if not grid.transmitter_m or self.angle_deg is None:
            return target
        baseline_m = math.hypot(*grid.transmitter_m)
        path_m = 2 * self.range_m / grid.range_scale
        if grid.bistatic:
            path_m += baseline_m
        if path_m - baseline_m < 6 * self.range_std_m:  # the direct path, or an echo from anywhere along it
            return target
        along_m = sum(unit * place for unit, place in zip(self._direction, grid.transmitter_m, strict=True))
        return target._placed(self.range_m, (path_m**2 - baseline_m**2) / (2 * (path_m - along_m)))

    @property
    def _direction(self) -> tuple[float, float, float]:
        azimuth = math.radians(self.angle_deg or 0.0)
        elevation = math.radians(self.elevation_deg or 0.0)
        return math.sin(azimuth) * math.cos(elevation), math.cos(azimuth) * math.cos(elevation), math.sin(elevation)

    def _placed(self, range_m: float, distance_m: float) -> Self:
        if self.angle_deg is None:
            return replace(self, range_m=range_m)
        x_m, y_m, z_m = (distance_m * unit for unit in self._direction)
        return replace(self, range_m=range_m, x_m=x_m, y_m=y_m, z_m=None if self.elevation_deg is None else z_m)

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
class Clutter:
    """A region of range that echoes, but holds no points that can be told apart."""

    near_m: float
    far_m: float
    peak_m: float
    """Where its range profile is highest. That need not be the range of any one reflector."""
    peak_snr_db: float
    snr_db: float
    """Of the whole region, per subcarrier and symbol."""
