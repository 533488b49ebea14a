"""Measuring the noise and the clutter under the still echoes, from what they and their spreads leave."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, power, wrapped
from isacrange.estimation.covariance import clutter
from isacrange.estimation.covariance.parts import channel_of, diffuse
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.model.cube import Cube, Echoes, apart
from isacrange.estimation.model.fit import Fit

_MOST_ROUNDS = 3


@dataclass(frozen=True)
class StillCovariance:
    """Makes the covariances of a cube of one time."""

    cube: Cube
    leftovers: Array
    """The energy that movers may have left on each half bin."""
    no_room: Callable[[Echoes, Array], Array]
    """As the search's."""

    @cached_property
    def _strongest(self) -> float:
        sampling = self.cube.sampling
        return float((power(self.cube.b) * sampling.inverse_p).sum()) / sampling.weight

    def covariance(self, noise: float, freedom: float, cnr: Array | float = 0.0) -> Covariance:
        sampling = self.cube.sampling
        ridge = noise / max(10 * self._strongest, noise * 1e-30)
        cnr = np.maximum(cnr, self.leftovers / noise * (self.leftovers > noise))
        return Covariance(sampling, noise, freedom, ridge, diffuse(sampling, cnr), cnr)

    def measure(self, fit: Fit) -> Fit:
        """A much lower noise also weakens the prior on the gains, which may lower the noise again."""
        for _ in range(_MOST_ROUNDS):
            fit = self._measured(fit)
            if fit.covariance.parts or fit.variance > fit.covariance.noise / 1.2:
                break
        return fit

    def measure_noise(self, fit: Fit) -> Fit:
        """As `measure`, as if there were no clutter."""
        sampling = self.cube.sampling
        whole = clutter.profile(fit.whitened.residual.reshape(-1, sampling.n), sampling, spread_channel(fit))
        return fit.over(self.covariance(*self._noise(fit, whole)).with_spreads(fit.covariance.each_spread))

    def _measured(self, fit: Fit) -> Fit:
        sampling = self.cube.sampling
        half_bins = np.arange(2 * self.cube.sampling.n) / 2
        residual = fit.whitened.residual.reshape(-1, sampling.n)
        smooth = diffuse_channel(fit)
        whole = smooth + spread_channel(fit)
        noise, freedom = self._noise(fit, clutter.profile(residual, sampling, whole))
        clear = apart(half_bins[:, None], fit.echoes.ranges, sampling.n).min(axis=1, initial=np.inf) > 1.2
        covered = [spread.covers(half_bins) for spread in fit.covariance.each_spread]
        clear &= ~np.any(covered, axis=0)
        values = clutter.profile(residual, sampling, smooth) / noise
        cnr = clutter.still_clutter(values, clear, wrapped(half_bins, sampling.n))
        for inside in covered:  # all that rises over the clutter round a spread is the spread's
            rim = (np.roll(inside, 1) | np.roll(inside, -1)) & ~inside
            cnr[inside] = np.minimum(cnr[inside], cnr[rim].max(initial=0))
        # Where the search has no room for more echoes, all that is left there counts as clutter.
        full = self.no_room(fit.echoes, half_bins) & (values > 2 * clutter.RAISED)
        cnr = np.maximum(cnr, values * full)
        return fit.over(self.covariance(noise, freedom, cnr).with_spreads(fit.covariance.each_spread))

    def _noise(self, fit: Fit, profile: Array) -> tuple[float, float]:
        """The variance and its degrees of freedom, pooled with the residual of repeated symbols where the two agree.

        They disagree on a real radio, since distortion that repeats with the payload does not average out. Echoes
        that are yet to be found inflate the mean, but not the quietest quarter of the profile.
        """
        cube = self.cube
        variance = fit.variance
        freedom = fit.freedom
        if cube.freedom and cube.rss > 0:
            gap = abs(math.log(variance * cube.freedom / cube.rss))
            if gap < 3.5 * math.sqrt(1 / freedom + 1 / cube.freedom):
                variance = (variance * freedom + cube.rss) / (freedom + cube.freedom)
                return max(variance, cube.least_noise), freedom + cube.freedom
        quiet = 2 * np.partition(profile, len(profile) // 4)[len(profile) // 4] / -math.log(0.75)
        return max(np.clip(variance, quiet / 8, quiet), cube.least_noise), freedom


def diffuse_channel(fit: Fit) -> Array:
    """The likeliest channel of the clutter under the mean. It spans the holes too."""
    if not fit.covariance.parts:
        return np.zeros((fit.cube.channels, fit.cube.sampling.n), complex)
    return channel_of(fit.covariance.parts[0].gains(fit.whitened.mean))


def spread_channel(fit: Fit) -> Array | float:
    """The same for all spreads."""
    spreads = fit.covariance.spreads
    if not spreads:
        return 0.0
    columns = spreads.columns
    return (fit.whitened.spread_gains * columns.in_time[columns.time, 0]) @ columns.in_tones[columns.tone]
