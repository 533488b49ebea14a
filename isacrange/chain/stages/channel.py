"""From a frame's symbols to its channel."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from isacrange.chain.calibration import Calibration, calibrated
from isacrange.channel import carrier_offset
from isacrange.channel.block_size import block_size, uneven
from isacrange.channel.corrections import Corrections
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.channel.ports import hide_speed
from isacrange.channel.timing import Timing
from isacrange.core import limits
from isacrange.core.arguments import of_kind, symbols_of
from isacrange.core.arrays import unit_scale
from isacrange.core.channel import Channel
from isacrange.core.errors import UsageError
from isacrange.core.frame import Frame
from isacrange.core.grid import Grid, check_carrier
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded
from isacrange.estimation import at_first_path


class ChannelStage:
    """Channel estimation, set up for frame after frame. Several threads may call it."""

    def __init__(self, grid: Grid, block: int, *, shorten: bool = True) -> None:
        """With `shorten`, a frame that holds a mover too fast for this `block` keeps every symbol."""
        self._grid = grid
        self._block = block
        self._shorten = shorten and grid.has_speeds
        self._two_clocks = grid.two_sites and grid.has_speeds and not grid.from_leakage
        self._estimator = ChannelEstimator(two_clocks=self._two_clocks)
        self._even_timing: Timing | None = None

    @property
    def frames_served(self) -> int:
        """How many frames may follow the last reference frame."""
        return self._estimator.frames_served

    def __call__(self, frame: Frame, *, reference: bool = False) -> Channel:
        """Later frames start from the fit of a `reference`."""
        if self._grid.relative:  # a card's channel estimates are no waveform, and have no common noise
            channel = sum_frame(frame.tx, frame.rx, self._block)
        else:
            channel = self._of_waveform(frame, reference)
        return channel.changed(times_s=frame.grid.symbol_times_s, time_s=frame.time_s, frame_grid=self._grid)

    def _of_waveform(self, frame: Frame, reference: bool) -> Channel:
        timing = self._timing(frame)
        rx = frame.rx
        offset = drift_bins = 0.0
        if self._two_clocks:
            offset, drift_bins = carrier_offset.measure(frame.tx, rx, timing.windows)
        if offset:
            rx = carrier_offset.without(rx, timing.windows, offset)
        channel = self._estimator.sums(
            frame.tx, rx, self._block, timing, repeats=frame.repeats, shorten=self._shorten, reference=reference
        )
        return channel.changed(carrier_offset=offset, drift_bins=math.hypot(channel.drift_bins, drift_bins))

    def _timing(self, frame: Frame) -> Timing:
        grid = frame.grid
        symbols = frame.tx.shape[-2]
        if grid.symbol_times_s is not None or grid.prefixes_s is not None:
            prefixes_s = None if grid.prefixes_s is None else np.broadcast_to(grid.prefixes_s, symbols)
            return Timing.of(self._grid, symbols, grid.symbol_times_s, prefixes_s)
        if self._even_timing is None:
            self._even_timing = Timing.of(self._grid, symbols)
        return self._even_timing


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
    fastest_mps = Options(max_speed_mps=max_speed_mps).max_speed_mps
    frame = checked_frame(Frame(tx, rx, 0.0, grid))
    tx_scale = unit_scale(frame.tx)
    rx_scale = unit_scale(frame.rx)
    frame = replace(
        frame,
        tx=np.multiply(frame.tx, tx_scale).astype(np.complex64),
        rx=np.multiply(frame.rx, rx_scale).astype(np.complex64),
    )
    channel = ChannelStage(frame.grid, block_for(frame, fastest_mps))(frame)
    return ready(channel.changed(unit=tx_scale / rx_scale), calibration)


def ready(channel: Channel, calibration: Calibration) -> Channel:
    """One frame's channel as the detector needs it: calibrated and, if it is a card's packet, at its first path."""
    grid = channel.frame_grid
    check_carrier(grid.carrier_hz, grid.spacing_hz * channel.p.shape[1])
    response, grid = calibrated(channel, calibration)
    channel = Corrections(response).on_channel(channel).on(grid)
    return at_first_path(channel) if grid.relative else channel


def block_for(frame: Frame, fastest_mps: float | None) -> int:
    """How many symbols to add up at a time, for frames like this one."""
    if hide_speed(frame.tx):
        return int(frame.tx.shape[-2])
    steps = None
    if frame.grid.symbol_times_s is not None:
        steps_s = np.diff(frame.grid.symbol_times_s)
        usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        steps = usual_s, uneven(steps_s, usual_s)
    is_sent = (frame.tx != 0).reshape(-1, *frame.tx.shape[-2:]).max(axis=(0, 2))
    return block_size(frame.grid, is_sent, steps, None, fastest_mps)


def checked_frame(frame: Frame) -> Frame:
    """A user's frame, with an axis for ports or antennas only where there are several. Its grid counts the ports."""
    grid = of_kind(frame.grid, Grid, "grid")
    tx, rx = map(np.atleast_2d, symbols_of(frame.tx, frame.rx))
    antennas = len(rx) if rx.ndim == 3 else 1
    ports = len(tx) if tx.ndim == 3 else 1
    if rx.ndim > 3 or antennas != len(grid.places_m):
        raise UsageError(
            f"rx has shape {rx.shape}: give one frame as ([antennas,] symbols, subcarriers), with an antenna for each "
            f"of the grid's positions_m, of which there are {len(grid.across_m)}"
        )
    if tx.ndim > 3 or tx.shape[-2:] != rx.shape[-2:] or len(grid.port_places_m) not in (0, ports):
        raise UsageError(
            f"tx has shape {tx.shape}, and rx {rx.shape}: give tx as ([ports,] symbols, subcarriers), with the symbols "
            "and subcarriers of rx, and a port for each of any port_positions_m"
        )
    check_size("rx", rx.shape, antennas, ports)
    grid.check_symbols(rx.shape[-2], "rx")
    return replace(
        frame,
        tx=tx if ports > 1 else tx.reshape(tx.shape[-2:]),
        rx=rx if antennas > 1 else rx.reshape(rx.shape[-2:]),
        time_s=bounded(frame.time_s, "s", "time_s", -1e15, 1e15),
        grid=grid if grid.ports == ports else grid.changed(ports=ports),
    )


def check_size(name: str, shape: tuple[int, ...], antennas: int, ports: int) -> None:
    try:
        limits.check_shape(1, shape[-2], shape[-1], antennas, ports)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
