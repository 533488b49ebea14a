"""Importing named arrays: symbols, a frequency response alone, or time samples."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.arrays import Array, power
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.places import as_stored
from isacrange.formats.arrays import link, packets
from isacrange.formats.arrays import variables as arrays
from isacrange.formats.arrays.axes import (
    ANTENNAS,
    PORTS,
    SIONNA,
    SUBCARRIERS,
    SYMBOLS,
    Symbols,
    laid_out,
)
from isacrange.formats.arrays.conventions import check_not_packets, is_in_fft_order
from isacrange.formats.arrays.domains import is_response, may_be_time, starts_at_zero
from isacrange.formats.arrays.exports import METADATA, restored
from isacrange.formats.arrays.resource_grid import from_resource_grid
from isacrange.formats.arrays.variables import Variable
from isacrange.formats.base import Imported, Request, Samples
from isacrange.formats.iq.samples import from_stretches
from isacrange.formats.sweeps.traces import Sweep, from_sweep
from isacrange.settings import options as o
from isacrange.settings.profile import numerology_of
from isacrange.settings.tables import one_of
from isacrange.storage.hdf5 import PORT_POSITIONS, POSITIONS, PREFIXES

_SCALARS: tuple[str, ...] = (
    "subcarrier_spacing_hz",
    "carrier_hz",
    "symbol_duration_s",
    "roi_m",
    "range_offset_m",
    "range_offset_std_m",
    "range_scale",
)
_SCALARS += ("transmitter_m", "antennas_calibrated", "calibration_sine_std", "bistatic", "positions_nominal")


def variables_of(request: Request, path: Path) -> dict[str, arrays.Variable]:
    load = request.format_of(path).variables
    if not load:
        raise UsageError(f"{path} holds no named arrays: give the symbols as .mat, .npy or .npz")
    return arrays.joined(request.stack.enter_context(load(path)))


def _domain(request: Request) -> str | None:
    if request[o.DOMAIN] is not None:
        return one_of("domain", ("time", "frequency"))(request[o.DOMAIN], o.DOMAIN.flag)
    return "time" if "sample" in str(request[o.AXES]).lower() else "frequency" if request[o.ORDER] else None


def _holds_tx(variables: dict[str, Variable]) -> bool:
    """A lone array is what was received, even in a file called x.npy."""
    return len(arrays.sizeable(variables)) > 1 and bool(arrays.named(variables, "tx"))


def response_alone(request: Request, variables: dict[str, Variable]) -> str | None:
    """The variable to take as a frequency response, where nothing says what was sent."""
    if request[o.TX] or request[o.TX_NAME]:
        return None
    if _holds_tx(variables) and not request[o.RX_NAME]:
        return None
    if request[o.RX_NAME]:
        found = arrays.named(variables, "rx", request[o.RX_NAME])
        return (
            found[0]
            if found and (found[0] in arrays.named(variables, "response") or not _holds_tx(variables))
            else None
        )
    rest = [key for key in arrays.sizeable(variables) if key not in arrays.named(variables, "frequency")]
    found = arrays.named(variables, "response") or [key for key in rest if len(rest) == 1 or "time" not in key.lower()]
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


def _buffers(request: Request, variables: dict[str, Variable]) -> list[Variable]:
    """Receive buffers, of which the file itself need not say what was sent: one vector, or a cell array of them."""
    names = arrays.named(variables, "rx", request[o.RX_NAME]) or arrays.in_one_cell(variables, request[o.RX_NAME])
    names = names or ([] if request[o.RX_NAME] else arrays.sizeable(variables))
    found, profile = [variables[name] for name in names], request.profile
    if (
        not (profile and found)
        or _domain(request) == "frequency"
        or any(max(each.shape) < math.prod(each.shape) for each in found)
    ):
        return []
    if len(found) > 1:
        return found if names == arrays.in_one_cell(variables, request[o.RX_NAME]) else []
    long = max(found[0].shape) > 2 * profile.subcarriers and not arrays.named(variables, "response")
    alone = not (request[o.TX] or request[o.TX_NAME] or _holds_tx(variables) or arrays.named(variables, "frequency"))
    return found if alone and (_domain(request) == "time" or (long and profile.known_symbols)) else []


def from_arrays(request: Request) -> Imported:
    path, profile, tx_path = request.path, request.profile, Path(request[o.TX] or request.path)
    variables, domain = variables_of(request, path), _domain(request)
    if request.given.get("instrument") == "wifi-card" and not is_export(variables):
        if not (name := response_alone(request, variables)):
            raise UsageError(f"{path} holds more than one array: name the card's channel state with --rx-name")
        return packets.from_array(request, variables, name)
    if buffers := _buffers(request, variables):
        return _from_stream(request, *buffers, with_tx=_holds_tx(variables))
    if request[o.DECODE]:
        return _from_stream(request, arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=True))
    is_nr = request[o.NUMEROLOGY] is not None or (
        profile and profile.numerology is not None and not is_export(variables)
    )
    if not is_nr and (name := response_alone(request, variables)):
        return _from_response(request, variables, name)
    received = arrays.pick(path, variables, "rx", request[o.RX_NAME], alone=bool(request[o.TX]))
    if request[o.TX] and not request.format_of(tx_path).variables and domain != "frequency":
        return _from_stream(request, received)
    tx_variables = variables_of(request, tx_path) if request[o.TX] else variables
    sent = arrays.pick(tx_path, tx_variables, "tx", request[o.TX_NAME], alone=bool(request[o.TX]))
    if is_nr:
        return from_resource_grid(request, sent, received)
    if _stream(request, received, sent):
        return _from_stream(request, received)
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.AXES, o.DOMAIN, *link.OPTIONS, *[o.ORDER] * (domain != "time"))
    ours, attrs = is_export(variables), _scalars(variables)
    axes = request[o.AXES] or (f"frames,{'antennas,' * (len(received.shape) > 3)}symbols,subcarriers" if ours else None)
    request = _with_stored_places(request, variables, received, sent) if ours else request
    order = request[o.ORDER] or ("ascending" if ours or (len(received.shape) in SIONNA and not axes) else None)
    rx, antennas = _received(
        request,
        received,
        axes,
        order,
        {1: profile.symbols, 2: profile.subcarriers} if profile else {},
        attrs["carrier_hz"],
    )
    tx, ports = _sent(request, rx, tx_path, sent, attrs["carrier_hz"], ours=ours)
    limits.check_shape(*rx.shape, len(antennas[POSITIONS] or [0]), ports.get("ports", 1))
    domain = domain or ("frequency" if len(received.shape) in SIONNA else None)
    if not (domain or ours) and may_be_time(
        replace(tx, antenna=tx.antenna or 0).frame(0), replace(rx, antenna=rx.antenna or 0).frame(0)
    ):
        raise UsageError(
            f"{path} may hold time samples or subcarriers: say which with --domain time or --domain frequency"
        )
    if domain != "time" and order is None and is_in_fft_order(rx, tx):
        rx, tx = replace(rx, fft_order=True), replace(tx, fft_order=True)
    if domain != "time" and not ours:
        check_not_packets(request, rx, tx)

    def frame(symbols: Symbols, index: int) -> Array:
        values = symbols.frame(index)
        values = np.broadcast_to(values, (*values.shape[:-2], *rx.shape[1:]))
        if domain == "time":  # each row is one period
            values = np.fft.fftshift(np.fft.fft(values, norm="ortho"), axes=-1)
            return values * (power(values) > 1e-6 * power(values).mean()) if symbols is tx else values
        return values

    lists = _lists(variables, *rx.shape[:2])
    rows = (
        {"rx": frame(rx, index), "tx": frame(tx, index) if index < tx.shape[0] else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(rx.shape[0])
    )
    if ours and METADATA in variables:
        attrs |= restored(path, np.asarray(variables[METADATA][...], np.uint8).tobytes())
    if ours and PREFIXES in variables:
        attrs[PREFIXES] = np.ravel(variables[PREFIXES][...]).tolist()
    return attrs | antennas | ports | link.prefix(request, rx.shape[1], attrs["subcarrier_spacing_hz"]), rows


def _with_stored_places(
    request: Request, variables: dict[str, Variable], received: Variable, sent: Variable
) -> Request:
    """An export brings the places of its antennas and ports."""
    options = dict(request.options)
    for name, option, others, symbols in (
        (POSITIONS, o.POSITIONS, (o.PANEL, o.ANTENNA), received),
        (PORT_POSITIONS, o.PORT_POSITIONS, (o.STREAM,), sent),
    ):
        count = symbols.shape[1] if len(symbols.shape) > 3 else 1
        if name in variables and all(request[each] is None for each in (option, *others)):
            values = np.ravel(variables[name][...])
            options[option.key] = values.reshape(-1, 2 if len(values) == 2 * count else 1).tolist()
    return replace(request, options=options)


def _sent(
    request: Request, rx: Symbols, path: Path, sent: Variable, carrier_hz: float | None, *, ours: bool
) -> tuple[Symbols, dict[str, Any]]:
    """With its ports. Where one of several antennas is picked, a tx with a row for each holds that antenna's own."""
    named = ours or request[o.STREAM] is not None or request[o.PORT_POSITIONS] is not None or len(sent.shape) in SIONNA
    if ANTENNAS not in rx.order and named and len(sent.shape) == len(rx.order) + 1:  # the ports come before the symbols
        at = min(rx.order.index(axis) for axis in (SYMBOLS, SUBCARRIERS) if axis in rx.order)
        rx = replace(
            rx,
            variable=Variable((*rx.variable.shape[:at], 1, *rx.variable.shape[at:]), rx.variable.read),
            order=(*rx.order[:at], ANTENNAS, *rx.order[at:]),
        )
    tx = rx.partner(path, sent)
    if tx.size(ANTENNAS) == rx.size(ANTENNAS) > 1 and not named:
        rows = replace(tx, antenna=None).frame(0)
        if rx.antenna is not None or (rows == rows[0]).all():
            return tx, {}
    return link.ports(request, tx, carrier_hz)


def is_export(variables: dict[str, Variable]) -> bool:
    """Whether it is an export, whose layout is known."""
    return bool(arrays.numbers(variables, "isacrange_format") == 1)


def _received(
    request: Request,
    variable: Variable,
    axes: str | None,
    order: str | None,
    sizes: dict[int, int],
    carrier_hz: float | None,
) -> tuple[Symbols, dict[str, Any]]:
    option = next((each for each in (o.POSITIONS, o.PANEL) if request[each] is not None), None)
    listed = {ANTENNAS: len(request.listed(option, carrier_hz))} if option else {}
    rx, antennas = link.antennas(request, laid_out(request.path, variable, axes, order, sizes | listed), carrier_hz)
    limits.check_shape(*rx.shape, len(antennas[POSITIONS] or [0]))
    return rx, antennas


def _scalars(variables: dict[str, Variable]) -> dict[str, Any]:
    reference = {1: "leakage", 2: "first_path"}.get(arrays.numbers(variables, "isacrange_reference"))
    return {name: arrays.numbers(variables, name) for name in _SCALARS} | {"reference": reference}


def _lists(variables: dict[str, Variable], frames: int, symbols: int) -> dict[str, Array]:
    """What has one entry for each frame."""
    times = variables.get("symbol_time_s")
    if times and math.prod(times.shape) not in (symbols, frames * symbols):
        raise IsacError(f"symbol_time_s has shape {times.shape}: give one time for each of the {symbols} symbols")
    own = {"symbol_time_s": np.broadcast_to(np.reshape(times[...], (-1, symbols)), (frames, symbols))} if times else {}
    return own | {
        name: np.ravel(variables[name][...])
        for name in ("frame_time_s", "quality", "frame_carrier_hz")
        if name in variables and math.prod(variables[name].shape) == frames
    }


def _from_stream(request: Request, *buffers: Variable, with_tx: bool = True) -> Imported:
    """Several buffers count as one second apart. `with_tx` says that the file may hold what was sent."""
    request.only(o.TX, o.TX_NAME, o.RX_NAME, o.DOMAIN, o.SHARED_CLOCK, o.SAMPLE_TYPE, o.AXES, o.ORDER, o.DECODE, o.CPI)
    if max(buffers[0].shape) != math.prod(buffers[0].shape):
        raise UsageError(
            f"{request.path}: time samples must be one vector, and rx has shape {buffers[0].shape}; flatten it"
        )

    def read(buffer: Variable, first: int, length: int) -> Array:
        index = tuple(slice(first, first + length) if size > 1 else 0 for size in buffer.shape)
        return np.array(buffer[index], np.complex64)

    sent = {o.TX.key: request[o.TX] or (request.path if with_tx and not request[o.DECODE] else None)}
    stretches = [Samples(max(each.shape), partial(read, each), start_s=index) for index, each in enumerate(buffers)]
    return from_stretches(replace(request, options={**request.options, **sent}), stretches)


def _from_response(request: Request, variables: dict[str, Variable], name: str) -> Imported:
    path, variable, listed = request.path, variables[name], arrays.named(variables, "frequency")
    listed = [key for key in listed if math.prod(variables[key].shape) in variable.shape]
    if request[o.CPI] is not None:
        raise UsageError(f"--cpi groups a Wi-Fi card's packets: if {path} holds those, add --instrument wifi-card")
    request.only(o.RX_NAME, o.AXES, o.DOMAIN, o.ANTENNA, o.STREAM, *([o.BAND] if listed else [o.ORDER, *link.OPTIONS]))
    sizes = {2: math.prod(variables[listed[0]].shape)} if listed else {}
    attrs, sionna = _scalars(variables), len(variable.shape) > 5 and not request[o.AXES]
    order = request[o.ORDER] or ("ascending" if sionna else None)
    rx, antennas = _received(request, variable, request[o.AXES], order, sizes, attrs["carrier_hz"])
    rx, antennas = _as_virtual_array(request, rx, antennas, attrs["carrier_hz"])
    if not listed:
        check_not_packets(request, rx)
    vouched = _domain(request) == "frequency" or sionna or listed or name in arrays.named(variables, "response")
    if _domain(request) == "time":
        raise UsageError(
            f"{path}: time samples need their OFDM layout and payload: give --profile, and --tx or --decode"
        )
    if not (vouched or is_response(rx.frame(0).reshape(-1, rx.shape[2]))):
        raise UsageError(
            f"{path}: {name} {variable.shape} does not look like a frequency response: give what was sent with --tx or "
            "--tx-name or, if it is one, --domain frequency"
        )
    if listed:
        frequency = np.ravel(variables[listed[0]][...]).real.astype(float)
        if abs(frequency).max() < 1e5 and "hz" not in listed[0].lower():
            raise IsacError(f"{path} gives no unit for its small frequencies: save {listed[0]} in Hz, as freq_hz")
        if rx.antenna is None or rx.port is None:
            raise UsageError(f"{path} holds sweeps of several antennas or ports: choose with --antenna and --stream")
        values = np.vstack([rx.frame(index) for index in range(rx.shape[0])])
        frequency, frame = np.meshgrid(frequency, np.arange(len(values)))
        return from_sweep(request, Sweep(frequency.ravel(), values.ravel(), frame.ravel()))
    if order is None and is_in_fft_order(rx):
        rx = replace(rx, fft_order=True)
    placed = request.given.get("bistatic") or request.given.get("transmitter_m")
    if sionna and not placed and starts_at_zero(rx.frame(0, slice(1)).reshape(-1, rx.shape[2])):
        raise UsageError(
            f"{path}: its first path lies at 0 m, where Sionna's cfr() moves it by default: for true ranges, call "
            "cfr(normalize_delays=False); or add --bistatic, to count ranges from that path"
        )
    lists = _lists(variables, *rx.shape[:2])
    rows = (
        {"rx": values, "tx": values.reshape(-1, *rx.shape[1:]).any(axis=0).astype(np.complex64)}
        | {key: each[index] for key, each in lists.items()}
        for index, values in enumerate(map(rx.frame, range(rx.shape[0])))
    )
    return attrs | antennas | link.prefix(request, rx.shape[1], attrs["subcarrier_spacing_hz"]) | {PREFIXES: None}, rows


def _as_virtual_array(
    request: Request, rx: Symbols, antennas: dict[str, Any], carrier_hz: float | None
) -> tuple[Symbols, dict[str, Any]]:
    """A channel has no payload to cancel, so each pair of antenna and port is stored as one antenna."""
    count, places = rx.size(PORTS), antennas[POSITIONS] or [0]
    placed = request.port_positions(count, carrier_hz)
    if not placed and (count == 1 or request[o.STREAM] is not None):
        return replace(rx, port=request.index(o.STREAM, count)), antennas
    limits.check_shape(*rx.shape, len(places) * count)
    if not placed:
        return replace(rx, port=None), request.without_places(len(places) * count, carrier_hz, o.PORT_POSITIONS)
    receiving = np.array([[*np.ravel(each), 0][:2] for each in places])
    pairs = (receiving[:, None] + request.listed(o.PORT_POSITIONS, carrier_hz)).reshape(-1, 2)
    stored = as_stored(tuple(map(tuple, pairs.tolist())))
    return replace(rx, port=None if len(pairs) > 1 else 0), antennas | {POSITIONS: stored}
