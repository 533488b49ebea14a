"""Measuring the clutter-plus-noise covariance under the still echoes from what they leave: the noise, the clutter and
the ripple.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, divide, power, wrapped
from isacrange.estimation.covariance import clutter
from isacrange.estimation.covariance.parts import channel_of, diffuse
from isacrange.estimation.covariance.ripple import likeliest_ripple
from isacrange.estimation.covariance.whitening import Covariance, Ripple
from isacrange.estimation.instruments import Instrument
from isacrange.estimation.model.cube import Cube, Echoes, apart
from isacrange.estimation.model.fit import Fit

_MOST_ROUNDS = 3


@dataclass(frozen=True)
class StillCovariance:
    """Makes the covariances of a cube of one time."""

    cube: Cube
    instrument: Instrument
    ripple: bool
    no_room: Callable[[Echoes, Array], Array]
    """As the search's."""

    @cached_property
    def _strongest(self) -> float:
        sampling = self.cube.sampling
        return float((power(self.cube.b) * sampling.inverse_p).sum()) / sampling.weight

    def covariance(
        self, noise: float, freedom: float, cnr: Array | None = None, ripple: Ripple | None = None
    ) -> Covariance:
        sampling, ridge = self.cube.sampling, noise / max(10 * self._strongest, noise * 1e-30)
        cnr = np.zeros(2 * sampling.n) if cnr is None else cnr
        return Covariance(sampling, noise, freedom, ridge, diffuse(sampling, cnr), cnr, ripple or Ripple())

    def measure(self, fit: Fit) -> Fit:
        """A much lower noise also weakens the prior on the gains, which may lower the noise again."""
        for _ in range(_MOST_ROUNDS):
            fit = self._measured(fit)
            if fit.covariance.parts or fit.variance > fit.covariance.noise / 1.2:
                break
        return fit

    def _measured(self, fit: Fit) -> Fit:
        sampling, half_bins = self.cube.sampling, np.arange(2 * self.cube.sampling.n) / 2
        residual, smooth = fit.whitened.residual.reshape(-1, sampling.n), diffuse_channel(fit)
        noise, freedom = self._noise(fit, clutter.profile(residual, sampling, smooth))
        if self.ripple and len(fit.echoes) and not fit.covariance.ripple.height:  # or the ripple would count as clutter
            fit = fit.over(self._with_ripple(fit, noise, freedom, 0 * half_bins))
            residual, smooth = fit.whitened.residual.reshape(-1, sampling.n), diffuse_channel(fit)
        clear = apart(half_bins[:, None], fit.echoes.ranges, sampling.n).min(axis=1, initial=np.inf) > 1.2
        if fit.covariance.ripple.height:  # which hides the clutter under it
            smooth = smooth - diffuse_channel(fit, paired := ripple_cnr(fit).sum(0))
            clear &= 2 * paired < 1 + fit.covariance.cnr
        values = clutter.profile(residual, sampling, smooth) / noise
        cnr = clutter.still_clutter(values, clear, wrapped(half_bins, sampling.n))
        # Where the search has no room for more echoes, all that is left there counts as clutter.
        full = self.no_room(fit.echoes, half_bins) & (values > 2 * clutter.RAISED)
        cnr = np.maximum(cnr, values * full)
        rippled = self.ripple and len(fit.echoes)
        return fit.over(
            self._with_ripple(fit, noise, freedom, cnr) if rippled else self.covariance(noise, freedom, cnr)
        )

    def _noise(self, fit: Fit, profile: Array) -> tuple[float, float]:
        """The variance and its degrees of freedom, pooled with the residual of repeated symbols where the two agree.

        They disagree on a real radio, since distortion that repeats with the payload does not average out. Echoes
        that are yet to be found inflate the mean, but not the quietest quarter of the profile.
        """
        cube, variance, freedom = self.cube, fit.variance, fit.freedom
        if cube.freedom and cube.rss > 0:
            gap = abs(math.log(variance * cube.freedom / cube.rss))
            if gap < 3.5 * math.sqrt(1 / freedom + 1 / cube.freedom):
                variance = (variance * freedom + cube.rss) / (freedom + cube.freedom)
                return max(variance, cube.least_noise), freedom + cube.freedom
        quiet = 2 * np.partition(profile, len(profile) // 4)[len(profile) // 4] / -math.log(0.75)
        return max(np.clip(variance, quiet / 8, quiet), cube.least_noise), freedom

    def _with_ripple(self, fit: Fit, noise: float, freedom: float, cnr: Array) -> Covariance:
        sampling = self.cube.sampling
        residual = divide(
            fit.atoms.residual(fit.echoes.gains, noise).reshape(-1, sampling.n), np.sqrt(sampling.in_tones)
        )
        ripple = likeliest_ripple(
            residual, fit.echoes, sampling, diffuse(sampling, cnr), noise, self.instrument.ripple_bins
        )
        paired = ripple.around(fit.echoes, sampling, np.arange(len(cnr)) / 2).sum(0) / noise
        return self.covariance(noise, freedom, cnr + paired, ripple)


def diffuse_channel(fit: Fit, cnr: Array | None = None) -> Array:
    """The likeliest channel of the clutter under the mean, or of the share `cnr` of it. It spans the holes too."""
    if not fit.covariance.parts:
        return np.zeros((fit.cube.channels, fit.cube.sampling.n), complex)
    gains = fit.covariance.parts[0].gains(fit.whitened.mean)
    return channel_of(gains if cnr is None else gains * divide(cnr, fit.covariance.cnr))


def ripple_cnr(fit: Fit) -> Array:
    """Each echo's share of the CNR, shape (echoes, 2N)."""
    covariance, sampling = fit.covariance, fit.cube.sampling
    own = covariance.ripple.around(fit.echoes, sampling, np.arange(2 * sampling.n) / 2) / covariance.noise
    total = own.sum(0)
    return own * divide(np.minimum(covariance.cnr, total), total)


def clutter_cnr(fit: Fit) -> Array:
    """The CNR without the ripple."""
    return fit.covariance.cnr - ripple_cnr(fit).sum(0)
