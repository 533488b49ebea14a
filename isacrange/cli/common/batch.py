"""What `filter`, `estimate` and `track` share: running over files, and reporting as outcomes arrive."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.output import complain, progress_bar
from isacrange.core.errors import UsageError


def outcomes(verb: str, tasks: Sequence[Any], jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    """Each task's `Outcome`, in order. A lone task's error is raised; a batch's are printed. No warning comes twice."""
    from isacrange.jobs.batch.tasks import run_tasks

    said: set[str] = set()
    with progress_bar(verb, len(tasks)) as advance, closing(run_tasks(tasks, jobs, scheduler)) as finished:
        for done, outcome in enumerate(finished, 1):
            if outcome.error and len(tasks) == 1:
                raise outcome.error
            if outcome.error:
                complain("error", str(outcome.error))
            for warning in outcome.warnings:
                if warning not in said:
                    complain("warning", warning)
                    said.add(warning)
            yield outcome
            advance(done)


def successes(
    verb: str, tasks: Sequence[Any], jobs: int | None, scheduler: str | None, failures: list[Any]
) -> Iterator[Any]:
    """The values of those `outcomes` that have one. The others' errors are put in `failures`."""
    for outcome in outcomes(verb, tasks, jobs, scheduler):
        if outcome.error:
            failures.append(outcome.error)
        else:
            yield outcome.value


def report_results(
    job: Callable[..., Any],
    kind: str,
    paths: Sequence[Path],
    options: dict[str, Any],
    *,
    output: str | None,
    as_json: bool,
    as_csv: bool,
    more: str | None,
    force: bool,
    skip_existing: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run `estimates_of` or `tracks_of` on each file, print one table, and store what `output` asks for."""
    from isacrange.core.quantities import items
    from isacrange.core.result import Result
    from isacrange.jobs.batch import tasks as batches
    from isacrange.report.tables import results_table
    from isacrange.settings.clashes import check_clashes
    from isacrange.storage.campaign import columns_of
    from isacrange.storage.paths import whole_file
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
    check_clashes([output] if stored_style else outputs, options | {"paths": files})
    options = options | {"job": job, "kind": kind, "force": force, "skip_existing": skip_existing}
    tasks = [
        batches.Task(batches.results_of, path, stored, options) for path, stored in zip(files, outputs, strict=True)
    ]
    columns = columns_of(files, items(more or []))
    errors = dict[str, str]()
    shown = list[Result]()
    with ExitStack() as stack:
        streams = [(sys.stdout, "json" if as_json else "csv")] if as_json or as_csv else []
        if stored_style:
            temporary = stack.enter_context(whole_file(Path(str(output)), force))
            streams.append((stack.enter_context(temporary.open("w", encoding="utf-8", newline="")), stored_style))
        for index, outcome in enumerate(outcomes(kind, tasks, jobs, scheduler)):
            name = str(files[index])
            errors |= {name: str(outcome.error)} if outcome.error else {}
            results = outcome.value or [Result(name, None, [])]
            own = columns[name]
            for stream, style in streams:
                if style == "csv" or more or not outcome.error:  # a program would read the JSON as "no target"
                    cells = own | ({"error": errors.get(name)} if many else {})
                    write_records(stream, results, style, kind, heading=not index, more=cells)
            shown += [] if streams else results
            sys.stdout.flush()
        if len(errors) == len(tasks):  # leave no table of nothing but failures behind
            raise typer.Exit(1)
        if shown:  # one table, so that the columns line up under one heading
            print(results_table(shown, name_file=many, more=columns, errors=errors))
    if errors:
        raise typer.Exit(1)
