"""Tables of text: a sweep, channel state, or our own symbols, one number pair to a row."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.core.errors import UsageError
from isacrange.core.quantities import items
from isacrange.formats.base import Description, Format, Imported, Request, Stored
from isacrange.formats.iq import text_iq
from isacrange.formats.sweeps import headings, symbol_rows
from isacrange.formats.sweeps.traces import choose_trace, from_sweep
from isacrange.settings import options as o
from isacrange.storage.calibration import read_calibration
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import read_grid
from isacrange.storage.paths import whole_file
from isacrange.storage.recording import Recording
from isacrange.storage.records import csv_writer, write_records
from isacrange.storage.results import KINDS as RESULT_KINDS
from isacrange.storage.results import read_results
from isacrange.storage.table import Table, read_tables


def _traces(request: Request, tables: list[Table]) -> dict[str, headings.Trace]:
    found: dict[str, headings.Trace] = {}
    for number, table in enumerate(tables, 1):
        names, count = headings.names_of(table), table.values.shape[1]
        if request[o.COLUMNS] is not None:
            typed = [name.lower() for name in items(request[o.COLUMNS])]
            if len(typed) not in (count, count - 1):
                raise UsageError(f"{request.path} has {count} columns of numbers: --columns must name each")
            names = [*(names or ["freq_hz"])[: count - len(typed)], *typed]
        traces = headings.traces_of(request.path, table, names)
        found |= {name + f"#{number}" * (name in found): trace for name, trace in traces.items()}
    return found


def read(request: Request) -> Imported:
    if text_iq.is_asked_for(request):
        return text_iq.FORMAT.read(replace(request, options={**request.options, o.DOMAIN.key: None}))
    path, tables = request.path, read_tables(request.path)
    if set(symbol_rows.COLUMNS) <= set(tables[0].names):
        request.only()
        return symbol_rows.read(path, tables[0])
    request.only(o.PARAMETER, o.COLUMNS, o.BAND)
    traces = _traces(request, tables)
    name = choose_trace(path, traces, request[o.PARAMETER])
    grid = (request.given.get(name) for name in ("subcarrier_spacing_hz", "carrier_hz"))
    return from_sweep(request, headings.sweep_of(path, name, traces[name], *grid))


def describe(request: Request) -> Description:
    tables = read_tables(request.path)
    facts = {"rows": sum(len(table.values) for table in tables), "columns": tables[0].names[:40]}
    if set(symbol_rows.COLUMNS) <= set(tables[0].names):
        return facts, []
    try:
        traces = _traces(request, tables)
    except UsageError:
        return facts, ["--columns", "MEANING,OF,EACH"]
    name, first = next(iter(traces.items()))
    flags = ["--parameter", name] * (len(traces) > 1) + ["--spacing", "HZ"] * ("frequency" not in first.columns)
    return facts | {"traces": [name for name in traces if name]}, flags


def write(stored: Stored, output: Path, force: bool) -> Path:
    with whole_file(output, force) as temporary:
        _csv(stored.path, stored.file, stored.attrs, temporary)
    return output


def _csv(path: Path, file: h5py.File, attrs: dict[str, Any], output: Path) -> None:
    with output.open("w", encoding="utf-8", newline="") as stream:
        if attrs["kind"] in RESULT_KINDS:
            write_records(stream, read_results(path), "csv", attrs["kind"])
            return
        writer = csv_writer(stream)
        if attrs["kind"] == "recording":
            writer.writerows(symbol_rows.rows(Recording(file, attrs)))
            return
        if attrs["kind"] == "filtered":
            filtered = Filtered(file, attrs)
            responses = zip(filtered.indices.tolist(), (frame.response for frame in filtered.frames()), strict=True)
        else:
            response, attrs = read_calibration(path)
            responses = zip(count(), response if "frame_carrier_hz" in attrs else [response])
        names, antennas = symbol_rows.pairs(read_grid(attrs))
        writer.writerow(["frame", "frequency_hz", "real", "imag", *names])
        for frame, response in responses:
            offsets = np.arange(response.shape[-1]) - response.shape[-1] // 2
            carrier_hz = attrs["frame_carrier_hz"][frame] if "frame_carrier_hz" in attrs else attrs.get("carrier_hz", 0)
            frequency = (carrier_hz + offsets * attrs["subcarrier_spacing_hz"]).tolist()
            for antenna, values in zip(antennas, np.atleast_2d(response).tolist(), strict=True):
                writer.writerows([frame, f, y.real, y.imag, *antenna] for f, y in zip(frequency, values, strict=True))


FORMAT: Format = Format(
    "table of text", r"\.(csv|tsv|txt)", read, describe, write, (".csv",), samples=text_iq.open_samples
)
