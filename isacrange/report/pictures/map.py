"""Targets and tracks, seen from above. The antennas lie along x, and look along y."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.report.panels import Panel, Series

_RADIUS = 2.45  # standard deviations, within which 95 % of errors in two dimensions lie
_MOST_ELLIPSES = 8  # on one track


def ellipse(target: Target) -> tuple[Array, Array]:
    """The ranges and angles round a target's region of 95 %. Without an angle, that is half a ring."""
    turn = np.linspace(0, 2 * np.pi, 121)
    across = _RADIUS * (target.angle_std_deg or 0.0) if target.angle_deg is not None else 90.0
    angles = np.clip((target.angle_deg or 0.0) + across * np.cos(turn), -90, 90)
    return np.maximum(target.range_m + _RADIUS * target.range_std_m * np.sin(turn), 0), angles


def _from_above(ranges: Array, degrees: Array) -> tuple[Array, Array]:
    return ranges * np.sin(np.radians(degrees)), ranges * np.cos(np.radians(degrees))


def _outline(target: Target) -> tuple[Array, Array]:
    """Its ellipse on the ground.

    A height, or a transmitter that stands elsewhere, brings that nearer than its range.
    """
    ranges, degrees = ellipse(target)
    ground = target.range_m if target.x_m is None else np.hypot(target.x_m, target.y_m or 0)
    upwards = (target.z_m or 0) * np.radians(target.elevation_std_deg or 0)
    wider = np.hypot(1, upwards / max(target.range_std_m, 1e-12))
    return _from_above(ground + wider * (ranges - target.range_m), degrees)


def _paths(results: Sequence[Result]) -> list[tuple[int, int, list[Target]]]:
    """Each track's number, colour and targets. A lone target has a negative number."""
    paths: dict[int, list[Target]] = {}
    for number, target in enumerate((each for result in results for each in result.targets), 1):
        if getattr(target, "detected", True) and (target.x_m is not None or target.angle_deg is None):
            paths.setdefault(getattr(target, "track_id", 0) or -number, []).append(target)
    return [(number, index % 7 * (number > 0), path) for index, (number, path) in enumerate(sorted(paths.items()))]


def panels(title: str, results: Sequence[Result], widest_deg: float = 90.0) -> list[Panel]:
    """The map and, where the targets have heights, the view from the side."""
    series = []
    for number, colour, path in _paths(results):
        x, y, z = np.array([(each.x_m, each.y_m, each.z_m) for each in path if each.z_m is not None]).reshape(-1, 3).T
        if len(z):
            series.append(
                Series(np.hypot(x, y), z, f"track {number}" * (number > 0), "marked" if number > 0 else "dots", colour)
            )
    antennas = Series(np.zeros(1), np.zeros(1), "", "crosses", 7)
    side = Panel("from the side", "distance over the ground (m)", "z, height (m)", [antennas, *series])
    return [panel(title, results, widest_deg), *[side] * bool(series)]


def panel(title: str, results: Sequence[Result], widest_deg: float = 90.0) -> Panel:
    """A line for each track that travels, and a dot for all else. Up to `widest_deg`, no angle has an alias."""
    paths = _paths(results)
    farthest = max(
        (max(each.range_m, abs(each.x_m or 0), each.y_m or 0) for *_, path in paths for each in path), default=1.0
    )
    rois = {result.roi_m for result in results}
    near, far = (rois.pop() if len(rois) == 1 else None) or (0.0, 1.15 * farthest)
    arc = np.linspace(-widest_deg, widest_deg, 61)
    outline = _from_above(np.repeat([near, far, near], [61, 61, 1]), np.r_[arc, arc[::-1], arc[0]])
    series = [
        Series(*outline, "field of view", "threshold"),
        Series(np.zeros(1), np.zeros(1), "antennas", "crosses", 7),
    ]
    for number, colour, path in paths:
        placed = [each for each in path if each.x_m is not None]
        x, y = np.array([(each.x_m, each.y_m) for each in placed]).reshape(-1, 2).T
        travels = len(placed) > 1 and np.hypot(np.ptp(x), np.ptp(y)) > 6 * np.median([_size_m(each) for each in placed])
        shown = placed[:: -(-len(placed) // _MOST_ELLIPSES)] if travels else (placed or path)[-1:]
        series += [Series(*_outline(each), style="outline", colour=colour) for each in shown]
        if travels:
            series.append(
                Series(x, y, f"track {number}" * (number > 0), "marked", colour, ("start" + _height(placed[0]),))
            )
        elif placed:
            text = f"{placed[-1].range_m:.1f} m, {placed[-1].angle_deg:.0f}°{_height(placed[-1])}"
            series.append(Series(x[-1:], y[-1:], style="dots", colour=colour, texts=(text,) * (len(paths) <= 12)))
    reach = 1.05 * max(far, farthest)
    labels = "x, along the antennas (m)", "y, ahead (m)"
    return Panel(f"{title}; ellipses hold 95 %", *labels, series, (-reach, reach), (-0.05 * reach, reach), square=True)


def _height(target: Target) -> str:
    return "" if target.z_m is None else f", {target.z_m:.1f} m high"


def _size_m(target: Target) -> float:
    return float(np.hypot(target.range_std_m, target.range_m * np.radians(target.angle_std_deg or 0)))
