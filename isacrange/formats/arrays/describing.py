"""What `info` says of named arrays, and the flags that would import them."""

import itertools
import math
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.formats.arrays import variables as arrays
from isacrange.formats.arrays.axes import (
    ANTENNAS,
    NAMES,
    PORTS,
    SIONNA,
    SYMBOLS,
)
from isacrange.formats.arrays.conventions import LOOKED_AT
from isacrange.formats.arrays.domains import is_response, may_be_time
from isacrange.formats.arrays.symbols import is_export, response_alone, variables_of
from isacrange.formats.arrays.variables import Variable
from isacrange.formats.base import Description, Request
from isacrange.settings import options as o
from isacrange.waveform.wifi.symptoms import are_packets

_FEWEST_SAMPLES = 320  # a Wi-Fi preamble


def describe_arrays(request: Request) -> Description:
    variables, flags = variables_of(request, request.path), []
    facts: dict[str, Any] = {
        "variables": {name: list(variable.shape) for name, variable in list(variables.items())[:100]}
    }
    if not arrays.sizeable(variables):
        return facts | {"note": "it holds no array of numbers to import"}, None
    if _may_be_samples(variables):
        note = {"note": "it looks like time samples; for 802.11a or g, --profile wifi-11a needs no --tx"}
        return facts | note, ["--domain", "time", "--profile", "WAVEFORM", "--tx", "SENT"]
    response = response_alone(request, variables)
    for role in () if response else ("tx", "rx"):
        flags += [f"--{role}-name", "NAME"] * (len(arrays.named(variables, role)) != 1)
    shape = variables[response or [*arrays.named(variables, "rx"), *arrays.sizeable(variables)][0]].shape
    if len(shape) in SIONNA and not is_export(variables):
        return facts | {"layout": "Sionna's"}, flags + _sionna_flags(variables, shape, alone=bool(response))
    if not is_export(variables) and sum(size > 1 for size in shape) > 1:
        facts["axes"] = f"name each of {list(shape)} from {','.join(NAMES)}"
        flags += ["--axes", "AXES"]
    if response and not is_export(variables) and _may_be_packets(variables[response]):
        flags += ["--instrument", "wifi-card"]
    pair = [variables[name] for role in ("tx", "rx") for name in arrays.named(variables, role)[:1]]
    if [math.prod(each.shape) for each in pair] == [max(shape)] * 2 and max(shape) <= limits.SUBCARRIERS:
        flags += ["--domain", "time"] * may_be_time(*(np.reshape(each[...], (1, -1)) for each in pair))
    known = arrays.numbers(variables, "subcarrier_spacing_hz") or (response and arrays.named(variables, "frequency"))
    return facts, flags + ["--spacing", "HZ"] * (not known)


def _may_be_samples(variables: dict[str, Variable]) -> bool:
    """Long vectors alone, which no echoes explain."""
    names = arrays.sizeable(variables)
    first = variables[names[0]]
    if (len(names) > 1 and names != arrays.in_one_cell(variables)) or arrays.named(variables, "response"):
        return False
    if not _FEWEST_SAMPLES <= max(first.shape) == math.prod(first.shape):
        return False
    start = first[tuple(slice(1 << 16) if size > 1 else 0 for size in first.shape)]
    return np.iscomplexobj(start) and not is_response(np.reshape(start, (1, -1)))


def _may_be_packets(variable: Variable) -> bool:
    """Whether any two of its axes would be a Wi-Fi card's packets and tones."""
    for along, across in itertools.permutations(range(len(variable.shape)), 2):
        if variable.shape[along] >= 8 and 24 <= variable.shape[across] <= 4096:
            index = {along: slice(LOOKED_AT), across: slice(None)}
            rows = np.nan_to_num(
                variable[tuple(index.get(axis, 0) for axis in range(len(variable.shape)))], posinf=0, neginf=0
            )
            if np.iscomplexobj(rows) and are_packets(rows if along < across else rows.T):
                return True
    return False


def _sionna_flags(variables: dict[str, Variable], shape: tuple[int, ...], *, alone: bool) -> list[str]:
    """Its arrays carry no settings. A channel `alone` has its own step in time, and its ports in the same array."""
    sizes, sent = dict(zip(SIONNA[len(shape)], shape, strict=True)), arrays.named(variables, "tx")
    ports = variables[sent[0]].shape[2] if sent and len(variables[sent[0]].shape) == 5 else sizes.get(PORTS, 1)
    wanted = (
        (o.SPACING, "HZ", not arrays.numbers(variables, "subcarrier_spacing_hz")),
        (o.CARRIER, "HZ", not arrays.numbers(variables, "carrier_hz")),
        (
            o.SYMBOL_DURATION if alone else o.PREFIX,
            "SECONDS",
            sizes[SYMBOLS] > 1 and not arrays.numbers(variables, "symbol_duration_s"),
        ),
        (o.PANEL, "ROWSxCOLUMNS", sizes[ANTENNAS] > 1),
        (o.PORT_POSITIONS, "ROWSxCOLUMNS", ports > 1),
    )
    return [word for option, blank, needed in wanted if needed for word in (option.flag, blank)]
