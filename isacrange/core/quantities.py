"""Numbers, spans and lists as people type them: 2.4GHz, 20e6, 50m:250m, -10:50:10."""

import math
import re
from itertools import pairwise
from typing import Any

from isacrange.core import limits
from isacrange.core.errors import UsageError

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNITS: dict[str, dict[str, float]] = {
    "Hz": {prefix + unit: scale for prefix, scale in _HERTZ.items() for unit in ("", "hz", "s/s", "sps")},
    "m": {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    "s": {"s": 1, "min": 60, "h": 3600, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9},
    "m/s": {"m/s": 1, "mps": 1, "km/h": 1 / 3.6},
    "dB": {"db": 1},
    "°": {"°": 1, "deg": 1},
    "": {},
}
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(\D*)", re.ASCII)
_EXAMPLES = {
    "Hz": "2.4GHz or 20e6",
    "m": "130 or 130m",
    "s": "1.6us",
    "m/s": "30 or 50km/h",
    "dB": "10 or -3dB",
    "°": "20 or -35deg",
}


def quantity(value: Any, unit: str, name: str) -> float:
    """A finite number in the SI `unit`. `name` says in an error what was being read."""
    text = str(value).replace("−", "-").replace("\u00a0", " ").strip().lower()
    match = _NUMBER.fullmatch(text) if len(text) < 100 else None
    if match:
        digits, typed_unit = match.groups()
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
            raise UsageError(
                f"{name}: the comma in {value!r} may mark thousands or decimals; write it with a point or none"
            )
        scale = {"": 1.0, **_UNITS[unit]}.get(typed_unit, math.nan)
        number = float(digits.replace(",", "."))
        if scale != 1:
            number = float(f"{number * scale:.15g}")  # so that 2.44GHz is a round number of hertz
        if math.isfinite(number):
            return number
    raise UsageError(f"{name} must be a number such as {_EXAMPLES.get(unit, '0.1')}, not {str(value)[:40]!r}")


def bounded(value: Any, unit: str, name: str, least: float, most: float) -> float:
    """A quantity from `least` to `most`."""
    number = quantity(value, unit, name)
    if not least <= number <= most:
        raise UsageError(f"{name} must be from {least:g} to {f'{most:g} {unit}'.strip()}, not {number:g}")
    return number


def whole(value: Any, name: str, least: int, most: int) -> int:
    """An integer from `least` to `most`."""
    number = value if type(value) is int else quantity(value, "", name)
    if number != int(number) or not least <= number <= most:
        raise UsageError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(number)


def span(value: Any, unit: str, name: str) -> tuple[float, float]:
    """'LOW:HIGH' or a pair, ascending and not negative."""
    parts = value.split(":") if isinstance(value, str) else items(value)
    if len(parts) != 2:
        raise UsageError(f"{name} must be LOW:HIGH, such as {'1GHz:2GHz' if unit == 'Hz' else '50:250'}, not {value!r}")
    low, high = (quantity(part, unit, name) for part in parts)
    if low > high:
        raise UsageError(f"{name} {low:g}:{high:g} is reversed: put the low edge first, as in {high:g}:{low:g}")
    if low < 0 or low == high:
        raise UsageError(f"{name} {low:g}:{high:g} is empty or starts below 0: give 0 ≤ LOW < HIGH")
    return low, high


def ends(value: Any, name: str) -> tuple[float, float]:
    """'LOW:HIGH' or a pair, of any sign."""
    ends = [quantity(part, "", name) for part in (value.split(":") if isinstance(value, str) else value)]
    if len(ends) != 2 or not 1e-12 < ends[1] - ends[0] < 1e15:
        raise UsageError(f"{name} must be LOW:HIGH with the low end first, such as -80:0, not {value!r}")
    return ends[0], ends[1]


def size(value: Any, name: str) -> tuple[float, float]:
    """'WIDTHxHEIGHT' or a pair, in inches."""
    parts = value
    if isinstance(value, str):
        parts = re.split("[x×:]", value.lower())
        if len(parts) == 1:
            parts = value.split(",")
    if len(parts) != 2:
        raise UsageError(f"{name} must be WIDTHxHEIGHT in inches, such as 7x4, not {value!r}")
    return bounded(parts[0], "", f"{name}, in inches,", 1, 100), bounded(parts[1], "", f"{name}, in inches,", 1, 100)


def items(value: Any) -> list[Any]:
    """The entries of a list, of text with commas or semicolons, or a single value."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(";" if ";" in value else ",") if part.strip()]
    return list(value) if hasattr(value, "__len__") else [value]


def series(value: Any, unit: str, name: str) -> tuple[float, ...]:
    """A list whose entries may be START:STOP[:STEP], with both ends included and a step of 5 unless given."""
    values: list[float] = []
    for item in items(value):
        numbers = [quantity(part, unit, name) for part in str(item).split(":")]
        if len(numbers) == 1:
            values += numbers
            continue
        start, stop, step = [*numbers, 5.0][:3]
        if len(numbers) == 3 and 0 < stop <= step - start and step > stop - start:
            stop, step = step, stop  # only MATLAB's START:STEP:STOP gives more than one value
        if len(numbers) > 3 or step == 0 or not 0 <= (stop - start) / step <= limits.LIST_VALUES:
            raise UsageError(f"{name} {item!r} must be START:STOP:STEP and give 1 to {limits.LIST_VALUES} values")
        values += [round(start + index * step, 9) for index in range(int((stop - start) / step + 1e-9) + 1)]
    if len(values) > limits.LIST_VALUES:
        raise UsageError(f"{name} has {len(values)} values: give at most {limits.LIST_VALUES}")
    return tuple(values)


def positions(value: Any, name: str, carrier_hz: float | None = None) -> tuple[float, ...]:
    """Antennas' places on a line, in metres, such as '0,6.1cm'."""
    places_m = tuple(bounded(item, "m", name, -1e6, 1e6) for item in items(value))
    if not 0 < len(places_m) <= limits.ANTENNAS:
        raise UsageError(f"{name} must list 1 to {limits.ANTENNAS} positions, such as 0,6.1cm")
    ordered = sorted(places_m)
    same = [near for near, far in pairwise(ordered) if far - near < 1e-9]
    if same:
        raise UsageError(f"{name} repeats the position {same[0]:g} m: give each antenna its own")
    width = (ordered[-1] - ordered[0]) * (carrier_hz or 0) / 299_792_458
    if width > limits.APERTURE_WAVELENGTHS:
        raise UsageError(
            f"{name} spans {width:,.0f} wavelengths, over the limit of {limits.APERTURE_WAVELENGTHS}: give metres"
        )
    return places_m
