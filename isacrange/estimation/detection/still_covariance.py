"""Measuring the floor under the still echoes from what they leave: the noise, the clutter and the ripple."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, divide, power, wrapped
from isacrange.estimation.covariance import clutter
from isacrange.estimation.covariance.parts import channel_of, diffuse
from isacrange.estimation.covariance.ripple import likeliest_ripple
from isacrange.estimation.covariance.whitening import Floor, Ripple
from isacrange.estimation.instruments import Instrument
from isacrange.estimation.model.cube import Cube, Echoes, apart
from isacrange.estimation.model.fit import Fit

_MOST_ROUNDS = 3


@dataclass(frozen=True)
class StillFloor:
    """Makes the floors of a cube of one time."""

    cube: Cube
    instrument: Instrument
    ripple: bool
    no_room: Callable[[Echoes, Array], Array]
    """As the search's."""

    @cached_property
    def _strongest(self) -> float:
        sampling = self.cube.sampling
        return float((power(self.cube.b) * sampling.inverse_p).sum()) / sampling.weight

    def floor(self, noise: float, freedom: float, ratio: Array | None = None, ripple: Ripple | None = None) -> Floor:
        sampling, ridge = self.cube.sampling, noise / max(10 * self._strongest, noise * 1e-30)
        ratio = np.zeros(2 * sampling.n) if ratio is None else ratio
        return Floor(sampling, noise, freedom, ridge, diffuse(sampling, ratio), ratio, ripple or Ripple())

    def measure(self, fit: Fit) -> Fit:
        """A much lower noise also weakens the prior on the gains, which may lower the noise again."""
        for _ in range(_MOST_ROUNDS):
            fit = self._measured(fit)
            if fit.floor.parts or fit.variance > fit.floor.noise / 1.2:
                break
        return fit

    def _measured(self, fit: Fit) -> Fit:
        sampling, half_bins = self.cube.sampling, np.arange(2 * self.cube.sampling.n) / 2
        left, smooth = fit.whitened.left.reshape(-1, sampling.n), diffuse_channel(fit)
        noise, freedom = self._noise(fit, clutter.profile(left, sampling, smooth))
        if self.ripple and len(fit.echoes) and not fit.floor.ripple.height:  # or the ripple would count as clutter
            fit = fit.over(self._with_ripple(fit, noise, freedom, 0 * half_bins))
            left, smooth = fit.whitened.left.reshape(-1, sampling.n), diffuse_channel(fit)
        clear = apart(half_bins[:, None], fit.echoes.ranges, sampling.n).min(axis=1, initial=np.inf) > 1.2
        if fit.floor.ripple.height:  # which hides the clutter under it
            smooth = smooth - diffuse_channel(fit, paired := ripple_ratio(fit).sum(0))
            clear &= 2 * paired < 1 + fit.floor.ratio
        values = clutter.profile(left, sampling, smooth) / noise
        ratio = clutter.still_clutter(values, clear, wrapped(half_bins, sampling.n))
        # Where the search has no room for more echoes, all that is left there becomes floor.
        full = self.no_room(fit.echoes, half_bins) & (values > 2 * clutter.RAISED)
        ratio = np.maximum(ratio, values * full)
        rippled = self.ripple and len(fit.echoes)
        return fit.over(self._with_ripple(fit, noise, freedom, ratio) if rippled else self.floor(noise, freedom, ratio))

    def _noise(self, fit: Fit, profile: Array) -> tuple[float, float]:
        """The variance and its degrees of freedom, pooled with the scatter of repeated symbols where the two agree.

        They disagree on a real radio, since distortion that repeats with the payload does not average out. Echoes
        that are yet to be found inflate the mean, but not the quietest quarter of the profile.
        """
        cube, variance, freedom = self.cube, fit.variance, fit.freedom
        if cube.freedom and cube.scatter > 0:
            gap = abs(math.log(variance * cube.freedom / cube.scatter))
            if gap < 3.5 * math.sqrt(1 / freedom + 1 / cube.freedom):
                variance = (variance * freedom + cube.scatter) / (freedom + cube.freedom)
                return max(variance, cube.least_noise), freedom + cube.freedom
        quiet = 2 * np.partition(profile, len(profile) // 4)[len(profile) // 4] / -math.log(0.75)
        return max(np.clip(variance, quiet / 8, quiet), cube.least_noise), freedom

    def _with_ripple(self, fit: Fit, noise: float, freedom: float, ratio: Array) -> Floor:
        sampling = self.cube.sampling
        rest = divide(fit.atoms.residual(fit.echoes.gains, noise).reshape(-1, sampling.n), np.sqrt(sampling.in_tones))
        ripple = likeliest_ripple(
            rest, fit.echoes, sampling, diffuse(sampling, ratio), noise, self.instrument.ripple_bins
        )
        paired = ripple.around(fit.echoes, sampling, np.arange(len(ratio)) / 2).sum(0) / noise
        return self.floor(noise, freedom, ratio + paired, ripple)


def diffuse_channel(fit: Fit, ratio: Array | None = None) -> Array:
    """The likeliest channel of the floor under the mean, or of the share `ratio` of it. It spans the holes too."""
    if not fit.floor.parts:
        return np.zeros((fit.cube.channels, fit.cube.sampling.n), complex)
    gains = fit.floor.parts[0].gains(fit.whitened.mean)
    return channel_of(gains if ratio is None else gains * divide(ratio, fit.floor.ratio))


def ripple_ratio(fit: Fit) -> Array:
    """Each echo's share of the floor's ratio, shape (echoes, 2N)."""
    floor, sampling = fit.floor, fit.cube.sampling
    own = floor.ripple.around(fit.echoes, sampling, np.arange(2 * sampling.n) / 2) / floor.noise
    total = own.sum(0)
    return own * divide(np.minimum(floor.ratio, total), total)


def clutter_ratio(fit: Fit) -> Array:
    """The floor's ratio without the ripple."""
    return fit.floor.ratio - ripple_ratio(fit).sum(0)
