"""Adding frames up, and seeing what fades in their sum."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from isacrange.core.arrays import Array, bridge, divide, hann, local_peaks, power
from isacrange.core.channel import Channel, used_tones
from isacrange.estimation import typical

_BRIDGED = 2  # subcarriers from each edge of a hole, which spans the usual one at DC
_LOBE_BINS = 2.0
_LOST_IN_A_WALK = 0.44  # the share of its power that an echo loses behind our taper, for each square bin of variance


class FrameSum:
    """Frames added coherently, and their range profiles added in power."""

    def __init__(self, channels: Iterable[Channel] = ()) -> None:
        self.count = 0
        self._total: Channel | None = None
        self._profiles: Array = np.zeros(())
        self._powers: Array = np.zeros(())
        self._last_profile: Array | None = None
        self._squared_steps = 0.0
        for channel in channels:
            self.add(channel)

    def add(self, channel: Channel) -> None:
        profile = _range_profile(channel)
        self._profiles = self._profiles + profile
        self._powers = self._powers + power(profile)
        if self._last_profile is not None:
            self._squared_steps += float(power(profile - self._last_profile).mean(0).sum())
        self._last_profile = profile
        self._total = channel if self._total is None else self._total + channel
        self.count += 1

    @property
    def channel(self) -> Channel:
        assert self._total
        return self._total

    @property
    def profile(self) -> Array:
        """The mean one, tapered, with a row for each antenna."""
        return self._profiles / self.count

    def _steady_and_lost(self) -> tuple[Array, Array]:
        """The profile's power that survives the sum, and the power that does not."""
        steady = power(self.profile).mean(axis=0)
        return steady, self._powers.mean(axis=0) / self.count - steady

    def _unusual(self, lost: Array) -> Array:
        return lost > np.median(lost) * (3 + 30 / self.count)  # noise averages out over frames

    def lost(self, fraction: float) -> float:
        """The variance of the frames' gains at this fraction of the unambiguous range, or 0 if noise explains it."""
        _, lost = self._steady_and_lost()
        cell = round(fraction * len(lost)) % len(lost)
        return float(lost[cell]) if self._unusual(lost)[cell] else 0.0

    def walk(self, fraction: float, n: int) -> float:
        """The standard deviation, in bins of `n` tones, by which the echo at this place may have moved."""
        steady, lost = self._steady_and_lost()
        reach = math.ceil(_LOBE_BINS * len(lost) / n)
        lobe = (round(fraction * len(lost)) + np.arange(-reach, reach + 1)) % len(lost)
        lost_share = (lost * self._unusual(lost))[lobe].sum() / (steady[lobe].sum() + 1e-300)
        return min(math.sqrt(lost_share / _LOST_IN_A_WALK), 1.0)

    def fading(self, fitted: Callable[[Array], Array] | None = None) -> Array:
        """Delays, as fractions of the unambiguous range, of peaks that lose a quarter of their power in the sum.

        The power that is `fitted` at each delay leaves out the sidelobes of stronger echoes. Those still count as
        far as the strongest echo is unsteady itself.
        """
        steady, lost = self._steady_and_lost()
        peaks = np.flatnonzero(local_peaks(lost) & self._unusual(lost))
        kept = steady[peaks]
        if fitted:
            unsteadiness = lost[steady.argmax()] / (steady.max() + 1e-300)
            kept = np.clip(fitted(peaks / len(lost)), min(30 * unsteadiness, 1) * kept, kept)
        return peaks[lost[peaks] > kept / 3] / len(lost)

    def strongest_fades(self) -> bool:
        """Whether the strongest echo loses a hundredth or more, and not through noise."""
        steady, lost = self._steady_and_lost()
        strongest = (steady + lost).argmax()
        return bool(self._unusual(lost)[strongest] and lost[strongest] > steady[strongest] / 100)

    def strongest_snr(self) -> float:
        """That of the strongest echo in one frame's profile."""
        steady, lost = self._steady_and_lost()
        return float((steady + lost).max() / (np.median(lost) + 1e-300))

    def change(self, *, by_packet: bool) -> tuple[float, float]:
        """What changes from frame to frame beyond the noise, as a share of what does not; and its deviation.

        Of errors that come `by_packet`, the noise is half of the mean square step (von Neumann, 1941).
        """
        steady, lost = self._steady_and_lost()
        if by_packet:
            noise = self._squared_steps / (2 * self.count)
            deviation = noise / self.count**0.5
        else:
            looks = (self.count - 1) * len(self._powers)
            noise = typical(lost, looks) * len(lost)
            deviation = noise * (5 / (looks * len(lost))) ** 0.5
        still = steady.sum() * (1 - 1 / self.count) + 1e-300
        return float((lost.sum() - noise) / still), float(deviation / still)

    def sharpness(self) -> float:
        """Of the profiles added in power, which no echo's speed blurs, and a wrong timing does."""
        powers = self._powers.mean(axis=0)
        return float(powers @ powers / powers.sum() ** 2)

    def kept(self) -> float:
        """The share of the echoes' power that survives the sum."""
        steady, lost = self._steady_and_lost()
        beyond_noise = max((lost - np.median(lost)).sum(), 1e-300)
        return float(steady.sum() / (steady.sum() + beyond_noise))


def _range_profile(channel: Channel) -> Array:
    """Of the frame's mean, tapered, with a row for each antenna and two cells to a bin."""
    b = channel.b.sum(-2, complex)
    p = channel.p.sum(0, float)
    band = used_tones(p)
    responses = np.array([bridge(response[band], p[band]) for response in divide(b, p).reshape(-1, len(p))])
    # A wide hole stays empty: the noise of its two edges, drawn across it, would pass for a near echo.
    near_a_tone = np.convolve(p[band], np.ones(2 * _BRIDGED + 1))[_BRIDGED:-_BRIDGED] > 0
    taper = hann(len(p[band])) ** 2 * near_a_tone
    return np.fft.ifft(responses * (taper / taper.sum()), 2 * len(p), norm="forward")
