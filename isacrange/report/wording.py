"""Figures in a sentence."""

import math

from isacrange.core.target import Clutter


def metres(value: float) -> str:
    """A range to four figures, and never "-0.0"."""
    if abs(value) > 20:
        decimals = 1
    elif abs(value) > 1:
        decimals = 2
    else:
        decimals = 3
    return f"{round(value, decimals) + 0.0:g} m"


def clutter_line(region: Clutter) -> str:
    decimals = max(3 - math.floor(math.log10(max(abs(region.far_m), 1e-3))), 1)
    return (
        f"clutter from {region.near_m:.{decimals}f} to {region.far_m:.{decimals}f} m: {region.snr_db:.1f} dB in all, "
        f"and {region.peak_snr_db:.1f} dB at its peak, {region.peak_m:.{decimals}f} m"
    )
