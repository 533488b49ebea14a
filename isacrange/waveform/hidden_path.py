"""A strong echo just behind the direct path shares one peak with it, or leaves it a lobe at the wrong place.

A fit of a few points to the tapered range profile tells them apart. Delays are in bins.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from isacrange.core.arrays import Array, centred, hann, power, steering

RADIOS_MISFIT = 2e-3
"""The share of a path's energy that a radio's filters and ripple may put to one side of it."""
_BEHIND_BINS = np.arange(0, 3.01, 1 / 8)
_AROUND_BINS = np.arange(-5, 2.1, 0.5)
_EARLIEST_BINS = 3.5
_CLOSEST_BINS = 0.3  # points that lie closer can draw any radio's filters
_MOST_DROOP = 1.5  # nepers at the band's edges; a Wi-Fi transmitter and a USRP together have shown 1.2
_BETTER = 10.0
_STARTS = (([-1.2, 0.1], [-0.1, 1.2]), ([-1.2, 0.0, 1.5], [-2.0, -1.0, 0.1], [-0.1, 1.0, 2.0]))
"""Of two points, and then of three, counted from the highest peak."""
_STEPS = 20


@dataclass(frozen=True)
class _Points:
    delays: Array
    droop: float
    gains: Array
    residual: Array
    slopes: Array
    """How the fit changes with each delay and with the droop, beyond what its gains can follow."""

    @property
    def misfit(self) -> float:
        return float(power(self.residual).sum())

    @property
    def early_misfit(self) -> float:
        """What is left before the highest peak."""
        return float(power(self.residual[_AROUND_BINS < 0]).sum())


def hidden_path(channel: Array, peak: float, weakest: float) -> tuple[float, complex] | None:
    """The delay and gain of the first path, if an echo hides it at the first `peak` of the tapered `channel`.

    It must have the share `weakest` of that echo's power. Its phase is that in the middle of the band.
    """
    n = len(channel)
    behind, around = _lookouts(n)
    top = peak + _BEHIND_BINS[power(behind @ (channel * steering(-peak, n))).argmax()]
    profile = around @ (channel * steering(-top, n))
    fewer = _fitted(profile, np.zeros(1), n)
    for starts in _STARTS:
        if fewer.early_misfit < RADIOS_MISFIT * power(profile).sum():
            return None
        points = min((_fitted(profile, np.array(start), n) for start in starts), key=lambda each: each.misfit)
        if points.misfit < fewer.misfit / _BETTER:
            return _first_of(points, top, weakest)
        fewer = points
    return None


def _first_of(points: _Points, top: float, weakest: float) -> tuple[float, complex] | None:
    order = np.argsort(points.delays)
    delays, gains = points.delays[order], points.gains[order]
    share = power(gains[0]) / power(gains[1:]).max()
    if weakest < share < 1 and -_EARLIEST_BINS < delays[0] < delays[1] - _CLOSEST_BINS:
        return float(top + delays[0]), complex(gains[0])
    return None


@lru_cache(maxsize=4)
def _lookouts(n: int) -> tuple[Array, Array]:
    """The matrices that give a channel's range profile at the delays behind a peak, and round it."""
    return steering(-_BEHIND_BINS, n), steering(-_AROUND_BINS, n)


def _fitted(profile: Array, delays: Array, n: int) -> _Points:
    """The least-squares fit next to these `delays`. Filters that droop look like a close pair, so they come last."""
    points = _points_at(profile, delays, 0.0, n)
    if len(delays) > 1:
        points = _improved(profile, points, n, may_droop=False)
    return _improved(profile, points, n, may_droop=True)


def _improved(profile: Array, points: _Points, n: int, *, may_droop: bool) -> _Points:
    """By Gauss-Newton."""
    for _ in range(_STEPS):
        normal, pull = (points.slopes.conj().T @ points.slopes).real, (points.slopes.conj().T @ points.residual).real
        step = np.linalg.lstsq(normal, pull)[0]
        if not may_droop or (points.droop == 0 and step[-1] < 0):
            step = np.r_[np.linalg.lstsq(normal[:-1, :-1], pull[:-1])[0], 0.0]
        if step @ pull < 0.01 * points.misfit:
            break
        step /= max(1.0, abs(step[:-1]).max() / 0.25)
        for share in (1, 0.25):
            droop = float(np.clip(points.droop + share * step[-1], 0, _MOST_DROOP))
            trial = _points_at(profile, points.delays + share * step[:-1], droop, n)
            if trial.misfit < points.misfit:
                break
        else:
            break
        points = trial
    return points


def _points_at(profile: Array, delays: Array, droop: float, n: int) -> _Points:
    around, across = _lookouts(n)[1], centred(n)
    towards_edges = (2 * across) ** 2
    plain = hann(n)
    taper = plain * np.exp(-droop * towards_edges)
    waves = steering(delays, n) * taper
    shapes = around @ waves.T
    inverse = np.linalg.pinv(shapes)
    gains = inverse @ profile
    paths = gains[:, None] * waves
    slopes = around @ np.vstack([-2j * np.pi * across * paths, -towards_edges * paths.sum(axis=0)]).T
    slopes -= shapes @ (inverse @ slopes)
    return _Points(delays, droop, gains * taper.sum() / plain.sum(), profile - shapes @ gains, slopes)
