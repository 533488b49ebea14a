"""Measuring the clutter's power at each range, as a CFAR detector does, and how fast the clutter moves."""

import numpy as np

from isacrange.core.arrays import Array, bridge, divide, hann, power
from isacrange.estimation.covariance.parts import Part, Whittle
from isacrange.estimation.model.cube import Cube, Sampling, on_half_bins

WINDOW_BINS = 16
"""Clutter is averaged over this many bins to each side: 16 independent values, for an error of 1 dB."""
RAISED = 3.5
"""Noise alone lifts such an average this far once in 10⁷."""
_BEND = np.pi**2 / 15  # times the square of its speed, the energy in a slow echo's bend over that in its slope
_SLOPE = np.pi**2 / 3  # the power of an echo's slope across the frame, over its own, at a speed of one bin
_STRONG = 1e4  # clutter this far over the noise shows a speed of 0.005 bins
_TOWERS = 100.0  # of 150 scatterers whose levels scatter by 6 dB, hardly one is this far over their mean
_FASTEST_BUSH = 4.0  # against the median, for which many scatterers stand still and few move at full speed


def profile(sums: Array, sampling: Sampling, channel: Array | float = 0.0) -> Array:
    """The tapered power on every half bin, of rows of `sums` plus a `channel`, as a mean over the rows.

    White noise gives its variance. The channel also spans the holes, which would spread its power everywhere.
    """
    taper = hann(sampling.n) ** 2
    rows = (taper * (sums + channel * (sampling.weight / sampling.n))).reshape(-1, sampling.n)
    return power(on_half_bins(rows)).mean(axis=0) / (sampling.in_tones @ taper**2)


def local_mean(values: Array, reach: int, clear: Array | None = None, trend: Array | None = None) -> Array:
    """By how much the mean within `reach` places exceeds the noise's 1, where that is more than chance.

    This is a censored cell-averaging CFAR (Rickard and Dillard, 1977) that starts from the median. It leaves out lone
    peaks, and what lies beyond a steep edge. Places that are not `clear` count for little, since fitting an echo there
    also took away the clutter under it. The mean is taken along a `trend`.
    """
    from isacrange.estimation.covariance.kernel import censored_means

    level = np.zeros(len(values))
    even = np.ones(len(values))
    counts = even if clear is None else np.where(clear, 1, 0.01)
    censored_means(
        values.astype(float),
        reach,
        RAISED * np.log(2),
        counts,
        even if trend is None else trend,
        np.empty((2, 2 * reach + 1)),
        level,
    )
    return (level - 1) * (level > RAISED)


def still_clutter(values: Array, clear: Array, ranges: Array) -> Array:
    """The CNR of the clutter in a profile on half bins, which lie at these signed `ranges`.

    Clutter that begins at the radio falls as a power of range. That is too steep for a plain mean, so it is fitted.
    """
    level = local_mean(values, 2 * WINDOW_BINS, clear)
    near = (level > 0) & clear & (ranges > 1.5) & (ranges < 4 * WINDOW_BINS)
    if np.count_nonzero(near & (ranges < WINDOW_BINS)) < WINDOW_BINS / 2 or near.sum() < 2 * WINDOW_BINS:
        return level
    exponent = np.polyfit(np.log(ranges[near]), np.log(values[near] + 1), 1)[0]
    trend = np.clip(abs(ranges), 1.5, 4 * WINDOW_BINS) ** np.clip(exponent, -4, 0)
    return np.where(ranges > -2, local_mean(values, 2 * WINDOW_BINS, clear & (ranges > 0), trend), level)


def internal_motion(cube: Cube, change: Array, noise: float, slowest: float) -> tuple[Part, ...]:
    """The clutter-plus-noise covariance of the polynomials from order 1 on, as `change` shows it. Only dense clutter
    has such motion.

    Its slope is its own power times the square of one speed, which is at least `slowest` bins, and its bend follows.
    Where a polynomial holds more than that over a whole region of range, its own level counts.
    """
    sampling = cube.sampling
    means = divide(cube.b.sum(2, complex), sampling.in_tones).reshape(-1, sampling.n)
    mean = profile(np.zeros(1), sampling, np.array([bridge(each, sampling.in_tones) for each in means]))[::2] / noise
    level = local_mean(mean, WINDOW_BINS)
    # The main lobes of a few strong points also raise the level, but they tower over it.
    towers = mean.take(np.arange(-4, 5)[:, None] + np.arange(len(mean)), mode="wrap").max(axis=0) >= _TOWERS * level
    if sampling.n < 2 * WINDOW_BINS or np.count_nonzero((level > 0) & ~towers) < WINDOW_BINS // 2:
        return ()
    parts: list[Part] = []
    for polynomial in sampling.polynomials[1:]:
        own = profile(polynomial.astype(change.dtype) @ change, sampling)[::2] / noise
        spread = (local_mean(own, WINDOW_BINS) * level).any()
        cnr = local_mean(own, WINDOW_BINS // 2) * (level > 0) if spread else np.zeros(len(own))
        if not parts:
            strong = np.minimum(mean, level) > _STRONG
            if strong.sum() >= WINDOW_BINS // 2 and _median(own[strong]) > 1 + 5 / strong.sum() ** 0.5:
                typical = np.sqrt(_median((own[strong] - np.log(2)) / mean[strong]) / _SLOPE)
                slowest = max(2 * slowest, _FASTEST_BUSH * typical)
            cnr = np.maximum(cnr, _SLOPE * slowest**2 * np.clip(mean, level, _TOWERS * level))
            bend = cnr * _BEND * (slowest / _FASTEST_BUSH) ** 2
        elif len(parts) == 1:
            cnr = np.maximum(cnr, bend * (bend > 1))
        if cnr.any():
            parts.append(Whittle(sampling, cnr.repeat(2)))
        if not spread:
            break
    return tuple(parts)


def _median(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2])
