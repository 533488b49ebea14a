"""What `filter`, `estimate` and `track` share: running over files, and reporting as outcomes arrive."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.output import complain, progress_bar
from isacrange.errors import UsageError


def successes(
    verb: str, tasks: Sequence[Any], jobs: int | None, scheduler: str | None, failures: list[Any]
) -> Iterator[Any]:
    """Each task's value, in order. A lone task's error is raised; a batch's are printed and put in `failures`."""
    from isacrange.batch.tasks import run_tasks

    with progress_bar(verb, len(tasks)) as advance, closing(run_tasks(tasks, jobs, scheduler)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            if outcome.error and len(tasks) == 1:
                raise outcome.error
            if outcome.error:
                failures.append(outcome.error)
                complain("error", str(outcome.error))
            else:
                for warning in outcome.warnings:
                    complain("warning", warning)
                yield outcome.value
            advance(done)


def report_results(
    job: Callable[..., Any],
    kind: str,
    paths: Sequence[Path],
    options: dict[str, Any],
    *,
    output: str | None,
    as_json: bool,
    as_csv: bool,
    force: bool,
    skip_existing: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run `estimate_file` or `track_file` on each file, print one table, and store what `output` asks for."""
    from isacrange.batch import tasks as batches
    from isacrange.disk.paths import whole_file
    from isacrange.report.tables import results_table
    from isacrange.storage.records import STYLE_OF_SUFFIX, write_records

    if as_json and as_csv:
        raise UsageError("--json and --csv exclude each other: give one")
    stored_style = None if batches.is_folder(output) else STYLE_OF_SUFFIX.get(Path(output or "").suffix.lower())
    if skip_existing and (stored_style or not output):
        raise UsageError(
            "--skip-existing needs one output for each file: give -o a folder, and take the table from --csv"
        )
    files = batches.expand(paths, "recording", "filtered")
    many = files != list(paths) or len(files) > 1
    outputs = (
        batches.outputs_for(files, output, kind, many=many) if output and not stored_style else [None] * len(files)
    )
    options = options | {"job": job, "kind": kind, "force": force, "skip_existing": skip_existing}
    tasks = [
        batches.Task(batches.results_of, path, stored, options) for path, stored in zip(files, outputs, strict=True)
    ]
    failures: list[Any] = []
    shown: list[Any] = []
    with ExitStack() as stack:
        if stored_style:
            temporary = stack.enter_context(whole_file(Path(str(output)), force, *files))
            table = stack.enter_context(temporary.open("w", encoding="utf-8", newline=""))
        for index, results in enumerate(successes(kind, tasks, jobs, scheduler, failures)):
            if stored_style:
                write_records(table, results, stored_style, kind, heading=not index)
            if as_json or as_csv:
                write_records(sys.stdout, results, "json" if as_json else "csv", kind, heading=not index)
            elif not stored_style and many:
                shown += results
            elif not stored_style:
                print(results_table(results))
            sys.stdout.flush()
        if shown:  # one table, so that the columns line up under one heading
            print(results_table(shown, name_file=True))
        if len(failures) == len(tasks):  # leave no empty table behind
            raise typer.Exit(1)
    if failures:
        raise typer.Exit(1)
