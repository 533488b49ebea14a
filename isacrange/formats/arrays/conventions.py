"""What an array leaves unsaid, and a wrong guess at which would give wrong numbers. Its values are asked first."""

from dataclasses import replace

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array, divide, power
from isacrange.core.errors import UsageError
from isacrange.formats.arrays.axes import Symbols
from isacrange.formats.base import Request
from isacrange.waveform.band_order import BandOrder, order_of
from isacrange.waveform.wifi.symptoms import are_packets

LOOKED_AT = 40  # rows, to see whether they are packets
_MOST_CELLS = 1 << 19
_WEAKEST_POINT = 0.05  # of the mean power; dividing by less would bring more noise than echo


def check_guards(tx: Symbols) -> bool:
    """Refuse guard bands in the middle and none at the edges, which are the mark of FFT order.

    Returns whether the band is full.
    """
    used = np.count_nonzero(replace(tx, antenna=0, port=0).frame(0), axis=0)
    if len(places := np.flatnonzero(used)) > 2 and (step := int(np.median(np.diff(places)))) > 1:
        # On a comb, a used subcarrier stands for its neighbours.
        used = sum(np.roll(used, shift) for shift in range(1 - step, step))
    middle = len(used) // 2
    if used[1] and used[-1] and (not used[0] or not used[middle - 2 : middle + 3].any()):
        raise UsageError(
            f"{tx.path}: the empty subcarriers suggest FFT order; say which with --order fft or --order ascending"
        )
    return bool(used[0] and used[-1] and used[middle])


def is_in_fft_order(rx: Symbols, tx: Symbols | None = None, *, ascends_as_a_rule: bool = False) -> bool:
    """For symbols whose order nobody gave. Without `tx`, they are a channel.

    A 5G grid `ascends_as_a_rule`, so there only proof of the other order counts.
    """
    if not check_guards(tx or rx):
        return False
    channels = _first_channels(rx, tx)
    used = np.flatnonzero(channels.any(axis=0))
    if len(np.unique(np.diff(used))) == 1:  # a comb, or every subcarrier
        channels = channels[:, used]
    order = order_of(channels)
    if order is BandOrder.UNKNOWN and not ascends_as_a_rule:
        raise UsageError(
            f"{rx.path}: the order of its subcarriers does not show; give --order ascending, or --order fft if the "
            "one at 0 Hz comes first"
        )
    if order is BandOrder.FFT:
        notes.warn(f"{rx.path}: its echoes show that the subcarrier at 0 Hz comes first, so it is read as --order fft")
    return order is BandOrder.FFT


def check_not_packets(request: Request, rx: Symbols, tx: Symbols | None = None) -> None:
    if request.given.get("instrument") or not are_packets(_first_channels(rx, tx)[: min(rx.shape[1], LOOKED_AT)]):
        return
    cure = "save rx/tx as one array, and add" if tx else "add"
    raise UsageError(
        f"{rx.path}: each symbol has a timing or a phase of its own, as a Wi-Fi card's packets do: {cure} --instrument "
        "wifi-card, or else --instrument measured to take them as they are"
    )


def _first_channels(rx: Symbols, tx: Symbols | None) -> Array:
    """Of one antenna and one port, with the first frames' symbols in a row."""
    rx = replace(rx, antenna=rx.antenna or 0, port=rx.port or 0)
    frames, symbols, n = rx.shape
    part, rows = slice(max(_MOST_CELLS // n, LOOKED_AT)), []
    for index in range(int(np.clip(_MOST_CELLS // (symbols * n), 1, min(frames, 64)))):
        heard = rx.frame(index, part).astype(complex)
        if tx:
            sent = replace(tx, antenna=tx.antenna or 0).frame(min(index, tx.shape[0] - 1), part).astype(complex)
            heard = divide(heard * sent.conj(), power(sent) + _WEAKEST_POINT * power(sent).mean())
        rows.append(heard)
    return np.vstack(rows)
