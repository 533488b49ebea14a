"""Adding frames up, and lining them up first where each has a timing and a phase of its own."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from isacrange.core.arrays import Array, bridge, centred, divide, hann, local_peaks, power, wrapped
from isacrange.core.channel import Sums, occupied_band, used_tones
from isacrange.core.grid import GridSpec
from isacrange.estimation.detection.aliases import range_lobes
from isacrange.estimation.first_path import turn_against
from isacrange.estimation.readout.change import typical
from isacrange.waveform.timing import nearest_peak

_JITTER_BINS = 0.02  # which costs an echo a thousandth of its power
_BRIDGED = 2  # subcarriers from each edge of a hole, which spans the usual one at DC
_LEAST_SNR = 10.0  # under this, frames are lined up on their noise
_BLURRED = 0.98  # what noise in the delays takes of the sharpness
_OVER_NOISE = 2.0  # five times the deviation of a delay, which is 0.4 bins at an SNR of 1
_LOBE_BINS = 2.0
_LOST_IN_A_WALK = 0.44  # the share of its power that an echo loses behind our taper, for each square bin of variance
_REMEMBERED_BYTES = 24 << 20

Replay = Callable[[], Iterable[tuple[float, Sums]]]
"""Gives each frame's time and channel, and may be called again."""


def remembered(frames: Replay, count: int) -> Replay:
    """The same frames, whose channels are estimated only once if they are few and small."""
    kept: list[tuple[float, Sums]] = []

    def replay() -> Iterator[tuple[float, Sums]]:
        if len(kept) == count:
            yield from kept
            return
        kept.clear()
        for time_s, sums in frames():
            if (sums.b.nbytes + 3 * sums.p.nbytes) * count < _REMEMBERED_BYTES:
                kept.append((time_s, sums))
            yield time_s, sums

    return replay


class FrameSum:
    """Frames added coherently, and their range profiles added in power."""

    def __init__(self) -> None:
        self.count = 0
        self._total: Sums | None = None
        self._profiles: Array | float = 0.0
        self._powers: Array | float = 0.0
        self._last: Array | None = None
        self._steps = 0.0

    def add(self, sums: Sums) -> None:
        b, p = sums.b.sum(-2, complex), sums.p.sum(0, float)
        band = used_tones(p)
        channels = np.array([bridge(each[band], p[band]) for each in divide(b, p).reshape(-1, len(p))])
        # A wide hole stays empty: the noise of its two edges, drawn across it, would pass for a near echo.
        taper = hann(len(p[band])) ** 2 * (np.convolve(p[band], np.ones(2 * _BRIDGED + 1))[_BRIDGED:-_BRIDGED] > 0)
        profile = np.fft.ifft(channels * (taper / taper.sum()), 2 * len(p), norm="forward")
        self._profiles, self._powers = self._profiles + profile, self._powers + power(profile)
        self._steps += 0.0 if self._last is None else float(power(profile - self._last).mean(0).sum())
        self.count, self._last = self.count + 1, profile
        self._total = sums if self._total is None else self._total + sums

    @property
    def sums(self) -> Sums:
        assert self._total
        return self._total

    @property
    def profile(self) -> Array:
        """The mean one, tapered, with a row for each antenna."""
        return np.asarray(self._profiles) / self.count

    def _steady_and_lost(self) -> tuple[Array, Array]:
        """The profile's power that survives the sum, and the power that does not."""
        steady = power(np.asarray(self._profiles) / self.count).mean(axis=0)
        return steady, np.asarray(self._powers).mean(axis=0) / self.count - steady

    def lost(self, fraction: float) -> float:
        """The variance of the frames' gains at this fraction of the unambiguous range, or 0 if noise explains it."""
        lost = self._steady_and_lost()[1]
        place = round(fraction * len(lost)) % len(lost)
        return float(lost[place] * self._unusual(lost)[place])

    def walk(self, fraction: float, n: int) -> float:
        """The standard deviation, in bins of `n` tones, by which the echo at this place may have moved."""
        steady, lost = self._steady_and_lost()
        reach = math.ceil(_LOBE_BINS * len(lost) / n)
        near = (round(fraction * len(lost)) + np.arange(-reach, reach + 1)) % len(lost)
        share = (lost * self._unusual(lost))[near].sum() / (steady[near].sum() + 1e-300)
        return min(math.sqrt(share / _LOST_IN_A_WALK), 1.0)

    def _unusual(self, lost: Array) -> Array:
        return lost > np.median(lost) * (3 + 30 / self.count)  # noise averages out over frames

    def fading(self, fitted: Callable[[Array], Array] | None = None) -> Array:
        """Delays, as fractions of the unambiguous range, of peaks that lose a quarter of their power in the sum.

        The power that is `fitted` at each delay leaves out the sidelobes of stronger echoes. Those still count as
        far as the strongest echo is unsteady itself.
        """
        steady, lost = self._steady_and_lost()
        peaks = np.flatnonzero(local_peaks(lost) & self._unusual(lost))
        own, unsteady = steady[peaks], lost[steady.argmax()] / (steady.max() + 1e-300)
        if fitted:
            own = np.clip(fitted(peaks / len(lost)), min(30 * unsteady, 1) * own, own)
        return peaks[lost[peaks] > own / 3] / len(lost)

    def strongest_fades(self) -> bool:
        """Whether the strongest echo loses a hundredth or more, and not through noise."""
        steady, lost = self._steady_and_lost()
        top = (steady + lost).argmax()
        return bool(self._unusual(lost)[top] and lost[top] > steady[top] / 100)

    def strongest_snr(self) -> float:
        """That of the strongest echo in one frame's profile."""
        steady, lost = self._steady_and_lost()
        return float((steady + lost).max() / (np.median(lost) + 1e-300))

    def change(self, *, by_packet: bool) -> tuple[float, float]:
        """What changes from frame to frame beyond the noise, as a share of what does not; and its deviation.

        Of errors that come `by_packet`, the noise is half of the mean square step (von Neumann, 1941).
        """
        steady, lost = self._steady_and_lost()
        looks = (self.count - 1) * len(np.asarray(self._powers))
        noise, total = typical(lost, looks) * len(lost), steady.sum() * (1 - 1 / self.count) + 1e-300
        if by_packet:
            noise = self._steps / (2 * self.count)
            return float((lost.sum() - noise) / total), float(noise / self.count**0.5 / total)
        return float((lost.sum() - noise) / total), float(noise * (5 / (looks * len(lost))) ** 0.5 / total)

    def sharpness(self) -> float:
        """Of the profiles added in power, which no echo's speed blurs, and a wrong timing does."""
        powers = np.asarray(self._powers).mean(axis=0)
        return float(powers @ powers / powers.sum() ** 2)

    def kept(self) -> float:
        """The share of the echoes' power that survives the sum."""
        steady, lost = self._steady_and_lost()
        return float(steady.sum() / (steady.sum() + max((lost - np.median(lost)).sum(), 1e-300)))


class Aligner:
    """Turns each frame, in delay and in phase, to agree with the sum of those before it."""

    def __init__(self, grid: GridSpec | None = None) -> None:
        """Where the `grid` is a card's that gives no angle, each antenna of a lone packet gets its own gain too."""
        self._own_gains = bool(grid and grid.relative and not (grid.calibrated or grid.has_speeds))
        self._template: Array | None = None
        self._band, self._reach = slice(None), np.inf
        self._times: list[float] = []
        self._delays: list[float] = []

    def turn_of(self, time_s: float, sums: Sums) -> Array:
        """The turn on each subcarrier that lines up the next frame."""
        b = sums.b.sum(-2, complex)
        if self._template is None:
            self._template, self._band = b, occupied_band(sums.p)
            self._reach = range_lobes(sums.p.sum(0, float)[self._band]).min(initial=np.inf) / 2
        products = (b * self._template.conj()).reshape(-1, b.shape[-1])[:, self._band]
        product = products[abs(products).sum(1).argmax()] if self._own_gains else products.sum(0)
        places = wrapped(np.arange(8 * len(product)) / 8, len(product))
        start = places[np.argmax(power(np.fft.ifft(product, len(places))) * (abs(places) < self._reach))]
        delay, value = nearest_peak(product, 2 * np.pi * centred(len(product)), start)
        turn = turn_against(b.shape[-1], self._band, delay, np.angle(value))
        if self._times and self._own_gains and b.ndim > 1:
            mean = self._template / len(self._times)
            turn = turn * divide(np.vecdot(b * turn, mean), power(b).sum(-1))[:, None]
        if self._times:
            self._template = self._template + b * turn
        self._times.append(time_s)
        self._delays.append(delay)
        return turn[:, None] if turn.ndim > 1 else turn

    def through(self, frames: Iterable[tuple[float, Sums]]) -> Iterator[tuple[float, Sums]]:
        return ((time_s, sums.turned(self.turn_of(time_s, sums))) for time_s, sums in frames)

    def mean_delay(self) -> float:
        return float(np.mean(self._delays))

    def mean_error(self) -> float:
        return float(np.std(self._delays, ddof=1)) / len(self._delays) ** 0.5

    def jitter(self) -> float:
        """By how many bins the delays scatter about the nearest curve that a moving target could give them."""
        times, terms = np.array(self._times) - np.mean(self._times), 2 + (len(self._times) > 5)
        rows = np.vander(times / (abs(times).max() or 1), terms)
        residual = self._delays - rows @ np.linalg.lstsq(rows, self._delays)[0]
        return float(np.sqrt(residual @ residual / max(len(times) - terms, 1)))

    @property
    def to_mean_timing(self) -> Array:
        """The turn that brings the sum of the lined-up frames to their mean timing."""
        assert self._template is not None
        return turn_against(self._template.shape[-1], self._band, -self.mean_delay(), 0.0)


def own_timing(frames: Replay, *, can_move: bool) -> bool:
    """Whether each frame has a timing or a phase of its own, in a way that no moving echo explains.

    Either the delays jump about, or two echoes that fade in the sum both hold once the frames are lined up. One echo
    that only turns is a mover, unless the file has no times by which anything `can_move`.
    """
    before, after, aligner = FrameSum(), FrameSum(), Aligner()

    def counted() -> Iterator[tuple[float, Sums]]:
        for time_s, frame in frames():
            before.add(frame)
            yield time_s, frame

    for _, frame in aligner.through(counted()):
        after.add(frame)
    if before.strongest_snr() < _LEAST_SNR or after.sharpness() < _BLURRED * before.sharpness():
        return False
    jumps = aligner.jitter() > max(_JITTER_BINS, _OVER_NOISE * before.strongest_snr() ** -0.5)
    mended = len(before.fading()) - len(after.fading()) if len(after.fading()) == 0 else 0
    return after.kept() > 0.5 if jumps else after.kept() > 0.9 and (mended > 1 or not can_move)
