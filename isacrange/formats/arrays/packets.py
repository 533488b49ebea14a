"""A Wi-Fi card's packets that another tool has exported as an array. They are treated as those of a log."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array, unit_scale
from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.arrays import variables as arrays
from isacrange.formats.arrays.axes import ANTENNAS, PORTS, Symbols, laid_out
from isacrange.formats.arrays.conventions import is_in_fft_order
from isacrange.formats.arrays.variables import Variable
from isacrange.formats.base import Imported, Request
from isacrange.formats.wifi import intel5300
from isacrange.formats.wifi.packets import Layout, Packet, both_sides, by_antenna, from_packets
from isacrange.settings import options as o

_ABSURD = 1e15  # whose square single precision still holds
_SPACING_HZ = Layout(()).spacing_hz
# Tools leave the empty middle out of these.
_TONES = {30: intel5300.LAYOUTS[0].tones, 52: both_sides(1, 26), 56: both_sides(1, 28), 114: both_sides(2, 58)}
_MICROSECONDS = {"_s": 1e6, "_ms": 1e3, "_us": 1.0, "_ns": 1e-3, "timestamp_low": 1.0, "local_timestamp": 1.0}


def from_array(request: Request, variables: dict[str, Variable], name: str) -> Imported:
    request.only(o.RX_NAME, o.AXES, o.ORDER, o.DOMAIN, o.ANTENNA, o.STREAM, o.POSITIONS, o.CPI)
    path = request.path
    csi = replace(laid_out(path, variables[name], request[o.AXES], request[o.ORDER], {}), holes=True)
    frames, symbols, n = csi.shape
    if n not in _TONES and request[o.ORDER] is None:
        csi = replace(csi, fft_order=is_in_fft_order(csi))
    whole = replace(csi, antenna=None, port=None)
    spacing = (
        request.given.get("subcarrier_spacing_hz") or arrays.numbers(variables, "subcarrier_spacing_hz") or _SPACING_HZ
    )
    known = spacing == _SPACING_HZ and n in _TONES
    layout = Layout(
        _TONES[n] if known else tuple(range(-(n // 2), n - n // 2)), spacing, arrays.numbers(variables, "carrier_hz")
    )
    if known:
        notes.warn(
            f"{path}: its {n} tones are taken for a card's usual ones, from {layout.tones[0]} to {layout.tones[-1]}"
        )
    clocks_us, cpi_s = _clocks_us(request, variables, csi), request[o.CPI]
    if clocks_us is None and cpi_s is not None:
        raise UsageError(f"{path} does not say when its packets came: add --symbol-duration, or save their time_s")
    if clocks_us is not None and cpi_s is None and symbols >= 8:  # the array's own frames
        cpi_s = min(symbols * float(np.median(np.diff(clocks_us))) / 1e6, 100.0)
    clocks = (1e6 * np.arange(frames * symbols) if clocks_us is None else clocks_us).reshape(frames, symbols).tolist()

    scale = unit_scale(whole.frame(0))

    def read(_: Path) -> Iterator[Packet]:
        for index, own in enumerate(clocks):
            values = scale * whole.frame(index).reshape(csi.size(ANTENNAS), csi.size(PORTS), symbols, n)
            if abs(values).max() > _ABSURD:
                raise IsacError(f"{path}: frame {index} holds absurd values; mend or drop it")
            yield from (Packet(layout, clock, by_antenna(values[:, :, row])) for row, clock in enumerate(own))

    options = {each.key: request[each] for each in (o.ANTENNA, o.STREAM, o.POSITIONS)} | {o.CPI.key: cpi_s}
    return from_packets(read, None, replace(request, options=options))


def _clocks_us(request: Request, variables: dict[str, Variable], csi: Symbols) -> Array | None:
    """Each packet's time: by --symbol-duration, or from a variable whose name or size of step gives its unit."""
    count = csi.shape[0] * csi.shape[1]
    if request.stated_duration_s:
        return np.round(1e6 * request.stated_duration_s * np.arange(count), 3)
    for name, variable in variables.items():
        short = name.lower().rpartition(".")[2]
        if math.prod(variable.shape) != count or count < 2 or not ("time" in short or short in ("t", "ts", "tsf")):
            continue
        times = np.ravel(variable[...]).real.astype(float)
        step, unit = (
            np.median(np.diff(times)),
            next((each for end, each in _MICROSECONDS.items() if short.endswith(end)), None),
        )
        unit = unit or (1e6 if 0 < step < 0.3 else 1.0 if 200 < step < 2e5 else None)
        if not (unit and np.isfinite(times).all()):
            raise UsageError(f"{request.path}: the unit of {name} is not clear; save it in seconds, as time_s")
        return np.round((times - times[0]) * unit, 3)
    return None
