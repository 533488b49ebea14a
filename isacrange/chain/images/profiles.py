"""Range profiles behind filters, against the strongest echo of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.chain.images.axis import Span, lags_of, metres
from isacrange.chain.images.sight import Sight
from isacrange.core.arrays import Array, decibels
from isacrange.core.image import RangeProfile
from isacrange.core.target import Target
from isacrange.estimation import View, dynamic_range_db, range_profile
from isacrange.filters.base import FilteredFrame


@dataclass(frozen=True)
class Profiles:
    curves: list[RangeProfile]
    threshold_db: Array | None = None
    """The level that a target must reach, at the ranges of the last curve."""
    without_direct_path: bool = False


def fine_profiles(
    frames: Mapping[str, FilteredFrame],
    targets: Sequence[Target],
    sight: Sight,
    *,
    keep_direct_path: bool = False,
    shown_m: Span = None,
) -> Profiles:
    """Across the ROI, and between the bins too. The `sight` gives the threshold, and the direct path to take out."""
    roi_m = sight.roi_m
    zero = sight.zero
    direct_path = sight.direct_path if roi_m and roi_m[0] > 0 and not keep_direct_path else None
    curves = []
    peak = 0.0
    for label, frame in frames.items():
        view = View(frame.channel, roi_m)
        lags = lags_of(view, roi_m, targets, margin=0.06, shown_m=shown_m)
        profile = range_profile(frame, view.band, lags + zero, without=direct_path)
        if not peak:
            peak = max(range_profile(frame, view.band, np.arange(view.n)).max(), profile.max())
        dynamic_db = None
        if len(frames) > 1 and targets:
            roi_bins = (view.bins_of(roi_m[0]), view.bins_of(roi_m[1])) if roi_m else (0, lags[-1])
            *_, dynamic_db = _on_whole_bins(frame, view, roi_bins, targets, tapered=True)
        curves.append(RangeProfile(label, metres(view, lags), decibels(profile) - decibels(peak), dynamic_db))
    threshold_db = None
    if sight.levels is not None:
        half_bins = np.arange(len(sight.levels)) / 2
        threshold_db = decibels(np.interp(lags + zero, half_bins, sight.levels, period=len(half_bins) / 2)) - decibels(
            peak
        )
    return Profiles(curves, threshold_db, direct_path is not None)


def profiles_as_in_paper(
    frames: Mapping[str, FilteredFrame], roi_m: tuple[float, float], targets: Sequence[Target], *, tapered: bool = True
) -> list[RangeProfile]:
    """On whole bins only, and past the ROI to show where a filter's notch ends."""
    curves = []
    peak = 0.0
    for label, frame in frames.items():
        view = View(frame.channel, roi_m)
        roi_bins = view.bins_of(roi_m[0]), view.bins_of(roi_m[1])
        lags, profile, dynamic_db = _on_whole_bins(frame, view, roi_bins, targets, tapered=tapered)
        peak = peak or profile.max()
        power_db = decibels(profile) - decibels(peak)
        curves.append(RangeProfile(label, metres(view, lags), power_db, dynamic_db if targets else None))
    return curves


def _on_whole_bins(
    frame: FilteredFrame, view: View, roi_bins: tuple[float, float], targets: Sequence[Target], *, tapered: bool
) -> tuple[Array, Array, float | None]:
    """The lags, the profile, and its dynamic range."""
    lags = np.arange(-3, min(max(1.5 * roi_bins[1] + 5, 24), view.n - 3))
    profile = range_profile(frame, view.band, lags, tapered=tapered)
    echoes_bins = [0.0, *(view.bins_of(target.range_m) for target in targets)]
    return lags, profile, dynamic_range_db(profile, lags, roi_bins, echoes_bins)
