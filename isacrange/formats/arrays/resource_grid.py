"""5G resource grids, as MATLAB's 5G Toolbox, py3gpp and Sionna lay them out."""

import math
from dataclasses import replace

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.formats.arrays import link
from isacrange.formats.arrays.axes import (
    ANTENNAS,
    FRAMES,
    SIONNA,
    SUBCARRIERS,
    SYMBOLS,
    UNIT,
    Order,
    Symbols,
    axis_order,
)
from isacrange.formats.arrays.conventions import is_in_fft_order
from isacrange.formats.arrays.variables import Variable
from isacrange.formats.base import Imported, Request, Rows
from isacrange.settings import options as o
from isacrange.storage.hdf5 import POSITIONS
from isacrange.waveform import nr

_MATLAB = (SUBCARRIERS, SYMBOLS, ANTENNAS)
_LARGEST_FFT = 4096
_RADIO_FRAME_S = 0.01
_LOOKED_AT = 140  # symbols
_FILLED = 0.85  # every channel of TS 38.104 fills more than this share of a multiple of 5 MHz


def _layouts(shape: tuple[int, ...]) -> list[Order]:
    """MATLAB's and py3gpp's; and Sionna's, from which axes of length 1 may have been squeezed."""
    squeezed = (FRAMES, ANTENNAS, SYMBOLS, SUBCARRIERS)[-len(shape) :]
    return [each for each in (_MATLAB[: len(shape)], squeezed, SIONNA[5]) if len(each) == len(shape) > 1]


def _fits(grid: Symbols) -> bool:
    """Sionna's last axis is a whole FFT, with its guard bands."""
    _, symbols, n = grid.shape
    blocks = n % nr.BLOCK_SUBCARRIERS == 0 and n <= nr.BLOCK_SUBCARRIERS * nr.MOST_BLOCKS
    whole_fft = grid.order[-1] == SUBCARRIERS and n <= _LARGEST_FFT and (len(grid.order) == 5 or n.bit_count() == 1)
    return symbols % nr.SLOT_SYMBOLS == 0 and n >= limits.FEWEST_SUBCARRIERS and (blocks or whole_fft) and symbols > 0


def _received(request: Request, variable: Variable, numerology: int) -> Symbols:
    path, shape = request.path, variable.shape
    orders = [axis_order(path, shape, request[o.AXES], {})] if request[o.AXES] else _layouts(shape)
    grids = [grid for order in orders if _fits(grid := Symbols(path, variable, order, _in_fft_order(request)))]
    grids = [grid for grid in grids if grid.size(UNIT) == 1]
    if not grids:
        raise UsageError(
            f"{path}: shape {shape} is no 5G grid of one receiver, which has up to {nr.MOST_BLOCKS} resource blocks of "
            "12 subcarriers and whole slots of 14 symbols; check it, name its --axes, or leave out --numerology"
        )
    if len(grids) > 1:  # both axes are multiples of 84
        widths = [grid.shape[2] * nr.spacing_hz(numerology) for grid in grids]
        grids = [grid for grid, hz in zip(grids, widths, strict=True) if hz > _FILLED * 5e6 * math.ceil(hz / 5e6)]
        grids = [grid for grid in grids if grid.shape[2] >= grid.shape[1]]
    if len(grids) != 1:
        raise UsageError(f"{path}: shape {shape} fits a 5G grid in two ways; say which with --axes subcarriers,symbols")
    return grids[0]


def _in_fft_order(request: Request) -> bool:
    if str(request[o.ORDER] or "ascending").lower() not in ("ascending", "fft"):
        raise UsageError(f"--order must be ascending or fft, not {request[o.ORDER]!r}")
    return str(request[o.ORDER]).lower() == "fft"


def _sent(request: Request, rx: Symbols, variable: Variable) -> Symbols:
    """In the layout of `rx`, with its ports where that has its antennas."""
    order = rx.order if len(variable.shape) == len(rx.order) else ()
    tx = replace(rx, variable=variable, order=order) if order else rx.partner(request.path, variable)
    if tx.shape[1:] != rx.shape[1:] or tx.shape[0] not in (1, rx.shape[0]) or tx.size(UNIT) > 1:
        raise UsageError(f"{request.path}: tx has shape {variable.shape} and rx {rx.variable.shape}; make them match")
    return tx


def _frame_symbols(request: Request, rx: Symbols, numerology: int) -> int:
    """Frames hold whole half milliseconds, so that all have the same symbol times."""
    unit, symbols = max(nr.SLOT_SYMBOLS // 2 * 2**numerology, nr.SLOT_SYMBOLS), rx.shape[1]
    unit_s = float(np.ptp(nr.window_starts_s(numerology, unit + 1)))
    cells = rx.shape[2] * (rx.size(ANTENNAS) if rx.antenna is None else 1)
    if request[o.CPI] is not None:
        if (cpi_s := o.CPI.read(request[o.CPI], o.CPI.flag)) < 0.999 * unit_s:
            raise UsageError(f"--cpi {cpi_s:g} s holds too few symbols: give {1e3 * unit_s:g}ms or more")
        return min(round(cpi_s / unit_s) * unit, symbols)
    if symbols * cells <= limits.FRAME_CELLS // 2 and symbols <= limits.SYMBOLS:
        return symbols
    units = int(np.clip(limits.FRAME_CELLS // 2 // (unit * cells), 1, round(_RADIO_FRAME_S / unit_s)))
    notes.warn(f"{request.path} is cut into frames of {1e3 * units * unit_s:g} ms; --cpi sets another length")
    return units * unit


def from_resource_grid(request: Request, sent: Variable, received: Variable) -> Imported:
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.AXES, o.ORDER, o.CPI, o.NUMEROLOGY, *o.ROTATION, *link.OPTIONS)
    stated = request.profile.numerology if request[o.NUMEROLOGY] is None and request.profile else request[o.NUMEROLOGY]
    numerology = o.NUMEROLOGY.checked(stated)
    if not math.isclose(request.given.get("subcarrier_spacing_hz", hz := nr.spacing_hz(numerology)), hz):
        raise UsageError(f"--numerology {numerology} means {hz / 1e3:g} kHz: leave out --spacing and --profile")
    rx = _received(request, received, numerology)
    (tx, ports), (rx, antennas) = link.ports(request, _sent(request, rx, sent)), link.antennas(request, rx)
    has_sionnas_axes = len(rx.order) == len(SIONNA[5])
    if request[o.ORDER] is None and not has_sionnas_axes and is_in_fft_order(rx, tx, ascends_as_a_rule=True):
        rx, tx = replace(rx, fft_order=True), replace(tx, fft_order=True)
    length, kept = _frame_symbols(request, rx, numerology), len(antennas[POSITIONS] or [0])
    limits.check_shape(rx.shape[0] * -(-rx.shape[1] // length), length, rx.shape[2], kept, ports.get("ports", 1))
    attrs = {"subcarrier_spacing_hz": hz, "numerology": numerology} | antennas | ports
    attrs |= {} if link.has_nr_prefix(request) else link.prefix(request, length, hz)
    if step_s := attrs.get("symbol_duration_s") or request.stated_duration_s:
        return attrs, _frames(request, tx, rx, step_s * np.arange(rx.shape[1] + 1), length, even=True)
    if has_sionnas_axes and not link.has_nr_prefix(request):
        raise UsageError(
            f"{request.path} has Sionna's axes, whose symbols are evenly spaced: give their --prefix, which is 0 by "
            "Sionna's default, or --prefix nr if they have 5G's times"
        )
    attrs["symbol_duration_s"] = 1e-3 / (nr.SLOT_SYMBOLS * 2**numerology)
    return attrs, _frames(request, tx, rx, nr.window_starts_s(numerology, rx.shape[1] + 1), length, even=False)


def _is_rotated(request: Request, tx: Array, rx: Array, starts_s: Array, *, even: bool) -> bool:
    """Whether rx keeps the transmitter's rotation of each symbol (TS 38.211, section 5.4), as its first frame shows."""
    carrier_hz = request.given.get("carrier_hz")
    if request[o.UNDO_ROTATION] and request[o.NO_ROTATION]:
        raise UsageError("--undo-rotation and --no-rotation exclude each other: give one")
    if request[o.UNDO_ROTATION] and not carrier_hz:
        raise UsageError("--undo-rotation needs the exact carrier: add --carrier, such as 3.5GHz")
    if request[o.UNDO_ROTATION] or request[o.NO_ROTATION] or even or not carrier_hz or len(starts_s) < 2:
        return bool(request[o.UNDO_ROTATION])
    tx, rx = (each.reshape(-1, *each.shape[-2:])[0, :_LOOKED_AT] for each in (tx, rx))
    with np.errstate(all="ignore"):
        rotated = nr.is_rotated(tx, rx, carrier_hz, starts_s[:_LOOKED_AT])
    if rotated is None:
        raise UsageError(
            f"{request.path} holds a very fast target, or keeps the transmitter's rotation of each symbol: say which "
            "with --no-rotation, or with --undo-rotation and the exact --carrier"
        )
    if rotated:
        notes.warn(f"{request.path} keeps the transmitter's rotation of each symbol, which is undone")
    return rotated


def _frames(request: Request, tx: Symbols, rx: Symbols, starts: Array, length: int, *, even: bool) -> Rows:
    """Grids of a batch count as following one another. A frame in which nothing was sent is left out."""
    (grids, symbols, n), kept, since = rx.shape, 0, starts - starts[0]
    rotated = False

    def padded(values: Array) -> Array:
        missing = [(0, 0)] * (values.ndim - 2) + [(0, length - values.shape[-2]), (0, 0)]
        return (np.pad(values, missing) if missing[-2][1] else values).astype(np.complex64, copy=False)

    for grid in range(grids):
        for first in range(0, symbols, length):
            request.progress(grid * symbols + first, grids * symbols)
            sent = tx.frame(min(grid, tx.shape[0] - 1), part := slice(first, first + length))
            if np.count_nonzero(sent.reshape(-1, n).any(axis=0)) >= limits.FEWEST_SUBCARRIERS:
                kept, heard = kept + 1, rx.frame(grid, part)
                if kept == 1:
                    rotated = _is_rotated(request, sent, heard, starts[:symbols][part], even=even)
                if rotated:
                    heard = heard * nr.rotation(request.given["carrier_hz"], starts[:symbols][part]).conj()[:, None]
                yield {
                    "tx": padded(sent),
                    "rx": padded(heard),
                    "symbol_time_s": None if even else starts[:length],
                    "frame_time_s": grid * since[-1] + since[first] + since[length - 1] / 2,
                }
    if not kept:
        raise UsageError(f"{request.path}: tx is empty; give the grid that was sent, with 0 only in its unused cells")
