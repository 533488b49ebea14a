"""Where a frame enters the estimator: its cube, its units, and what its instrument adds."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, divide, hann, power, steering, wrapped
from isacrange.core.channel import Channel, used_tones
from isacrange.core.instruments import INSTRUMENTS
from isacrange.estimation.aperture import Aperture
from isacrange.estimation.deaf import deaf_antennas
from isacrange.estimation.detection.clustering import Scale
from isacrange.estimation.detection.scan import Limits
from isacrange.estimation.model.cube import Cube, Sampling
from isacrange.estimation.zoom import decimated, zoom_factor

_UNSEEN_ISI = 0.1  # of the noise: the channel estimator finds any more, unless a simulator made none
MOST_SLACK_BINS = 0.5
_DOUBTED = 3.0  # times the default limit on speed, which is only what is usual
_SAME_PORTS = 1e4
_UPRIGHT = 0.9998  # within a degree
_MOVERS_MISFIT = 1e-5
"""The least noise in a cell, as a share of the movers' power. Simulators differ by more in how they move an echo."""
_PRECISION = 1e-12  # of single-precision sums and products, as a share of their power


class View:
    """A frame's used tones, with the ROI."""

    def __init__(
        self,
        channel: Channel,
        roi_m: tuple[float, float] | None,
        fastest_mps: float | None = None,
        *,
        all_tones: bool = False,
        before: "View | None" = None,
    ) -> None:
        """A long sweep is decimated, unless `all_tones` are needed to take echoes out of it.

        `before` is the view of the file's last frame. A payload that repeats keeps its sampling, which saves work.
        """
        self._last = before.cube.sampling if before and "cube" in vars(before) else None
        sums = channel
        grid = channel.frame_grid
        self.grid = grid
        self.band = used_tones(sums.p)
        self.instrument = INSTRUMENTS[grid.instrument]
        self.whole = sums
        self.roi_m = roi_m
        self.channel = sums.cut(self.band)
        self.unambiguous_m = grid.unambiguous_m / self.band.step
        reach = grid.fraction(roi_m[1]) * self.band.step * self.channel.p.shape[1] if roi_m else 0.0
        self.zoom = 1 if all_tones else zoom_factor(self.channel, abs(reach), self.instrument.spurs, self._least_joined)
        spare = self.channel.p.shape[1] % self.zoom
        if spare:
            self.band = slice(self.band.start, self.band.stop - spare * self.band.step, self.band.step)
            self.channel = sums.cut(self.band)
        self.n = n = self.channel.p.shape[1]
        self.bin_m = self.unambiguous_m / n
        self.fastest_mps = fastest_mps or self.instrument.fastest_mps
        self._doubted = 1.0 if fastest_mps else _DOUBTED
        self.middle_hz = ((self.band.start + self.band.stop - 1) / 2 - sums.p.shape[1] // 2) * grid.spacing_hz
        self.has_doppler = grid.has_speeds and int(np.count_nonzero(sums.p.any(axis=1))) > 1
        self.deaf = () if grid.relative else deaf_antennas(self.channel, grid.places_m)
        self.aperture = Aperture.of(grid, sums, self.deaf)
        self.has_angle = len(self.aperture.places_m) > 1
        if sums.drift_bins and not grid.from_leakage:  # nothing is known to stand still
            self.instrument = replace(
                self.instrument, drift_bins=math.hypot(self.instrument.drift_bins, sums.drift_bins)
            )
        # No calibration is perfect. Ports that send the same add up with a little delay between them.
        unmatched = len(grid.across_m) > 1 and (grid.sine_std or not (grid.calibrated and grid.carrier_hz))
        alike = sums.port_gram is not None and np.linalg.cond(sums.port_gram) > _SAME_PORTS
        if unmatched or alike or (sums.port_aliases is not None and not grid.port_places_m):
            self.instrument = self.instrument.with_unmatched_receivers()
        self.instrument = replace(self.instrument, crosstalk=grid.ports > 1)
        # An echo at 0 m must not wrap to the far end, nor leave an ROI that starts at 0 m, through noise alone.
        self.window = (-1.0, n - 1.0)
        if roi_m:
            near = self.bins_of(roi_m[0]) - 0.5 * (roi_m[0] == 0)
            self.window = (near, min(self.bins_of(roi_m[1]), near + n))
        self.far_m = roi_m[1] if roi_m else -math.inf
        self.bins = self.window[1] - self.window[0]
        if grid.transmitter_m:
            self.grid = grid.changed(bistatic=grid.from_leakage or self._counts_from_direct_path())
        if self.aperture.slope > _UPRIGHT:
            self.grid = self.grid.changed(upright=True)

    def _counts_from_direct_path(self) -> bool:
        """Whether the path from the transmitter lies at 0 m, and not at half of the baseline.

        Else the file must say.
        """
        half = math.hypot(*self.grid.transmitter_m) / 2 * self.grid.range_scale
        channels = divide(self.channel.b.sum(-2), self.channel.p.sum(0)).reshape(-1, self.n) * hann(self.n)
        at_zero, at_half = power(channels @ steering([-self.bins_of(0), -self.bins_of(half)], self.n).T).sum(0)
        shows = max(at_zero, at_half) > power(np.fft.fft(channels)).sum(0).max() / 2
        return bool(at_zero > at_half) if shows else self.grid.bistatic

    @property
    def _least_joined(self) -> float:
        return self.channel.joining.least_variance if self.channel.joining else 0.0

    def bins_of(self, range_m: float) -> float:
        return (range_m - self.grid.range_offset_m) / self.bin_m

    def delay(self, delay: Any, slack: float = 0.0) -> Array:
        """The alias of each delay that follows the start of the window, or comes up to `slack` bins before it."""
        delay = wrapped(delay, self.n // self.zoom) if self.zoom > 1 else delay
        return (delay - self.window[0] + slack) % self.n + self.window[0] - slack

    def inside(self, delay: Any, slack: float = 0.0) -> Array:
        return self.delay(delay, slack) <= self.window[1] + slack

    def slack(self, delay: float, deviation: float) -> float:
        """How far past the ROI's edge noise may have moved an echo that lies on it. The zero of range never does."""
        if self.inside(delay) or (self.grid.from_leakage and abs(wrapped(delay, self.n)) < 1e-6):
            return 0.0
        return min(3 * deviation, MOST_SLACK_BINS)

    def range_m(self, delay: float, slack: float = 0.0) -> float:
        """In a Wi-Fi log, an echo near the end of the axis is one that came before the path at 0 m."""
        delay = float(self.delay(delay, slack))
        if self.grid.relative and self.bins > self.n - 1e-6 and delay > 0.75 * self.n:
            delay -= self.n
        return delay * self.bin_m + self.grid.range_offset_m

    @cached_property
    def _symbols_s(self) -> Array:
        own = self.channel.times_s
        return np.arange(self.channel.symbols) * (self.grid.symbol_duration_s or 0.0) if own is None else own

    @cached_property
    def _sizes(self) -> Array:
        return np.minimum(
            self.channel.block, self.channel.symbols - self.channel.block * np.arange(len(self.channel.p))
        )

    @cached_property
    def times_s(self) -> Array:
        """Each block's, from the middle of the frame."""
        sums = np.add.reduceat(self._symbols_s, np.arange(0, self.channel.symbols, self.channel.block))
        return sums / self._sizes - (self._symbols_s[0] + self._symbols_s[-1]) / 2

    @cached_property
    def blocks_hz(self) -> float:
        """How many blocks come in a second, where they have no gap."""
        return 1 / float(np.median(np.diff(self.times_s[self.channel.p.any(axis=1)])))

    @cached_property
    def _extent_s(self) -> float:
        """The length of an evenly filled frame whose times have the same variance."""
        return float(np.sqrt(12) * self.times_s[self.channel.p.any(axis=1)].std())

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / (self.grid.carrier_hz or 1.0)

    @property
    def hertz_per_mps(self) -> float:
        """The Doppler shift of a target that moves away."""
        return -2 * (self.grid.carrier_hz or 0.0) / (LIGHT_MPS * self.grid.range_scale)

    @cached_property
    def _lengths_m(self) -> Array:
        """Up and across: those of an evenly filled aperture whose places have the same variance."""
        return np.sqrt(12) * self.aperture.places_m.std(0)[::-1]

    @cached_property
    def scale(self) -> Scale:
        rise, sine = divide(self.wavelength_m, self._lengths_m).tolist()
        speed = 1 / (self.hertz_per_mps * self._extent_s) if self.has_doppler else 0.0
        return Scale(rise, sine, speed, self.bin_m)

    @cached_property
    def limits(self) -> Limits:
        slack = 2.0 * self.grid.from_leakage * self.has_doppler  # for movers, the zero is yet to be found
        highest, widest = (self._lengths_m / self.wavelength_m).tolist()
        fastest = self.fastest_mps / abs(self.scale.mps) if self.has_doppler else 0.0
        return Limits(
            near=self.window[0] - slack,
            far=self.window[1],
            widest=(highest, widest),
            fastest=fastest,
            measured=self.instrument.measured,
            doubted=self._doubted,
        )

    @cached_property
    def _short(self) -> Channel:
        return decimated(self.channel, self.zoom) if self.zoom > 1 else self.channel

    @property
    def joining_errors(self) -> Array:
        """Those of a band that was joined from hops, on the cube's tones."""
        return self._short.joining.errors if self._short.joining else np.zeros(0)

    @cached_property
    def misfit(self) -> float:
        """The variance that hides what no model of the movers explains."""
        sums = self.channel
        p = self.channel.p
        if len(p) == 1:
            return sums.least_noise
        few = np.s_[:, :: max(p.shape[1] // 61, 1)]
        live = min(set(range(len(self.deaf) + 1)) - set(self.deaf))
        b = sums.b.reshape(-1, *p.shape)[live * self.grid.ports % sums.antennas][few].astype(complex)
        p = p[few]
        moving = divide(power(b - p * divide(b.sum(0), p.sum(0, float))), p).sum() * sums.p.shape[1] / p.shape[1]
        cells = np.count_nonzero(sums.p) + sums.freedom / sums.antennas
        return max(float(_MOVERS_MISFIT * moving / cells), sums.least_noise)

    @cached_property
    def cube(self) -> Cube:
        sums = self._short
        grid = self.grid
        aperture = self.aperture
        positions = divide((aperture.places_m - aperture.places_m.mean(0))[:, ::-1], self._lengths_m)
        b = (
            sums.b
            if aperture.mixing is None
            else aperture.mixing.astype(sums.b.dtype) @ sums.b.reshape(sums.antennas, -1)
        )
        b = b.reshape(aperture.looks, len(positions), *sums.p.shape)
        mean = b.sum(-2, complex).reshape(-1, b.shape[-1])
        # Whatever stands still is taken out in single precision, which is then plenty, and twice as fast.
        b = np.require(b, np.complex64, ["C", "W"])
        p = np.require(sums.p, np.float32, ["C", "W"])
        times = np.zeros(len(p))
        symbol = 0.0
        if self.has_doppler:
            steps = np.diff(self._symbols_s[: sums.block + (sums.block == 1)])
            times = self.times_s / self._extent_s
            symbol = float(steps.min()) / self._extent_s
        moments = sums.moments if sums.block > 1 and sums.port_gram is None else None
        sampling = Sampling(p, positions, times, self._sizes, symbol, moments, aperture.whitening, self.limits.fastest)
        sampling = self._last if self._last and self._last.equals(sampling) else sampling
        energy = float(divide(power(mean), sampling.in_tones).sum()) / len(mean)
        whole = max(energy, float(np.vdot(b[0, 0, 0], b[0, 0, 0] * sampling.inverse_p[0]).real) * len(p))
        width_hz = self.n * self.band.step * grid.spacing_hz
        stretch = width_hz / grid.carrier_hz if grid.carrier_hz else 0.0
        least = max(_PRECISION * whole / sampling.cells, self.misfit) + 1e-200
        share = len(mean) / sums.antennas
        noise = sums.rss * share / aperture.loudness, sums.freedom * share
        return Cube(b, sampling, (stretch, stretch), -self.middle_hz / width_hz, *noise, least)

    def unmixed(self, b: Array) -> Array:
        """Sums in the shape of the cube's, as the frame's own channels."""
        if self.aperture.mixing is not None:
            b = np.linalg.pinv(self.aperture.mixing).astype(b.dtype) @ b.reshape(len(self.aperture.mixing), -1)
        return b.reshape(self.channel.b.shape)

    def kept_by_prefix(self, delay: float, strength: float, snr: float, *, moves: bool) -> float:
        """The share of an echo's power that stayed in its window, or that the channel estimator has put back."""
        loss = self.channel.prefix_loss
        delay = float(self.delay(delay)) / (self.n * self.band.step)
        if loss is None or (strength >= loss.movers_from if moves else delay < loss.until):
            return 1.0
        late = min(max(delay - loss.covered, 0.0), 0.5)
        return (1 - late) ** 2 if 2 * late * snr < _UNSEEN_ISI else 1.0

    def mean_of(self, cube: Cube) -> Cube:
        """A cube of this frame as one time, with the errors that no averaging removes as its least noise."""
        mean = cube.mean()
        energy = float((power(mean.b) * mean.sampling.inverse_p).sum()) / mean.channels
        errors = self.instrument.spurs + self.instrument.ringing / self.channel.symbols
        if self.instrument.by_packet and not self.grid.has_speeds:  # a card's errors are alike on all its antennas
            errors *= mean.channels
        least = max(_PRECISION / 10 * self.zoom / self.n, errors) * energy
        return mean.with_least_noise(max(least, self._least_joined, self.misfit))
