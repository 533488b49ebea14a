"""The range-angle map of one frame: the power of the echoes against range and angle."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.image import Image
from isacrange.core.target import Target
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures.axis import edges, levels, of_movers
from isacrange.report.pictures.map import ellipse


def panel(title: str, image: Image, targets: Sequence[Target]) -> Panel:
    """Few antennas make broad beams. The marks show how much more finely each target's angle is known."""
    ranges_m = np.array([target.range_m for target in targets])
    angles_deg = np.array([target.angle_deg for target in targets], float)
    series = [Series(*ellipse(target), style="outline") for target in targets]
    series.append(Series(ranges_m, angles_deg, style="target", texts=tuple(f"{angle:.1f}°" for angle in angles_deg)))
    level_db, floor_db = levels(image.power, 40)
    return Panel(
        of_movers(title, image),
        "range (m)",
        "angle (°)",
        series,
        edges(image.x),
        (-90.0, 90.0),
        None,
        level_db,
        floor_db,
    )
