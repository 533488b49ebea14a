"""A recording of hops (format 2), read as one frame of a wide band."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isacrange.channel.corrections import Corrections
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.channel.timing import Timing
from isacrange.core import limits, notes
from isacrange.core.arrays import Array, decibels, divide
from isacrange.core.channel import Channel
from isacrange.core.errors import IsacError
from isacrange.estimation import Disjoint, Joined, join, merged
from isacrange.storage.header import Header, grid_attributes
from isacrange.storage.recording import Recording

_HOPELESS = 0.1  # a floor this near the strongest echo would hide everything else


class _Layout(NamedTuple):
    lowest_hz: float
    starts: Array
    """Each hop's distance from the lowest, in subcarriers."""
    hop_of_frame: Array


@dataclass(frozen=True)
class Hops:
    recording: Recording
    rows: Array
    """The usable frames."""
    responses: Array | None = None
    """The radio's own on each of `carriers_hz`, if it was calibrated."""

    @cached_property
    def _layout(self) -> _Layout:
        assert self.recording.carriers_hz is not None
        header = self.recording.header
        carriers_hz = self.recording.carriers_hz[self.rows].astype(float)
        offsets = (carriers_hz - carriers_hz.min()) / header.grid.spacing_hz
        starts, hop_of_frame = np.unique(np.rint(np.minimum(offsets, 1e15)).astype(int), return_inverse=True)
        if len(starts) > limits.HOPS or starts[-1] + header.subcarriers > limits.SUBCARRIERS:
            raise IsacError(
                f"{header.path} has {len(starts)} hops over {starts[-1] + header.subcarriers:,} subcarriers: they must "
                f"overlap, and stay within the limit of {limits.HOPS} hops and {limits.SUBCARRIERS:,} subcarriers"
            )
        if carriers_hz.min() <= 0 or abs(offsets - starts[hop_of_frame]).max() > 0.02:
            raise IsacError(
                f"{header.path}: frame_carrier_hz must be positive, and lie whole multiples of the subcarrier spacing "
                f"({header.grid.spacing_hz:g} Hz) apart; store it in double precision, and tune in such steps"
            )
        return _Layout(float(carriers_hz.min()), starts, hop_of_frame)

    @property
    def carriers_hz(self) -> Array:
        return self._layout.lowest_hz + self._layout.starts * self.recording.header.grid.spacing_hz

    @property
    def header(self) -> Header:
        """That of the joined frame."""
        of_a_hop = self.recording.header
        subcarriers = int(self._layout.starts[-1]) + of_a_hop.subcarriers
        middle = subcarriers // 2 - of_a_hop.subcarriers // 2
        grid = of_a_hop.grid.changed(carrier_hz=self._layout.lowest_hz + middle * of_a_hop.grid.spacing_hz)
        attrs = of_a_hop.attrs | grid_attributes(grid) | {"reference": "leakage", "hops": len(self._layout.starts)}
        return Header(
            path=of_a_hop.path,
            attrs=attrs,
            grid=grid.changed(from_leakage=True, instrument="radio", own_times=False, prefixes_s=None),
            roi_m=of_a_hop.roi_m,
            frames=1,
            symbols=1,
            subcarriers=subcarriers,
            times_s=of_a_hop.times_s[self.rows].mean(keepdims=True),
            quality=np.zeros(1, int),
        )

    @cached_property
    def channels(self) -> list[Channel]:
        """Each hop's frames as one block."""
        recording = self.recording
        header = recording.header
        estimator = ChannelEstimator()
        timing = Timing.of(header.grid, header.symbols, header.times_of(0), header.grid.prefixes_s)
        by_hop: dict[int, Channel] = {}
        for row, hop in zip(self.rows.tolist(), self._layout.hop_of_frame.tolist(), strict=True):
            tx, rx = recording.frame(row)
            try:
                channel = estimator.sums(tx, rx, recording.block(), timing, repeats=recording.repeats)
            except IsacError as error:
                raise IsacError(f"{header.path}, frame {row}: {error}") from None
            channel = channel.collapsed().changed(covariance=None)  # each hop has a phase of its own
            by_hop[hop] = merged(by_hop[hop], channel) if hop in by_hop else channel
        return [by_hop[hop] for hop in sorted(by_hop)]

    @cached_property
    def joined(self) -> Channel:
        path = self.recording.header.path
        hops = self.channels
        in_phase = self.recording.header.grid.calibrated
        if self.responses is not None:
            hops = [Corrections(response).on_channel(hop) for response, hop in zip(self.responses, hops, strict=True)]
            in_phase = in_phase or self.responses.ndim == 3
        try:
            result = join(hops, self._layout.starts, in_phase=in_phase)
        except Disjoint as gap:
            raise IsacError(f"{path}: {self._gap(gap)}") from None
        if result.lost:
            notes.warn(f"{path}: {self._named(result.lost)} drowned in interference or noise, and left out")
        if result.floor > _HOPELESS:
            raise IsacError(f"{path}: the hops disagree too much to be joined. {self._cause(result)}")
        if result.floor:
            notes.warn(
                f"{path}: the hops disagree where they overlap, so echoes more than {-decibels(result.floor):.0f} dB "
                f"under the strongest are left out, and the rest are less sure. {self._cause(result)}"
            )
        return result.channel

    def as_one_symbol(self) -> tuple[Array, Array, Channel]:
        """The joined band's tx, rx and channel, as a filter sees them."""
        root = np.sqrt(self.joined.p)
        tx = root.astype(np.complex64)
        rx = divide(self.joined.b, root).astype(np.complex64)
        single = sum_frame(tx, rx, 1)
        return tx, rx, self.joined.changed(b=single.b, p=single.p)

    def _named(self, hops: list[int]) -> str:
        names = ", ".join(f"{self.carriers_hz[hop] / 1e6:.1f}" for hop in hops[:5])
        if len(hops) > 5:
            names += ", …"
        return f"the hop at {names} MHz is" if len(hops) == 1 else f"the hops at {names} MHz are"

    def _gap(self, gap: Disjoint) -> str:
        below, above = self.carriers_hz[[gap.below, gap.above]] / 1e6
        between = list(range(gap.below + 1, gap.above))
        if between:
            return f"{self._named(between)} lost to interference, and the others do not overlap there: capture again"
        if gap.overlap:
            return (
                f"the hops at {below:.1f} and {above:.1f} MHz have nothing in common where they overlap: interference "
                "drowned one, or the scene moved; capture again"
            )
        return (
            f"the hops at {below:.1f} and {above:.1f} MHz do not overlap by {limits.FEWEST_SUBCARRIERS} subcarriers, "
            "so nothing ties their phases together: step by half a hop or less, or capture a missing hop again"
        )

    def _cause(self, result: Joined) -> str:
        calibrate = "measure the radio with `isacrange calibrate --span`, and give --calibration"
        if result.alike:
            return f"The radio's own response is in every hop: {calibrate}"
        moved = "The scene moved during the sweep: keep it still"
        return moved if self.responses is not None else f"{moved} or, if nothing moved, {calibrate}"
