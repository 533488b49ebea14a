"""The matched filter over all places, on what a fit leaves, with a CFAR along each row and column of its map.

It works on a grid of half bins and leaves out the stretch, which holds while a mover walks less than about a bin.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from isacrange.core.arrays import Array, power, wrapped
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.detection.spectra import Spectra
from isacrange.estimation.model.cube import ANGLE, ELEVATION, Echoes, Sampling, at_ranges
from isacrange.estimation.model.fit import Fit
from isacrange.waveform.doppler import over_speeds, speed_grid

_ON_GRID = 0.75  # the grid shows 0.66 of a peak at worst, and its parabola 0.9
_STEPS_IN_CELL = 16
_SLOWEST_BINS = 0.125  # behind a canceller, a slower echo's speed and gain can hardly be told apart
_AS_HIGH = 0.9999  # aliases are equally high, and rounding must not choose among them
_MOST_PEAKS = 2048
_AROUND = np.array([[0, -1, 0, 1, 0], [0, 0, -1, 0, 1]])[..., None]  # a cell, those before it, and those after it
_SURROUNDINGS = np.arange(-6, 7)  # half bins
_RING = np.maximum.outer(abs(_SURROUNDINGS), abs(_SURROUNDINGS)) > 2
_MOST_BEAM_VALUES = 1 << 21  # held at a time
_OWN_SIDELOBES = 4.0  # by this much, a canceller and a place between the cells can raise them
_ONE_ECHO = 0.7  # of all the energy at a range; the grid shows 0.8 of an echo's at worst
_SIDES_DIFFER = 1.3  # standard deviations by which the lowest of four means lies under their own
_FEWEST_CELLS = 16  # a row or column with fewer has no level of its own


@dataclass(frozen=True)
class Limits:
    """Where to search, in bins. Strong echoes at other ranges are found too, so that they can be fitted."""

    near: float
    far: float
    widest: tuple[float, float] = (0.0, 0.0)
    """The elevation of an echo from straight above, and the angle of one from the side."""
    fastest: float = 0.0
    """Speeds beyond this are ruled out where the times cannot tell."""
    period: float = np.inf
    """Ranges from here on are taken for aliases."""
    measured: bool = False
    """Whether the data come from an instrument, whose errors could make the wrong alias fit a little better."""
    doubted: float = 1.0
    """Unless the user set `fastest`, an alias of up to this many times that is unlikely, but not ruled out."""

    def bins(self, sampling: Sampling) -> tuple[float, ...]:
        """The size of the search along each axis."""
        return 2 * self.widest[ELEVATION], 2 * self.widest[ANGLE], round(sampling.speed_bins), self.far - self.near


@dataclass(frozen=True)
class Peaks:
    """The highest first."""

    echoes: Echoes
    energy: Array
    """By how much each would lower the cost."""

    def __getitem__(self, index: Any) -> "Peaks":
        return Peaks(self.echoes[index], self.energy[index])


class _Listed(NamedTuple):
    least: float
    peaks: Peaks
    heights: Array
    """Each one's energy over its noise."""


class Scan:
    """The energy over speed and range, as a mean over the antennas. Angles are searched only at its peaks."""

    def __init__(self, fit: Fit, limits: Limits) -> None:
        sampling = fit.cube.sampling
        self._fit = fit
        self._limits = limits
        self._unit = fit.variance
        scale = (self._unit * sampling.weight) ** -0.5
        self._spectra = Spectra(fit.whitened.residual, sampling, scale, limits.near, limits.far)
        self._columns = self._spectra.columns
        has_speeds = len(sampling.times) > 1
        orders = len(fit.covariance.parts)
        if has_speeds:
            self._speeds = speed_grid(sampling.speed_bins)
            self._speed_step = float(self._speeds[-1] - self._speeds[0]) / max(len(self._speeds) - 1, 1) or 1.0
            in_polynomials = _in_polynomials(sampling)[:orders]
        else:
            self._speeds = np.zeros(1)
            self._speed_step = 1.0
            in_polynomials = np.ones((orders, 1))
        self._image = self._spectra.energy()
        self._image /= fit.covariance.passed(in_polynomials, self._columns) * fit.cube.channels
        self._listed: _Listed | None = None
        self.noise = fit.covariance.noise
        """The noise variance, apart from what single rows and columns hold."""
        self._noise_by_speed = np.full(1, self.noise)
        self._noise_by_range = np.full(2 * sampling.n, self.noise)
        if has_speeds:
            self._level(white=in_polynomials.sum(0)[::2] < 0.3)

    def _level(self, white: Array) -> None:
        """An interferer's residue lifts one speed, and an unsteady echo one range. Logarithms ignore lone peaks.

        Only the `white` speeds, which the whitening hardly touches, show the level at a range.
        """
        bias, scatter = _of_logarithm(self._fit.cube.channels)
        logs = np.log(self._image[::2] + np.float32(1e-30))
        counted_columns = (self._columns % 2 == 0).astype(logs.dtype)  # the whole bins
        counted_rows = (white | ~white.any()).astype(logs.dtype)
        columns = int(counted_columns.sum())
        rows = len(logs)
        by_speed = logs @ counted_columns / columns + bias
        by_range = counted_rows @ logs / counted_rows.sum() + bias
        common = float(np.partition(by_range, len(by_range) // 2)[len(by_range) // 2])
        # Within four deviations of their mean, the plain variance is the better level.
        if common >= -4 * scatter / (columns * rows) ** 0.5 - 0.1:
            common = 0.0
        common = max(common, math.log(self._fit.cube.least_noise / self._unit))
        self.noise = math.exp(common) * self._unit
        self._noise_by_speed = np.full(rows, self.noise)
        self._noise_by_range[:] = self.noise

        def is_raised(means: Array, cells: int) -> Array:
            return (means > common + 4 * scatter / cells**0.5) & (cells >= _FEWEST_CELLS)

        raised = is_raised(by_speed, columns)
        self._noise_by_speed[raised] = self._unit * np.exp(by_speed[raised], dtype=float)
        if not is_raised(by_range, rows).any():
            return
        # An unsteady echo lifts its range at all speeds alike, and a body that is wide in speed does not.
        rows_in_a_quarter = np.count_nonzero(white) // 4
        if rows_in_a_quarter:
            lowest = np.min([quarter.mean(0) for quarter in np.array_split(logs[white], 4)], axis=0) + bias
            by_range = np.minimum(by_range, lowest + _SIDES_DIFFER * scatter / rows_in_a_quarter**0.5)
        # A row that one echo's own sidelobes explain says nothing of the noise under that echo.
        highest = self._image.max(0)
        sidelobes = _OWN_SIDELOBES * _sidelobes(self._fit.cube.sampling) * highest
        is_one_echo = (by_range < np.log(sidelobes + 1e-30)) | (highest > _ONE_ECHO * self._spectra.in_all)
        raised = is_raised(by_range, rows) & ~is_one_echo
        self._noise_by_range[self._columns[raised]] = self._unit * np.exp(by_range[raised], dtype=float)

    def noise_at(self, echoes: Echoes) -> Array:
        """The noise variance at these places."""
        rows = np.rint((echoes.speeds - self._speeds[0]) / (2 * self._speed_step)).astype(int)
        at_speeds = self._noise_by_speed[rows % len(self._noise_by_speed)]
        return np.maximum(at_speeds, at_ranges(self._noise_by_range, echoes.ranges))

    def round_about(self, echoes: Echoes, half_bins: Array) -> Array:
        """The energy so many half bins from each echo, in speed and in range; shape (echoes, speeds, ranges)."""
        rows = np.rint((echoes.speeds - self._speeds[0]) / self._speed_step).astype(int)
        columns = np.searchsorted(self._columns, np.rint(2 * echoes.ranges) % (2 * self._fit.cube.sampling.n))
        rows = (rows[:, None] + half_bins) % self._image.shape[0]
        columns = (columns[:, None] + half_bins) % self._image.shape[1]
        return self._image[rows[:, :, None], columns[:, None]] * (self._unit * self._fit.cube.channels)

    def surroundings(self, echoes: Echoes) -> Array:
        """The mean energy from 1.5 to 3 bins round these places."""
        return self.round_about(echoes, _SURROUNDINGS)[:, _RING].mean(axis=1)

    def peaks(self, least: float) -> Peaks:
        """The local maxima that stand `least` times over their noise, placed between the cells by parabolas."""
        if self._listed is None or least < self._listed.least:
            self._listed = self._list(least)
        is_high = self._listed.heights > least
        return self._listed.peaks if is_high.all() else self._listed.peaks[is_high]

    def _list(self, least: float) -> _Listed:
        cube = self._fit.cube
        sampling = cube.sampling
        rows, columns = self._maxima(_ON_GRID * least * self.noise / self._unit / cube.channels)
        offsets, energy = _summits(self._image, rows, columns)
        if len(rows) > _MOST_PEAKS:
            highest = np.argpartition(-energy, _MOST_PEAKS)[:_MOST_PEAKS]
            rows = rows[highest]
            columns = columns[highest]
            offsets = offsets[:, highest]
            energy = energy[highest]
        energy = energy * self._unit * cube.channels
        directions = np.zeros((len(rows), 2))
        if len(sampling.positions) > 1 and len(rows):
            values = self._spectra.at(rows, columns).reshape(cube.looks, -1, len(rows))
            directions, share_in_beam = _beams(values, sampling, self._limits.widest)
            energy *= share_in_beam
        # A parabola is no truer than this, and a search that starts from round numbers repeats itself.
        row_offsets, column_offsets = np.rint(offsets * _STEPS_IN_CELL) / _STEPS_IN_CELL
        speeds = self._speeds[rows] + row_offsets * self._speed_step
        if CANCELLER in self._fit.covariance.parts:
            speeds = np.copysign(np.maximum(abs(speeds), _SLOWEST_BINS), speeds)
        ranges = wrapped((self._columns[columns] + column_offsets) / 2, sampling.n, sampling.n / 2 - 1)
        echoes = Echoes.at(np.column_stack([directions, speeds, ranges]), cube.looks)
        heights = energy / self.noise_at(echoes)
        high = np.flatnonzero(heights > least)
        order = high[np.argsort(-energy[high])]
        return _Listed(least, Peaks(echoes[order], energy[order]), heights[order])

    def _maxima(self, lowest: float) -> Array:
        """The rows and the columns of the image's peaks."""
        from isacrange.estimation.detection.kernel import local_maxima

        image = self._image.astype(np.float32, copy=False)
        cells = np.empty((_MOST_PEAKS, 2), int)
        count = local_maxima(image, lowest, self._spectra.searched, cells)
        if count > len(cells):
            cells = np.empty((count, 2), int)
            local_maxima(image, lowest, self._spectra.searched, cells)
        return cells[:count].T


def _of_logarithm(channels: int) -> tuple[float, float]:
    """By how much the logarithm of the noise's mean power over so many channels falls short, and how it scatters."""
    bias = math.log(channels) + np.euler_gamma - sum(1 / k for k in range(1, channels))
    return bias, math.sqrt(math.pi**2 / 6 - sum(1 / k**2 for k in range(1, channels)))


def _summits(image: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Each peak's offsets from its row and column, by parabolas through the roots of the image; and its height."""
    around = image[(rows + _AROUND[0]) % image.shape[0], (columns + _AROUND[1]) % image.shape[1]]
    top = np.sqrt(around[0], dtype=float)
    before = np.sqrt(around[1:3])
    after = np.sqrt(around[3:])
    rise = after - before
    bend = 2 * top - before - after
    offsets = np.clip(rise / np.maximum(2 * bend, 1e-30), -0.5, 0.5)
    return offsets, (top + (offsets * rise).sum(0) / 4) ** 2


@lru_cache(maxsize=1)
def _sidelobes(sampling: Sampling) -> float:
    """The geometric mean of an echo's power over all speeds, as a share of its peak."""
    echo = (sampling.in_time * np.exp(1j * np.pi * sampling.times))[:, None]
    pattern = power(over_speeds(echo, sampling.times, sampling.speed_bins))
    return min(float(np.exp(np.log(pattern[::2] / pattern.max() + 1e-30).mean())), 0.03)


@lru_cache(maxsize=1)
def _in_polynomials(sampling: Sampling) -> Array:
    """The share of an echo's energy that lies in each polynomial, at each speed of the grid."""
    shapes = (sampling.polynomials * sampling.in_time).T.astype(np.complex64)
    return power(over_speeds(shapes, sampling.times, sampling.speed_bins)).T


def _beams(spectra: Array, sampling: Sampling, widest: tuple[float, float]) -> tuple[Array, Array]:
    """For values of shape (looks, antennas, peaks): each peak's best direction, and that beam's share of its energy."""
    directions, steering = _beam_grid(sampling, widest)
    count = spectra.shape[-1]
    best = np.empty(count, int)
    energy = np.empty(count)
    at_a_time = max(_MOST_BEAM_VALUES // len(steering), 1)
    for first in range(0, count, at_a_time):
        batch = slice(first, first + at_a_time)
        beams = power(steering @ spectra[..., batch]).sum(0)
        highest = beams.max(0)
        energy[batch] = highest
        best[batch] = np.argmax(beams >= _AS_HIGH * highest, axis=0)
    return directions[best], energy / (power(spectra).sum((0, 1)) + 1e-300)


@lru_cache(maxsize=1)
def _beam_grid(sampling: Sampling, widest: tuple[float, float]) -> tuple[Array, Array]:
    """Directions a quarter of a bin apart within the visible disc, and their beams of unit norm."""
    axes = (np.linspace(-1, 1, 2 * int(4 * bins) + 3) if bins else np.zeros(1) for bins in widest)
    sines = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    directions = sines[np.hypot(*sines.T) < 1.1] * widest
    steering = sampling.whitened(np.exp(2j * np.pi * directions @ sampling.positions.T)).conj()
    return directions, (steering / np.linalg.norm(steering, axis=1, keepdims=True)).astype(np.complex64)
