"""The channel state of Intel's AX200 and AX210, as FeitCSI and PicoScenes both store it: pairs of 16-bit numbers."""

from functools import cache

import numpy as np

from isacrange.core.arrays import Array
from isacrange.formats.wifi.packets import both_sides

FINE_HZ = 78_125.0
Tones = tuple[int, ...]
# For 802.11ax and later, and for what came before: the innermost and the outermost tone, and the pilots.
_BANDS = {
    True: (
        (2, 122, (22, 48, 90, 116)),
        (3, 244, (10, 36, 78, 104, 144, 170, 212, 238)),
        (3, 500, (24, 92, 158, 226, 266, 334, 400, 468)),
    ),
    False: ((1, 26, (7, 21)), (1, 28, (7, 21)), (2, 58, (11, 25, 53)), (2, 122, (11, 39, 75, 103))),
}
_PADDED = {498: (242, 256), 2020: (996, 1024)}  # the firmware pads the lower half of 160 MHz


@cache
def _layouts(fine: bool) -> dict[int, tuple[Tones, Array]]:
    """By the number of values: their tones, and which of them hold the channel.

    Older firmware leaves the pilots out.
    """
    bands = [(np.array(both_sides(first, last)), pilots) for first, last, pilots in _BANDS[fine]]
    masks = [(tones, ~np.isin(abs(tones), pilots)) for tones, pilots in bands]
    shift, (widest, data) = 512 if fine else 128, masks[-1]
    masks.append((np.r_[widest - shift, widest + shift], np.r_[data, data]))
    without = {int(data.sum()): (tuple(tones[data].tolist()), data[data]) for tones, data in masks}
    return without | {len(tones): (tuple(tones.tolist()), data) for tones, data in masks}


def channel(data: bytes, antennas: int, streams: int, *, fine: bool) -> tuple[Tones, Array] | None:
    """The tones, and values of shape (antennas, streams, tones); None for a layout that is not known.

    Read as real and imaginary parts, the numbers are the channel's conjugates: in real logs every echo then comes
    before the direct path. The pilots hold no channel.
    """
    values = np.frombuffer(data, "<i2").astype(np.float32).view(np.complex64).reshape(antennas, streams, -1).conj()
    if values.shape[-1] in _PADDED:
        values = np.delete(values, slice(*_PADDED[values.shape[-1]]), axis=-1)
    found = _layouts(fine).get(values.shape[-1])
    return found and (found[0], values * found[1])
