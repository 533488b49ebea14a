"""The inter-symbol interference (ISI) and the inter-carrier interference (ICI) of strong echoes.

An echo that comes after the prefix brings the end of the symbol before into the first samples of a window. A mover's
phase turns while the window lasts. Both follow from the payload. What is seldom known is where the receiver began its
window, how the sender joined its symbols, and whether a simulator made a waveform at all. These are fitted.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.channel import taps as fir
from isacrange.channel.frame import DELAY, DOPPLER, FrameModel, Movers
from isacrange.core.arrays import Array, as_pairs, power, steering

_MATTERS = 0.03  # of the noise floor
_FIT_SYMBOLS = 32
_MARGIN = 16  # samples over which an edge rings
_CHUNK = 1 << 16  # samples worked on at a time
_SURE = 0.25  # the share of the predicted ISI and ICI that must be found, for the frame to count as a waveform
_PRIOR = 0.3  # how far a fitted weight is expected to be from its usual value


@dataclass(frozen=True)
class Window:
    """How much of the ISI and the ICI the receiver takes in."""

    weights: Array
    """For each sample from the start of the usual prefix on: 1 inside the window, and 0 before it."""
    turning: float = 1.0
    """The multiple of the ICI."""
    joint: tuple[float, float] = (0.0, 1.0)
    """The earlier symbol's share of the first sample after a joint, and of the last one before it."""


@dataclass(frozen=True)
class Fitted:
    """What `IsiIci` found that outlasts a frame."""

    window: Window
    taps: fir.Taps
    reach: int
    still: Array
    """The still channel that the taps stand for, before any ISI was taken out."""


class IsiIci:
    """The ISI and ICI of a frame's echoes, at one size of FFT.

    Samples are kept shifted in frequency, with the lowest subcarrier at 0, so that a plain FFT gives the cells. An
    *edge* holds those from the start of the usual prefix on, as far as a joint between two symbols can reach.
    """

    def __init__(self, frame: FrameModel, size: int) -> None:
        timing = frame.timing
        assert timing.prefixes is not None
        self._frame, self.size, self.prefix = frame, size, round(timing.prefix * size)
        self._prefixes = np.rint(timing.prefixes * size).astype(int)
        self.window = Window((np.arange(-self.prefix, size) >= -round(timing.advance * size)) * 1.0)
        self.reach = 0
        """The longest delay that matters, in samples."""
        self._still = frame.still.copy()
        self._taken: Array | None = None
        self._tails: Array = np.zeros((0, 0, 0))

    @property
    def covered(self) -> float:
        """The delay up to which there is no ISI, in windows."""
        return float(self.prefix - np.count_nonzero(self.window.weights[: self.prefix] > 0.5)) / self.size

    def look(self, level: float) -> bool:
        """Take the frame's echoes as they now stand. Returns whether their ISI and ICI can matter."""
        frame, size, movers = self._frame, self.size, self._frame.movers
        still = fir.profile(frame, size, level) * 2 * size / (np.ptp(np.flatnonzero(frame.in_tones)) + 1)
        still[int(fir.LATEST * size) :] = 0
        self._gains = movers.gains
        if self._taken is None:  # so far, the late movers lack what left their window
            late = np.clip(movers.parameters[:, DELAY] / frame.payload.n - self.covered, 0, 0.5)
            self._gains = movers.gains / (1 - late)[:, None, None]
        delays = np.r_[np.arange(size), movers.parameters[:, DELAY] * size / frame.payload.n]
        powers = (
            np.r_[still, power(movers.gains).mean((1, 2))]
            * frame.payload.ports
            * frame.in_tones.sum()
            / frame.payload.cells
        )
        # Echoes within the prefix matter too, if the window starts early.
        matter = delays[powers * delays / size > _MATTERS / 10 * level]
        self.reach = max(min(math.ceil(matter.max(initial=0)) + _MARGIN, size), self.reach, self.prefix + 1)
        # A late echo interferes with twice the share of it that left the window; a shift of ε subcarriers, with
        # (πε)²/3.
        turning = powers[size:] * (np.pi * movers.parameters[:, DOPPLER] / frame.extent) ** 2 / 3
        self._turning = np.flatnonzero(turning > _MATTERS / 10 * level)
        self._predicted, at_most = (
            float(powers @ np.maximum(delays - covered, 0) * 2 / size + turning.sum())
            for covered in (self.covered * size, min(self.covered * size, self.prefix / 4))
        )
        return at_most > _MATTERS * level

    def fit(self, level: float) -> float:
        """Fit the window, and return by how much `take_out` would lower the power in a cell.

        That is 0 if it is too little to matter, or if the data lack the ISI and ICI that their echoes should make.
        """
        if not self.look(level):
            return 0.0
        self.taps = fir.fit(self._frame, self.size, level)
        if self._taken is None:  # so far, the late echoes lack what left their window
            late = np.clip((self.taps.delays - self.prefix) / self.size, 0, 0.5)
            self.taps = replace(self.taps, gains=self.taps.gains / (1 - late))
        self.window, saved = self._fitted(level)
        expected = _SURE * min(self._predicted, level) if self._taken is None else 0.0
        return saved if saved > max(expected, _MATTERS * level) else 0.0

    def fitted(self) -> Fitted:
        return Fitted(self.window, self.taps, self.reach, self._still)

    def resume(self, before: Fitted, level: float) -> bool:
        """Take an earlier frame's fit, at this frame's gain and phase. Returns whether it can matter here."""
        if len(before.window.weights) != len(self.window.weights):
            return False
        gain = np.vdot(before.still, self._still) / (np.vdot(before.still, before.still).real + 1e-30)
        self.window, self.reach = before.window, before.reach
        self.taps = replace(before.taps, gains=before.taps.gains * gain)
        return self.look(level)

    def take_out(self) -> None:
        """Take the fitted ISI and ICI out of the residual, in place of any that was taken before."""
        frame, symbols = self._frame, np.arange(self._frame.payload.symbols)
        taken = self._taken = np.zeros_like(frame.residual) if self._taken is None else self._taken
        for first in range(0, len(symbols), step := max(_CHUNK // (self.size * max(frame.still.shape[:2])), 8)):
            part = slice(first, first + step)
            frame.residual[:, part] += taken[:, part]
            taken[:, part] = self.predicted(symbols[part])
            frame.residual[:, part] -= taken[:, part]
        frame.refit_still()

    def predicted(self, symbols: Array) -> Array:
        """The ISI and ICI on these symbols of every antenna. Cells that are empty get theirs too."""
        edge, samples = self._within_symbols(symbols, slice(None), self.window.turning)
        edge += self._across_symbols(symbols, slice(None), [(*self.window.joint, 1)])[0]
        return self._cells(edge, samples)

    def _cells(self, edge: Array, samples: Array) -> Array:
        """Those of the edge that come before the nominal window stand in for its last samples."""
        from scipy import fft

        edge = edge * self.window.weights[: edge.shape[-1]].astype(np.float32)
        samples[..., self.size - self.prefix :] += edge[..., : self.prefix]
        samples[..., : edge.shape[-1] - self.prefix] += edge[..., self.prefix :]
        return fft.fft(samples, overwrite_x=True)[..., : self._frame.payload.n]

    def _shift(self, samples: Array) -> Array:
        """What moves the lowest subcarrier to 0, at these samples."""
        return np.exp(2j * np.pi * (self._frame.payload.n // 2) / self.size * samples).astype(np.complex64)

    @cached_property
    def _bodies(self) -> Array:
        from scipy import fft

        return fft.ifft(self._frame.payload.sent, self.size)

    def _joints(self) -> Array:
        """What was sent, less each symbol's own cyclic extension, backwards from the first sample of its prefix."""
        if self._tails.shape[-1] != self.reach + _MARGIN:
            frame, back, bodies = self._frame, -np.arange(self.reach + _MARGIN), self._bodies
            self._tails = np.roll(bodies.take(back % self.size, axis=2), 1, axis=1) * self._shift(-back)
            self._tails[:, ~frame.timing.follows] = 0
            for prefix in np.unique(self._prefixes):
                own, at = np.flatnonzero(self._prefixes == prefix), (back - prefix) % self.size
                self._tails[:, own] -= bodies.take(at, axis=2)[:, own] * self._shift(-at)
        return self._tails

    def _across_symbols(self, symbols: Array, antennas: slice, shares: list[tuple[float, ...]]) -> Array:
        """The edges of the ISI: what differs at each joint, through the filter of the still scene and the movers.

        There is one for each of `shares`: those of the joint's two samples, as in `Window`, and of all earlier ones.
        """
        from scipy import fft

        frame, n, tails = self._frame, self._frame.payload.n, self._joints()[:, symbols]
        size, longer = fft.next_fast_len(2 * tails.shape[-1]), self._prefixes[symbols] - self.prefix
        weights = np.array(shares, np.float32)[:, np.minimum(np.arange(tails.shape[-1]), 2)]
        spectra = fft.ifft(tails * weights[:, None, None], size, norm="forward")  # which turns them round in time
        kept, gains = (self.taps.delays >= 0) & (self.taps.delays < self.reach), self.taps.gains[antennas]
        filters = np.zeros((*gains.shape[:2], size), np.complex64)
        filters[..., self.taps.delays[kept]] = gains[..., kept]
        filters, found = fft.fft(filters), np.zeros((len(shares), len(gains), len(symbols), size), np.complex64)
        for port in range(frame.payload.ports):
            found += filters[:, port, None] * spectra[:, port, None]
        for (doppler, delay, walk), gains in zip(frame.movers.parameters, self._gains, strict=False):
            if 0 < delay * self.size / n < self.reach:
                times, delays = frame.times[symbols], delay - walk * frame.times[symbols]
                # Its phase holds at the middle of the band and of the window, and is wanted at DC and at the edge.
                early = (delay / n - self.prefix / self.size - 1) / (2 * frame.extent)
                turns = doppler * (times + early) - delays * (
                    (n // 2 - frame.middle) / n - (1 - size % 2) / (2 * size) * self.size / n
                )
                response = (steering(delays * self.size / n, size) * np.exp(2j * np.pi * turns)[:, None]).astype("c8")
                found += _mixed(gains[antennas], spectra) * fft.ifftshift(response, -1)
        late = fft.ifft(found, overwrite_x=True)
        edge = late[..., : self.reach].copy()
        for each in np.unique(longer[longer != 0]):
            moved = np.arange(self.reach) + each
            edge[:, :, longer == each] = late[:, :, longer == each][..., moved % size] * (
                (moved >= 0) & (moved < self.reach)
            )
        return edge * self._shift(np.arange(self.reach) - self.prefix)

    def _within_symbols(self, symbols: Array, antennas: slice, multiple: float = 1.0) -> tuple[Array, Array]:
        """The ICI: the edge that an early start of the window adds, and this multiple of its samples in the window."""
        from scipy import fft

        frame, size, ports = self._frame, self.size, self._frame.payload.ports
        shape, sent = (len(frame.residual[antennas]), len(symbols)), frame.payload.sent.take(symbols, axis=1)
        edge, samples = np.zeros((*shape, self.reach), np.complex64), np.zeros((*shape, size), np.complex64)
        for index in self._turning:
            alone = Movers(frame.movers.parameters[[index]], np.eye(ports, dtype=complex)[None])
            waves = fft.ifft(frame.add_movers(alone, np.zeros_like(sent), sent, symbols), size)
            waves = _mixed(self._gains[index, antennas], waves)
            windows = (np.arange(-self.prefix, size) - (size - 1) / 2) / size
            turn = np.exp(2j * np.pi * alone.parameters[0, DOPPLER] / frame.extent * windows)
            edge[..., : self.prefix] += waves[..., size - self.prefix :] * (turn[: self.prefix] - turn[size:]).astype(
                "c8"
            )
            waves *= (multiple * (turn[self.prefix :] - 1)).astype(np.complex64)
            samples += waves
        return edge, samples

    def _fitted(self, level: float) -> tuple[Window, float]:
        """The window by least squares, on some symbols of one antenna; and the power in a cell that it would save."""
        from scipy import fft, linalg

        frame, window, one = self._frame, self.window, slice(self._frame.loudest, self._frame.loudest + 1)
        symbols = frame.payload.some(_FIT_SYMBOLS)
        symbols = symbols[frame.timing.follows[symbols]] if frame.timing.follows[symbols].any() else symbols
        root = np.sqrt(frame.weights_at(symbols).sum(1) / frame.payload.in_symbols[symbols])[:, None]
        used, at = frame.payload.used[symbols], np.arange(self.reach) - self.prefix
        edge, turning = self._within_symbols(symbols, one)
        late, *joint = self._across_symbols(symbols, one, [(*window.joint, 1), (1, 0, 0), (0, 1, 0)])
        edge, residual = (edge + late)[0] * root, frame.residual[one, symbols]
        whole = self._cells(np.concatenate([0 * late, *joint]), np.concatenate([turning, 0 * turning, 0 * turning]))
        cells = np.concatenate([whole, residual if self._taken is None else residual + self._taken[one, symbols]]) * (
            root * used
        )
        crossed = (edge.conj() * fft.ifft(cells, self.size, norm="forward")[..., at]).real.sum(1)
        kernel = fft.ifft(used.mean(0), self.size, norm="forward")
        own = (edge.conj().T @ edge * linalg.toeplitz(kernel[: len(at)].astype(edge.dtype))).real
        dense = (pairs := as_pairs(cells).reshape(len(cells), -1).astype(float)) @ pairs.T
        normal, count = np.empty((len(at) + 3,) * 2), len(at)
        normal[:count, :count], normal[count:] = own, np.c_[crossed[:-1], dense[:-1, :-1]]
        normal[:count, count:] = crossed[:-1].T
        match, usual = np.r_[crossed[-1], dense[-1, :-1]], np.r_[window.weights[: len(at)], window.turning, 0, 0]
        ridge = level / _PRIOR**2 + 1e-5 * normal.diagonal()
        found = np.linalg.solve(normal + np.diag(ridge), match + ridge * usual)
        left = dense[-1, -1] - 2 * found @ match + found @ normal @ found
        fitted = Window(np.r_[found[:-3], window.weights[len(at) :]], found[-3], tuple(window.joint + found[-2:]))
        return fitted, float(power(residual * root).sum(dtype=float) - left) / used.sum(dtype=float)


def _mixed(gains: Array, waves: Array) -> Array:
    """Waves of shape (..., ports, symbols, samples), through gains of shape (antennas, ports)."""
    if gains.shape[1] == 1:
        return gains.astype(np.complex64)[..., None] * waves
    found = gains.astype(np.complex64) @ waves.reshape(*waves.shape[:-2], -1)
    return found.reshape(*found.shape[:-1], *waves.shape[-2:])


def find(frame: FrameModel, level: float, before: Fitted | None = None, level_before: float = 0.0) -> IsiIci | None:
    """The ISI and ICI at the size of FFT that explains most, if the frame has any; or as they were fitted `before`."""
    sent = frame.payload.sent[:, frame.payload.filled[:2]]
    if frame.timing.prefixes is None or np.array_equal(sent[:, 0], sent[:, -1]):  # a symbol that repeats has no joint
        return None
    if before and (again := IsiIci(frame, before.taps.size)).resume(before, level_before):
        return again
    trials = [IsiIci(frame, size) for size in frame.timing.fft_sizes(frame.payload.n)]
    if not trials[-1].look(level):
        return None
    explained = [each.fit(level) for each in trials]
    return trials[int(np.argmax(explained))] if max(explained) else None
