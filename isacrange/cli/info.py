"""`isacrange info`."""

from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import complain, print_facts, print_rows
from isacrange.core.errors import explain
from isacrange.settings import options as o

_MORE = o.FILES.saying("Further files. Several, or a folder, give a table.", metavar="[FILE]...", required=False)


@takes(o.FILE, _MORE, o.JSON, o.CSV)
def command(path: Path, paths: list[Path] | None, as_json: bool, as_csv: bool) -> None:
    """Say what files hold, and how to import them.

    \b
    Examples:
      isacrange info rec.h5
      isacrange info campaign/ --csv
    """
    from isacrange.jobs.batch.tasks import expand
    from isacrange.jobs.info import describe_file
    from isacrange.report.tables import files_table
    from isacrange.storage.campaign import named
    from isacrange.storage.hdf5 import KINDS

    files = expand([path, *(paths or [])], *KINDS)
    if files == [path] and not as_csv:
        print_facts(describe_file(files[0]), as_json)
        return
    rows: list[dict[str, Any]] = []
    for path in files:
        try:
            rows.append(
                {"file": str(path)}
                | {key: each for key, each in named(describe_file(path)).items() if each is not None}
            )
        except Exception as error:  # whatever one file does, the others must go on
            rows.append({"file": str(path), "error": str(explain(error))})
            complain("error", rows[-1]["error"])
    print_rows(rows, files_table, as_json=as_json, as_csv=as_csv)
    if any("error" in row for row in rows):
        raise typer.Exit(1)
