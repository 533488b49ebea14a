"""Reading tables back: results, ours or another tool's, and the rows of `simulate`."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from isacrange.core import notes
from isacrange.core.errors import IsacError, counted
from isacrange.core.result import Result
from isacrange.core.target import Target, TrackedTarget
from isacrange.storage.headings import read_targets
from isacrange.storage.records import STYLE_OF_SUFFIX
from isacrange.storage.results import MARKS
from isacrange.storage.table import Table, read_headed
from isacrange.storage.text import read_text

_WORDS = ("constellation", "filter", "estimator", "cells", "detector")
_FALSE = ("false", "0", "0.0", "no", "falsch", "faux", "falso")  # as spreadsheets save it
_NUMBERS = [field.name for field in fields(Target) if field.name not in MARKS]
_KNOWN = (*(field.name for kind in (TrackedTarget, Result) for field in fields(kind)), "error")


def read_records(path: Path) -> list[Result]:
    """The inverse of `write_records`, also for another tool's table. A row without a range is a result without one."""
    is_json = STYLE_OF_SUFFIX.get(path.suffix.lower()) == "json"
    table = _json_table(path) if is_json else read_targets(path, _KNOWN, "est|estimated|measured|pred")
    columns = {name: table.numbers(name) for name in (*_NUMBERS, "frame", "track_id")}
    results: dict[tuple[Any, ...], tuple[Result, list[Target]]] = {}
    failed = 0
    framed = "frame" in table.names
    words = {name: table.words(name) for name in ("file", "error", "reflection", "detected", "bistatic")}
    for index in range(len(table.rows)):
        row = {name: column[index] for name, column in words.items()}
        values: Any = {name: column[index] for name, column in columns.items()}
        frame = values.pop("frame")
        number = values.pop("track_id")
        if values["range_m"] is None and frame is None and row["file"] and row["error"]:
            failed += 1
            continue
        # Without frames, the rows of one time are one result. Our own combined result has a time for each mover.
        key = row["file"], frame if framed else values["time_s"]
        time_s = None if frame is None and framed else values["time_s"]
        empty = Result(row["file"] or str(path), None if frame is None else int(frame), [], time_s)
        targets = results.setdefault(key, (empty, []))[1]
        if values["range_m"] is not None:
            values |= {name: values[name] or 0.0 for name in ("range_std_m", "snr_db")}
            values["time_s"] = values["time_s"] if time_s is None else None
            values["reflection"] = row["reflection"].lower() not in ("", *_FALSE) or None
            seen = row["detected"].lower() not in _FALSE
            target = (
                Target(**values) if number is None else TrackedTarget(**values, track_id=int(number), detected=seen)
            )
            targets.append(target if "x_m" in table.names or row["bistatic"] else target.at(target.range_m))
    notes.warn(f"{path} lists {counted(failed, 'file')} that failed, which cannot be scored" if failed else None)
    return [replace(result, targets=targets) for result, targets in results.values()]


def _as_table(path: Path, rows: list[tuple[int, dict[str, Any]]]) -> Table:
    names = list({name: None for _, row in rows for name in row})
    cells = [(line, ["" if row.get(name) is None else str(row[name]) for name in names]) for line, row in rows]
    return Table(path, names, cells)


def _json_table(path: Path) -> Table:
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            record = json.loads(line) if line.strip() else None
            rows += [(number, record | target) for target in record["targets"] or [{}]] if record else []
        except (ValueError, KeyError, TypeError):
            raise IsacError(f"{path}, line {number}: this is no result of `estimate` or `track`; mend it") from None
    return _as_table(path, rows)


def read_simulation(path: Path) -> list[dict[str, Any]] | None:
    """The rows of a table from `simulate`, or None for any other file."""
    text = read_text(path)
    if "constellation" not in text.lower() or not ("crb_m" in text.lower() or "false_alarm_rate" in text.lower()):
        return None
    damaged = IsacError(f"{path} is no whole table from `simulate`: write it again with --csv or --json")
    try:
        if text.lstrip()[:1] == "{":
            table: Table | None = _as_table(path, list(enumerate(json.loads(text)["results"], 1)))
        else:
            table = read_headed(path, lambda name: name if name in (*_WORDS, "snr_db") else None, ["snr_db"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None
    if not (table and table.rows and "snr_db" in table.names):
        raise damaged
    columns: dict[str, list[Any]] = {
        name: table.words(name) if name in _WORDS else table.numbers(name, needed=name == "snr_db")
        for name in filter(None, table.names)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
