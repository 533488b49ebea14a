"""Importing named arrays: symbols, a frequency response alone, or time samples."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits, notes
from isacrange.arrays import Array, power
from isacrange.disk.paths import require_file
from isacrange.errors import IsacError, UsageError
from isacrange.formats.base import Description, Format, Imported, Request, Samples
from isacrange.formats.shared import variables as arrays
from isacrange.formats.shared.axes import ANTENNAS, Symbols, axis_order, example
from isacrange.formats.shared.domains import is_response, may_be_time
from isacrange.formats.shared.sweeps import Sweep, from_sweep
from isacrange.formats.shared.variables import Variable
from isacrange.settings import options as o
from isacrange.settings.profile import numerology_of
from isacrange.settings.tables import one_of

_SCALARS = ("subcarrier_spacing_hz", "carrier_hz", "symbol_duration_s", "roi_m", "range_offset_m", "range_scale")


def laid_out(path: Path, variable: Variable, axes: str | None, order: str | None, sizes: dict[int, int]) -> Symbols:
    if order is not None and order.lower() not in ("ascending", "fft"):
        raise UsageError(f"--order must be ascending or fft, not {order!r}")
    symbols = Symbols(path, variable, axis_order(path, variable.shape, axes, sizes), str(order).lower() == "fft")
    limits.check_shape(*symbols.shape)
    return symbols


def check_order(tx: Symbols, order: str | None) -> None:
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


def _domain(request: Request) -> str | None:
    if request[o.DOMAIN] is not None:
        return one_of("domain", ("time", "frequency"))(request[o.DOMAIN], o.DOMAIN.flag)
    return "time" if "sample" in str(request[o.AXES]).lower() else "frequency" if request[o.ORDER] else None


def _response_alone(request: Request, variables: dict[str, Variable]) -> str | None:
    """The variable to take as a frequency response, where nothing says what was sent."""
    if request[o.TX] or request[o.TX_NAME] or (arrays.named(variables, "tx") and not request[o.RX_NAME]):
        return None
    if request[o.RX_NAME]:
        found = arrays.named(variables, "rx", request[o.RX_NAME])
        return (
            found[0]
            if found and (found[0] in arrays.named(variables, "response") or not arrays.named(variables, "tx"))
            else None
        )
    rest = [key for key in arrays.sizeable(variables) if key not in arrays.named(variables, "frequency")]
    found = arrays.named(variables, "response") or rest
    return found[0] if len(found) == 1 else None


def _stream(request: Request, received: Variable, sent: Variable) -> bool:
    """Whether they are a stretch of IQ and one frame of the profile's waveform."""
    if not request.profile or max(received.shape) != math.prod(received.shape):
        return False
    length = numerology_of(request.profile).frame_samples
    waveform = max(sent.shape) == math.prod(sent.shape) == length != request.profile.subcarriers
    return (
        max(received.shape) >= length and (waveform or _domain(request) == "time") and _domain(request) != "frequency"
    )


def from_arrays(request: Request) -> Imported:
    path, profile, tx_path = request.path, request.profile, Path(request[o.TX] or request.path)
    variables, domain = _variables(request, path), _domain(request)
    if request[o.DECODE]:
        return _from_stream(request, arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=True))
    if name := _response_alone(request, variables):
        return _from_response(request, variables, name)
    received = arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=bool(request[o.TX]))
    if request[o.TX] and not format_of(tx_path).variables and domain != "frequency":
        return _from_stream(request, received)
    tx_variables = _variables(request, tx_path) if request[o.TX] else variables
    sent = arrays.pick(tx_path, tx_variables, "tx", request[o.TX_NAME], alone=bool(request[o.TX]))
    if _stream(request, received, sent):
        return _from_stream(request, received)
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.AXES, o.DOMAIN, o.ANTENNA, *[o.ORDER] * (domain != "time"))
    ours = arrays.numbers(variables, "isacrange_format") == 1  # an export, whose layout is known
    axes = request[o.AXES] or ("frames,symbols,subcarriers" if ours else None)
    order = request[o.ORDER] or ("ascending" if ours else None)
    rx = laid_out(path, received, axes, order, {1: profile.symbols, 2: profile.subcarriers} if profile else {})
    rx = replace(rx, antenna=request.index(o.ANTENNA, rx.size(ANTENNAS)))
    tx = rx.partner(tx_path, sent)
    if not (domain or ours) and may_be_time(tx.frame(0), rx.frame(0)):
        raise UsageError(
            f"{path} may hold time samples or subcarriers: say which with --domain time or --domain frequency"
        )
    if domain != "time":
        check_order(tx, order)

    def frame(symbols: Symbols, index: int) -> Array:
        values = np.broadcast_to(symbols.frame(index), rx.shape[1:])
        if domain == "time":  # each row is one period
            values = np.fft.fftshift(np.fft.fft(values, norm="ortho"), axes=-1)
            return values * (power(values) > 1e-6 * power(values).mean()) if symbols is tx else values
        return values

    lists = _lists(variables, rx.shape[0])
    rows = (
        {"rx": frame(rx, index), "tx": frame(tx, index) if index < tx.shape[0] else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(rx.shape[0])
    )
    return _scalars(variables), rows


def _scalars(variables: dict[str, Variable]) -> dict[str, Any]:
    reference = {1: "leakage", 2: "first_path"}.get(arrays.numbers(variables, "isacrange_reference"))
    return {name: arrays.numbers(variables, name) for name in _SCALARS} | {"reference": reference}


def _lists(variables: dict[str, Variable], frames: int) -> dict[str, Array]:
    return {
        name: np.ravel(variables[name][...])
        for name in ("frame_time_s", "quality", "frame_carrier_hz")
        if name in variables and math.prod(variables[name].shape) == frames
    }


def _from_stream(request: Request, received: Variable) -> Imported:
    from isacrange.formats.shared.samples import from_stretches

    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.DOMAIN, o.SHARED_CLOCK, o.SAMPLE_TYPE, o.AXES, o.ORDER, o.DECODE)
    if max(received.shape) != math.prod(received.shape):
        raise UsageError(
            f"{request.path}: time samples must be one vector, and rx has shape {received.shape}; flatten it"
        )

    def read(first: int, length: int) -> Array:
        index = tuple(slice(first, first + length) if size > 1 else 0 for size in received.shape)
        return np.array(received[index], np.complex64)

    sent = {o.TX.key: request[o.TX] or (None if request[o.DECODE] else request.path)}
    return from_stretches(replace(request, options={**request.options, **sent}), [Samples(max(received.shape), read)])


def _from_response(request: Request, variables: dict[str, Variable], name: str) -> Imported:
    path, variable, listed = request.path, variables[name], arrays.named(variables, "frequency")
    listed = [key for key in listed if math.prod(variables[key].shape) in variable.shape]
    request.only(o.RX_NAME, o.AXES, o.DOMAIN, o.ANTENNA, o.BAND if listed else o.ORDER)
    sizes = {2: math.prod(variables[listed[0]].shape)} if listed else {}
    rx = laid_out(path, variable, request[o.AXES], request[o.ORDER], sizes)
    rx = replace(rx, antenna=request.index(o.ANTENNA, rx.size(ANTENNAS)))
    vouched = _domain(request) == "frequency" or listed or name in arrays.named(variables, "response")
    if _domain(request) == "time" or not (vouched or is_response(rx.frame(0))):
        raise UsageError(
            f"{path}: {name} {variable.shape} does not look like a frequency response: give what was sent with --tx or "
            "--tx-name or, if it is one, --domain frequency"
        )
    if listed:
        frequency = np.ravel(variables[listed[0]][...]).real.astype(float)
        if abs(frequency).max() < 1e5 and "hz" not in listed[0].lower():
            raise IsacError(f"{path} gives no unit for its small frequencies: save {listed[0]} in Hz, as freq_hz")
        values = np.vstack([rx.frame(index) for index in range(rx.shape[0])])
        frequency, frame = np.meshgrid(frequency, np.arange(len(values)))
        return from_sweep(request, Sweep(frequency.ravel(), values.ravel(), frame.ravel()))
    check_order(rx, request[o.ORDER])
    lists = _lists(variables, rx.shape[0])
    rows = (
        {"rx": values, "tx": (values != 0).astype(np.complex64)} | {key: each[index] for key, each in lists.items()}
        for index, values in enumerate(map(rx.frame, range(rx.shape[0])))
    )
    return _scalars(variables), rows


def describe_arrays(request: Request) -> Description:
    variables, flags = _variables(request, request.path), []
    facts: dict[str, Any] = {
        "variables": {name: list(variable.shape) for name, variable in list(variables.items())[:100]}
    }
    if not arrays.sizeable(variables):
        return facts | {"note": "it holds no array of numbers to import"}, None
    response = _response_alone(request, variables)
    for role in () if response else ("tx", "rx"):
        flags += [f"--{role}-name", "NAME"] * (len(arrays.named(variables, role)) != 1)
    shape = variables[response or [*arrays.named(variables, "rx"), *arrays.sizeable(variables)][0]].shape
    if arrays.numbers(variables, "isacrange_format") != 1 and sum(size > 1 for size in shape) > 1:
        flags += ["--axes", example(shape).upper()]
    pair = [variables[name] for role in ("tx", "rx") for name in arrays.named(variables, role)[:1]]
    if [math.prod(each.shape) for each in pair] == [max(shape)] * 2 and max(shape) <= limits.SUBCARRIERS:
        flags += ["--domain", "time"] * may_be_time(*(np.reshape(each[...], (1, -1)) for each in pair))
    known = arrays.numbers(variables, "subcarrier_spacing_hz") or (response and arrays.named(variables, "frequency"))
    return facts, flags + ["--spacing", "HZ"] * (not known)
