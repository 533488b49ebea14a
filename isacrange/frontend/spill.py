"""What strong echoes spill into other cells: across symbols (ISI), and across subcarriers (ICI).

An echo that comes after the prefix brings the end of the symbol before into the first samples of a window. A mover's
phase turns while the window lasts. Both follow from the payload. What is seldom known is where the receiver began its
window, how the sender joined its symbols, and whether a simulator made a waveform at all. These are fitted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, power
from isacrange.frontend import taps as fir
from isacrange.frontend.frame import DELAY, DOPPLER, WALK, Frame

_MATTERS = 0.03  # of the floor
_FIT_SYMBOLS = 48
_MARGIN = 16  # samples over which an edge rings
_CHUNK = 1 << 19  # samples worked on at a time
_SURE = 0.25  # the share of the predicted spill that must be found, for the frame to count as a waveform
_PRIOR = 0.3  # how far a fitted weight is expected to be from its usual value


@dataclass(frozen=True)
class Window:
    """How much of each kind of spill the receiver takes in."""

    size: int
    """The samples in an FFT window."""
    weights: Array
    """For each sample from the start of the usual prefix on: 1 inside the window, and 0 before it."""
    turning: float = 1.0
    """The multiple of the ICI."""
    joint: tuple[float, float] = (0.0, 1.0)
    """The earlier symbol's share of the first sample after a joint, and of the last one before it."""


class Spill:
    """The spill of a frame's echoes, at one size of FFT."""

    def __init__(self, frame: Frame, size: int) -> None:
        assert frame.timing.prefixes is not None
        self._frame, self.size, self._tones = frame, size, np.arange(frame.payload.n) - frame.payload.n // 2
        self._prefixes = np.rint(frame.timing.prefixes * size).astype(int)
        self.prefix = round(frame.timing.prefix * size)
        self.window = Window(
            size, (np.arange(self.prefix + size) >= self.prefix - round(frame.timing.advance * size)) * 1.0
        )
        self.taken: Array | None = None
        """What has been taken out of the rest."""
        self._before = frame.timing.follows & (np.roll(frame.payload.in_symbols, 1) > 0)

    @property
    def covered(self) -> float:
        """The delay up to which nothing spills, in windows."""
        return float(self.prefix - np.count_nonzero(self.window.weights[: self.prefix] > 0.5)) / self.size

    def _samples(self, cells: Array) -> Array:
        from scipy import fft

        wide, half = np.zeros((*cells.shape[:-1], self.size), np.complex64), cells.shape[-1] // 2
        wide[..., : cells.shape[-1] - half], wide[..., self.size - half :] = cells[..., half:], cells[..., :half]
        return fft.ifft(wide, overwrite_x=True)

    def _cells(self, samples: Array, symbols: Array) -> Array:
        from scipy import fft

        wide, half, n = fft.fft(samples, overwrite_x=True), len(self._tones) // 2, len(self._tones)
        return (
            np.concatenate([wide[..., self.size - half :], wide[..., : n - half]], -1)
            * self._frame.payload.used[symbols]
        )

    def look(self, level: float) -> float:
        """Take the frame's echoes as they now stand, and return the power that they would spill into one cell."""
        frame, size, n = self._frame, self.size, self._frame.payload.n
        prior, movers, sent = fir.profile(frame, size, level), frame.movers, frame.in_tones.sum() / frame.payload.cells
        prior[int(fir.LATEST * size) :] = 0
        self._delays = movers.places[:, DELAY] * size / n
        self._shifts = movers.places[:, DOPPLER] / frame.extent
        delays, band = np.r_[np.arange(size), self._delays], np.ptp(np.flatnonzero(frame.in_tones)) + 1
        strengths = sent * frame.payload.ports * np.r_[prior * size / band * 2, power(movers.gains).mean((1, 2))]
        # Echoes within the prefix matter too, if the window starts early.
        matter = delays[strengths * delays / size > 1e-3 * _MATTERS * level]
        self._reach = min(math.ceil(matter.max(initial=0)) + _MARGIN, size)
        self._turning = strengths[size:] * (np.pi * self._shifts) ** 2 / 3
        self.at_most = float(strengths @ np.maximum(delays - self.prefix / 4, 0) * 2 / size + self._turning.sum())
        """The same, if the window starts as early as any receiver's does."""
        return float(strengths @ np.maximum(delays - self.covered * size, 0) * 2 / size + self._turning.sum())

    def fit(self, level: float) -> float:
        """Fit the window to the frame's echoes as they now stand. Returns the power in a cell that their spill explains.

        That is 0 if there is too little to matter, or if the data lack it.
        """
        predicted = self.look(level)
        if self.at_most < _MATTERS * level:
            return 0.0
        self._taps = fir.fit(self._frame, self.size, level)
        if self.taken is None:  # so far, the late echoes lack what left their window
            late = np.clip((self._taps.delays - self.prefix) / self.size, 0, 0.5)
            self._taps = replace(self._taps, gains=self._taps.gains / (1 - late))
        self.window, explained = self._fitted(level)
        return explained if explained > max(_SURE * min(predicted, level), _MATTERS * level) else 0.0

    def take_out(self) -> None:
        """Take the fitted spill out of the rest, in place of any that was taken before."""
        frame = self._frame
        self.taken = np.zeros_like(frame.rest) if self.taken is None else self.taken
        step = max(_CHUNK // (self.size * max(frame.still.shape[:2])), 1)
        for first in range(0, frame.payload.symbols, step):
            part = slice(first, first + step)
            spill = self.spilled(np.arange(frame.payload.symbols)[part])
            frame.rest[:, part] += self.taken[:, part] - spill
            self.taken[:, part] = spill
        frame.refit_still()

    def spilled(self, symbols: Array) -> Array:
        """The spill on these symbols of every antenna."""
        edge, turning = self._turned(symbols, slice(None))
        edge += self._late(self._tails(symbols), symbols, slice(None), self.window.joint)
        turning *= np.float32(self.window.turning)
        return self._cells(self._windowed(edge, turning), symbols)

    def _windowed(self, edge: Array, samples: Array) -> Array:
        """Add the samples from the prefix on. Those that come before the nominal window stand in for its last ones."""
        edge = edge * self.window.weights[: edge.shape[-1]].astype(np.float32)
        samples[..., self.size - self.prefix :] += edge[..., : self.prefix]
        samples[..., : edge.shape[-1] - self.prefix] += edge[..., self.prefix :]
        return samples

    @property
    def _length(self) -> int:
        """How many samples can hold spill of a symbol's joint, from the start of the usual prefix."""
        return max(self._reach, self.prefix + 1)

    def _tails(self, symbols: Array) -> Array:
        """What was sent, less each symbol's own cyclic extension, backwards from the first sample of its prefix."""
        sent, back = self._frame.payload.sent, np.arange(self._reach + _MARGIN)
        needed, index = np.unique(np.r_[symbols, symbols - 1], return_inverse=True)
        bodies, (own, earlier) = self._samples(sent[:, needed]), index.reshape(2, -1, 1)
        tails = bodies[:, earlier, -back % self.size] * self._before[symbols, None]
        return tails - bodies[:, own, (-self._prefixes[symbols, None] - back) % self.size]

    def _late(
        self, tails: Array, symbols: Array, antennas: slice, joint: tuple[float, float], rest: float = 1
    ) -> Array:
        """The ISI from the start of the usual prefix: each tail through the filter of the still scene and the movers."""
        from scipy import fft

        frame, taps, count = self._frame, self._taps, tails.shape[-1]
        size = fft.next_fast_len(2 * count + int(self._prefixes.max()))
        shares = np.r_[joint, np.full(count - 2, rest)].astype(np.float32)
        spectra = fft.ifft(tails * shares, size, norm="forward")  # which turns them round in time
        kept, wide = (
            (taps.delays >= 0) & (taps.delays < self._reach),
            np.zeros((*taps.gains[antennas].shape[:2], size), "c8"),
        )
        wide[..., taps.delays[kept]] = taps.gains[antennas][..., kept]
        found = np.einsum("apf,plf->alf", fft.fft(wide), spectra)
        for place, gains, delay, shift in zip(
            frame.movers.places, frame.movers.gains, self._delays, self._shifts, strict=False
        ):
            if 0 < delay < self._reach:
                times, middle = frame.times[symbols], (frame.payload.n // 2 - frame.middle) / frame.payload.n
                bins = place[DELAY] - place[WALK] * times
                turns = place[DOPPLER] * times - bins * middle + shift * ((delay - self.prefix) / self.size - 1) / 2
                angles = (
                    2 * np.pi * (turns[:, None] % 1 - np.outer(bins * self.size / frame.payload.n, fft.fftfreq(size)))
                ).astype("f4")
                found += np.tensordot(gains[antennas].astype("c8"), spectra, 1) * (np.cos(angles) + 1j * np.sin(angles))
        late, longer = fft.ifft(found, overwrite_x=True), self._prefixes[symbols] - self.prefix
        edge = late[..., : self._length].copy()
        for each in np.unique(longer[longer != 0]):
            edge[:, longer == each] = np.roll(late[:, longer == each], -each, -1)[..., : self._length]
        return edge

    def _turned(self, symbols: Array, antennas: slice) -> tuple[Array, Array]:
        """The ICI: what an early start of the window adds to it, and its samples in the nominal window."""
        frame, size = self._frame, self.size
        shape = len(frame.rest[antennas]), len(symbols)
        edge, samples = np.zeros((*shape, self._length), np.complex64), np.zeros((*shape, size), np.complex64)
        firsts, rates = frame.tones_of(frame.movers.places)
        for index in np.flatnonzero(self._turning > 1e-3 * self._turning.max(initial=0)):
            angles = np.outer(rates[index, symbols] % (2 * np.pi), np.arange(frame.payload.n))
            waves = self._samples(frame.payload.sent[:, symbols] * _phasors(angles))
            waves = np.tensordot(frame.movers.gains[index, antennas].astype(np.complex64), waves, 1)
            waves *= firsts[index, symbols, None].astype(np.complex64)
            turn = np.exp(2j * np.pi * self._shifts[index] * (np.arange(-self.prefix, size) - (size - 1) / 2) / size)
            early = turn[: self.prefix] - turn[size:]
            edge[..., : self.prefix] += waves[..., size - self.prefix :] * early.astype(np.complex64)
            samples += waves * (turn[self.prefix :] - 1).astype(np.complex64)
        return edge, samples

    def _fitted(self, level: float) -> tuple[Window, float]:
        """The window by least squares, on some symbols of one antenna; and the power in a cell that it explains."""
        frame, window, one = self._frame, self.window, slice(self._frame.loudest, self._frame.loudest + 1)
        symbols = frame.payload.some(_FIT_SYMBOLS)
        symbols = symbols[frame.timing.follows[symbols]] if frame.timing.follows[symbols].any() else symbols
        root = np.sqrt(frame.weights_at(symbols).sum(1) / frame.payload.in_symbols[symbols])[:, None]
        tails, (edge, turning) = self._tails(symbols), self._turned(symbols, one)
        edge = (edge + self._late(tails, symbols, one, window.joint))[0] * root
        joints = [self._late(tails, symbols, one, unit, 0) for unit in ((1, 0), (0, 1))]
        whole = [turning, *(self._windowed(each, np.zeros_like(turning)) for each in joints)]
        whole = self._cells(np.concatenate(whole), symbols) * root
        target = (frame.rest[one, symbols] + (0 if self.taken is None else self.taken[one, symbols])) * root
        at = np.arange(-self.prefix, self._length - self.prefix)
        cells = np.concatenate([whole, target])
        crossed = np.einsum("lt,klt->kt", edge.conj(), self._samples(cells)[..., at]).real * self.size
        kernel = self._samples(frame.payload.used[symbols].mean(0)) * self.size
        own = (edge.conj().T @ edge * kernel[(at[:, None] - at) % self.size]).real
        cells = cells.reshape(len(cells), -1)
        dense = (cells[:-1].conj() @ cells.T).real
        normal = np.block([[own, crossed[:-1].T], [crossed[:-1], dense[:, :-1]]]).astype(float)
        match, usual = np.r_[crossed[-1], dense[:, -1]], np.r_[window.weights[: len(at)], window.turning, 0, 0]
        ridge = level / _PRIOR**2 + 1e-5 * normal.diagonal()
        found = np.linalg.solve(normal + np.diag(ridge), match + ridge * usual)
        fitted = Window(
            self.size, np.r_[found[:-3], window.weights[len(at) :]], found[-3], tuple(window.joint + found[-2:])
        )
        return fitted, float(2 * found @ match - found @ normal @ found) / frame.payload.in_symbols[symbols].sum()


def find(frame: Frame, level: float) -> Spill | None:
    """The spill at the size of FFT that explains most, if the frame has any."""
    sent = frame.payload.sent[:, frame.payload.filled[:2]]
    if frame.timing.prefixes is None or np.array_equal(sent[:, 0], sent[:, -1]):  # a symbol that repeats has no joint
        return None
    trials = [Spill(frame, size) for size in frame.timing.fft_sizes(frame.payload.n)]
    explained = [each.fit(level) for each in trials]
    return trials[int(np.argmax(explained))] if max(explained) else None


def _phasors(angles: Array) -> Array:
    found = np.empty(angles.shape, np.complex64)
    angles = (angles % (2 * np.pi)).astype(np.float32)
    found.real, found.imag = np.cos(angles), np.sin(angles)
    return found
