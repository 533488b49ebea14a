"""Finding another radio's frames in a stretch of samples, with a payload that is known or that must be decided."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from isacrange.core.arrays import Array, first_row, power
from isacrange.waveform import clocks
from isacrange.waveform.blind import Alphabet, Decoded, decode, followed_blindly
from isacrange.waveform.clocks import Clock
from isacrange.waveform.deciding import LEAST_KEPT
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.timing import LOCK_SNR_DB, Lock

_FIRST_SYMBOLS = 256  # over so many, the slide stays well within a prefix
_SEARCHES = 3  # frames on which every constellation is tried, when the named one fails
_CONVINCING = 0.9  # the share that another must keep


@dataclass(frozen=True)
class Heard:
    tx: Array
    lock: Lock
    clock: Clock
    decoded: Decoded | None = None
    """None if the payload was known."""
    first_symbol: int = 0


def _unsure_of_timing(numerology: Numerology) -> Numerology:
    """Prefixes place the symbols only within some samples, so the first windows start well inside them."""
    return replace(numerology, advance_samples=max(numerology.advance_samples, numerology.prefix_samples // 3))


def known_frames(
    samples: Array, tx: Array, numerology: Numerology, *, period: int, from_any_symbol: bool = False
) -> Iterator[Heard]:
    """Each whole frame of a payload that repeats every `period` symbols, as `Repeating.frames_in` gives them."""
    length, count, earliest = numerology.symbol_samples, min(_FIRST_SYMBOLS, len(tx)), 0
    while earliest + numerology.frame_samples <= samples.shape[-1]:
        rest, loose = first_row(samples)[earliest:], _unsure_of_timing(numerology)
        if not (clock := clocks.from_prefixes(rest, numerology, count)):
            return
        clock, first = clocks.onto_payload(rest, clock, loose, count, tx[:period])
        clock = clocks.followed(rest, clock, np.roll(tx, -first, axis=0)[:count], loose)
        if not from_any_symbol:
            clock, first = clock.after(-first % period * length), 0
        sent, whole = np.roll(tx, -first, axis=0) if first else tx, True
        while whole:
            if clock.after(numerology.frame_samples).start > len(rest):
                return
            lock, clock = clocks.lock_remote(samples[..., earliest:], clock, sent, numerology)
            if lock.snr_db >= LOCK_SNR_DB:
                yield Heard(sent, replace(lock, start=earliest + lock.start), clock, None, first)
            clock, whole = clock.after(numerology.frame_samples), lock.whole and lock.snr_db >= LOCK_SNR_DB
        earliest += max(int(clock.start) - length // 2, length)


class Decoder:
    """Decides frame after frame. The first of `constellations` is the one expected."""

    def __init__(self, numerology: Numerology, constellations: Mapping[str, Array]) -> None:
        self._numerology, self._names, self._searches = numerology, list(constellations), _SEARCHES
        self._alphabet = cache(lambda name: Alphabet(constellations[name]))
        self.constellation = self._names[0]
        self.undecided = 0
        """How many frames held symbols, but too few sure ones."""

    def frame_at(self, samples: Array, clock: Clock, count: int) -> Heard | None:
        """The `count` symbols from a first guess of their clock on, or None if they cannot be decided."""
        decoded, better = self._attempt(samples, clock, count, self.constellation)
        if self._searches and not self._fits(decoded, self.constellation, LEAST_KEPT):
            self._searches -= 1
            for name in self._names[1:]:
                if self._fits(self._attempt(samples, clock, min(count, _FIRST_SYMBOLS), name)[0], name, _CONVINCING):
                    self.constellation, (decoded, better) = name, self._attempt(samples, clock, count, name)
                    break
        if decoded.kept < LEAST_KEPT:
            self.undecided += 1
            return None
        self._searches = 0
        lock, better = clocks.lock_remote(samples, better, decoded.tx, self._numerology)
        return Heard(decoded.tx, lock, better, decoded)

    def _fits(self, decoded: Decoded, name: str, least_kept: float) -> bool:
        """Data use all points alike. A smaller constellation can hide among them, but carries at least a bit less."""
        if decoded.kept < least_kept:
            return False
        counts = np.unique(decoded.tx[decoded.tx != 0][:20_000].round(3), return_counts=True)[1]
        expected = min(len(self._alphabet(name).slicer.points), counts.sum() / 4)
        return bool(-counts @ np.log2(counts / counts.sum()) / counts.sum() > np.log2(expected) - 0.5)

    def _attempt(self, samples: Array, clock: Clock, count: int, name: str) -> tuple[Decoded, Clock]:
        alphabet, loose = self._alphabet(name), _unsure_of_timing(self._numerology)
        samples = first_row(samples)
        for symbols in sorted({min(count, _FIRST_SYMBOLS), count}):
            clock = followed_blindly(samples, clock, loose, symbols, alphabet)
        return decode(clocks.symbols_at(samples, clock, loose, count), alphabet, loose), clock

    def next_frame(self, samples: Array, *, last: bool = False) -> tuple[Heard | None, int]:
        """The first frame that starts early in `samples`, and how many samples are done with.

        They must hold a frame and two symbols, unless they are the `last`, whose frame may be short.
        """
        numerology, length, rows, samples = (
            self._numerology,
            self._numerology.symbol_samples,
            samples,
            first_row(samples),
        )
        count, loose = min(_FIRST_SYMBOLS, numerology.symbols), _unsure_of_timing(numerology)
        slots = power(samples[: min(len(samples) // length, numerology.symbols) * length]).reshape(-1, length).mean(1)
        loud = np.quantile(slots, 0.75) / 4
        if (silent := int(np.argmax(slots > loud))) > 1:
            return None, (silent - 1) * length
        if not (clock := clocks.from_prefixes(samples, numerology, count)):
            return None, max(count // 2, 1) * length
        if clock.start > length - numerology.prefix_samples / 2:  # a file that begins with its first symbol
            clock = clock.after(-length)
        while power(samples[max(int(clock.start), 0) :][:length]).sum() < loud * length and clock.start < 2 * length:
            clock = clock.after(length)
        fitting = min(int((len(samples) - clock.start + numerology.prefix_samples / 2) // length), numerology.symbols)
        if fitting < (min(numerology.symbols, 8) if last else numerology.symbols):
            return None, max(int(clock.start), length)
        clock = clocks.onto_band(samples, clock, loose, min(count, fitting))
        heard = self.frame_at(rows, clock, fitting)
        return heard, int((heard.clock if heard else clock).after((fitting - 0.5) * length).start)
