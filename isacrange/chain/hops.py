"""A recording of hops (format 2), read as one frame of a wide band."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacrange.channel.corrections import Corrections
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from isacrange.channel.timing import Timing
from isacrange.core import limits, notes
from isacrange.core.arrays import Array, decibels, divide
from isacrange.core.channel import Sums
from isacrange.core.errors import IsacError
from isacrange.estimation.hops.joining import Disjoint, Joined, join
from isacrange.estimation.hops.links import merged
from isacrange.storage.header import Header, grid_attributes
from isacrange.storage.recording import Recording

_HOPELESS = 0.1  # a floor this near the strongest echo would hide everything else


@dataclass(frozen=True)
class Hops:
    recording: Recording
    rows: Array
    """The usable frames."""
    responses: Array | None = None
    """The radio's own on each of `carriers_hz`, if it was calibrated."""

    @cached_property
    def _layout(self) -> tuple[float, Array, Array]:
        """The lowest carrier; each hop's distance from it, in subcarriers; and each usable frame's hop."""
        assert self.recording.carriers_hz is not None
        header, carriers = self.recording.header, self.recording.carriers_hz[self.rows].astype(float)
        places = (carriers - carriers.min()) / header.grid.spacing_hz
        starts, which = np.unique(np.rint(np.minimum(places, 1e15)).astype(int), return_inverse=True)
        if len(starts) > limits.HOPS or starts[-1] + header.subcarriers > limits.SUBCARRIERS:
            raise IsacError(
                f"{header.path} has {len(starts)} hops over {starts[-1] + header.subcarriers:,} subcarriers: they must "
                f"overlap, and stay within the limit of {limits.HOPS} hops and {limits.SUBCARRIERS:,} subcarriers"
            )
        if carriers.min() <= 0 or abs(places - starts[which]).max() > 0.02:
            raise IsacError(
                f"{header.path}: frame_carrier_hz must be positive, and lie whole multiples of the subcarrier spacing "
                f"({header.grid.spacing_hz:g} Hz) apart; store it in double precision, and tune in such steps"
            )
        return float(carriers.min()), starts, which

    @property
    def carriers_hz(self) -> Array:
        return self._layout[0] + self._layout[1] * self.recording.header.grid.spacing_hz

    @property
    def header(self) -> Header:
        """That of the joined frame."""
        own, (lowest, starts, _) = self.recording.header, self._layout
        n = int(starts[-1]) + own.subcarriers
        grid = replace(own.grid, carrier_hz=lowest + (n // 2 - own.subcarriers // 2) * own.grid.spacing_hz)
        attrs = own.attrs | grid_attributes(grid) | {"reference": "leakage", "hops": len(starts)}
        time_s = own.times_s[self.rows].mean(keepdims=True)
        grid = replace(grid, from_leakage=True, instrument="radio", own_times=False)
        return Header(own.path, attrs, grid, own.roi_m, 1, 1, n, time_s, np.zeros(1, int))

    @cached_property
    def sums(self) -> list[Sums]:
        """Each hop's frames as one block."""
        header, estimator = self.recording.header, ChannelEstimator()
        timing = Timing.of(header.grid, header.symbols, header.times_of(0), header.prefixes_s)
        found: dict[int, Sums] = {}
        for row, hop in zip(self.rows.tolist(), self._layout[2].tolist(), strict=True):
            tx, rx = self.recording.frame(row)
            try:
                sums = estimator.sums(
                    tx, rx, self.recording.block(), timing, repeats=self.recording.repeats
                ).collapsed()
            except IsacError as error:
                raise IsacError(f"{header.path}, frame {row}: {error}") from None
            sums = replace(sums, covariance=None)  # each hop has a phase of its own
            found[hop] = merged(found[hop], sums) if hop in found else sums
        return [found[hop] for hop in sorted(found)]

    @cached_property
    def joined(self) -> Sums:
        path, hops = self.recording.header.path, self.sums
        if self.responses is not None:
            hops = [Corrections(each).on_sums(hop, 0.0) for each, hop in zip(self.responses, hops, strict=True)]
        in_phase = self.recording.header.grid.calibrated or (self.responses is not None and self.responses.ndim == 3)
        try:
            result = join(hops, self._layout[1], in_phase=in_phase)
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
        return result.sums

    def as_one_symbol(self) -> tuple[Array, Array, Sums]:
        """The joined band's tx, rx and channel, as a filter sees them."""
        root = np.sqrt(self.joined.p)
        tx, rx = root.astype(np.complex64), divide(self.joined.b, root).astype(np.complex64)
        single = sum_frame(tx, rx, 1)
        return tx, rx, replace(self.joined, b=single.b, p=single.p)

    def _named(self, hops: list[int]) -> str:
        names = ", ".join(f"{self.carriers_hz[hop] / 1e6:.1f}" for hop in hops[:5]) + ", …" * (len(hops) > 5)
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
