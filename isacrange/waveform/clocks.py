"""Demodulating another radio's symbols. Its crystal is not ours, so its carrier is off and its frames slide."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, divide, first_row, hann, power, steering, wrapped
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.timing import Lock, lock_symbols, nearest_peak

MOST_STRETCH = 1e-4
"""Twice what two crystals of 25 ppm can differ by."""

_PREFIX_EVIDENCE = 25.0  # in noise variances; noise reaches 12 once in a thousand tries
_STEP_EVIDENCE = 20.0


@dataclass(frozen=True)
class Clock:
    """Where the transmitter's symbols lie among our samples."""

    start: float
    """The sample at which the first symbol's prefix begins."""
    offset: float = 0.0
    """Its carrier less ours, in cycles for each sample."""
    stretch: float = 0.0
    """By what share its samples are longer than ours."""

    def after(self, samples: float) -> "Clock":
        """The clock for what it sends so many of its own samples later."""
        return replace(self, start=self.start + samples * (1 + self.stretch))


def ramp(delay: Array, numerology: Numerology) -> Array:
    """The phases, of shape (..., N), that take out delays given in samples."""
    n, share = numerology.subcarriers, np.asarray(delay) / numerology.fft_size
    middle = np.exp(2j * np.pi * share * ((n - 1) / 2 - n // 2))
    return steering(-share * n, n).astype(np.complex64) * middle[..., None].astype(np.complex64)


def _spectra(samples: Array, clock: Clock, numerology: Numerology, count: int) -> tuple[Array, Array, Array]:
    """Each symbol's whole FFT, the first sample of its window, and how early that is."""
    size = numerology.fft_size
    middles = np.arange(count) * numerology.symbol_samples + numerology.prefix_samples + size / 2
    exact = clock.start + middles * (1 + clock.stretch) - size / 2
    first = np.clip(np.rint(exact).astype(int) - numerology.advance_samples, 0, len(samples) - size)
    windows = np.lib.stride_tricks.sliding_window_view(samples, size)[first]
    windows *= np.exp(-2j * np.pi * clock.offset * np.arange(size)).astype(np.complex64)
    spectra = fft.fft(windows, norm="ortho", overwrite_x=True)
    if abs(clock.stretch) * size > 1e-4:  # a window is resampled by its own slope, or subcarriers would leak
        slopes = fft.ifft(spectra * (2j * np.pi * fft.fftfreq(size)).astype(np.complex64), overwrite_x=True)
        slopes *= (clock.stretch * (np.arange(size) - size / 2 - numerology.advance_samples)).astype(np.float32)
        spectra += fft.fft(slopes, overwrite_x=True)
    return spectra, first, exact - first


def symbols_at(samples: Array, clock: Clock, numerology: Numerology, count: int) -> Array:
    """`count` symbols, of shape ([receivers,] count, N), as if both radios had one crystal."""
    if samples.ndim > 1:
        return np.array([symbols_at(row, clock, numerology, count) for row in samples])
    spectra, first, early = _spectra(samples, clock, numerology, count)
    rx = np.take(spectra, numerology.offsets, axis=1) * ramp(early, numerology)
    return rx * np.exp(-2j * np.pi * clock.offset * first).astype(np.complex64)[:, None]


def from_prefixes(samples: Array, numerology: Numerology, count: int) -> Clock | None:
    """The first symbol and the offset short of whole subcarriers, if `count` prefixes show them."""
    size, length, prefix = numerology.fft_size, numerology.symbol_samples, numerology.prefix_samples
    count = min(count, (len(samples) - size) // length)
    if count < 1:
        return None
    products = samples[size : size + count * length] * samples[: count * length].conj()
    folded = divide(products, abs(products)).reshape(count, length).sum(0, complex)  # phases alone ignore loud bursts
    tone = folded.mean() if prefix < length / 3 else 0  # without its mean, a longer prefix looks like the rest
    running = np.cumsum(np.r_[0, folded, folded[:prefix]] - tone)
    sums = running[prefix : prefix + length] - running[:length]
    start = int(np.argmax(abs(sums)))
    if abs(sums[start]) ** 2 < _PREFIX_EVIDENCE * count * prefix:
        return None
    return Clock(start, float(np.angle(sums[start])) / (2 * np.pi * size))


def onto_band(samples: Array, clock: Clock, numerology: Numerology, count: int) -> Clock:
    """With the whole subcarriers of offset that the band's edges and its empty middle show."""
    size = numerology.fft_size
    level = np.log(power(_spectra(samples, clock, numerology, count)[0]).mean(0, float) + 1e-300)
    level = np.minimum(level, np.median(level[numerology.offsets]))  # a carrier that leaks must not count
    shifts = np.array(sorted(range(-(size // 4), size // 4 + 1), key=abs))
    template = np.bincount(numerology.offsets[numerology.occupied] % size, minlength=size)
    scores = fft.ifft(fft.fft(level) * fft.fft(template).conj()).real[shifts].round(6)
    return replace(clock, offset=clock.offset + shifts[scores.argmax()] / size)


def onto_payload(samples: Array, clock: Clock, numerology: Numerology, count: int, period: Array) -> tuple[Clock, int]:
    """With the whole subcarriers of offset that a repeating payload shows; and which of its symbols comes first.

    Products of neighbouring subcarriers are compared, since neither timing nor phase changes them.
    """
    size, sent = numerology.fft_size, np.zeros((len(period), numerology.fft_size), np.complex64)
    sent[:, numerology.offsets] = period
    heard = _spectra(samples, clock, numerology, min(count, len(period)))[0]
    heard, sent = (
        fft.fft2(each * np.roll(each, 1, 1).conj(), sent.shape) for each in (divide(heard, abs(heard)), sent)
    )
    symbol, shift = np.unravel_index(np.argmax(power(fft.ifft2(heard * sent.conj()))), sent.shape)
    return replace(clock, offset=clock.offset + float(wrapped(shift, size)) / size), int(-symbol % len(period))


def drift(gains: Array, numerology: Numerology) -> tuple[float, float]:
    """The turn in radians, and the slide in samples, from each row of a channel's `gains` to the next.

    Rows ever further apart are compared, in which the channel itself cancels.
    """
    n, turn, slide = gains.shape[1], 0.0, 0.0
    rate, taper = numerology.radians_per_sample, hann(n)
    for lag in sorted({min(4**step, 2 * len(gains) // 3) for step in range(8)} - {0}):
        products = np.einsum("ln,ln->n", gains[:-lag].conj(), gains[lag:]).astype(complex)
        products *= taper * np.exp(-1j * lag * (turn - rate * slide))
        delay, value = nearest_peak(products, rate, 0.0)
        if abs(value) ** 2 > min(_STEP_EVIDENCE, n / 3) * power(products).sum():
            turn, slide = turn + float(np.angle(value)) / lag, slide + delay / lag
    return turn, slide


def corrected(clock: Clock, turn: float, slide: float, numerology: Numerology, count: int) -> Clock:
    """The clock that takes a drift out of `count` symbols, and leaves the middle one where it is."""
    length = numerology.symbol_samples
    stretch = float(np.clip(clock.stretch + slide / length, -5 * MOST_STRETCH, 5 * MOST_STRETCH))
    start = clock.start - (stretch - clock.stretch) * length * count / 2
    return Clock(start, clock.offset + turn / (2 * np.pi * length), stretch)


def followed(samples: Array, clock: Clock, tx: Array, numerology: Numerology) -> Clock:
    """The clock as the known symbols `tx` show it, and with its start on the strongest path."""
    gains = tx.conj() * symbols_at(samples, clock, numerology, len(tx))
    turn, slide = drift(gains, numerology)
    rows = np.arange(len(tx))[max(len(tx) // 2 - 64, 0) :][:128]
    channel = np.exp(-1j * turn * rows) @ (gains[rows] * ramp(slide * (rows - len(tx) / 2), numerology))
    strongest = np.argmax(power(fft.ifft(channel * hann(len(channel)), 4 * numerology.fft_size))) / 4
    return corrected(clock, turn, slide, numerology, len(tx)).after(float(wrapped(strongest, numerology.fft_size)))


def lock_remote(samples: Array, clock: Clock, tx: Array, numerology: Numerology) -> tuple[Lock, Clock]:
    """As `lock_frame`, for a frame of which `clock` is a first guess. Also returns the clock as the frame shows it."""
    clock = followed(first_row(samples), clock, tx, numerology)
    lock = lock_symbols(
        lambda shift: symbols_at(samples, clock.after(shift), numerology, len(tx)), tx, numerology, remote=True
    )
    return replace(lock, start=clock.start + lock.start), clock
