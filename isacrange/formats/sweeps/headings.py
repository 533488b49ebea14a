"""What the columns of a table mean, as people and instruments head them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.sweeps.traces import Sweep, s_parameter
from isacrange.storage.table import Table

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_ROLES = {
    "frequency": ("f", "freq", "frequency", "frequencies", "stimulus", *_HERTZ),
    "subcarrier": ("subcarrier", "tone", "sc"),
    "frame": ("frame", "packet", "sweep"),
    "real": ("re", "real", "i"),
    "imag": ("im", "imag", "imaginary", "q"),
    "db": ("db", "logmag", "log", "mlog"),
    "magnitude": ("mag", "magnitude", "abs", "amplitude", "lin", "linear", "linmag"),
    "degrees": ("deg", "degree", "degrees", "°"),
    "radians": ("rad", "radian", "radians"),
    "phase": ("phase", "ang", "angle", "arg"),
}
_WORD = re.compile(r"freq(?:uency|uencies)?|[a-z]+|°")
_FILLERS = ("part", "in", "of", "u", "v", "unwrapped")
_SAY_COLUMNS = "or say what they hold with --columns freq_hz,real,imag (or freq_hz,db,phase_deg)"


@dataclass
class Trace:
    """The columns that belong together, by role."""

    columns: dict[str, Array] = field(default_factory=dict)
    unit_hz: float | None = None


def _comment(table: Table, key: str) -> list[str]:
    found = (re.match(rf"\W*{key}[:,;\s]+(.*)", line, re.IGNORECASE) for line in table.preamble)
    return next((re.split(r"\s*[,;\t]\s*", each[1].strip(' ,;"').lower()) for each in found if each), [])


def names_of(table: Table) -> list[str]:
    """The headings, completed with what an instrument puts in its comments or takes for granted."""
    names, count = table.names, table.values.shape[1]
    if len(data := _comment(table, r"DATA(?!\s+UNIT)")) == count:  # FieldFox
        units = [" ".join(_comment(table, r"FREQ\s+UNIT")), *_comment(table, r"DATA\s+UNIT") * count, *[""] * count]
        return [f"{name} {unit}" for name, unit in zip(data, units, strict=False)]
    if parameters := _comment(table, "PARAMETER:"):  # Anritsu numbers its traces
        named = dict(enumerate(parameters, 1))
        return [re.sub(r"(?<=[a-z]{2})\d+", lambda at: f" {named.get(int(at[0]), at[0])} ", name) for name in names]
    if table.preamble and re.fullmatch(r"frequency([,;\t]\w+_[\w ()]+)+[,;\t]", table.preamble[-1].strip(" ").lower()):
        return [re.sub("_phase$", " deg", re.sub("_magnitude$", " db", name)) for name in names]  # LibreVNA
    return [re.sub("^ang:", "deg:", name) for name in names]  # Rohde & Schwarz


def traces_of(path: Path, table: Table, names: list[str]) -> dict[str, Trace]:
    """By name, which is what is left of a heading without its role. A frequency column serves those after it."""
    if not names:
        raise IsacError(f"{path} has no heading: add a first line that names its columns, {_SAY_COLUMNS}")
    traces: dict[str, Trace] = {}
    shared = Trace()
    for name, values in zip(names, table.values.T, strict=False):
        words = _WORD.findall(name)
        role = next((role for role, choices in _ROLES.items() if set(words) & set(choices)), None)
        if role in ("frequency", "subcarrier", "frame"):
            unit = next((_HERTZ[word] for word in words if word in _HERTZ), shared.unit_hz)
            shared = Trace(shared.columns | {role: values}, unit)
        elif role:
            trace = traces.setdefault(_trace_name(name), Trace(dict(shared.columns), shared.unit_hz))
            if role in trace.columns:
                raise IsacError(f"{path} has two columns for {role}: keep one, {_SAY_COLUMNS}")
            trace.columns[role] = values
    if len(traces) > 1 and not any(map(s_parameter, traces)) and not any(map(_is_whole, traces.values())):
        merged = {role: values for trace in traces.values() for role, values in trace.columns.items()}
        traces = {"": Trace(merged, shared.unit_hz)}
    if not traces:
        raise IsacError(f"{path} has no complex response among {names[:12]}: head them real and imag, {_SAY_COLUMNS}")
    whole = {name: trace for name, trace in traces.items() if _is_whole(trace)} or traces
    return {name: Trace(shared.columns | each.columns, each.unit_hz or shared.unit_hz) for name, each in whole.items()}


def _is_whole(trace: Trace) -> bool:
    roles = set(trace.columns)
    return {"real", "imag"} <= roles or bool(roles & {"db", "magnitude"} and roles & {"degrees", "radians", "phase"})


def _trace_name(heading: str) -> str:
    known = {*_FILLERS, *(word for words in _ROLES.values() for word in words)}
    rest = _WORD.sub(lambda word: "" if word[0] in known else word[0], heading)
    return re.sub(r"[(\[][\s,]*[)\]]", "", rest).strip(' _:./,"-').upper()


def sweep_of(path: Path, name: str, trace: Trace, spacing_hz: float | None, carrier_hz: float | None) -> Sweep:
    columns = trace.columns
    if "frequency" in columns:
        if trace.unit_hz is None and abs(columns["frequency"]).max() < 1e5:
            raise IsacError(
                f"{path} gives no unit for its small frequencies: head the column freq_hz, freq_mhz or freq_ghz"
            )
        frequency = columns["frequency"] * (trace.unit_hz or 1.0)
    elif "subcarrier" in columns and spacing_hz:
        frequency = (carrier_hz or 0.0) + columns["subcarrier"] * spacing_hz
    elif "subcarrier" in columns:
        raise UsageError(f"{path} numbers its subcarriers: give their spacing with --spacing")
    else:
        raise IsacError(f"{path} has no frequency column, and a sweep over time holds no range: head one freq_hz")
    return Sweep(frequency, _response(path, trace), columns.get("frame", 0), s_parameter(name) or name or None)


def _response(path: Path, trace: Trace) -> Array:
    columns = trace.columns
    if not _is_whole(trace):
        raise IsacError(
            f"{path} has no complex response, and range is in the phase: save real and imag, or db and phase_deg"
        )
    if "real" in columns and "imag" in columns:
        return columns["real"] + 1j * columns["imag"]
    in_db = "db" in columns or (columns["magnitude"] < 0).all()
    size = columns.get("db", columns.get("magnitude", np.zeros(0)))
    if not in_db and (size < 0).any():
        raise IsacError(f"{path} has negative magnitudes: if they are in dB, head the column mag_db")
    phase = np.radians(columns["degrees"]) if "degrees" in columns else columns.get("radians")
    if phase is None:  # where it wraps, it shows its unit
        turn, jump = np.ptp(columns["phase"]), abs(np.diff(columns["phase"])).max(initial=0)
        if not (4 < jump <= turn < 6.3 or 230 < jump <= turn <= 360):
            raise IsacError(f"{path} gives no unit for its phase: head the column phase_deg or phase_rad")
        phase = np.radians(columns["phase"]) if turn > 7 else columns["phase"]
    return (10 ** (np.minimum(size, 400) / 20) if in_db else size) * np.exp(1j * phase)
