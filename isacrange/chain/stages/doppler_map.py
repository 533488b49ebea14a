"""From a channel to its map of range and speed."""

from dataclasses import dataclass

import numpy as np

from isacrange.core.arguments import of_kind
from isacrange.core.arrays import Array, power
from isacrange.core.channel import Channel
from isacrange.core.options import Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.estimation import View, spectra

_FINE = 2  # cells to a bin of range


@dataclass(frozen=True, eq=False)
class RangeDopplerMap:
    """`power` has the shape (speeds, ranges). Both axes ascend, and `velocity_mps` is positive away from the radio."""

    power: Array
    velocity_mps: Array
    range_m: Array


@one_blas_thread
def range_doppler(
    channel: Channel, *, roi_m: Roi = None, remove_static: bool = False, max_speed_mps: float | str | None = None
) -> RangeDopplerMap:
    """The periodogram |Σ taper·h·exp(j4π·(Δf·n·range + carrier·t·speed)/c)|², as a mean over antennas and ports.

    An echo of amplitude α peaks at |α|². Both axes have Blackman's taper, so sidelobes are 58 dB down, and a peak is
    three bins wide to each side. There are two cells to a bin of range, and four to a bin of speed. A channel without
    times gives one row. `remove_static` takes out what stands still. Uneven times are followed up to `max_speed_mps`.

    >>> from isacrange import Grid
    >>> grid, times = Grid(120e3, carrier_hz=28e9, symbol_duration_s=10e-6), 10e-6 * np.arange(64)[:, None]
    >>> path = 120e3 * np.arange(256) * 100 + 28e9 * 30 * times
    >>> image = range_doppler(Channel(np.exp(-4j * np.pi * path / 299_792_458), grid))
    >>> row, column = np.unravel_index(image.power.argmax(), image.power.shape)
    >>> round(image.range_m[column]), round(image.velocity_mps[row])
    (100, 30)
    """
    grid = of_kind(channel, Channel, "channel").frame_grid
    options = Options(roi_m, remove_static=remove_static, max_speed_mps=max_speed_mps).for_one_frame(grid)
    view = View(channel, options.roi_m, options.max_speed_mps, all_tones=True)
    near, far = map(view.bins_of, options.roi_m) if options.roi_m else (0, view.n - 1 / _FINE)
    lags = np.arange(np.floor(_FINE * near), np.ceil(_FINE * far) + 1) / _FINE
    image: Array = np.zeros((), np.float32)
    for antenna in map(view.channel.of_antenna, range(channel.antennas)):
        values, speed_bins = spectra(view, antenna, lags, antenna if remove_static else None)
        image = image + power(values[0]) * (channel.unit**2 / channel.antennas)
    speeds_mps = speed_bins * view.scale.mps
    ascending = np.argsort(speeds_mps)
    return RangeDopplerMap(image[ascending], speeds_mps[ascending], lags * view.bin_m + grid.range_offset_m)
