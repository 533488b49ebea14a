"""Importing named arrays: symbols, a frequency response alone, or time samples."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array, power
from isacrange.errors import IsacError, UsageError
from isacrange.formats.arrays import variables as arrays
from isacrange.formats.arrays.axes import ANTENNAS, Symbols, check_order, example, laid_out
from isacrange.formats.arrays.domains import is_response, may_be_time
from isacrange.formats.arrays.resource_grid import from_resource_grid
from isacrange.formats.arrays.variables import Variable
from isacrange.formats.base import Description, Imported, Request, Samples
from isacrange.formats.iq.samples import from_stretches
from isacrange.formats.sweeps.traces import Sweep, from_sweep
from isacrange.settings import options as o
from isacrange.settings.profile import numerology_of
from isacrange.settings.quantities import items
from isacrange.settings.tables import one_of
from isacrange.storage.hdf5 import POSITIONS

_SCALARS: tuple[str, ...] = (
    "subcarrier_spacing_hz",
    "carrier_hz",
    "symbol_duration_s",
    "roi_m",
    "range_offset_m",
    "range_scale",
)
_SCALARS += ("antennas_calibrated", "calibration_sine_std", "bistatic", "positions_nominal")


def _variables(request: Request, path: Path) -> dict[str, arrays.Variable]:
    load = request.format_of(path).variables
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
    is_nr = request[o.NUMEROLOGY] is not None or (
        profile and profile.numerology is not None and not _is_ours(variables)
    )
    if not is_nr and (name := _response_alone(request, variables)):
        return _from_response(request, variables, name)
    received = arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=bool(request[o.TX]))
    if request[o.TX] and not request.format_of(tx_path).variables and domain != "frequency":
        return _from_stream(request, received)
    tx_variables = _variables(request, tx_path) if request[o.TX] else variables
    sent = arrays.pick(tx_path, tx_variables, "tx", request[o.TX_NAME], alone=bool(request[o.TX]))
    if is_nr:
        return from_resource_grid(request, sent, received)
    if _stream(request, received, sent):
        return _from_stream(request, received)
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.AXES, o.DOMAIN, o.ANTENNA, o.POSITIONS, *[o.ORDER] * (domain != "time"))
    ours = _is_ours(variables)
    axes = request[o.AXES] or (f"frames,{'antennas,' * (len(received.shape) > 3)}symbols,subcarriers" if ours else None)
    if ours and POSITIONS in variables and request[o.POSITIONS] is None and request[o.ANTENNA] is None:
        request = replace(request, options={**request.options, o.POSITIONS.key: np.ravel(variables[POSITIONS][...])})
    order = request[o.ORDER] or ("ascending" if ours else None)
    rx, places = _received(
        request, received, axes, order, {1: profile.symbols, 2: profile.subcarriers} if profile else {}
    )
    tx = rx.partner(tx_path, sent)
    if not (domain or ours) and may_be_time(tx.frame(0), replace(rx, antenna=rx.antenna or 0).frame(0)):
        raise UsageError(
            f"{path} may hold time samples or subcarriers: say which with --domain time or --domain frequency"
        )
    if domain != "time":
        check_order(tx, order)

    def frame(symbols: Symbols, index: int) -> Array:
        values = np.broadcast_to(symbols.frame(index), rx.shape[1:]) if symbols is tx else symbols.frame(index)
        if domain == "time":  # each row is one period
            values = np.fft.fftshift(np.fft.fft(values, norm="ortho"), axes=-1)
            return values * (power(values) > 1e-6 * power(values).mean()) if symbols is tx else values
        return values

    lists = _lists(variables, *rx.shape[:2], with_times=ours or bool(places))
    rows = (
        {"rx": frame(rx, index), "tx": frame(tx, index) if index < tx.shape[0] else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(rx.shape[0])
    )
    return _scalars(variables) | {POSITIONS: places}, rows


def _is_ours(variables: dict[str, Variable]) -> bool:
    """Whether it is an export, whose layout is known."""
    return bool(arrays.numbers(variables, "isacrange_format") == 1)


def _received(
    request: Request, variable: Variable, axes: str | None, order: str | None, sizes: dict[int, int]
) -> tuple[Symbols, tuple[float, ...] | None]:
    """With the one antenna that was asked for, or with all of them and their positions."""
    listed = {ANTENNAS: len(items(request[o.POSITIONS]))} if request[o.POSITIONS] is not None else {}
    rx = laid_out(request.path, variable, axes, order, sizes | listed)
    places = request.positions(rx.size(ANTENNAS))
    limits.check_shape(*rx.shape, len(places or [0]))
    return replace(rx, antenna=None if places else request.index(o.ANTENNA, rx.size(ANTENNAS))), places


def _scalars(variables: dict[str, Variable]) -> dict[str, Any]:
    reference = {1: "leakage", 2: "first_path"}.get(arrays.numbers(variables, "isacrange_reference"))
    return {name: arrays.numbers(variables, name) for name in _SCALARS} | {"reference": reference}


def _lists(variables: dict[str, Variable], frames: int, symbols: int, *, with_times: bool) -> dict[str, Array]:
    """What has one entry for each frame."""
    times = variables.get("symbol_time_s") if with_times else None
    if times and math.prod(times.shape) not in (symbols, frames * symbols):
        raise IsacError(f"symbol_time_s has shape {times.shape}: give one time for each of the {symbols} symbols")
    own = {"symbol_time_s": np.broadcast_to(np.reshape(times[...], (-1, symbols)), (frames, symbols))} if times else {}
    return own | {
        name: np.ravel(variables[name][...])
        for name in ("frame_time_s", "quality", "frame_carrier_hz")
        if name in variables and math.prod(variables[name].shape) == frames
    }


def _from_stream(request: Request, received: Variable) -> Imported:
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
    request.only(o.RX_NAME, o.AXES, o.DOMAIN, o.ANTENNA, *([o.BAND] if listed else [o.ORDER, o.POSITIONS]))
    sizes = {2: math.prod(variables[listed[0]].shape)} if listed else {}
    rx, places = _received(request, variable, request[o.AXES], request[o.ORDER], sizes)
    vouched = _domain(request) == "frequency" or listed or name in arrays.named(variables, "response")
    if _domain(request) == "time" or not (vouched or is_response(rx.frame(0).reshape(-1, rx.shape[2]))):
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
    lists = _lists(variables, *rx.shape[:2], with_times=bool(places))
    rows = (
        {"rx": values, "tx": values.reshape(-1, *rx.shape[1:]).any(axis=0).astype(np.complex64)}
        | {key: each[index] for key, each in lists.items()}
        for index, values in enumerate(map(rx.frame, range(rx.shape[0])))
    )
    return _scalars(variables) | {POSITIONS: places}, rows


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
    if not _is_ours(variables) and sum(size > 1 for size in shape) > 1:
        flags += ["--axes", example(shape).upper()]
    pair = [variables[name] for role in ("tx", "rx") for name in arrays.named(variables, role)[:1]]
    if [math.prod(each.shape) for each in pair] == [max(shape)] * 2 and max(shape) <= limits.SUBCARRIERS:
        flags += ["--domain", "time"] * may_be_time(*(np.reshape(each[...], (1, -1)) for each in pair))
    known = arrays.numbers(variables, "subcarrier_spacing_hz") or (response and arrays.named(variables, "frequency"))
    return facts, flags + ["--spacing", "HZ"] * (not known)
