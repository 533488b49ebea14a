"""Removing what is known beforehand: the empty scene, and the radio's own response."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, divide, hann, power
from isacrange.filters.sums import Sums


@dataclass(frozen=True)
class Corrections:
    """Frequency responses of shape (N,). The background is uncalibrated, as it was recorded."""

    calibration: Array | None = None
    background: Array | None = None
    match_leakage: bool = False
    """Scale the background to each frame's leakage, so that another gain or a drifting level does not matter."""

    def scene(self, sums: Sums) -> Array | float:
        """The response to subtract from this frame."""
        if self.background is None:
            return 0.0
        if not self.match_leakage:
            return self.background
        whole = sums.collapsed()
        taper = hann(len(self.background)) * (whole.p[0] > 0)
        return self.background * (abs(taper @ divide(whole.b[0], whole.p[0])) / abs(taper @ self.background))

    def on_sums(self, sums: Sums, scene: Array | float) -> Sums:
        """The radio's response is counted as part of what was sent, which keeps the noise white."""
        if self.background is not None:
            sums = replace(sums, b=sums.b - sums.p * np.asarray(scene, complex))
        if self.calibration is not None:
            level = power(self.calibration)
            sums = replace(sums, b=sums.b * self.calibration.conj(), p=sums.p * level, moments=sums.moments * level)
        return sums

    def on_response(self, response: Array, gain: Array, noise: Array, scene: Array | float) -> tuple[Array, Array]:
        """A weighting filter's corrected response and noise gain."""
        response = response - gain * scene
        if self.calibration is None:
            return response, noise
        return divide(response, self.calibration), divide(noise, power(self.calibration))
