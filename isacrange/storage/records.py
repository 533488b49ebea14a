"""Results for programs to read: JSON lines and CSV."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TextIO

from isacrange.disk.text import read_text, spreadsheet_cell
from isacrange.errors import IsacError
from isacrange.estimation.targets import Target, TrackedTarget
from isacrange.settings.quantities import quantity
from isacrange.storage.results import KINDS, LATER, MATRIX_PENCIL, NAMES, Result

STYLE_OF_SUFFIX = {".csv": "csv", ".json": "json", ".jsonl": "json", ".ndjson": "json"}
_WORDS = ("constellation", "filter", "estimator", "cells", "detector")
_OPTIONAL = ("bistatic", *NAMES, "dropped_frames", "latency_s")
_NOT_BY_PENCIL = ("velocity_mps", "velocity_std_mps", "angle_deg", "angle_std_deg")
_NUMBERS = [field.name for field in fields(Target) if field.name not in ("forced", "ambiguous")]


def csv_writer(stream: TextIO) -> Any:
    return csv.writer(stream, lineterminator="\n")


def write_rows(stream: TextIO, rows: Sequence[dict[str, Any]]) -> None:
    """A whole CSV table, in which text stays text."""
    writer = csv_writer(stream)
    names = list({name: None for row in rows for name in row})
    writer.writerow(map(spreadsheet_cell, names))
    writer.writerows([spreadsheet_cell(row.get(name)) for name in names] for row in rows)


def write_records(
    stream: TextIO,
    results: Iterable[Any],
    style: str,
    kind: str,
    *,
    heading: bool = True,
    more: Mapping[str, Any] | None = None,
) -> None:
    """`Result`s as one JSON object each, or as one CSV row for each target and a blank one where there is none.

    `more` adds the same keys or columns to each.
    """
    more = more or {}
    if style == "json":
        for result in results:
            record = asdict(result)
            record = {
                key: value
                for key, value in record.items()
                if key not in _OPTIONAL or (value is not None and value is not False)
            }
            nulls = _NOT_BY_PENCIL if result.method == MATRIX_PENCIL else ()
            record["targets"] = [
                {
                    key: value
                    for key, value in target.items()
                    if value is not None or (key in nulls and target["velocity_mps"] is None)
                }
                for target in record["targets"]
            ]
            stream.write(
                json.dumps(record | {key: each for key, each in more.items() if key not in record and each is not None})
                + "\n"
            )
        return
    writer = csv_writer(stream)
    names = sorted(
        (field.name for field in fields(KINDS[kind]) if field.name != "time_s"),
        key=lambda name: (name != "track_id", name in LATER),
    )
    last = [name for name in ("method", "filter") if name not in more]  # released columns keep their places
    if heading:
        writer.writerow(["file", "frame", "time_s", *names, "change_db", *more, *last])
    for result in results:
        for target in result.targets or [None]:
            time_s = result.time_s if target is None or target.time_s is None else target.time_s
            cells = [
                result.file,
                result.frame,
                time_s,
                *(getattr(target, name, None) for name in names),
                result.change_db,
                *more.values(),
                *(getattr(result, name) for name in last),
            ]
            writer.writerow(map(spreadsheet_cell, cells))


def read_records(path: Path) -> list[Result]:
    """The inverse of `write_records`, also for another tool's table with our columns, or one that a spreadsheet
    saved.
    """
    results: dict[tuple[Any, ...], tuple[Result, list[Target]]] = {}
    try:
        for row in _json_rows(path) if STYLE_OF_SUFFIX.get(path.suffix.lower()) == "json" else csv_rows(path):
            if row.get("error"):
                continue
            values: Any = {name: number_in(row, name) for name in _NUMBERS}
            frame, number = number_in(row, "frame"), number_in(row, "track_id")
            # Without frames, the rows of one time are one result. Our own combined result has a time for each mover.
            key = row.get("file"), frame if "frame" in row else values["time_s"]
            time_s = None if frame is None and "frame" in row else values["time_s"]
            empty = Result(str(row.get("file") or path), None if frame is None else int(frame), [], time_s)
            targets = results.setdefault(key, (empty, []))[1]
            if values["range_m"] is not None:
                values |= {name: values[name] or 0.0 for name in ("range_std_m", "snr_db")}
                values["time_s"] = values["time_s"] if time_s is None else None
                seen = str(row.get("detected")).lower() not in ("false", "0", "falsch", "faux", "falso")
                target = (
                    Target(**values) if number is None else TrackedTarget(**values, track_id=int(number), detected=seen)
                )
                targets.append(target if "x_m" in row or row.get("bistatic") else target.at(target.range_m))
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise IsacError(f"{path} is no table from `estimate` or `track` ({error}): import a sweep first") from None
    return [replace(result, targets=targets) for result, targets in results.values()]


def number_in(row: dict[str, Any], name: str) -> float | None:
    """None for a cell that is missing, empty or NaN."""
    text = str(row.get(name)).strip()
    return (
        None if text.lower() in ("", "none", "nan", "na", "n/a", "null") else quantity(text.replace(",", "."), "", name)
    )


def _json_rows(path: Path) -> Iterator[dict[str, Any]]:
    for record in map(json.loads, filter(str.strip, read_text(path).split("\n"))):
        yield from (record | target for target in record["targets"] or [{}])


def csv_rows(path: Path, column: str = "range_m") -> Iterator[dict[str, Any]]:
    lines = read_text(path).split("\n")
    start = next((index for index, line in enumerate(lines) if column in line.lower()), None)
    if start is None:
        raise ValueError(f"it has no column {column}")
    heading, *rows = csv.reader(lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True)
    names = [name.strip().lower() for name in heading]
    least = 1 if names[0] == "range_m" else 2  # cells; a line of one is a comment
    rows = [[",".join(row)] for row in rows] if len(names) == 1 else rows  # that comma is a decimal mark
    rows = [row for row in rows if not re.match(r"\s*#(?![A-Z])", "".join(row))]  # but #N/A is a cell
    full = (row for row in rows if row != heading and sum(map(bool, map(str.strip, row))) >= least)
    return (dict(zip(names, map(str.strip, row), strict=False)) for row in full)


def read_simulation(path: Path) -> list[dict[str, Any]] | None:
    """The rows of a table from `simulate`, or None for any other file."""
    text = read_text(path)
    if "constellation" not in text.lower() or not ("crb_m" in text.lower() or "false_alarm_rate" in text.lower()):
        return None
    try:
        rows = json.loads(text)["results"] if text.lstrip()[:1] == "{" else list(csv_rows(path, "constellation"))
        found = [{key: row[key] if key in _WORDS else number_in(row, key) for key in row if key} for row in rows]
        if all(row["snr_db"] is not None for row in found) and found:
            return found
    except (ValueError, KeyError, TypeError, csv.Error):
        pass
    raise IsacError(f"{path} is no whole table from `simulate`: write it again with --csv or --json")
