"""The range-angle map of one frame: the power of the echoes against range and angle."""

import numpy as np

from isacrange.core.options import Options
from isacrange.estimation.readout.profiles import range_angle
from isacrange.estimation.scene import SceneEstimate
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures.axis import Roi, edges, lags_of, levels, metres
from isacrange.report.pictures.map import ellipse


def panel(title: str, scene: SceneEstimate, roi_m: Roi, *, remove_static: bool, shown_m: Roi = None) -> Panel:
    """Few antennas make broad beams. The marks show how much more finely each target's angle is known."""
    targets = [each for each in scene.targets(Options(remove_static=remove_static)) if each.angle_deg is not None]
    view, degrees = scene.view, np.linspace(-89.5, 89.5, 180)
    lags = lags_of(view, roi_m, targets, fine=4, shown_m=shown_m)
    inside = scene.sums_without([each for each in scene.detections if not each.inside])  # the leakage outshines all
    image = range_angle(view, inside, lags, np.sin(np.radians(degrees)), remove_static=remove_static)
    ranges, angles = np.array([(each.range_m, each.angle_deg) for each in targets]).reshape(-1, 2).T
    series = [Series(*ellipse(each), style="outline") for each in targets]
    series.append(Series(ranges, angles, style="target", texts=tuple(f"{each:.1f}°" for each in angles)))
    limits = edges(metres(view, lags)), (-90.0, 90.0)
    return Panel(
        title + ", what moves" * remove_static, "range (m)", "angle (°)", series, *limits, None, *levels(image, 40)
    )
