"""Decimating a long sweep whose echoes all lie near 0 m, so that the work follows the scene and not the sweep."""

import math
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, bridge, centred, divide, power
from isacrange.core.channel import Channel
from isacrange.estimation.model.cube import apart, on_half_bins

_LONG_SWEEP = 2048
_FEWEST_TONES = 256
_LOUD = 16.0  # noise variances, which noise passes once in 10⁷ half bins
_EFFICIENT = 0.9  # the share of the weight that a plain mean of neighbouring tones must keep


def zoom_factor(sums: Channel, reach_bins: float, spurs: float, least_noise: float) -> int:
    """How many neighbouring tones of one block can be averaged without losing an echo, or any of `reach_bins`."""
    n = sums.p.shape[1]
    if len(sums.p) > 1 or n < _LONG_SWEEP or np.count_nonzero(sums.p) < _EFFICIENT * n:
        return 1
    channels, weights = _bridged(sums)
    taper = np.sin(np.pi / 2 * np.minimum((0.5 - abs(centred(n))) * 10, 1)) ** 4  # flat, to lose only 0.5 dB
    profile = power(on_half_bins(channels * taper)).mean(axis=0)
    least = max(spurs * n * power(channels).sum(1).mean(), least_noise * n / weights.mean(), 1e-12 * profile.max())
    loud = np.flatnonzero(profile > _LOUD * max(np.median(profile) / math.log(2), least)) / 2
    factor = int(n / max(4 * apart(loud, 0, n).max(initial=reach_bins), _FEWEST_TONES))
    return factor if factor > 1 and (1 / _means(1 / weights, factor)).mean() > _EFFICIENT * weights.mean() else 1


def decimated(sums: Channel, factor: int) -> Channel:
    """The means of each `factor` tones, in which an echo near 0 keeps its range in bins, and the noise its level."""
    channels, weights = _bridged(sums)
    p = factor / _means(1 / weights, factor)[None]
    joining = sums.joining and replace(sums.joining, errors=_means(sums.joining.errors, factor))
    b = (_means(channels, factor) * p).reshape(*sums.b.shape[:-1], -1)
    return sums.changed(b=b, p=p, moments=np.zeros((2, *p.shape)), joining=joining)


def _bridged(sums: Channel) -> tuple[Array, Array]:
    p = sums.p[0].astype(float)
    return np.array([bridge(each, p) for each in divide(sums.b, p).reshape(-1, len(p))]), bridge(p, p) + 1e-9 * p.max()


def _means(values: Array, factor: int) -> Array:
    size = values.shape[-1] // factor
    return values[..., : size * factor].reshape(*values.shape[:-1], size, factor).mean(-1)
