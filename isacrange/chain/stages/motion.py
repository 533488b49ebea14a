"""From the channel over many frames to what moves to and fro in it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arguments import numbers, of_kind
from isacrange.core.arrays import Array, divide, power, steering, unit_scale
from isacrange.core.channel import used_tones
from isacrange.core.errors import IsacError, UsageError, spelt
from isacrange.core.grid import Grid
from isacrange.core.options import USUAL_PFA, Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import span
from isacrange.estimation import PULL_BINS, first_path
from isacrange.motion import reference
from isacrange.motion.lines import Line, Ranges, find_lines
from isacrange.motion.spectrum import Times
from isacrange.storage.motions import Motion

Batch = tuple[Array, Array]
"""Times, and the channels then, of shape (times, antennas, N)."""

SLOWEST_HZ = 0.08
SHORTEST_S = 10.0
FEWEST_SAMPLES = 24
_STRETCH_S = 120.0  # what is searched at a time, which bounds the memory
_SLOTS = 4096
_MOST_BINS = 256
_MOST_FEATURES = 512
_MARGIN_BINS = 4
_FINE = 16
_LIKELY_HZ = 2.0  # an alias up to here is a rate that a body may have
_WANDER = 0.2


def band_of(rates_hz: Any) -> tuple[float, float] | None:
    if rates_hz is None:
        return None
    band = span(rates_hz, "Hz", spelt("rates_hz", "--rates"))
    if band[0] <= 0:
        raise UsageError(f"{spelt('rates_hz', '--rates')} must start above 0 Hz, such as 0.1:0.7")
    return band


def check_length(name: str, length_s: float, band_hz: tuple[float, float] | None) -> None:
    needed_s = 2 / band_hz[0] if band_hz else SHORTEST_S
    if length_s < needed_s:
        other = "" if band_hz else f", or name faster rates with {spelt('rates_hz', '--rates')}"
        raise IsacError(
            f"{name} lasts {length_s:.3g} s, and two periods take {needed_s:.3g} s: record for that long{other}"
        )


@dataclass
class MotionStage:
    """A long recording is searched a stretch at a time, and the same motion in several stretches is one."""

    grid: Grid
    span_s: tuple[float, float]
    roi_m: tuple[float, float] | None = None
    band_hz: tuple[float, float] | None = None
    pfa: float = USUAL_PFA
    searched: int = field(default=0, init=False)
    """How many stretches had samples enough."""
    repeat_hz: float = field(default=math.inf, init=False)
    """The least rate by which the times could not tell two rates apart."""

    def __call__(self, batches: Iterable[Batch]) -> list[Motion]:
        low_hz, high_hz = self.band_hz or (SLOWEST_HZ, math.inf)
        longest_s = min(_STRETCH_S, _SLOTS / (4 * high_hz)) if self.band_hz else _STRETCH_S
        longest_s = max(longest_s, 6 / low_hz)
        length_s = self.span_s[1] - self.span_s[0]
        count = math.ceil(length_s / longest_s)
        stretch_s = length_s / count * (1 + 1e-9)
        groups: list[list[Motion]] = []
        for number, pieces in groupby(_cut(batches, self.span_s[0], stretch_s), lambda piece: piece[0]):
            start_s = self.span_s[0] + number * stretch_s
            its_batches = (batch for _, batch in pieces)
            for motion in self._stretch(its_batches, start_s, stretch_s, (low_hz, high_hz), self.pfa / count):
                earlier = [group for group in groups if _goes_on(group[-1], motion)]
                if earlier:
                    earlier[0].append(motion)
                else:
                    groups.append([motion])
        return sorted(map(_joined, groups), key=lambda motion: -motion.snr_db)

    def _stretch(
        self, batches: Iterator[Batch], start_s: float, length_s: float, band_hz: tuple[float, float], pfa: float
    ) -> Iterator[Motion]:
        head = [next(batches)]
        for batch in batches if len(head[0][0]) < FEWEST_SAMPLES else ():
            head.append(batch)
            if len(head) >= FEWEST_SAMPLES:
                break
        first = np.concatenate([channels for _, channels in head])
        if np.count_nonzero(first.any(axis=(0, 1))) < 2:
            return
        profiles = _Profiles(self.grid, first, self.roi_m)
        total = np.zeros((_SLOTS, *profiles.shape), np.complex64)
        moments = np.zeros((2, _SLOTS))
        for times_s, channels in chain(head, batches):
            slots = np.clip((times_s - start_s) / length_s * _SLOTS, 0, _SLOTS - 1).astype(int)
            np.add.at(total, slots, profiles.of(channels))
            np.add.at(moments.T, slots, np.c_[np.ones(len(slots)), times_s])
        used = np.flatnonzero(moments[0])
        if len(used) < FEWEST_SAMPLES:
            return
        times_s = moments[1, used] / moments[0, used]
        samples = total[used] / moments[0, used, None, None]
        self.searched = self.searched + 1
        repeat_hz = Times(times_s).repeat_hz
        self.repeat_hz = min(self.repeat_hz, repeat_hz)
        for line in find_lines(times_s, samples, profiles.ranges, band_hz, pfa):
            motion = profiles.motion(line, times_s)
            aliased = repeat_hz - line.rate_hz < (band_hz[1] if self.band_hz else _LIKELY_HZ)
            if (
                not self.roi_m
                or self.roi_m[0] - motion.range_std_m <= motion.range_m <= self.roi_m[1] + motion.range_std_m
            ):
                yield replace(motion, ambiguous=aliased or None)


class _Profiles:
    """Turns channels into their gains on the bins of range that are searched, against the reference."""

    def __init__(self, grid: Grid, first: Array, roi_m: tuple[float, float] | None) -> None:
        self._grid = grid
        self._band = used_tones(abs(first))
        self._scale = unit_scale(first)
        first = first[..., self._band] * self._scale
        self._n = first.shape[-1]
        self._bin_m = grid.unambiguous_m / self._band.step / first.shape[-1]
        self._own_phases = grid.relative or grid.from_leakage or reference.jumps(first)
        near, far = (np.subtract(roi_m, grid.range_offset_m) / self._bin_m).tolist() if roi_m else (0, self._n - 1)
        near = max(near - _MARGIN_BINS, 0)
        if far - near > _MOST_BINS:
            notes.warn(
                f"motion is searched for up to {(near + _MOST_BINS) * self._bin_m:.4g} m: --roi moves that window"
            )
        far = min(far, near + _MOST_BINS, self._n - 1)
        self._lags = np.arange(int(near) - _MARGIN_BINS, int(far) + _MARGIN_BINS)[: self._n]
        self.shape = min(first.shape[1], max(_MOST_FEATURES // len(self._lags), 1)), len(self._lags)
        first = first[:, : self.shape[0]]
        self._zero = 0.0
        seen = divide(first.sum(0), np.count_nonzero(first, axis=0))
        self._template = reference.template_of(first, card=grid.relative) if self._own_phases else seen
        loudest = self._template[power(self._template).sum(1).argmax()]
        if grid.relative:
            self._zero = first_path(loudest, (loudest != 0) * 1.0, 14.0)[0]
        self._turn = steering(-self._zero, self._n) * (loudest != 0)
        delays = np.arange(near, far + 1 / _FINE, 1 / _FINE)
        echoes = self._binned(steering(delays + self._zero, self._n))[None].repeat(self.shape[0], 0)
        if self._own_phases and self.shape[0] == 1:  # the reference has taken what an echo has in common with it
            still = self._binned(self._template)[0]
            echoes -= np.outer(echoes[0] @ still.conj(), still / power(self._template).sum() / self._n)
        sizes = np.linalg.norm(echoes, axis=2, keepdims=True)
        self.ranges = Ranges(delays, echoes / np.maximum(sizes, 0.1 * sizes.max()), _FINE)

    def _binned(self, channels: Array) -> Array:
        return np.fft.ifft(channels * self._turn, norm="forward")[..., self._lags % self._n].astype(np.complex64)

    def of(self, channels: Array) -> Array:
        channels = channels[:, : self.shape[0], self._band] * self._scale
        if self._own_phases:
            return self._binned(reference.lined_up(channels, self._template, card=self._grid.relative))
        return self._binned(np.where(channels != 0, channels, self._template))

    def motion(self, line: Line, times_s: Array) -> Motion:
        grid = self._grid
        blurred = self._grid.relative or (self._own_phases and line.delay < 1)
        bins = 0.5 if blurred else math.hypot(PULL_BINS / math.sqrt(line.height), 0.3 / _FINE)
        known = line.measured and grid.carrier_hz and not blurred
        mm = 1e3 * LIGHT_MPS * grid.range_scale / (4 * math.pi * (grid.carrier_hz or 1))
        return Motion(
            float(line.delay * self._bin_m + grid.range_offset_m),
            bins * self._bin_m,
            float(line.rate_hz),
            float(line.rate_std_hz),
            line.amplitude * mm if known else None,
            10 * math.log10(line.height),
            None,
            times_s,
            -mm * line.series if known else line.series / (line.amplitude if line.measured else 1),
        )


def _cut(batches: Iterable[Batch], start_s: float, stretch_s: float) -> Iterator[tuple[int, Batch]]:
    """Each batch in pieces that lie within one stretch, with that stretch's number."""
    for times_s, channels in batches:
        stretches = ((times_s - start_s) // stretch_s).astype(int).clip(0)
        for number in np.unique(stretches):
            inside = stretches == number
            yield int(number), (times_s[inside], channels[inside])


def _goes_on(before: Motion, now: Motion) -> bool:
    near = abs(before.range_m - now.range_m) < 10 * (before.range_std_m + now.range_std_m)
    return bool(near and before.times_s[-1] < now.times_s[0] and abs(now.rate_hz / before.rate_hz - 1) < _WANDER)


def _joined(parts: Sequence[Motion]) -> Motion:
    """The rate's error bar is that of its mean or, if it wanders, how far it does."""
    if len(parts) == 1:
        return parts[0]
    rates_hz = np.array([part.rate_hz for part in parts])
    variance = np.mean([part.rate_std_hz**2 for part in parts])
    amplitudes_mm = [part.amplitude_mm for part in parts if part.amplitude_mm]
    amplitude_mm = float(np.median(amplitudes_mm)) if 2 * len(amplitudes_mm) > len(parts) else None
    displacements = []
    for part in parts:
        both_in_mm = amplitude_mm and part.amplitude_mm
        scale = 1 if both_in_mm else (amplitude_mm or 1) / (part.amplitude_mm or 1)
        displacements.append(part.displacement * scale)
    return replace(
        max(parts, key=lambda part: part.snr_db),
        rate_hz=float(rates_hz.mean()),
        rate_std_hz=math.sqrt(max(rates_hz.var() - variance, variance / len(parts))),
        amplitude_mm=amplitude_mm,
        times_s=np.concatenate([part.times_s for part in parts]),
        displacement=np.concatenate(displacements),
    )


@one_blas_thread
def find_motion(
    h: Any, times_s: Any, grid: Grid, *, roi_m: Roi = None, rates_hz: Any = None, pfa: float = USUAL_PFA
) -> list[Motion]:
    """What moves to and fro in channels `h` of shape (times, [antennas,] N), the clearest first. 0 or NaN is a hole.

    Each range's gain is followed over the `times_s`, which may be uneven. Where each sample has a phase of its own,
    what stands still is the reference. A line in that gain's spectrum is a motion. `rates_hz` are the lowest and the
    highest to look for, and `pfa` is the chance that noise gives a false one.

    >>> times, hertz = np.arange(300) / 10, 5e9 + 1e6 * np.arange(-32, 32)
    >>> chest = 20 + 0.004 * np.sin(2 * np.pi * 0.25 * times)[:, None]
    >>> h = np.exp(-4j * np.pi * hertz * chest / 299_792_458) + np.random.default_rng(0).normal(0, 0.1, (300, 64))
    >>> (found,) = find_motion(h, times, Grid(spacing_hz=1e6, carrier_hz=5e9))
    >>> round(found.range_m), round(found.rate_per_minute), round(found.amplitude_mm)
    (20, 15, 4)
    """
    options = Options(roi_m, pfa=pfa).for_one_frame(of_kind(grid, Grid, "grid"))
    band_hz = band_of(rates_hz)
    h = numbers(h, "h", finite=False)
    times_s = numbers(times_s, "times_s", real=True)
    if h.ndim not in (2, 3) or times_s.shape != h.shape[:1] or (np.diff(times_s) <= 0).any() or np.isinf(h).any():
        raise UsageError(
            f"h has shape {h.shape}: give finite values as (times, [antennas,] N), and one rising time for each"
        )
    check_length("h", float(np.ptp(times_s)), band_hz)
    stage = MotionStage(grid, (times_s[0], times_s[-1]), options.roi_m, band_hz, options.pfa)
    h = h.reshape(len(h), -1, h.shape[-1])
    motions = stage(
        (times_s[at : at + 256], np.nan_to_num(h[at : at + 256]).astype(complex)) for at in range(0, len(h), 256)
    )
    if not stage.searched:
        raise UsageError(f"h has too few samples to show a rate: give {FEWEST_SAMPLES} within two minutes")
    return motions
