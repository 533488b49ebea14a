"""Finding a frame that is sent over and over in samples that keep coming, from any sample on and across losses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, first_row, power
from isacrange.waveform.bursts import best_offset, least_share, lock_near
from isacrange.waveform.clocks import MOST_STRETCH, Clock
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import modulate
from isacrange.waveform.timing import LOCK_SNR_DB, Lock, margin

Realign = Callable[[int, Callable[[Array], float]], bool]
"""Takes a sample's number, and a measure of how well a period matches the frame. Returns whether the samples from there
on were read wrongly, and will be fed again.
"""
_FADED = 0.5
_SLIP_SAMPLES = 0.25  # a frame that is further from where it was expected does not follow the last one


class FrameFinder:
    """Each frame is looked for where the last one ended. Only if it is not there is a whole period searched."""

    def __init__(self, tx: Array, numerology: Numerology, realign: Realign | None, *, shared_clock: bool) -> None:
        self._tx, self._numerology, self._shared = tx, numerology, shared_clock
        self._realign = realign
        self._reference, self._length = modulate(tx, numerology), numerology.frame_samples
        self._spectra = [fft.fft(each).conj() for each in self._views(self._reference)]
        self._lead = margin(numerology) + math.ceil(5 * MOST_STRETCH * self._length)
        self._pieces: list[Array] = []
        self._first = self._end = 0
        self._clock: Clock | None = None
        self._searched = False
        self._search_from, self._level = 0, 0.0
        self.misses = 0
        """How many tries in a row have given no frame."""

    def _views(self, period: Array) -> list[Array]:
        """The samples and, for two clocks, the products of neighbours, which no carrier offset disturbs."""
        period = period / max(abs(period).max(), 1e-30)
        views = [period] if self._shared else [period, period * np.roll(period, 1, axis=-1).conj()]
        return [each - each.mean(-1, keepdims=True) for each in views]

    def _match(self, period: Array) -> float:
        """The share of a period's energy that the frame explains at one lag, on all receivers. 0 if noise could."""
        shares = []
        for view, known in zip(self._views(np.atleast_2d(period)), self._spectra, strict=True):
            peak = power(fft.ifft(fft.fft(view) * known)).sum(0).max()
            shares.append(float(peak / (power(view).sum() * power(known).mean() + 1e-30)))
        return max(shares) if max(shares) > least_share(self._tx) else 0.0

    def _misread(self, start: int) -> bool:
        if not (self._realign and self._realign(start, self._match)):
            return False
        self._pieces, self._clock = [], None
        return True

    def feed(self, first: int, samples: Array) -> Iterator[Lock]:
        """The whole frames that these samples complete. `first` counts from the stream's start, as the locks' starts
        do.
        """
        if not self._pieces or first != self._end:
            self._restart(first, samples)
        self._pieces.append(samples)
        self._end = first + samples.shape[-1]
        yield from self._frames(self._end - self._lead)

    def finish(self) -> Iterator[Lock]:
        """The last frame, if the stream ended with it."""
        if self._pieces:
            self._pieces.append(np.zeros((*self._pieces[0].shape[:-1], 2 * self._lead), np.complex64))
            yield from self._frames(self._end + 2)

    def _restart(self, first: int, like: Array) -> None:
        """Samples that were dropped on this side were counted, so the clock still holds."""
        self._pieces = [np.zeros((*like.shape[:-1], self._lead), np.complex64)]
        self._first, self._search_from = first - self._lead, first
        if self._clock:
            periods = math.ceil((first - self._clock.start) / (self._length * (1 + self._clock.stretch)))
            self._clock, self._searched = self._clock.after(max(periods, 0) * self._length), False

    def _frames(self, end: int) -> Iterator[Lock]:
        for _ in range(8 * (end - self._first) // self._length + 4):
            start = round(self._clock.start) if self._clock else self._search_from
            if start + self._length > end:
                break
            rows = np.concatenate(self._pieces, axis=-1) if len(self._pieces) > 1 else self._pieces[0]
            skipped = max(start - 2 * self._lead - self._first, 0)
            self._pieces, self._first = [rows := rows[..., skipped:]], self._first + skipped
            if self._clock is None:
                if self._misread(start):
                    break
                self._search(first_row(rows)[start - self._first :][: self._length])
                continue
            expected = None if self._searched else self._clock.start
            if lock := self._lock(rows[..., : self._length + 3 * self._lead], self._clock):
                if expected is not None and abs(lock.start - expected) > _SLIP_SAMPLES and self._misread(start):
                    break
                yield lock

    def _search(self, period: Array) -> None:
        """Set the clock from the circular correlation of one period, or move on to the next."""
        pairs = zip(self._views(period), self._spectra, strict=True)
        lags = {int(np.argmax(power(fft.ifft(fft.fft(view) * known)))) for view, known in pairs}
        period = period - period.mean()
        share, cycles, lag = max(
            (*best_offset(period, np.roll(self._reference, lag), self._shared), lag) for lag in lags
        )
        if share > least_share(self._tx):
            self._clock, self._searched = Clock(self._search_from + lag, cycles / self._length), True
        else:
            self._search_from, self.misses = self._search_from + self._length, self.misses + 1

    def _lock(self, rows: Array, clock: Clock) -> Lock | None:
        rows, guess = rows - rows.mean(-1, keepdims=True), replace(clock, start=clock.start - self._first)
        lock, shown = lock_near(rows, guess, self._tx, self._numerology, shared_clock=self._shared)
        # A frame that comes a little late leaves only a sidelobe where it was expected.
        faded = not self._searched and lock.level < _FADED * self._level
        if lock.whole and lock.snr_db >= LOCK_SNR_DB and not faded:
            self._level = lock.level
            self._clock = replace(shown, start=shown.start + self._first).after(self._length)
            self._searched, self.misses = False, 0
            return replace(lock, start=lock.start + self._first)
        # A frame that was only expected may lie elsewhere in the same period. One that was found there is broken.
        self._search_from = round(clock.start) + self._length // 2 * self._searched
        self._clock, self.misses = None, self.misses + self._searched
        return None
