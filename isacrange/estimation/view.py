"""Where a frame enters the estimator: its cube, its units, and what its instrument adds."""

from functools import cached_property
from typing import Any

import numpy as np

from isacrange.arrays import Array, divide, power, wrapped
from isacrange.estimation.detection.clustering import Scale
from isacrange.estimation.detection.scan import Limits
from isacrange.estimation.instrument import INSTRUMENTS
from isacrange.estimation.model.cube import Cube, Sampling
from isacrange.estimation.zoom import decimated, zoom_factor
from isacrange.filters.sums import Sums, used_tones
from isacrange.waveform.numerology import LIGHT_MPS, Grid

_PRECISION = 1e-12  # of single-precision sums and products, as a share of their power


class View:
    """A frame's used tones, with the ROI."""

    def __init__(
        self,
        sums: Sums,
        grid: Grid,
        roi_m: tuple[float, float] | None,
        fastest_mps: float | None = None,
        *,
        all_tones: bool = False,
    ) -> None:
        """A long sweep is decimated, unless `all_tones` are needed to take echoes out of it."""
        self.grid, self.band, self.instrument = grid, used_tones(sums.p), INSTRUMENTS[grid.instrument]
        self.sums, self.unambiguous_m = sums.cut(self.band), grid.unambiguous_m / self.band.step
        reach = grid.fraction(roi_m[1]) * self.band.step * self.sums.p.shape[1] if roi_m else 0.0
        self.zoom = 1 if all_tones else zoom_factor(self.sums, abs(reach), self.instrument.spurs, self._least_joined)
        if spare := self.sums.p.shape[1] % self.zoom:
            self.band = slice(self.band.start, self.band.stop - spare * self.band.step, self.band.step)
            self.sums = sums.cut(self.band)
        self.n = n = self.sums.p.shape[1]
        self.bin_m, self.fastest_mps = self.unambiguous_m / n, fastest_mps or self.instrument.fastest_mps
        self.middle_hz = ((self.band.start + self.band.stop - 1) / 2 - sums.p.shape[1] // 2) * grid.spacing_hz
        self.has_doppler = grid.has_speeds and int(np.count_nonzero(sums.p.any(axis=1))) > 1
        self.has_angle = len(grid.positions_m) > 1 and grid.calibrated and grid.carrier_hz is not None
        if len(grid.positions_m) > 1 and (grid.sine_std or not self.has_angle):  # no calibration is perfect
            self.instrument = self.instrument.with_unmatched_receivers()
        # An echo at 0 m must not wrap to the far end, nor leave an ROI that starts at 0 m, through noise alone.
        self.window = (-1.0, n - 1.0)
        if roi_m:
            near = self.bins_of(roi_m[0]) - 0.5 * (roi_m[0] == 0)
            self.window = (near, min(self.bins_of(roi_m[1]), near + n))
        self.bins = self.window[1] - self.window[0]

    @property
    def _least_joined(self) -> float:
        return self.sums.joining.least_variance if self.sums.joining else 0.0

    def bins_of(self, range_m: float) -> float:
        return (range_m - self.grid.range_offset_m) / self.bin_m

    def delay(self, delay: Any) -> Array:
        """The alias of each delay that follows the start of the window."""
        delay = wrapped(delay, self.n // self.zoom) if self.zoom > 1 else delay
        return (delay - self.window[0]) % self.n + self.window[0]

    def inside(self, delay: Any) -> Array:
        return self.delay(delay) <= self.window[1]

    def range_m(self, delay: float) -> float:
        return float(self.delay(delay) * self.bin_m + self.grid.range_offset_m)

    @cached_property
    def _symbols_s(self) -> Array:
        own = self.sums.times_s
        return np.arange(self.sums.symbols) * (self.grid.symbol_duration_s or 0.0) if own is None else own

    @cached_property
    def _sizes(self) -> Array:
        return np.minimum(self.sums.block, self.sums.symbols - self.sums.block * np.arange(len(self.sums.p)))

    @cached_property
    def times_s(self) -> Array:
        """Each block's, from the middle of the frame."""
        sums = np.add.reduceat(self._symbols_s, np.arange(0, self.sums.symbols, self.sums.block))
        return sums / self._sizes - (self._symbols_s[0] + self._symbols_s[-1]) / 2

    @cached_property
    def _extent_s(self) -> float:
        """The length of an evenly filled frame whose times have the same variance."""
        return float(np.sqrt(12) * self.times_s[self.sums.p.any(axis=1)].std())

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / (self.grid.carrier_hz or 1.0)

    @property
    def hertz_per_mps(self) -> float:
        """The Doppler shift of a target that moves away."""
        return -2 * (self.grid.carrier_hz or 0.0) / (LIGHT_MPS * self.grid.range_scale)

    @cached_property
    def scale(self) -> Scale:
        sine = self.wavelength_m / (np.sqrt(12) * np.std(self.grid.positions_m)) if self.has_angle else 0.0
        speed = 1 / (self.hertz_per_mps * self._extent_s) if self.has_doppler else 0.0
        return Scale(float(sine), speed, self.bin_m)

    @cached_property
    def limits(self) -> Limits:
        slack = 2.0 * self.grid.from_leakage * self.has_doppler  # for movers, the zero is yet to be found
        widest = 1 / self.scale.sine if self.has_angle else 0.0
        fastest = self.fastest_mps / abs(self.scale.mps) if self.has_doppler else 0.0
        return Limits(self.window[0] - slack, self.window[1], widest, fastest)

    @cached_property
    def _short(self) -> Sums:
        return decimated(self.sums, self.zoom) if self.zoom > 1 else self.sums

    @property
    def joining_errors(self) -> Array:
        """Those of a band that was joined from hops, on the cube's tones."""
        return self._short.joining.errors if self._short.joining else np.zeros(0)

    @cached_property
    def cube(self) -> Cube:
        sums, grid, positions = self._short, self.grid, np.zeros(1)
        if self.has_angle:
            positions = (np.array(grid.positions_m) - np.mean(grid.positions_m)) / (
                np.sqrt(12) * np.std(grid.positions_m)
            )
        b = sums.b.reshape(-1, len(positions), *sums.p.shape)
        # Whatever stands still is taken out in single precision, which is then plenty, and twice as fast.
        b, p = np.require(b, np.complex64, ["C", "W"]), np.require(sums.p, np.float32, ["C", "W"])
        times, symbol = np.zeros(len(p)), 0.0
        if self.has_doppler:
            steps = np.diff(self._symbols_s[: sums.block + (sums.block == 1)])
            times, symbol = self.times_s / self._extent_s, float(steps.min()) / self._extent_s
        sampling = Sampling(p, positions, times, self._sizes, symbol, sums.moments if sums.block > 1 else None)
        mean = sums.b.sum(-2, complex).reshape(-1, sampling.n)
        energy = float(divide(power(mean), sampling.in_tones).sum()) / len(mean)
        whole = max(energy, float(np.vdot(b[0, 0, 0], b[0, 0, 0] * sampling.inverse_p[0]).real) * len(p))
        width_hz = self.n * self.band.step * grid.spacing_hz
        stretch = width_hz / grid.carrier_hz if grid.carrier_hz else 0.0
        least = _PRECISION * whole / sampling.cells + 1e-200
        return Cube(b, sampling, stretch, -self.middle_hz / width_hz, sums.scatter, sums.freedom, least)

    def mean_of(self, cube: Cube) -> Cube:
        """A cube of this frame as one time, with the errors that no averaging removes as its least noise."""
        mean = cube.mean()
        energy = float((power(mean.b) * mean.sampling.inverse_p).sum()) / mean.channels
        least = max(_PRECISION / 10 * self.zoom / self.n, self.instrument.spurs) * energy
        return mean.with_least_noise(max(least, self._least_joined))
