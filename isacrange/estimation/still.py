"""Point echoes that stand still, fitted over a floor."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from isacrange.arrays import Array, centred, power, steering
from isacrange.estimation.echoes import Echoes
from isacrange.estimation.fitting import Fit, inverse
from isacrange.estimation.floor import Floor, Skirt


class StillFit(Fit):
    """The best amplitudes at fixed delays."""

    def __init__(self, floor: Floor, echoes: Echoes, skirt: Skirt = Skirt()) -> None:  # noqa: B008 (frozen)
        """`floor` already holds the echoes' `skirt`."""
        self.floor, self.skirt, self.response = floor, skirt, floor.response
        b, p = self.response.b, self.response.p
        self.atoms = steering(echoes.delay, len(p))
        self._reduced = floor.reduced(self.atoms * p)
        adjoint = self.atoms.conj()
        own = inverse((adjoint * p) @ self.atoms.T - self._reduced.conj() @ self._reduced.T)
        amplitude = echoes.amplitude
        for _ in range(1 if amplitude.all() else 2):  # from nothing, a leakage 100 dB up costs too many digits
            self.residual = b - p * (amplitude @ self.atoms)
            amplitude = amplitude + own @ (
                adjoint @ self.residual - self._reduced.conj() @ floor.reduced(self.residual)
            )
        self.echoes = replace(echoes, amplitude=amplitude)
        self.residual = b - p * (amplitude @ self.atoms)
        """What the point echoes leave of b."""
        self.diffuse, cost = floor.split(self.residual)
        self.smooth = np.fft.fft(self.diffuse)[: len(p)] if cost else np.zeros(len(p))
        """The channel that the floor's diffuse part most likely has."""
        self.left = self.residual - p * self.smooth
        self.cost = cost + float(power(self.left) @ self.response.inverse_p)
        self.variance, self.freedom = self._noise()

    def _noise(self) -> tuple[float, float]:
        """σ² and its degrees of freedom, pooled with the scatter of repeated symbols where the two agree.

        They disagree on a real radio: distortion that repeats with the payload does not average out over frames.
        """
        response = self.response
        freedom = max(response.cells - 1.5 * len(self.echoes), 1)
        variance = self.cost / freedom / self.floor.excess.mean()
        if response.freedom and response.scatter > 0:
            gap = abs(math.log(max(variance, 1e-300) * response.freedom / response.scatter))
            if gap < 3.5 * math.sqrt(1 / freedom + 1 / response.freedom):
                variance = (variance * freedom + response.scatter) / (freedom + response.freedom)
                freedom += response.freedom
        return max(variance, response.least_variance), freedom

    def moved(self, echoes: Echoes) -> "StillFit":
        return StillFit(self.floor, echoes, self.skirt)

    def products(self) -> tuple[Array, Array]:
        p = self.response.p
        slopes = self.echoes.amplitude[:, None] * self.atoms * (-2j * np.pi * centred(len(p)))
        rows, reduced = np.vstack([self.atoms, slopes]), np.vstack([self._reduced, self.floor.reduced(slopes * p)])
        adjoint = rows.conj()
        return (adjoint * p) @ rows.T - reduced.conj() @ reduced.T, adjoint @ self.left

    def at_echoes(self, values: Array) -> Array:
        """Of values on every half bin, those nearest to the echoes."""
        return values[np.rint(2 * self.echoes.delay).astype(int) % len(values)]

    @cached_property
    def _skirts_at_echoes(self) -> Array:
        """Each echo's own skirt where it stands, over the noise."""
        nearest = np.rint(2 * self.echoes.delay) / 2
        return self.skirt.around(self.echoes, self.response, nearest).diagonal() / self.floor.noise

    def evidence(self) -> Array:
        """An echo's own skirt would vanish with it, and so does not count against it."""
        if not self.skirt.height:
            return super().evidence()
        ratio = self.at_echoes(self.floor.ratio)
        others = np.maximum(ratio - self._skirts_at_echoes, 0)
        return super().evidence() * (1 + ratio) / (1 + others)

    def clutter_ratio(self) -> Array:
        """The floor's ratio without the skirts."""
        return self.floor.ratio - self.floor.skirts

    def noise_at_echoes(self) -> Array:
        return self.variance * self.at_echoes(self.floor.excess)

    @cached_property
    def profile(self) -> Array:
        """The tapered range profile without the point echoes."""
        return self.response.profile(self.smooth, self.left)

    def skirts(self) -> Array:
        """Each echo's own share of `smooth`, shape (echoes, N)."""
        response = self.response
        own = self.skirt.around(self.echoes, response, response.half_bins)
        share = own / np.maximum(self.floor.ratio * self.floor.noise, own.sum(0) + 1e-300)
        return np.fft.fft(share * self.diffuse)[:, : response.n]

    def total_length(self) -> float:
        """−log of the evidence for this description: the nats for the noise, the floor and the echoes."""
        response = self.response
        noise = response.cells * math.log(max(self.cost / response.cells, response.least_variance))
        places = len(self.echoes) * math.log(response.n)
        return noise + self.floor.log_determinant + places + (self.description_length() if len(self.echoes) else 0)
