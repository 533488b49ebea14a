"""Finding a known frame in samples, and referring its timing and phase to the earliest strong path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, bridge, centred, decibels, divide, first_row, hann, power, steering
from isacrange.waveform.hidden_path import hidden_path
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import demodulate
from isacrange.waveform.phase import common_phase, movers_share

LOCK_SNR_DB = 30.0  # over the whole frame; below it the reference itself wanders by more than 0.01 bin
STRONG_DB = 25.0  # a path this far under the strongest still counts; the taper's sidelobes are 31 dB down
STRONG_SHARE = 10 ** (-STRONG_DB / 10)
_FAINT_DB = 40.0
_OVER_TWIN = 10.0
_RESOLVED_BINS = 2.5  # past the taper's main lobe, within which a blend of paths leaves lobes of its own
_OVERSAMPLING = 8
_LEVEL_STEP = 0.15  # more than the radio's tracking loops should cause
_LEVEL_NOISE = 0.05  # pieces of a frame are long enough to give the level this well
_PHASE_RAD = 0.04  # a symbol's own phase is worth using once it is this good


@dataclass(frozen=True)
class Lock:
    """A demodulated frame whose reference path has zero delay and zero phase.

    Of several receivers, that holds for the first. The others are turned with it, and so keep their phases against it.
    """

    rx: Array
    start: float
    """Where the frame begins in the samples."""
    level: float
    """The reference path's amplitude, in received units per sent unit."""
    snr_db: float
    """The reference path's SNR over the whole frame."""
    whole: bool
    """False if the path vanishes for part of the frame, as it does after lost samples."""


def correlate(samples: Array, reference: Array) -> Array:
    """Σ samples[k + i]·conj(reference[i]) for each k at which the reference fits."""
    size = fft.next_fast_len(len(samples))
    product = fft.fft(samples, size) * fft.fft(reference, size).conj()
    return fft.ifft(product, overwrite_x=True)[: len(samples) - len(reference) + 1]


def margin(numerology: Numerology) -> int:
    """Samples to keep before the strongest path, for an earlier path and for an early FFT window."""
    return 2 * _reach(numerology) + 2


def _reach(numerology: Numerology) -> int:
    return max(numerology.prefix_samples, numerology.advance_samples, numerology.fft_size // 8)


class Repeating:
    """A frame that is sent over and over. `samples` are its waveform, or one period of that."""

    def __init__(self, tx: Array, samples: Array, numerology: Numerology) -> None:
        self.tx, self._numerology, self._spectrum = tx, numerology, fft.fft(samples).conj()

    def frames_in(self, block: Array, *, from_any_symbol: bool = False) -> Iterator[tuple[int, int, Lock]]:
        """Each whole frame's strongest path, the payload's symbol that it begins with, and its lock.

        `from_any_symbol` takes the symbols as they come, so that a block need hold only one more than a frame.
        The caller judges each lock by its SNR.
        """
        numerology, lead = self._numerology, margin(self._numerology)
        length, earliest, known = numerology.frame_samples, lead, False
        step = numerology.symbol_samples if from_any_symbol else len(self._spectrum)
        while earliest + length + lead <= block.shape[-1]:
            start, first = earliest, 0
            if not known:
                period = first_row(block)[earliest : earliest + len(self._spectrum)]
                offset = int(
                    np.argmax(power(fft.ifft(fft.fft(period - period.mean()) * self._spectrum, overwrite_x=True)))
                )
                start, first = earliest + offset % step, -(offset // step) % numerology.symbols
            if start + length + lead > block.shape[-1]:
                return
            lock = lock_frame(block, start, np.roll(self.tx, -first, axis=0) if first else self.tx, numerology)
            if known and lock.snr_db < LOCK_SNR_DB:  # samples were lost just between two frames
                known = False
                continue
            yield start, first, lock
            earliest, known = start + length, lock.whole and not from_any_symbol


def lock_frame(samples: Array, strongest: int, tx: Array, numerology: Numerology) -> Lock:
    """Demodulate the frame whose strongest path starts at `strongest`, `margin` samples or more from either end."""
    lock = lock_symbols(lambda shift: demodulate(samples, strongest + shift, numerology), tx, numerology)
    return replace(lock, start=strongest + lock.start)


def lock_symbols(symbols: Callable[[int], Array], tx: Array, numerology: Numerology, *, remote: bool = False) -> Lock:
    """`symbols` demodulates the frame from so many samples after its strongest path, from which the start counts too.

    With a `remote` transmitter, a steady turn of the reference path is the carriers' difference, and no speed.
    """
    cells = power(tx)
    taper = hann(cells.shape[1]) * cells.any(axis=0)
    rate = numerology.radians_per_sample

    def observe(shift: int) -> tuple[Array, Array]:
        """Symbols count by the inverse of their power, so that a burst from another transmitter hardly counts."""
        rx = symbols(shift)
        first = rx.reshape(-1, *tx.shape)[0]
        loudness = np.vecdot(first, first).real
        weights = 1 / np.maximum(loudness / max(2 * np.median(loudness), 1e-30), 1) ** 2
        return rx, taper * divide((weights @ (tx.conj() * first)).astype(complex), weights @ cells)

    rx, channel = observe(0)
    bridged = bridge(channel, taper)
    delay = _faint_path_before(bridged, float(earliest_path(bridged, numerology)), numerology)
    if shift := round(delay):
        rx, channel = observe(shift)
        bridged = bridge(channel, taper)
    delay, reference = _reference_path(channel, bridged, taper, delay - shift, numerology)
    turn = np.exp(1j * (rate * delay - np.angle(reference)))
    rx *= turn.astype(np.complex64)
    level = float(abs(reference) / taper.sum())
    profile = power(fft.fft(bridged))
    snr = abs(reference) ** 2 / max(np.median(profile) / np.log(2), 1e-300)
    static = divide(channel * turn, taper).astype(np.complex64)
    whole = _steady_phase(tx, rx, static, taper.astype(np.float32), remote)
    return Lock(rx, shift + delay, level, float(decibels(snr)), whole)


def _reference_path(
    channel: Array, bridged: Array, taper: Array, delay: float, numerology: Numerology
) -> tuple[float, complex]:
    """The delay and value of the peak next to `delay`, or of the path that an echo hides there."""
    rate, n = numerology.radians_per_sample, len(channel)
    samples_in_bin = numerology.fft_size / n
    delay, value = nearest_peak(channel, rate, delay)
    hidden = hidden_path(bridged, delay / samples_in_bin, STRONG_SHARE)
    if hidden is None:
        return delay, value
    bins, gain = hidden
    delay = bins * samples_in_bin
    return delay, complex(gain * (taper * steering(bins, n)) @ np.exp(1j * rate * delay))


def nearest_peak(channel: Array, rate: Array, delay: float) -> tuple[float, complex]:
    """The place and value of the peak of |Σ channel·exp(j·rate·delay)| next to `delay`, by Newton's method.

    Taper the channel first, so that echoes a few bins away do not pull the peak.
    """
    for _ in range(4):
        value, slope, bend = ((1j * rate) ** order * channel @ np.exp(1j * rate * delay) for order in range(3))
        curvature = abs(slope) ** 2 + (bend * value.conjugate()).real
        if curvature < 0:
            delay -= float(np.clip((slope * value.conjugate()).real / curvature, -0.5, 0.5))
    return delay, complex(channel @ np.exp(1j * rate * delay))


def earliest_path(channel: Array, numerology: Numerology) -> Array:
    """The delay, in samples, of the first strong peak up to a prefix before the strongest, which is near 0.

    `channel` is tapered, and has shape (..., N).
    """
    profile = power(fft.ifft(channel, _OVERSAMPLING * numerology.fft_size))
    lags = np.arange(-_OVERSAMPLING * min(_reach(numerology), numerology.fft_size // 2), _OVERSAMPLING + 1)
    near = profile[..., lags]
    floor = np.maximum(near.max(axis=-1) * STRONG_SHARE, 30 * np.median(profile, axis=-1))
    peaks = (near >= floor[..., None]) & (near >= profile[..., lags - 1]) & (near > profile[..., lags + 1])
    return lags[peaks.argmax(axis=-1)] * peaks.any(axis=-1) / _OVERSAMPLING


def _faint_path_before(channel: Array, delay: float, numerology: Numerology) -> float:
    """The delay of a path that is too faint to be strong, but surely comes before the one at `delay`; or else that.

    A radio's filters and ripple put as much behind a path as before it. An earlier path has no such twin.
    """
    taper, size = hann(len(channel)), _OVERSAMPLING * numerology.fft_size
    rate = numerology.radians_per_sample
    exact, value = nearest_peak(channel, rate, delay)
    profile = power(fft.ifft(channel * np.exp(1j * rate * exact) - value * taper / taper.sum(), size, norm="forward"))
    steps_in_bin = size / len(channel)
    reach = min(_reach(numerology), numerology.fft_size // 4) + min(delay, 0)
    lags = np.arange(round(_RESOLVED_BINS * steps_in_bin), round(_OVERSAMPLING * reach))
    if not len(lags):
        return delay
    lag = lags[profile[-lags % size].argmax()]
    twin = profile[(lag + np.arange(-round(steps_in_bin / 2), round(steps_in_bin / 2) + 1)) % size].max()
    strongest = max(abs(value) ** 2, profile.max())
    least = max(strongest * 10 ** (-_FAINT_DB / 10), 30 * np.median(profile), _OVER_TWIN * twin)
    is_peak = profile[-lag] >= max(profile[-lag - 1], profile[-lag + 1])
    return exact - lag / _OVERSAMPLING if is_peak and profile[-lag] > least else delay


def _steady_phase(tx: Array, every: Array, static: Array, taper: Array, remote: bool) -> bool:
    """Turn each symbol of `every` receiver, in place, so that the reference path keeps its phase. Says if it held.

    The two synthesisers wander apart within a frame. Left in, that would smear the leakage over every velocity.
    """
    # Comparing with the whole static response, not the reference alone, keeps other echoes' payload sidelobes out.
    rx = every.reshape(-1, *tx.shape)[0]
    left, sent = rx - tx * static, power(tx)
    expected = (sent @ taper) * (static @ taper / taper.sum())
    gains = 1 + divide((tx.conj() * left) @ taper, expected)
    variances = divide(np.vecdot(left, left).real / rx.shape[1] * (sent @ taper**2), 2 * power(expected)) + 1e-12
    usable = (variances < _PHASE_RAD**2) & (expected != 0)
    if usable.sum() > max(len(gains) / 2, 7):
        steady = _filled(gains, usable)
        if remote:  # two crystals wander further than any mover turns the path, so the whole phase must go first
            _turn(every, -np.unwrap(np.angle(steady)))
            every *= np.exp(1j * _near_movers_phase(tx, rx, taper, usable))
        # The size has the same noise as the phase, and none of the wander.
        elif (wander := common_phase(steady)).std() >= 1.2 * _roughness(abs(steady)):
            _turn(every, -wander)
    elif remote:
        times, phase = centred(len(gains)), gains.imag
        _turn(every, -(times * (times @ phase) / (times @ times or 1) + phase.mean()))
    return not expected.any() or _holds(gains[expected != 0], variances[expected != 0])


def _turn(rx: Array, phases: Array) -> None:
    rx *= np.exp(1j * phases).astype(np.complex64)[:, None]


def _filled(values: Array, usable: Array) -> Array:
    """One value for each symbol, interpolated where it is not usable."""
    return np.interp(np.arange(len(values)), np.flatnonzero(usable), values[usable])


def _near_movers_phase(tx: Array, rx: Array, taper: Array, usable: Array) -> Array:
    """What a mover beside the reference path had added to its phase in each cell, before that was made steady."""
    sent, products = power(tx), tx.conj() * rx
    static = divide(usable @ products, usable @ sent).astype(np.complex64)
    across = centred(len(taper))
    tilted = taper * (across - (static * across) @ taper / (static @ taper))  # blind to the still scene
    changes = (products - sent * static) @ np.stack([taper, tilted], axis=1) / (sent.mean(axis=0) * static @ taper)
    sizes, tilts = (_filled(each, usable) for each in changes.T)
    phases, slopes = movers_share(sizes.real, tilts)
    return (phases[:, None] + np.outer(slopes, across * taper.sum() / (taper @ across**2))).astype(np.float32)


def _holds(gains: Array, variances: Array) -> bool:
    """Whether the reference path keeps its size. Lost samples make it jump, and a mover beside it makes it glide."""
    starts = np.arange(0, len(gains), max(int(np.median(variances) / _LEVEL_NOISE**2), 1))
    weights = np.add.reduceat(1 / variances, starts)
    levels, spreads = abs(np.add.reduceat(gains / variances, starts)) / weights, weights**-0.5
    clear = spreads < 2 * max(_LEVEL_NOISE, np.median(spreads))  # not drowned by a burst
    levels, spreads = levels[clear], spreads[clear]
    apart = min(2, len(levels) - 1)  # the piece with the jump lies between the two
    if apart < 1:
        return True
    allowed = np.maximum(6 * np.hypot(spreads[apart:], spreads[:-apart]), _LEVEL_STEP * np.median(levels))
    return bool((abs(levels[apart:] - levels[:-apart]) <= np.maximum(allowed, 12 * _roughness(levels))).all())


def _roughness(values: Array) -> float:
    """The standard deviation of the noise on a series, which a step does not change; 0 for a short one."""
    return float(np.median(abs(np.diff(values))) / 0.954) if len(values) > 7 else 0.0
