"""A motion's displacement against time, beside its spectrum."""

from collections.abc import Sequence

import numpy as np

from isacrange.core.arrays import decibels
from isacrange.motion.spectrum import Times
from isacrange.report.panels import Panel, Series
from isacrange.storage.motions import Motion


def panels(title: str, motions: Sequence[Motion]) -> list[Panel]:
    """Millimetres, unless one of them has no amplitude."""
    in_mm, in_time, in_rate = all(each.amplitude_mm for each in motions), [], []
    highest_hz = 4 * max(each.rate_hz for each in motions)
    for each in motions:
        values, times = each.displacement / (1 if in_mm else each.amplitude_mm or 1), Times(each.times_s)
        label = f"{each.range_m:.3g} m, {each.rate_per_minute:.1f} a minute"
        sizes = 4 * times.periodogram(values[:, None])[:, 0] / len(values)
        shown = (times.rates_hz > 0) & (times.rates_hz < highest_hz)
        in_time.append(Series(each.times_s, values, label))
        in_rate.append(Series(times.rates_hz[shown], decibels(np.maximum(sizes[shown], 1e-8 * sizes.max())), label))
    unit = "mm" if in_mm else "amplitudes"
    return [
        Panel(title, "time (s)", f"displacement ({unit})", in_time),
        Panel(f"{title}, spectrum", "rate (Hz)", f"amplitude (dB over 1{' mm' * in_mm})", in_rate),
    ]
