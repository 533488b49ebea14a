"""Results for programs to read: JSON lines and CSV."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TextIO

from isacrange.core.result import MATRIX_PENCIL
from isacrange.storage.results import KINDS, LATER, NAMES
from isacrange.storage.text import spreadsheet_cell

STYLE_OF_SUFFIX = {".csv": "csv", ".json": "json", ".jsonl": "json", ".ndjson": "json"}
_OPTIONAL = ("bistatic", *NAMES, "dropped_frames", "latency_s", "carrier_offset_hz")
_AT_THE_END = ("modulation_hz", "reflection")  # of a row, so that released columns keep their places
_NOT_BY_PENCIL = ("velocity_mps", "velocity_std_mps", "angle_deg", "angle_std_deg")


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
        (field.name for field in fields(KINDS[kind]) if field.name not in ("time_s", *_AT_THE_END)),
        key=lambda name: (name != "track_id", name in LATER),
    )
    last = [name for name in ("method", "filter") if name not in more]  # released columns keep their places
    if heading:
        writer.writerow(["file", "frame", "time_s", *names, "change_db", *more, *last, *_AT_THE_END])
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
                *(getattr(target, name, None) for name in _AT_THE_END),
            ]
            writer.writerow(map(spreadsheet_cell, cells))
