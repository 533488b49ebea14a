"""How much of a channel changes, whether or not any point explains it."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, decibels, divide, hann, power
from isacrange.core.channel import Channel, used_tones

_SURE = 3.0  # standard deviations
PLAIN_DB = -26.0
"""From here on, more changes than an instrument does by itself. docs/performance.md gives the real logs behind it."""


@dataclass(frozen=True)
class Change:
    """Energies, which add up over frames."""

    changing: float = 0.0
    """Beyond the noise."""
    variance: float = 0.0
    """That of `changing`."""
    still: float = 0.0

    def __add__(self, other: "Change") -> "Change":
        return Change(self.changing + other.changing, self.variance + other.variance, self.still + other.still)

    def with_share(self, share: float, deviation: float) -> "Change":
        """With a further change, as a share of what stands still."""
        still = self.still / (1 + max(share, 0))
        return Change(self.changing + share * still, self.variance + (deviation * still) ** 2, still)

    @property
    def db(self) -> float | None:
        """What changes over what stands still. Where the noise hides it, this is the most that the noise could hide."""
        shown = max(self.changing, _SURE * self.variance**0.5)
        if not (self.still > 0 and shown > 0):
            return None
        return max(float(decibels(shown / self.still)), -200.0)

    @property
    def plain(self) -> bool:
        return self.changing > max(_SURE * self.variance**0.5, 10 ** (PLAIN_DB / 10) * self.still)


def change_within(channel: Channel) -> Change:
    """The change from block to block. Noise is white over range, so the median of the change's profile gives it.

    A Wi-Fi card's errors follow the channel across the band. They are white over time, and are measured there.
    """
    band = used_tones(channel.p)
    p = channel.p[:, band]
    b = channel.b.reshape(-1, *channel.p.shape)[..., band]
    in_tones = p.sum(0)
    means = divide(b.sum(1, keepdims=True), in_tones)
    still = float(power(means).sum((0, 1), float) @ in_tones)
    freedom = (np.count_nonzero(p) - np.count_nonzero(in_tones)) * len(b)
    if not freedom:
        return Change(still=still)
    residual = p * -means
    residual += b
    residual *= divide(np.float32(1), np.sqrt(p))
    filled = np.flatnonzero(p.any(axis=1))
    if channel.frame_grid.relative and len(filled) > 4:
        return _change_over_time(residual[:, filled], still)
    energy = sum(float(np.vdot(antenna, antenna).real) for antenna in residual)
    if channel.freedom > freedom:  # the symbols within the blocks show it better, and for nothing
        noise = channel.rss_variance * freedom
        return Change(energy - noise, 2 * noise**2 / freedom, still)
    noise = typical(_profile_of(residual, p), freedom / np.count_nonzero(in_tones)) * freedom
    return Change(energy - noise, 2.5 * noise**2 / freedom, still)


def _change_over_time(residual: Array, still: float) -> Change:
    from scipy import fft

    spectrum = power(fft.fft(residual, axis=1, norm="ortho")).sum((0, 2), float)[1:]
    low, middle = np.percentile(spectrum, [16, 50])
    looks = (middle / (middle - low + 1e-300)) ** 2
    level = typical(spectrum, looks)
    return Change(float(spectrum.sum()) - level * len(spectrum), level**2 * len(spectrum) / looks, still)


def _profile_of(residual: Array, p: Array) -> Array:
    """Over range, scaled so that noise shows its variance."""
    from scipy import fft

    taper = hann(p.shape[1]).astype(np.float32)
    freedom_of_tones = np.maximum(np.count_nonzero(p, axis=0) - 1, 0)
    profile = sum(power(fft.ifft(antenna * taper, norm="forward")).sum(0, float) for antenna in residual)
    return profile / (len(residual) * freedom_of_tones @ taper**2)


def typical(profile: Array, looks: float) -> float:
    """The mean of the bins that hold only noise, from the median of a χ² variable (Wilson and Hilferty, 1931)."""
    return float(np.median(profile)) / (1 - 1 / (9 * max(looks, 1))) ** 3
