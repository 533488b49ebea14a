"""Lining frames up where each has a timing and a phase of its own."""

from collections.abc import Iterable

import numpy as np

from isacrange.core.arrays import Array, centred, divide, power, wrapped
from isacrange.core.channel import Channel, occupied_band
from isacrange.core.grid import Grid
from isacrange.estimation import range_lobes, turn_against
from isacrange.tracking.summing import FrameSum
from isacrange.waveform.timing import nearest_peak

_JITTER_BINS = 0.02  # which costs an echo a thousandth of its power
_LEAST_SNR = 10.0  # under this, frames are lined up on their noise
_BLURRED = 0.98  # what noise in the delays takes of the sharpness
_OVER_NOISE = 2.0  # five times the deviation of a delay, which is 0.4 bins at an SNR of 1
_FINE = 8  # delays tried in each bin


class Aligner:
    """Turns each frame, in delay and in phase, to agree with the sum of those before it."""

    def __init__(self, grid: Grid | None = None) -> None:
        """Where the `grid` is a card's that gives no angle, each antenna of a lone packet gets its own gain too."""
        self._own_gains = bool(grid and grid.relative and not (grid.calibrated or grid.has_speeds))
        self._template: Array | None = None
        self._band = slice(None)
        self._farthest_delay = np.inf
        self._times_s: list[float] = []
        self._delays: list[float] = []

    def lined_up(self, channel: Channel) -> Channel:
        return channel.turned(self.turn_of(channel))

    def turn_of(self, channel: Channel) -> Array:
        """The turn on each subcarrier that lines up the next frame."""
        b = channel.b.sum(-2, complex)
        if self._template is None:
            self._template = b
            self._band = occupied_band(channel.p)
            self._farthest_delay = range_lobes(channel.p.sum(0, float)[self._band]).min(initial=np.inf) / 2
        delay, phase = self._offset(b * self._template.conj())
        turn = turn_against(b.shape[-1], self._band, delay, phase)
        if self._delays:
            if self._own_gains and b.ndim > 1:
                mean = self._template / len(self._delays)
                turn = turn * divide(np.vecdot(b * turn, mean), power(b).sum(-1))[:, None]
            self._template = self._template + b * turn
        self._times_s.append(channel.time_s)
        self._delays.append(delay)
        return turn[:, None] if turn.ndim > 1 else turn

    def _offset(self, products: Array) -> tuple[float, float]:
        """The delay and the phase at which a frame's products with the template add up best."""
        by_antenna = products.reshape(-1, products.shape[-1])[:, self._band]
        product = by_antenna[abs(by_antenna).sum(1).argmax()] if self._own_gains else by_antenna.sum(0)
        n = len(product)
        delays = wrapped(np.arange(_FINE * n) / _FINE, n)
        correlation = power(np.fft.ifft(product, len(delays))) * (abs(delays) < self._farthest_delay)
        delay, value = nearest_peak(product, 2 * np.pi * centred(n), delays[np.argmax(correlation)])
        return delay, np.angle(value)

    def mean_delay(self) -> float:
        return float(np.mean(self._delays))

    def mean_error(self) -> float:
        return float(np.std(self._delays, ddof=1)) / len(self._delays) ** 0.5

    def jitter(self) -> float:
        """By how many bins the delays scatter about the nearest curve that a moving target could give them."""
        times_s = np.array(self._times_s) - np.mean(self._times_s)
        terms = 3 if len(times_s) > 5 else 2
        design = np.vander(times_s / (abs(times_s).max() or 1), terms)
        residual = self._delays - design @ np.linalg.lstsq(design, self._delays)[0]
        return float(np.sqrt(residual @ residual / max(len(times_s) - terms, 1)))

    @property
    def to_mean_timing(self) -> Array:
        """The turn that brings the sum of the lined-up frames to their mean timing."""
        assert self._template is not None
        return turn_against(self._template.shape[-1], self._band, -self.mean_delay(), 0.0)


def own_timing(channels: Iterable[Channel], *, can_move: bool) -> bool:
    """Whether each frame has a timing or a phase of its own, in a way that no moving echo explains.

    Either the delays jump about, or two echoes that fade in the sum both hold once the frames are lined up. One echo
    that only turns is a mover, unless the file has no times by which anything `can_move`.
    """
    aligner = Aligner()
    plain = FrameSum()
    lined_up = FrameSum()
    for channel in channels:
        plain.add(channel)
        lined_up.add(aligner.lined_up(channel))
    snr = plain.strongest_snr()
    if snr < _LEAST_SNR or lined_up.sharpness() < _BLURRED * plain.sharpness():
        return False
    if aligner.jitter() > max(_JITTER_BINS, _OVER_NOISE * snr**-0.5):
        return lined_up.kept() > 0.5
    mends_several = len(plain.fading()) > 1 and not len(lined_up.fading())
    return lined_up.kept() > 0.9 and (mends_several or not can_move)
