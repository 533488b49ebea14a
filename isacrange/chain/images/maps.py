"""One frame's power against range and speed, or against range and angle."""

import numpy as np

from isacrange.chain.images.axis import Span, lags_of, metres
from isacrange.chain.images.sight import Sight
from isacrange.core.arrays import Array
from isacrange.core.image import Image
from isacrange.core.target import Target
from isacrange.estimation import SceneEstimate, View, range_angle, range_doppler

_FEWEST_SPEED_BINS = 12  # shown to each side


def doppler_image(sight: Sight, shown_m: Span = None) -> Image:
    """Speeds reach as far as the fastest mover."""
    view = sight.view
    lags = lags_of(view, sight.roi_m, sight.targets, fine=4, shown_m=shown_m)
    power, speed_bins = range_doppler(view, lags, still=sight.still)
    fastest_bins = max((abs((mover.velocity_mps or 0) / view.scale.mps) for mover in sight.movers), default=0)
    rows = np.flatnonzero(abs(speed_bins) <= max(1.4 * fastest_bins + 3, _FEWEST_SPEED_BINS))[::-1]
    return Image(power[rows], metres(view, lags), speed_bins[rows] * view.scale.mps, sight.still is not None)


def angle_image(
    scene: SceneEstimate, targets: list[Target], roi_m: Span, *, remove_static: bool, shown_m: Span = None
) -> Image:
    view = scene.view
    degrees = np.linspace(-89.5, 89.5, 180)
    lags = lags_of(view, roi_m, targets, fine=4, shown_m=shown_m)
    outside = [detection for detection in scene.detections if not detection.inside]  # the leakage outshines all
    sines = np.sin(np.radians(degrees))
    power = range_angle(view, scene.channel_without(outside), lags, sines, remove_static=remove_static)
    return Image(power, metres(view, lags), degrees, remove_static)


def waterfall_row(view: View, lags: Array, *, remove_static: bool) -> Array:
    """The power at each delay, at whichever speed it is highest."""
    power, _ = range_doppler(view, lags, still=view.channel if remove_static else None)
    return power.max(axis=0)
