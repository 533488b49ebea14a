"""Tables of text: a sweep, channel state, or our own symbols, one number pair to a row."""

import re
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.arrays import Array
from isacrange.disk.delimited import Table, read_table
from isacrange.disk.paths import whole_file
from isacrange.errors import IsacError, UsageError
from isacrange.formats.base import Format, Imported, Request, Stored
from isacrange.formats.shared import symbol_rows
from isacrange.formats.shared.sweeps import Sweep, from_sweep
from isacrange.settings import options as o
from isacrange.storage.calibration import read_calibration
from isacrange.storage.filtered import Filtered
from isacrange.storage.recording import Recording
from isacrange.storage.records import csv_writer, write_records
from isacrange.storage.results import KINDS as RESULT_KINDS
from isacrange.storage.results import read_results

_ROLES = {
    "frequency": ("f", "freq", "frequency", "frequencies", "stimulus"),
    "subcarrier": ("subcarrier", "tone", "sc"),
    "frame": ("frame", "packet", "sweep"),
    "real": ("re", "real", "i"),
    "imag": ("im", "imag", "imaginary", "q"),
    "db": ("db", "logmag"),
    "magnitude": ("mag", "magnitude", "abs", "amplitude", "lin"),
    "degrees": ("deg", "degree", "degrees", "°"),
    "radians": ("rad", "radian", "radians"),
    "phase": ("phase", "ang", "angle"),
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def read(request: Request) -> Imported:
    path, table = request.path, read_table(request.path)
    if set(symbol_rows.COLUMNS) <= set(table.names):
        request.only()
        return symbol_rows.read(path, table)
    grid = (request.given.get(name) for name in ("subcarrier_spacing_hz", "carrier_hz"))
    return from_sweep(request, from_table(path, table, request[o.PARAMETER], *grid))


def from_table(
    path: Path, table: Table, parameter: str | None, spacing_hz: float | None, carrier_hz: float | None
) -> Sweep:
    """A table of frequency (or subcarrier number) with real and imaginary parts, or with magnitude and phase."""
    if not table.names and table.values.shape[1] == 3:
        raise IsacError(
            f"{path} has no heading, so its columns are ambiguous: add a first line such as freq_hz,real,imag"
        )
    columns, words, parameter = _columns(path, table, parameter)
    if "frequency" in columns:
        unit = next((_HERTZ[word] for word in words if word in _HERTZ), None)
        if unit is None and abs(columns["frequency"]).max() < 1e5:
            raise IsacError(
                f"{path} gives no unit for its small frequencies: head the column freq_hz, freq_mhz or freq_ghz"
            )
        frequency = columns["frequency"] * (unit or 1.0)
    elif "subcarrier" in columns and spacing_hz:
        frequency = (carrier_hz or 0.0) + columns["subcarrier"] * spacing_hz
    elif "subcarrier" in columns:
        raise UsageError(f"{path} numbers its subcarriers: give their spacing with --spacing")
    else:
        raise IsacError(f"{path} has no frequency column among {table.names}: head it freq_hz")
    return Sweep(frequency, _response(path, columns, table), columns.get("frame", np.zeros(len(frequency))), parameter)


def _columns(path: Path, table: Table, parameter: str | None) -> tuple[dict[str, Array], list[str], str | None]:
    """Columns by role, the words that head the frequency, and the S-parameter that was picked."""
    traces = sorted({trace for name in table.names for trace in re.findall(r"s\d\d", name)})
    wanted = parameter.strip().lower() if parameter else traces[0] if len(traces) == 1 else None
    if traces and wanted not in traces:
        raise UsageError(f"{path} holds {', '.join(traces).upper()}: choose one with --parameter")
    columns: dict[str, Array] = {}
    frequency_words: list[str] = []
    for name, values in zip(table.names, table.values.T, strict=False):
        if re.search(r"s\d\d", name) and str(wanted) not in name:
            continue
        words = re.findall(r"[kmg]?hz|freq(?:uency|uencies)?|[a-z]+|°", re.sub(r"s\d\d|trc\d+", " ", name))
        role = next((role for role, choices in _ROLES.items() if set(words) & set(choices)), None)
        role = role or ("frequency" if set(words) & set(_HERTZ) else None)
        if role in columns:
            raise IsacError(f"{path} has two columns for {role}: keep one")
        if role:
            columns[role] = values
            frequency_words = words if role == "frequency" else frequency_words
    return columns, frequency_words, wanted.upper() if traces and wanted else None


def _response(path: Path, columns: dict[str, Array], table: Table) -> Array:
    if "real" in columns and "imag" in columns:
        return columns["real"] + 1j * columns["imag"]
    magnitude = 10 ** (np.minimum(columns["db"], 300) / 20) if "db" in columns else columns.get("magnitude")
    if "phase" in columns and magnitude is not None:
        raise IsacError(f"{path} gives no unit for its phase: head the column phase_deg or phase_rad")
    phase = np.radians(columns["degrees"]) if "degrees" in columns else columns.get("radians")
    if magnitude is None or phase is None:
        raise IsacError(
            f"{path} has no complex response among {table.names}: head it real and imag, or db and phase_deg"
        )
    if (magnitude < 0).any():
        raise IsacError(f"{path} has negative magnitudes: if they are in dB, head the column mag_db")
    return magnitude * np.exp(1j * phase)


def write(stored: Stored, output: Path, force: bool) -> Path:
    with whole_file(output, force, stored.path) as temporary:
        _csv(stored.path, stored.file, stored.attrs, temporary)
    return output


def _csv(path: Path, file: h5py.File, attrs: dict[str, Any], output: Path) -> None:
    with output.open("w", encoding="utf-8", newline="") as stream:
        if attrs["kind"] in RESULT_KINDS:
            write_records(stream, read_results(path), "csv", attrs["kind"])
            return
        writer = csv_writer(stream)
        if attrs["kind"] == "recording":
            recording = Recording(file, attrs)
            times = enumerate(recording.header.times_s.tolist())
            frames = ((time_s, recording.stored("tx", index), recording.stored("rx", index)) for index, time_s in times)
            writer.writerows(
                chain([symbol_rows.COLUMNS], symbol_rows.rows(frames, recording.header.grid, recording.carriers_hz))
            )
            return
        if attrs["kind"] == "filtered":
            filtered = Filtered(file, attrs)
            responses = zip(filtered.indices.tolist(), (frame.response for frame in filtered.frames()), strict=True)
        else:
            response, attrs = read_calibration(path)
            responses = zip(range(len(rows := np.atleast_2d(response))), rows, strict=True)
        writer.writerow(["frame", "frequency_hz", "real", "imag"])
        for frame, response in responses:
            offsets = np.arange(len(response)) - len(response) // 2
            carrier_hz = attrs["frame_carrier_hz"][frame] if "frame_carrier_hz" in attrs else attrs.get("carrier_hz", 0)
            frequency = carrier_hz + offsets * attrs["subcarrier_spacing_hz"]
            writer.writerows(
                zip(
                    [frame] * len(response),
                    frequency.tolist(),
                    response.real.tolist(),
                    response.imag.tolist(),
                    strict=True,
                )
            )


FORMAT = Format("table of text", r"\.(csv|tsv|txt)", read, write, (".csv",))
