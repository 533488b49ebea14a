"""Settling a source's region of interest, and how far its filter must clear."""

from typing import TYPE_CHECKING

import numpy as np

from isacrange.chain.sources.stored import FilteredFile
from isacrange.core import limits, notes
from isacrange.core.grid import check_roi, prefix_warning
from isacrange.core.options import USUAL_PFA, Options
from isacrange.filters import FILTERS
from isacrange.tracking import roi as regions

if TYPE_CHECKING:
    from isacrange.chain.chain import Chain

_WIDEST_GUESSED_NOTCH = 0.25
_SEARCH_FRAMES = 16


def settled_roi(chain: "Chain") -> tuple[float, float] | None:
    """The ROI to use: the given one, the one that a search finds, or the source's."""
    header = chain.source.header
    if chain.options.finds_roi:
        roi_m = _searched_roi(chain, chain.options.pfa)
    else:
        roi_m = chain.options.roi_m or header.roi_m
        if roi_m:
            check_roi(roi_m, header.grid)
    has_no_prefix = header.attrs.get("time_domain") == 0  # a simulation that only multiplied subcarriers
    was_warned = isinstance(chain.source, FilteredFile) and roi_m == header.roi_m
    if roi_m and chain.source.name and not (has_no_prefix or was_warned):
        notes.warn(prefix_warning(roi_m[1], header.grid))
    return roi_m


def notch_reach(chain: "Chain", roi_m: tuple[float, float] | None, method: str, *, searched: bool = False) -> float:
    """How far a filter clears, as a fraction of the unambiguous range. Without an ROI, a notch covers what is there."""
    header = chain.source.header
    has_notch = FILTERS[method].gains and FILTERS[method].uses_roi
    if not has_notch or (roi_m and not searched):
        return header.grid.fraction(roi_m[1]) if roi_m else 1.0
    roi_m = roi_m or _searched_roi(chain, USUAL_PFA)
    widest = min(_WIDEST_GUESSED_NOTCH, limits.NOTCH_BINS / header.subcarriers)
    return min(header.grid.fraction(roi_m[1]) if roi_m else 0.0, widest)


def _searched_roi(chain: "Chain", pfa: float) -> tuple[float, float] | None:
    """An ROI around what the whole range holds at the start and at the end of a recording."""
    parts = [chain]
    if len(chain.stored.rows) > 2 * _SEARCH_FRAMES:
        parts = [chain.part(slice(_SEARCH_FRAMES)), chain.part(slice(-_SEARCH_FRAMES, None))]
    ranges_m = []
    for part in parts:
        combined = part.combined(Options(pfa=pfa))
        bin_m = combined.scene.view.bin_m
        half_s = float(np.ptp(part.stored.times_s)) / 2
        for target in regions.beyond_leakage(combined.targets, bin_m):
            travel_m = abs(target.velocity_mps or 0) * half_s if target.moving else 0.0
            ranges_m.append(max(target.range_m - travel_m, min(target.range_m, bin_m)))
            ranges_m.append(target.range_m + travel_m)
    return regions.around(ranges_m, bin_m, chain.source.grid.unambiguous_m)
