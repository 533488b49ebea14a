"""The range-Doppler map of one frame: the power of the echoes against range and speed."""

import numpy as np

from isacrange.core.options import Options
from isacrange.estimation.readout.profiles import range_doppler
from isacrange.estimation.scene import SceneEstimate
from isacrange.report.panels import Panel, Series
from isacrange.report.pictures.axis import Roi, edges, lags_of, levels, metres

_FEWEST_CYCLES = 12  # shown to each side


def panel(title: str, scene: SceneEstimate, roi_m: Roi, *, remove_static: bool, shown_m: Roi = None) -> Panel:
    """Speeds are shown as far as the fastest mover. What stands still is left out if it would cover a slow one."""
    view, movers = scene.view, [each.target for each in scene.detections if each.moves and each.inside]
    lags, speed = lags_of(view, roi_m, scene.targets(Options()), fine=4, shown_m=shown_m), view.scale.mps
    remove_static |= any(abs((each.velocity_mps or 0) / speed) < 3 for each in movers)
    # A slow mover has a mean too. Taking that out with the still echoes would cut it in two.
    still = scene.sums_without([each for each in scene.detections if each.moves]) if remove_static else None
    image, doppler = range_doppler(view, lags, still=still)
    title += ", what moves" * remove_static
    ranges, speeds = np.array([(each.range_m, each.velocity_mps) for each in movers]).reshape(-1, 2).T
    shown = np.flatnonzero(abs(doppler) <= max(1.4 * abs(speeds / speed).max(initial=0) + 3, _FEWEST_CYCLES))[::-1]
    level, floor = levels(image[shown], 40 if remove_static else 60)
    marks = Series(ranges, speeds, style="target", texts=tuple(f"{each:.1f} m/s" for each in speeds))
    limits = edges(metres(view, lags)), edges(doppler[shown] * speed)
    return Panel(title, "range (m)", "speed away (m/s)", [marks], *limits, None, level, floor)
