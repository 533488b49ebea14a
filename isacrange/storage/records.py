"""Results for programs to read: JSON lines and CSV."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TextIO

from isacrange.disk.text import read_text, spreadsheet_cell
from isacrange.errors import IsacError
from isacrange.estimation.targets import TrackedTarget
from isacrange.settings.quantities import quantity
from isacrange.storage.results import KINDS, LATER, Result

STYLE_OF_SUFFIX = {".csv": "csv", ".json": "json", ".jsonl": "json", ".ndjson": "json"}
_DRAWN = ("frame", "time_s", "range_m", "snr_db", "velocity_mps", "track_id")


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
            if not record["bistatic"]:
                del record["bistatic"]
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


def read_records(path: Path) -> list[Result]:
    """The inverse of `write_records`, as far as pictures need it, also after a spreadsheet has saved the table."""
    results: dict[tuple[Any, Any], Result] = {}
    try:
        for row in _json_rows(path) if STYLE_OF_SUFFIX.get(path.suffix.lower()) == "json" else _csv_rows(path):
            frame, time_s, range_m, snr_db, speed, number, angle, range_std, angle_std = (
                None if row.get(name) in (None, "") else quantity(str(row[name]).replace(",", "."), "", name)
                for name in (*_DRAWN, "angle_deg", "range_std_m", "angle_std_deg")
            )
            empty = Result(str(row.get("file")), None if frame is None else int(frame), [], time_s)
            result = results.setdefault((row.get("file"), frame), empty)
            if range_m is not None:
                seen = str(row.get("detected")).lower() not in ("false", "0", "falsch", "faux", "falso")
                target = TrackedTarget(range_m, 0.0, snr_db or 0.0, speed, track_id=int(number or 0), detected=seen)
                target = replace(target, range_std_m=range_std or 0.0, angle_deg=angle, angle_std_deg=angle_std).at(
                    range_m
                )
                results[row.get("file"), frame] = replace(result, targets=[*result.targets, target])
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise IsacError(f"{path} is no table from `estimate` or `track` ({error}): import a sweep first") from None
    return list(results.values())


def _json_rows(path: Path) -> Iterator[dict[str, Any]]:
    for record in map(json.loads, filter(str.strip, read_text(path).split("\n"))):
        yield from (record | target for target in record["targets"])


def _csv_rows(path: Path) -> Iterator[dict[str, Any]]:
    lines = read_text(path).split("\n")
    start = next((index for index, line in enumerate(lines) if "range_m" in line.lower()), None)
    if start is None:
        raise ValueError("it has no column range_m")
    heading, *rows = csv.reader(lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True)
    names = [name.strip().lower() for name in heading]
    full = (row for row in rows if row != heading and sum(map(bool, map(str.strip, row))) > 1)
    return (dict(zip(names, map(str.strip, row), strict=False)) for row in full)
