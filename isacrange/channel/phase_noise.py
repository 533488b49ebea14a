"""The phase that two synthesisers add to all echoes of a symbol alike."""

from dataclasses import dataclass

import numpy as np

from isacrange.channel.frame import FrameModel
from isacrange.core.arrays import Array, as_rows, chance_level, divide
from isacrange.waveform.doppler import best_speed, over_speeds, speed_grid, speed_span
from isacrange.waveform.phase import common_phase

_FEWEST_SYMBOLS = 12
_REFERENCE = (
    20.0  # the echoes' energy in a symbol, over the residual's level, that gives their phase to a sixth of a radian
)
_SLOW_RATES = np.arange(2, 9)  # half turns over a frame, at which a random walk outweighs white jitter
_SIGNIFICANT = 4.0  # standard deviations


@dataclass(frozen=True)
class PhaseNoise:
    phases: Array
    """Each symbol's."""
    explained: float
    """The power in one cell that taking them out saves."""
    drift_bins: float
    """The standard deviation of the speed that such a random walk gives to every echo."""


def measure(frame: FrameModel, level: float, *, two_clocks: bool = False) -> PhaseNoise | None:
    """Each symbol's phase against the frame's echoes, if those cannot explain it. `level` is that of the residual.

    `two_clocks` that nothing ties together always wander. They often do so too smoothly for a frame to prove it.
    """
    from scipy import fft

    payload = frame.payload
    _, across, energy = _gains(frame, payload.probe)[:, payload.probe]
    if np.sort(energy)[len(energy) // 2] < _REFERENCE * level:
        return None
    over_noise = 2 * np.mean(divide(across**2, energy)) >= level * chance_level(len(energy) / 2, 1)
    if not (two_clocks or over_noise):
        return None
    sums = _gains(frame, payload.filled)
    if len(seen := np.flatnonzero(sums[2] > 0)) < _FEWEST_SYMBOLS:
        return None
    energy, times = sums[2, seen], frame.times[seen] - frame.times[seen].mean()
    gains = 1 + (sums[0] + 1j * sums[1])[seen] / energy
    gains, fast = _without_fast_turn(gains, times)
    if not (two_clocks or _jitters(gains, times, payload.patterns[seen])):
        return None
    phase = common_phase(gains, times)
    # A random walk of variance Q over the frame has cosines of power Q·n/(πk)², and a slope of variance 1.2·Q.
    walk = np.mean((fft.dct(phase, norm="ortho")[_SLOW_RATES] * np.pi * _SLOW_RATES) ** 2) / len(phase)
    slope, drift = times @ np.unwrap(np.angle(gains)) / (times @ times), np.sqrt(1.2 * walk)
    if not fast and abs(slope) < _SIGNIFICANT * drift:  # a steadier turn is the speed of the strongest echo
        phase = phase + slope * times
    saved = (abs(energy @ (gains * np.exp(-1j * phase))) ** 2 - abs(energy @ gains) ** 2) / energy.sum()
    phases = np.zeros(payload.symbols)
    phases[seen] = phase - phase.mean()
    return PhaseNoise(phases, float(saved) / (payload.cells * len(frame.residual)), float(drift / (2 * np.pi)))


def correct(frame: FrameModel, noise: PhaseNoise) -> None:
    from isacrange.channel.kernel import turn_symbols

    turned, changes = np.empty_like(frame.received), np.expm1(-1j * noise.phases)
    turn_symbols(as_rows(frame.received), changes, as_rows(turned), as_rows(frame.residual))
    frame.received, frame.drift_bins = turned, max(frame.drift_bins, noise.drift_bins)
    frame.refit_still()


def _gains(frame: FrameModel, symbols: Array) -> Array:
    from isacrange.channel.kernel import symbol_gains

    sums = np.zeros((3, frame.payload.symbols))
    symbol_gains(as_rows(frame.received), as_rows(frame.residual), frame.payload.energy, frame.weights, symbols, sums)
    return sums


def _without_fast_turn(gains: Array, times: Array) -> tuple[Array, bool]:
    """A mover that outshines all else turns the gains steadily, by whole turns in a gap. That is no phase noise."""
    span = speed_span(times, np.inf)
    heights = abs(over_speeds(gains[:, None].astype(np.complex64), times, span))[:, 0]
    speed = best_speed(gains[None], times, speed_grid(span), heights)
    return (gains * np.exp(-2j * np.pi * speed * times), True) if abs(speed) > 1 else (gains, False)


def _jitters(gains: Array, times: Array, patterns: Array) -> bool:
    """Whether the gains are rougher in phase than in size. Noise and movers disturb both alike.

    A mover's phase does step where a slot brings another of the `patterns` of cells, so those places do not count.
    """
    steps, lengths = np.angle(gains[1:] * gains[:-1].conj()), np.diff(times)
    steps = np.diff(np.log(abs(gains) + 1e-300)) + 1j * steps
    bends = (steps[1:] * lengths[:-1] - steps[:-1] * lengths[1:]) / np.hypot(lengths[1:], lengths[:-1])
    alike = (patterns[:-2] == patterns[1:-1]) & (patterns[1:-1] == patterns[2:])
    bends = bends[alike] if alike.mean() > 0.5 else bends
    # The largest are left out, since bursts make them. The logarithm of the ratio then scatters by 3.2/√n.
    size, phase = (np.sort(part**2)[: len(bends) * 7 // 8].sum() for part in (bends.real, bends.imag))
    return bool(phase > np.exp(13 / len(bends) ** 0.5) * size)
