"""Narrowing the region of interest around what a search of the whole range found."""

from collections.abc import Sequence

from isacrange.core.target import Target

_MARGIN_BINS = 5
_CLEAR_BINS = 1.5
_LEAKAGE_BINS = 0.25  # further than a radio's own delay, or noise, moves the direct path


def beyond_leakage(targets: Sequence[Target], bin_m: float) -> list[Target]:
    """The targets without the one at 0 m, which is the direct path."""
    at_zero = [target for target in targets if abs(target.range_m) < _LEAKAGE_BINS * bin_m and not target.moving]
    leakage = max(at_zero, key=lambda target: target.snr_db, default=None)
    return [target for target in targets if target is not leakage]


def around(ranges_m: Sequence[float], bin_m: float, unambiguous_m: float) -> tuple[float, float] | None:
    """An ROI that holds these ranges with a margin and stays clear of 0 m, or None if there are none."""
    if not ranges_m:
        return None
    clear_of_leakage_m = min(_CLEAR_BINS * bin_m, min(ranges_m) / 2)
    near_m = max(min(ranges_m) - _MARGIN_BINS * bin_m, clear_of_leakage_m, 0)
    far_m = min(max(ranges_m) + _MARGIN_BINS * bin_m, unambiguous_m)
    return near_m, far_m
