"""Storing a table of `simulate`, as numbers or as curves."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from isacrange.report import figures
from isacrange.report.pictures import curves
from isacrange.storage.paths import whole_file
from isacrange.storage.records import write_rows

SUFFIXES = (".csv", ".json", *figures.SUFFIXES)


def write(stream: TextIO, rows: Sequence[dict[str, Any]], *, as_json: bool) -> None:
    if as_json:
        stream.write(json.dumps({"results": rows}) + "\n")
    else:
        write_rows(stream, rows)


def save(rows: Sequence[dict[str, Any]], path: Path, *, force: bool) -> None:
    if path.suffix.lower() in figures.SUFFIXES:
        figures.save(curves.panels(rows), path, force=force)
        return
    with whole_file(path, force) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        write(stream, rows, as_json=path.suffix.lower() == ".json")
