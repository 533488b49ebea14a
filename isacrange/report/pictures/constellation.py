"""The received data, once the steady channel is divided out."""

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.report.panels import Panel, Series
from isacrange.waveform.payload import equalise

_MOST_DOTS = 20_000
READABLE = 0.35
"""Past this error, the clouds of even QPSK run into one another."""


def error_of(tx: Array, rx: Array) -> float:
    """The RMS error vector magnitude, as a ratio."""
    return float(np.sqrt(power(equalise(tx, rx) - tx[tx != 0]).sum() / power(tx).sum()))


def panel(title: str, tx: Array, rx: Array) -> Panel:
    error, dots = error_of(tx, rx), equalise(tx, rx) / np.sqrt(power(tx[tx != 0]).mean())
    dots = dots[:: max(len(dots) // _MOST_DOTS, 1)]
    reach = float(min(np.percentile(abs(dots), 99.5), 4) * 1.15) or 1.0
    title += f", EVM {100 * error:.1f} %" if error < 1 else ": no steady path carries the data"
    ends = (-reach, reach)
    return Panel(
        title, "in-phase", "quadrature", [Series(dots.real, dots.imag, style="cloud")], ends, ends, square=True
    )
