"""The received data, once the steady channel is divided out."""

import numpy as np

from isacrange.core.arrays import Array
from isacrange.report.panels import Panel, Series

_MOST_DOTS = 20_000
READABLE = 0.35
"""Past this error, the clouds of even QPSK run into one another."""


def panel(title: str, points: Array, error: float) -> Panel:
    dots = points[:: max(len(points) // _MOST_DOTS, 1)]
    reach = min(float(np.percentile(abs(dots), 99.5)), 4) * 1.15 or 1.0
    title += f", EVM {100 * error:.1f} %" if error < 1 else ": no steady path carries the data"
    cloud = Series(dots.real, dots.imag, style="cloud")
    return Panel(title, "in-phase", "quadrature", [cloud], (-reach, reach), (-reach, reach), square=True)
