"""Settling the region of interest of a file, and how far its filter must clear."""

import numpy as np

from isacrange.chain.source import Source
from isacrange.core import limits, notes
from isacrange.core.arguments import Roi, roi_of
from isacrange.core.grid import check_roi, prefix_warning
from isacrange.core.options import Options
from isacrange.filters import FILTERS
from isacrange.settings import options as o
from isacrange.tracking import roi as regions
from isacrange.tracking.combining import Combined, combine

_WIDEST_GUESSED_NOTCH = 0.25
_SEARCH_FRAMES = 16


def is_auto(roi_m: Roi) -> bool:
    return isinstance(roi_m, str) and roi_m.strip().lower() == "auto"


def parse_roi(roi_m: Roi) -> tuple[float, float] | None:
    """The two edges, or None for 'auto' and for no ROI."""
    return None if is_auto(roi_m) else roi_of(roi_m)


def search_roi(frames: Source, pfa: float = o.PFA.default) -> tuple[float, float] | None:
    """An ROI around what the whole range holds at the start and at the end of a recording."""
    grid = frames.header.grid
    parts = [frames]
    if len(frames.indices) > 2 * _SEARCH_FRAMES:
        parts = [frames.part(slice(_SEARCH_FRAMES)), frames.part(slice(-_SEARCH_FRAMES, None))]
    ranges, bin_m = [], 0.0
    for part in parts:
        found = estimate_frames(part, Options(pfa=pfa))
        bin_m, half_s = found.scene.view.bin_m, float(np.ptp(part.times_s)) / 2
        for target in regions.beyond_leakage(found.targets, bin_m):
            travel = abs(target.velocity_mps or 0) * half_s * target.moving
            ranges += [max(target.range_m - travel, min(target.range_m, bin_m)), target.range_m + travel]
    return regions.around(ranges, bin_m, grid.unambiguous_m)


def settle_roi(frames: Source, roi_m: Roi, pfa: float = o.PFA.default) -> tuple[float, float] | None:
    """The ROI to use: the given one, the one that a search finds, or the file's."""
    roi = search_roi(frames, pfa) if is_auto(roi_m) else parse_roi(roi_m) or frames.header.roi_m
    if roi and not is_auto(roi_m):
        check_roi(roi, frames.header.grid)
    ideal = frames.header.attrs.get("time_domain") == 0  # such a simulation has no prefix to pass
    if roi and not ideal and (frames.stage or roi != frames.header.roi_m):
        notes.warn(prefix_warning(roi[1], frames.header.grid))
    return roi


def estimate_frames(frames: Source, options: Options) -> Combined:
    """The targets of all frames together."""
    return combine(frames.channels, len(frames.indices), frames.header.grid, options)


def notch_reach(frames: Source, roi_m: tuple[float, float] | None, method: str, *, searched: bool = False) -> float:
    """How far a filter clears, as a fraction of the unambiguous range. Without an ROI, a notch covers what is there."""
    grid, chosen = frames.header.grid, FILTERS[method]
    if not (chosen.gains and chosen.uses_roi):
        return grid.fraction(roi_m[1]) if roi_m else 1.0
    if roi_m and not searched:
        return grid.fraction(roi_m[1])
    roi_m = roi_m or search_roi(frames)
    widest = min(_WIDEST_GUESSED_NOTCH, limits.NOTCH_BINS / frames.header.subcarriers)
    return min(grid.fraction(roi_m[1]) if roi_m else 0.0, widest)
