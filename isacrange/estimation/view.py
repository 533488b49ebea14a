"""A frame's occupied band, with the ROI and the units that go with it."""

from functools import cached_property
from typing import Any

from isacrange.arrays import Array
from isacrange.estimation.blocks import Blocks
from isacrange.estimation.floor import Response
from isacrange.filters.sums import Sums, occupied_band
from isacrange.waveform.numerology import Grid

# A Wi-Fi card has a fixed error on each tone, which no number of packets averages out. In real logs that draws false
# paths from 35 dB under the strongest. With a threshold of about 12 variances, this hides them.
_CARD_SPURS = 10**-3.2 / 12


class View:
    def __init__(self, sums: Sums, grid: Grid, roi_m: tuple[float, float] | None) -> None:
        self.grid, self.band = grid, occupied_band(sums.p)
        self.n = n = self.band.stop - self.band.start
        self.sums, self.bin_m = sums.cut(self.band), grid.unambiguous_m / n
        self.has_doppler = grid.cycles_per_mps is not None and len(sums.p) > 1
        self._middle_hz = (self.band.start + (n - 1) / 2 - sums.p.shape[1] // 2) * grid.spacing_hz
        # An echo at 0 m must not wrap to the far end, nor leave an ROI that starts at 0 m, through noise alone.
        self.window = (-1.0, n - 1.0)
        if roi_m:
            near, far = (grid.fraction(edge) * n for edge in roi_m)
            self.window = (near - 0.5 * (roi_m[0] == 0), far)
        self.bins = self.window[1] - self.window[0]

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.sums, self.n * self.grid.spacing_hz / self.grid.carrier_hz if self.grid.carrier_hz else 0.0)

    @cached_property
    def response(self) -> Response:
        """The frame as if nothing moved."""
        whole = self.sums.collapsed()
        least = whole.joining.least_variance if whole.joining else 0.0
        if self.grid.relative:
            least = _CARD_SPURS * whole.energy()
        return Response(whole.b[0], whole.p[0], whole.scatter, whole.freedom, least=least, rings=self.grid.rings)

    def delay(self, delay: Any) -> Array:
        """The alias of each delay that follows the start of the window."""
        return (delay - self.window[0]) % self.n + self.window[0]

    def inside(self, delay: Any) -> Array:
        return self.delay(delay) <= self.window[1]

    def range_m(self, delay: float) -> float:
        return float(self.delay(delay) * self.bin_m + self.grid.range_offset_m)

    def cycle_mps(self, stretch: float = 0.0) -> float:
        """The speed of one cycle. Where Doppler varies over the band, a fit gives it for the band's middle."""
        assert self.grid.cycles_per_mps and self.grid.carrier_hz
        middle = 1 + self._middle_hz / self.grid.carrier_hz if stretch else 1
        return 1 / (self.grid.cycles_per_mps * self.sums.symbols * middle)
