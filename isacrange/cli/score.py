"""`isacrange score`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.batch import successes
from isacrange.cli.common.flags import takes
from isacrange.cli.common.output import print_rows
from isacrange.settings import options as o


def _scored(path: Path, _: None, **given: Any) -> list[Any]:
    from isacrange.jobs.score import score

    return [score(path, **given)]


@takes(
    o.FILES.saying("Recordings, results or CSV tables with our columns; or folders of .h5 files."),
    o.TRUTH,
    o.GATE,
    o.ROI_OR_AUTO,
    o.PER_FRAME,
    o.TRACK,
    o.REMOVE_STATIC,
    o.PFA.saying(f"{o.PFA.help} Default: {o.PFA.default}.", default=None),
    o.COUNT,
    o.MAX_SPEED,
    o.INSTRUMENT,
    *o.CORRECTIONS,
    o.JSON,
    o.CSV,
    *o.WORKERS,
)
def command(
    paths: list[Path], as_json: bool, as_csv: bool, jobs: int | None, scheduler: str | None, **given: Any
) -> None:
    """Compare results with the truth.

    Gives the share of the targets that were found, the false reports, and the errors. A recording is estimated first.

    \b
    Examples:
      isacrange score rec.h5 --per-frame
      isacrange score tracks.csv --truth gps.csv --json
    """
    from isacrange.jobs.batch.tasks import Task, expand
    from isacrange.report.tables import scores_table

    files = expand(paths, "recording", "filtered", "estimates", "tracks")
    failures = list[Any]()
    tasks = [Task(_scored, path, None, given) for path in files]
    rows = [asdict(found) for (found,) in successes("score", tasks, jobs, scheduler, failures)]
    if rows:
        print_rows(rows, scores_table, as_json=as_json, as_csv=as_csv)
    if failures:
        raise typer.Exit(1)
