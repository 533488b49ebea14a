"""Importing symbols from MATLAB and NumPy files."""

from pathlib import Path

import numpy as np

from isacrange import limits, notes
from isacrange.disk.paths import require_file
from isacrange.errors import IsacError, UsageError
from isacrange.formats.base import Format, Imported, Request
from isacrange.formats.shared import variables as arrays
from isacrange.settings import options as o


def laid_out(
    path: Path, variable: arrays.Variable, axes: str | None, order: str | None, sizes: dict[int, int]
) -> arrays.Symbols:
    if order is not None and order.lower() not in ("ascending", "fft"):
        raise UsageError(f"--order must be ascending or fft, not {order!r}")
    symbols = arrays.Symbols(
        path, variable, arrays.axis_order(path, variable.shape, axes, sizes), str(order).lower() == "fft"
    )
    limits.check_shape(*symbols.shape)
    return symbols


def check_order(tx: arrays.Symbols, order: str | None) -> None:
    """Guard bands in the middle and none at the edges are the mark of FFT order."""
    used = np.count_nonzero(tx.frame(0), axis=0)
    middle = len(used) // 2
    if order is None and used[1] and used[-1] and (not used[0] or not used[middle - 2 : middle + 3].any()):
        raise UsageError(
            f"{tx.path}: the empty subcarriers suggest FFT order; say which with --order fft or --order ascending"
        )
    if order is None and used[0] and used[-1] and used[middle]:
        notes.warn(
            f"{tx.path}: a full band does not show its order; taken as ascending, so add --order fft if DC is first"
        )


def format_of(path: Path) -> Format:
    from isacrange.formats import recognise  # which lists the modules that import this one

    require_file(path)
    return recognise(path)


def _variables(request: Request, path: Path) -> dict[str, arrays.Variable]:
    load = format_of(path).variables
    if not load:
        raise UsageError(f"{path} holds no named arrays: give the symbols as .mat, .npy or .npz")
    return request.stack.enter_context(load(path))


def from_arrays(request: Request) -> Imported:
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.AXES, o.ORDER)
    path, profile, tx_path = request.path, request.profile, Path(request[o.TX] or request.path)
    variables = _variables(request, path)
    tx_variables = _variables(request, tx_path) if request[o.TX] else variables
    received = arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=bool(request[o.TX]))
    sent = arrays.pick(tx_path, tx_variables, "tx", request[o.TX_NAME], alone=bool(request[o.TX]))
    ours = arrays.numbers(variables, "isacrange_format") == 1  # an export, whose layout is known
    axes = request[o.AXES] or ("frames,symbols,subcarriers" if ours else None)
    order = request[o.ORDER] or ("ascending" if ours else None)
    rx = laid_out(path, received, axes, order, {1: profile.symbols, 2: profile.subcarriers} if profile else {})
    tx_order = rx.order if len(sent.shape) == len(rx.order) else tuple(axis for axis in rx.order if axis)
    tx = arrays.Symbols(tx_path, sent, tx_order, rx.fft_order)
    if len(sent.shape) != len(tx_order) or tx.shape[1:] != rx.shape[1:] or tx.shape[0] not in (1, rx.shape[0]):
        raise IsacError(
            f"{path}: tx has shape {sent.shape} and rx {received.shape}; they must match, but for tx's frame axis"
        )
    check_order(tx, order)
    names = ("subcarrier_spacing_hz", "carrier_hz", "symbol_duration_s", "roi_m", "range_offset_m", "range_scale")
    lists = {
        name: np.ravel(variables[name][...])
        for name in ("frame_time_s", "quality", "frame_carrier_hz")
        if name in variables and np.prod(variables[name].shape) == rx.shape[0]
    }
    rows = (
        {"rx": rx.frame(index), "tx": tx.frame(index) if index < tx.shape[0] else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(rx.shape[0])
    )
    return {name: arrays.numbers(variables, name) for name in names}, rows
