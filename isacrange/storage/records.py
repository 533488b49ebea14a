"""Results for programs to read: JSON lines and CSV."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any, TextIO

from isacrange.disk.text import spreadsheet_cell
from isacrange.storage.results import KINDS, LATER

STYLE_OF_SUFFIX = {".csv": "csv", ".json": "json", ".jsonl": "json", ".ndjson": "json"}


def csv_writer(stream: TextIO) -> Any:
    return csv.writer(stream, lineterminator="\n")


def write_rows(stream: TextIO, rows: Sequence[dict[str, Any]]) -> None:
    """A whole CSV table, in which text stays text."""
    writer = csv_writer(stream)
    writer.writerow(rows[0])
    writer.writerows([spreadsheet_cell(value) for value in row.values()] for row in rows)


def write_records(stream: TextIO, results: Iterable[Any], style: str, kind: str, *, heading: bool = True) -> None:
    """`Result`s as one JSON object each, or as one CSV row for each target and a blank one where there is none."""
    if style == "json":
        for result in results:
            record = asdict(result)
            record["targets"] = [
                {key: value for key, value in target.items() if value is not None} for target in record["targets"]
            ]
            stream.write(json.dumps(record) + "\n")
        return
    writer = csv_writer(stream)
    names = sorted(
        (field.name for field in fields(KINDS[kind]) if field.name != "time_s"),
        key=lambda name: (name != "track_id", name in LATER),
    )
    if heading:
        writer.writerow(["file", "frame", "time_s", *names])
    for result in results:
        for target in result.targets or [None]:
            time_s = result.time_s if target is None or target.time_s is None else target.time_s
            writer.writerow(
                [spreadsheet_cell(result.file), result.frame, time_s, *(getattr(target, name, None) for name in names)]
            )
