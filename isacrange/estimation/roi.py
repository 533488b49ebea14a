"""Narrowing the region of interest around what a search of the whole range found."""

from collections.abc import Sequence

from isacrange.estimation.targets import Target

_MARGIN_BINS = 5
_LEAKAGE_BINS = 1.5
_RINGING_BINS = 5


def beyond_leakage(targets: Sequence[Target], bin_m: float, unambiguous_m: float) -> list[Target]:
    """The targets without a leakage at 0 m and its ringing, which also wraps round to the far end."""
    leakage = max((target.snr_db for target in targets if abs(target.range_m) < _LEAKAGE_BINS * bin_m), default=None)
    if leakage is None:
        return list(targets)

    def is_own(target: Target) -> bool:
        near = min(abs(target.range_m), unambiguous_m - target.range_m) / bin_m
        return near < _LEAKAGE_BINS or (near < _RINGING_BINS and target.snr_db < leakage - 20 and not target.moving)

    return [target for target in targets if not is_own(target)]


def around(ranges_m: Sequence[float], bin_m: float, unambiguous_m: float) -> tuple[float, float] | None:
    """An ROI that holds these ranges with a margin and stays clear of 0 m, or None if there are none."""
    if not ranges_m:
        return None
    near = max(min(ranges_m) - _MARGIN_BINS * bin_m, min(_LEAKAGE_BINS * bin_m, min(ranges_m) / 2), 0)
    return near, min(max(ranges_m) + _MARGIN_BINS * bin_m, unambiguous_m)
