"""The range-Doppler map of one frame: the power of the echoes against range and speed."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.image import Image
from isacrange.core.target import Target, TrackedTarget
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures.axis import edges, levels, of_movers


def panel(title: str, image: Image, marked: Sequence[Target]) -> Panel:
    """A track is marked with its number, and any other target with its speed."""
    ranges_m = np.array([target.range_m for target in marked])
    speeds_mps = np.array([target.velocity_mps or 0.0 for target in marked])
    marks = Series(ranges_m, speeds_mps, style="target", texts=tuple(map(_text, marked)))
    level_db, floor_db = levels(image.power, 40 if image.only_movers else 60)
    limits = edges(image.x), edges(image.y)
    return Panel(of_movers(title, image), "range (m)", "speed away (m/s)", [marks], *limits, None, level_db, floor_db)


def _text(target: Target) -> str:
    return f"#{target.track_id}" if isinstance(target, TrackedTarget) else f"{target.velocity_mps or 0:.1f} m/s"
