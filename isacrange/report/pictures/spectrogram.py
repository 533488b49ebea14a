"""The micro-Doppler spectrogram: the speeds within a moving body, against time."""

import numpy as np

from isacrange.core.image import Image
from isacrange.report.panels import Panel
from isacrange.report.pictures.axis import edges, levels


def panel(title: str, image: Image, *, without_gaps: bool) -> Panel:
    time_label = "time, without the gaps between frames (s)" if without_gaps else "time (s)"
    limits = (0, float(image.x[0] + image.x[-1])), edges(image.y)
    return Panel(title, time_label, "speed away (m/s)", [], *limits, None, *levels(image.power, 35))


def by_frame(title: str, image: Image, wavelength_m: float) -> Panel:
    """For a Wi-Fi log. A column without a frame is black."""
    level_db, _ = levels(image.power, 35)
    _, floor_db = levels(image.power[:, image.power.any(axis=0)], 35)
    rate_label = f"path lengthens (m/s); 1 m/s is {-1 / wavelength_m:.1f} Hz"
    limits = edges(image.x), edges(image.y)
    return Panel(title, "time (s)", rate_label, [], *limits, None, np.maximum(level_db, floor_db), floor_db)
