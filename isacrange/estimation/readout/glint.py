"""How far a spread's paths pull its peak. Their phases change from frame to frame, so that is its error bar."""

import numpy as np

from isacrange.core.arrays import Array, divide, power, steering, wrapped
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.detection.neighbours import RESOLVED_BINS
from isacrange.estimation.model.cube import SPEED
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.readout.peaks import over_time, profile

_MOST_ALONG = 0.99  # no body is narrower in angle than this
_RIVAL_BINS = np.outer([-1, 1], np.arange(1, 2.6, 0.25))
_RIVAL_SPEEDS = np.outer([-1, 1], np.arange(1, 4.1, 0.25))
_FADING = 0.6  # a rival with the share s of the peak's power outdoes it with the odds exp(−0.6/s)
_SIDELOBE = 0.08  # up to this share, a peak may be the echo's own sidelobe
_REPORTED = 0.3  # of those odds, for a rival that is an echo of its own, but may not be one in the next frame
_SAME_BINS = 0.9


def pulls(peak: Fit, spread: Spread, core: int) -> tuple[Array, float]:
    """The variance that the spread adds to the noise under the peak, along each axis.

    Also the part of that along range which comes from the even steps.
    """
    cube = peak.cube
    sampling = peak.cube.sampling
    by_speed = spread.by_speed.powers.sum(0)
    of_core = spread.by_range.powers[core]
    others = spread.by_range.powers.sum(0) - of_core
    by_range = of_core + others * (abs(spread.by_range.gaps(core)) < RESOLVED_BINS)

    times = np.exp(2j * np.pi * np.outer(np.r_[peak.echoes.speeds, spread.by_speed.places], sampling.times))
    slope = times[0] * sampling.times
    if peak.covariance.parts:  # a canceller
        times = times - (times @ sampling.in_time)[:, None]
        slope = slope - slope @ sampling.in_time
    in_speed, pull_speed = _responses(times, slope, sampling.in_time)
    tones = steering(np.r_[peak.echoes.ranges, spread.by_range.places], sampling.n)
    in_range, pull_range = _responses(tones, tones[0] * sampling.frequencies, sampling.in_tones / sampling.weight)

    at_speed = by_speed @ in_speed
    at_range = by_range @ in_range
    sideways = at_speed * at_range
    levels = np.array([sideways, sideways, (by_speed @ pull_speed) * at_range, at_speed * (by_range @ pull_range)])
    if cube.channels > 1:
        along = _share_along(peak)
        levels[:SPEED] *= (1 - along) * cube.channels / (cube.channels - 1)
        levels[SPEED:] *= along * cube.channels
    even_share = (spread.by_range.even[core] @ pull_range) / (by_range @ pull_range + 1e-300)
    return levels * sampling.weight, float(even_share * levels[-1] * sampling.weight)


def _responses(waves: Array, slope: Array, weights: Array) -> tuple[Array, Array]:
    """The energy that unit paths put into an echo, which is the first of the `waves`, and into what moves its peak."""
    echo = waves[0] / np.sqrt(power(waves[0]) @ weights)
    paths = waves[1:]
    slope = slope - echo * (slope * weights @ echo.conj())
    into_echo = power(paths @ (echo.conj() * weights))
    into_slope = power(paths @ (slope.conj() * weights)) / (power(slope) @ weights + 1e-300)
    return into_echo, into_slope


def _share_along(peak: Fit) -> float:
    """Of what the peak leaves beyond the noise, the share that comes from its own direction."""
    cube = peak.cube
    beam = peak.beams[0]
    left = peak.whitened.residual.reshape(cube.channels, -1)
    along = power(beam.conj() @ left) @ cube.sampling.inverse_p.ravel() / (power(beam).sum() + 1e-300)
    noise = peak.covariance.noise * peak.covariance.cells
    in_all = max(peak.cost - cube.channels * noise, 1e-9 * noise)
    return float(np.clip((along - noise) / in_all, 0, _MOST_ALONG))


def to_rivals(peak: Fit, others: Array, are_sure: Array) -> float:
    """A peak beside it may be the highest in the next frame. This is the deviation in range that follows.

    `others` are the ranges of the echoes that have peaks of their own. Those that `are_sure` of one are no rivals.
    """
    powers = profile(peak.cube, peak.echoes, np.r_[0, _RIVAL_BINS.ravel()])
    shares = divide(powers[1:], powers[0]).reshape(_RIVAL_BINS.shape)
    gaps = wrapped(others - peak.echoes.ranges[0], peak.cube.sampling.n)
    is_other = (abs(_RIVAL_BINS[..., None] - gaps) < _SAME_BINS) & (abs(gaps) > 0.5)
    discounts = np.where(is_other, np.where(are_sure, 0, _REPORTED), 1).min(axis=2, initial=1)
    return _deviation(_RIVAL_BINS, _odds(shares) * discounts)


def chance_to_outdo(shares: Array) -> float:
    """That a peak with these shares of some stronger ones' power is the higher in the next frame."""
    odds = float(_odds(shares).max(initial=0))
    return odds / (1 + odds)


def to_rivals_in_speed(peak: Fit) -> float:
    """The same for the peaks at its range, and at other speeds. A canceller's notch hides a slow one's own."""
    if abs(peak.echoes.speeds[0]) < 1:
        return 0.0
    speeds = peak.echoes.speeds[0] + np.r_[0, _RIVAL_SPEEDS.ravel()]
    waves = np.exp(-2j * np.pi * np.outer(peak.cube.sampling.times, speeds))
    powers = power(over_time(peak) @ waves).sum(axis=0)
    shares = divide(powers[1:], powers[0]).reshape(_RIVAL_SPEEDS.shape)
    return _deviation(_RIVAL_SPEEDS, _odds(shares))


def _odds(shares: Array) -> Array:
    return np.asarray(np.exp(-_FADING / np.clip(shares, _SIDELOBE, 1)) - np.exp(-_FADING / _SIDELOBE))


def _deviation(gaps: Array, odds: Array) -> float:
    """From the worst rival on each side."""
    variances = odds / (1 + odds) * gaps**2
    return float(np.sqrt(variances.max(axis=1).sum()))
