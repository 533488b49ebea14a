"""From a frame's symbols to its channel."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from isacrange.chain.calibration import Calibration, calibrated
from isacrange.chain.grid import Grid
from isacrange.channel import carrier_offset
from isacrange.channel.block_size import block_size, uneven
from isacrange.channel.corrections import Corrections
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.channel.ports import hide_speed
from isacrange.channel.timing import Timing
from isacrange.core import limits
from isacrange.core.arguments import numbers, of_kind, speed_limit, symbols_of
from isacrange.core.arrays import Array, divide, unit_scale
from isacrange.core.channel import Sums
from isacrange.core.errors import UsageError
from isacrange.core.grid import GridSpec, check_carrier
from isacrange.core.parallel import one_blas_thread
from isacrange.estimation.first_path import at_first_path


@dataclass
class ChannelStage:
    """Channel estimation, set up for frame after frame. Several threads may call it."""

    grid: GridSpec
    block: int
    shorten: bool = True
    """Whether a frame that holds a mover too fast for `block` keeps every symbol."""

    def __post_init__(self) -> None:
        self._two_clocks = self.grid.two_sites and self.grid.has_speeds and not self.grid.from_leakage
        self._estimator = ChannelEstimator(two_clocks=self._two_clocks)

    @property
    def frames_served(self) -> int:
        """How many frames may follow the last reference frame."""
        return self._estimator.frames_served

    def __call__(
        self,
        tx: Array,
        rx: Array,
        times_s: Array | None = None,
        prefixes_s: Array | None = None,
        *,
        repeats: bool = False,
        reference: bool = False,
    ) -> Sums:
        """`repeats` says that further frames will bring the very same `tx`. They start from a `reference`'s fit."""
        if self.grid.relative:  # a card's channel estimates are no waveform, and have no common noise
            return replace(sum_frame(tx, rx, self.block), times_s=times_s)
        even, shorten = times_s is None and prefixes_s is None, self.shorten and self.grid.has_speeds
        timing = (
            _even_timing(self.grid, tx.shape[-2]) if even else Timing.of(self.grid, tx.shape[-2], times_s, prefixes_s)
        )
        offset, drift_bins = carrier_offset.measure(tx, rx, timing.windows) if self._two_clocks else (0.0, 0.0)
        rx = carrier_offset.without(rx, timing.windows, offset) if offset else rx
        sums = self._estimator.sums(tx, rx, self.block, timing, repeats=repeats, shorten=shorten, reference=reference)
        return replace(sums, times_s=times_s, carrier_offset=offset, drift_bins=math.hypot(sums.drift_bins, drift_bins))


_even_timing = lru_cache(maxsize=1)(Timing.of)


class Channel:
    """One frame's channel, from `estimate_channel` or from anybody's estimate `h`.

    `h` has the shape ([antennas,] [ports,] symbols, N), or (N,) for one moment. A cell of 0 or NaN was not measured,
    nor was a masked one.
    An echo at range r and speed v adds α·exp(−j4π·f·(r + v·t)/c) at the frequency f and the time t.

    `weights`, of shape (symbols, N), says how much each cell counts: the inverse of its noise's variance, up to one
    factor. For h = rx/tx that is |tx|². `calibration` is as for `estimate_channel`.

    The attributes `h`, `weights` and `grid` have the same meanings, so a changed channel can be made from them.

    >>> from isacrange import detect
    >>> h = np.exp(-4j * np.pi * 200e3 * np.arange(256) * 60.9 / 299_792_458)
    >>> [round(target.range_m, 3) for target in detect(Channel(h, Grid(spacing_hz=200e3)))]
    [60.9]
    """

    def __init__(self, h: Any, grid: Grid, *, weights: Any = None, calibration: Calibration = None) -> None:
        grid, given = of_kind(grid, Grid, "grid"), numbers(h, "h", finite=False, hole=0)
        values, spec = _by_pair(given, grid._spec)
        grid._check_symbols(values.shape[1], "h")
        if np.isinf(values).any():
            raise UsageError("h holds infinite values: set the cells that were not measured to 0 or NaN")
        known = ~np.isnan(values).any(axis=0) & (values != 0).any(axis=0)
        root = (known * np.sqrt(_weights(weights, known.shape))).astype(np.complex64)
        if np.count_nonzero(root.any(axis=0)) < limits.FEWEST_SUBCARRIERS:
            raise UsageError(f"h has fewer than {limits.FEWEST_SUBCARRIERS} measured subcarriers: check its axes")
        values = np.where(known, values, 0)
        scale, block = unit_scale(values), 1 if spec.has_speeds else len(root)
        sums = sum_frame(root, (values * scale * root).astype(np.complex64), block)
        sums = replace(sums, times_s=grid._times_s, port_gram=np.eye(spec.ports) if spec.ports > 1 else None)
        if len(root) == 1 and spec.instrument == "unknown" and grid._header is None:
            spec = replace(spec, instrument="analyser")  # which is what `import` makes of one sweep
        self._set(sums, grid._with(spec, grid._times_s), calibration, 1 / scale)

    def _set(self, sums: Sums, grid: Grid, calibration: Calibration, unit: float) -> "Channel":
        check_carrier(grid.carrier_hz, grid.spacing_hz * sums.p.shape[1])
        response, self._spec = calibrated(grid, calibration, sums)
        sums = Corrections(response).on_sums(sums, 0.0)
        self._sums, self._grid, self._unit = at_first_path(sums) if self._spec.relative else sums, grid, unit
        return self

    @property
    def h(self) -> Array:
        """Shape ([antennas,] [ports,] times, N). Each time is a symbol, or the mean of a block of them."""
        sums, ports = self._sums, self._spec.ports
        found = divide(sums.b, sums.p).reshape(-1, ports, sums.p.size) * self._unit
        if sums.port_gram is not None:
            found = np.linalg.pinv(sums.port_gram, 1e-4, hermitian=True).astype(found.dtype) @ found
        return found.reshape(*(size for size in found.shape[:2] if size > 1), *sums.p.shape)

    @property
    def weights(self) -> Array:
        """Shape (times, N): Σ|tx|² of each cell of `h`, and less where interference hit."""
        return self._sums.p.copy()

    @property
    def grid(self) -> Grid:
        """That of `h`, with one time for each of its rows."""
        sums, spec = self._sums, self._spec
        if not spec.has_speeds:
            return self._grid._with(replace(spec, own_times=False), None)
        times_s = np.arange(sums.symbols) * (spec.symbol_duration_s or 0) if sums.times_s is None else sums.times_s
        starts = np.arange(0, sums.symbols, sums.block)
        times_s = np.add.reduceat(times_s, starts) / np.diff(starts, append=sums.symbols)
        return self._grid._with(replace(spec, own_times=True, symbol_duration_s=None), times_s)


@one_blas_thread
def estimate_channel(
    tx: Any, rx: Any, grid: Grid, *, calibration: Calibration = None, max_speed_mps: float | str | None = None
) -> Channel:
    """The channel of one frame: h = Σ conj(tx)·rx / Σ|tx|², over short blocks of symbols.

    `tx` has the shape ([ports,] symbols, N), and is 0 in empty cells. `rx` has the shape ([antennas,] symbols, N), with
    an antenna for each of the grid's `positions_m`. The ports are told apart by least squares. The ISI and ICI of
    strong echoes, other transmitters, the amplifier's distortion and phase noise are taken out first.

    The blocks suit `max_speed_mps`, which is 50 unless given; a frame that shows a faster mover keeps every symbol.
    `calibration` is a file from `calibrate`, or the radio's own response of shape ([antennas,] N).

    >>> tx = np.random.default_rng(0).choice([-3, -1, 1, 3], (8, 64))
    >>> channel = estimate_channel(tx, 0.5 * tx, Grid(spacing_hz=1e6))
    >>> channel.h.shape, float(abs(channel.h).mean().round(3))
    ((1, 64), 0.5)
    """
    grid, fastest = of_kind(grid, Grid, "grid"), speed_limit(max_speed_mps)
    tx, rx, spec = checked_frame(tx, rx, grid)
    scales = unit_scale(tx), unit_scale(rx)
    tx, rx = (np.multiply(each, scale).astype(np.complex64) for each, scale in zip((tx, rx), scales, strict=True))
    prefixes_s = None if grid._prefixes_s is None else np.broadcast_to(grid._prefixes_s, tx.shape[-2])
    sums = ChannelStage(spec, block_for(spec, tx, grid._times_s, fastest))(tx, rx, grid._times_s, prefixes_s)
    return object.__new__(Channel)._set(sums, grid._with(spec, grid._times_s), calibration, scales[0] / scales[1])


def block_for(grid: GridSpec, tx: Array, times_s: Array | None, fastest_mps: float | None) -> int:
    if hide_speed(tx):
        return int(tx.shape[-2])
    steps = None
    if times_s is not None:
        usual_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
        steps = usual_s, uneven(np.diff(times_s), usual_s)
    return block_size(grid, (tx != 0).reshape(-1, *tx.shape[-2:]).max(axis=(0, 2)), steps, None, fastest_mps)


def checked_frame(tx: Any, rx: Any, grid: Grid) -> tuple[Array, Array, GridSpec]:
    """With an axis for ports or antennas only where there are several, and the grid with the number of ports."""
    tx, rx = map(np.atleast_2d, symbols_of(tx, rx))
    spec = grid._spec
    antennas, ports = len(spec.places_m), len(tx) if tx.ndim == 3 else 1
    if rx.ndim > 3 or (len(rx) if rx.ndim == 3 else 1) != antennas:
        raise UsageError(
            f"rx has shape {rx.shape}: give one frame as ([antennas,] symbols, subcarriers), with an antenna for each "
            f"of the grid's positions_m, of which there are {len(spec.positions_m)}"
        )
    if tx.ndim > 3 or tx.shape[-2:] != rx.shape[-2:] or ports != (len(spec.port_places_m) or ports):
        raise UsageError(
            f"tx has shape {tx.shape}, and rx {rx.shape}: give tx as ([ports,] symbols, subcarriers), with the symbols "
            "and subcarriers of rx, and a port for each of any port_positions_m"
        )
    _check_size("rx", rx.shape, antennas, ports)
    grid._check_symbols(rx.shape[-2], "rx")
    tx, rx = (each[0] if each.ndim == 3 and len(each) == 1 else each for each in (tx, rx))
    return tx, rx, replace(spec, ports=ports)


def _check_size(name: str, shape: tuple[int, ...], antennas: int, ports: int) -> None:
    try:
        limits.check_shape(1, shape[-2], shape[-1], antennas, ports)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _by_pair(h: Array, spec: GridSpec) -> tuple[Array, GridSpec]:
    """Shape (pairs of antenna and port, symbols, N), and the grid with the number of ports."""
    h, antennas = np.atleast_2d(h), len(spec.places_m)
    ports = h.shape[1] if h.ndim == 4 else len(spec.port_places_m) or spec.ports
    shapes = [(antennas, ports), tuple(size for size in (antennas, ports) if size > 1)] + [(antennas,)] * (ports == 1)
    if h.shape[:-2] not in shapes or ports != (len(spec.port_places_m) or ports):
        raise UsageError(
            f"h has shape {h.shape}: give ([antennas,] [ports,] symbols, subcarriers), for the grid's {antennas} "
            f"positions_m and {len(spec.port_places_m) or spec.ports} port_positions_m"
        )
    _check_size("h", h.shape, antennas, ports)
    return h.reshape(-1, *h.shape[-2:]), replace(spec, ports=ports)


def _weights(given: Any, shape: tuple[int, ...]) -> Array:
    if given is None:
        return np.ones(shape)
    weights = numbers(given, "weights", real=True, hole=0)
    if weights.shape not in (shape, shape[1:]) or weights.min() < 0 or not weights.any():
        raise UsageError(f"weights must have shape {shape}, with values of 0 or more, not shape {weights.shape}")
    return np.broadcast_to(weights * unit_scale(weights), shape)
