"""Removing what is known beforehand: the empty scene, and the radio's own response."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power
from isacrange.core.channel import Channel


@dataclass(frozen=True)
class Corrections:
    """Frequency responses of shape ([antennas,] N). The background is uncalibrated, as it was recorded."""

    calibration: Array | None = None
    background: Array | None = None
    match_leakage: bool = False
    """Scale the background to each frame's leakage, so that another gain or a drifting level does not matter."""

    @property
    def empty(self) -> bool:
        return self.calibration is None and self.background is None

    def scene(self, sums: Channel) -> Array | float:
        """The response to subtract from this frame."""
        if self.background is None:
            return 0.0
        if not self.match_leakage:
            return self.background
        whole = sums.collapsed()
        taper = hann(whole.p.shape[1]) * (whole.p[0] > 0)
        return self.background * (abs(divide(whole.b, whole.p) @ taper) / abs(self.background @ taper)[..., None])

    @property
    def _level(self) -> Array:
        """The calibration's power or, for several antennas, the power that gives the mean of their noise."""
        assert self.calibration is not None
        powers = np.atleast_2d(power(self.calibration))
        return divide(len(powers) * powers.all(axis=0), divide(1.0, powers).sum(0))

    def on_channel(self, sums: Channel, scene: Array | float = 0.0) -> Channel:
        """The radio's response is counted as part of what was sent, which keeps the noise white."""
        if self.background is not None:
            sums = sums.changed(b=sums.b - sums.p * np.asarray(scene, complex)[..., None, :])
        if self.calibration is not None:
            factor = divide(self._level, self.calibration)[..., None, :]
            sums = sums.changed(b=sums.b * factor, p=sums.p * self._level, moments=sums.moments * self._level)
            if sums.covariance is not None and factor.ndim > 2:
                turns = factor[:, 0] @ factor[:, 0].conj().T / self._level.sum()
                sums = sums.changed(covariance=sums.covariance * turns)
        return sums

    def on_response(self, response: Array, gain: Array, noise: Array, scene: Array | float) -> tuple[Array, Array]:
        """A weighting filter's corrected response and noise gain."""
        response = response - gain * scene
        if self.calibration is None:
            return response, noise
        return divide(response, self.calibration), divide(noise, self._level)
