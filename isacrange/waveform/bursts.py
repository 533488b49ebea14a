"""Finding every copy of a known frame in a long recording, which may come from a radio with its own oscillator."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, centred, divide, first_row, power, steering
from isacrange.waveform.clocks import Clock, lock_remote
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import modulate
from isacrange.waveform.timing import Lock, correlate, lock_frame, margin

_EVIDENCE = 35.0  # matched energy, in noise variances; other data on the same subcarriers stays under 25
_FEWEST_FOR_DRIFT = 16  # symbols; fewer slide by under a tenth of a sample


def find_bursts(
    read: Callable[[int, int], Array], count: int, tx: Array, numerology: Numerology, *, shared_clock: bool
) -> Iterator[tuple[Lock, float]]:
    """Each frame in `count` samples, in order, with its carrier offset in Hz. `read(first, length)` gives samples."""
    reference = modulate(tx, numerology)
    length, lead = len(reference), margin(numerology)
    step = max(2 * length, 1 << 16)
    needed = least_share(tx)
    last = -length
    for base in range(0, count - length + 1, step):
        first = base - length - lead  # a frame's worth on each side settles which stretch owns a peak
        size = step + 3 * length + 2 * lead
        low, high = max(first, 0), min(first + size, count)
        values = read(low, high - low)
        rows = np.zeros((*values.shape[:-1], size), np.complex64)
        rows[..., low - first : high - first] = values - values.mean(-1, keepdims=True)
        samples, found = first_row(rows), []
        for start in _candidates(samples, reference, shared_clock):
            if max(base, 0) <= first + start < min(base + step, count - length + 1):
                found.append((*best_offset(samples[start : start + length], reference, shared_clock), start))
        kept: list[tuple[int, float]] = []
        for share, cycles, start in sorted(found, reverse=True):
            if share > needed and all(
                abs(start - other) > 0.9 * length for other in [last - first, *(k for k, _ in kept)]
            ):
                kept.append((start, cycles))
        for start, cycles in sorted(kept):
            last = first + start
            lock, clock = lock_near(rows, Clock(start, cycles / length), tx, numerology, shared_clock=shared_clock)
            yield replace(lock, start=first + lock.start), clock.offset * numerology.sample_rate_hz


def least_share(tx: Array) -> float:
    """The share of the received energy that a frame must explain to count as found."""
    return min(_EVIDENCE / np.count_nonzero(tx), 0.7)


def lock_near(
    rows: Array, clock: Clock, tx: Array, numerology: Numerology, *, shared_clock: bool
) -> tuple[Lock, Clock]:
    """The frame of which `clock` is a first guess, and the clock as the frame shows it."""
    if not shared_clock and len(tx) >= _FEWEST_FOR_DRIFT:
        return lock_remote(rows, clock, tx, numerology)
    start, lead = round(clock.start), margin(numerology)
    piece = rows[..., start - lead : start + numerology.frame_samples + lead]
    if clock.offset:
        piece = piece * steering(clock.offset * piece.shape[-1], piece.shape[-1]).astype(np.complex64)
    lock = lock_frame(piece, lead, tx, numerology)
    return replace(lock, start=start - lead + lock.start), replace(clock, start=start - lead + lock.start)


def _candidates(samples: Array, reference: Array, shared_clock: bool) -> set[int]:
    """Peaks of the plain correlation, and of one on products of neighbouring samples, which no offset disturbs."""
    from scipy.ndimage import maximum_filter1d

    pairs = [(samples, reference)]
    if not shared_clock:
        products = reference[1:] * reference[:-1].conj()
        scaled = samples / max(abs(samples).max(), 1e-30)
        pairs.append((scaled[1:] * scaled[:-1].conj(), products - products.mean()))
    starts: set[int] = set()
    for signal, known in pairs:
        score = power(correlate(signal, known).astype(complex))
        floor = max(6 * np.median(score), 1e-8 * score.max())
        starts.update(
            np.flatnonzero((score == maximum_filter1d(score, len(reference) // 2 | 1)) & (score > floor)).tolist()
        )
    return starts


def best_offset(piece: Array, reference: Array, shared_clock: bool) -> tuple[float, float]:
    """The share of a piece's energy that the reference explains, and the best offset in cycles per frame."""
    product, cycles = piece.astype(complex) * reference.conj(), 0.0
    if not shared_clock:
        size = fft.next_fast_len(4 * len(product))
        cycles = float(fft.fftfreq(size)[np.argmax(power(fft.fft(product, size)))] * len(product))
        rate = -2j * np.pi * centred(len(product))
        for _ in range(3):
            turned = product * steering(cycles, len(product))
            cycles += float(np.clip(divide(turned @ rate, np.array(turned.sum())).real / (np.pi**2 / 3), -0.2, 0.2))
    energy = power(piece).sum(dtype=float) * power(reference).sum(dtype=float)
    return float(abs(product @ steering(cycles, len(product))) ** 2 / max(energy, 1e-300)), cycles
