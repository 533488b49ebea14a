"""One job over many files: a bad file is reported, the rest go on, and outcomes come in input order."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from isacrange.core import notes
from isacrange.core.errors import IsacError, UsageError, explain
from isacrange.core.options import Options
from isacrange.core.result import Result
from isacrange.jobs.batch.existing import Existing, existing
from isacrange.jobs.batch.workers import workers
from isacrange.storage import hdf5
from isacrange.storage.header import grid_attributes, read_grid
from isacrange.storage.paths import check_output, remove_parts
from isacrange.storage.results import read_results, write_results


@dataclass(frozen=True)
class Task:
    """`work(path, output, **options)` on one file."""

    work: Callable[..., Any]
    path: Path
    output: Path | None
    options: dict[str, Any]
    here: Path | None = None
    """The folder that relative paths start from, for a worker that runs elsewhere."""


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: IsacError | None = None
    warnings: list[str] = field(default_factory=list)


def expand(paths: Sequence[Path], *kinds: str) -> list[Path]:
    """The paths with each folder replaced by its HDF5 files in order of name, less our files of other kinds."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = sorted(
            each for each in path.iterdir() if each.suffix.lower() in (".h5", ".hdf5") and each.name[0] != "."
        )
        inside = [each for each in inside if _kind(each) in (None, *kinds)]
        if not inside:
            raise IsacError(f"{path} holds no .h5 file of kind {' or '.join(kinds)}: check the folder")
        files += inside
    return files


def _kind(path: Path) -> str | None:
    with suppress(IsacError), hdf5.open_ours(path) as (_, attrs):
        return attrs["kind"]
    return None


def is_folder(output: str | None) -> bool:
    return output is not None and (Path(output).is_dir() or output.endswith(("/", "\\")))


def outputs_for(files: Sequence[Path], output: str | None, kind: str, *, many: bool) -> list[Path]:
    """Where each file's product goes: `output` itself, or NAME.KIND.h5 in that folder or beside the file."""
    if output is not None and not many and not is_folder(output):
        return [Path(output)]
    if output is not None and not is_folder(output) and Path(output).suffix.lower() in (".h5", ".hdf5"):
        raise UsageError(f"several files cannot share {output}: give -o a folder")
    paths = [Path(output or path.parent) / f"{path.stem}.{kind}.h5" for path in files]
    clash = [path for path, count in Counter(paths).items() if count > 1]
    if clash:
        raise UsageError(f"two inputs would both be written to {clash[0]}: rename one, or run them apart")
    if output is not None:
        Path(output).mkdir(parents=True, exist_ok=True)
    return paths


def results_of(
    path: Path,
    output: Path | None,
    *,
    job: Callable[..., list[Result]],
    kind: str,
    force: bool,
    skip_existing: bool,
    options: Options,
    **more: Any,
) -> list[Result]:
    """Run `estimates_of` or `tracks_of`, and store the results if there is an `output`."""
    state = existing(output, path, kind) if output and skip_existing else Existing.OTHER
    if output and state is Existing.CURRENT:
        return read_results(output)
    force = force or state is Existing.STALE
    if output:
        check_output(output, force)
    results = job(path, options, **more)
    if output:
        with hdf5.open_ours(path) as (_, attrs):
            attrs = hdf5.inherited(attrs) | grid_attributes(read_grid(attrs)) | {"roi_m": None}
        for name, value in (options.as_attributes() | more).items():
            if value is not None:
                attrs[name] = str(value) if isinstance(value, Path) else value
        write_results(output, kind, results, attrs, force=force)
    return results


def written_by(path: Path, output: Path, *, job: Callable[..., Path], skip_existing: bool, **options: Any) -> Path:
    """Run a job that writes a filtered file. An output that exists is a finished one, since outputs appear whole."""
    state = existing(output, path, "filtered") if skip_existing else Existing.OTHER
    if state is Existing.CURRENT:
        return output
    return job(path, output, **options | ({"force": True} if state is Existing.STALE else {}))


def _run(task: Task) -> Outcome:
    def placed(value: Any) -> Any:
        return task.here / value if task.here and isinstance(value, Path) else value

    with notes.holding() as warnings:
        try:
            value = task.work(
                placed(task.path), placed(task.output), **{key: placed(value) for key, value in task.options.items()}
            )
        except Exception as error:  # whatever one file does, the others must go on
            failure = explain(error)
            return Outcome(
                error=failure if task.path.name in str(failure) else type(failure)(f"{task.path}: {failure}")
            )
    named = [replace(result, file=str(task.path)) for result in value] if isinstance(value, list) else task.output
    return Outcome(named, warnings=warnings)


def run_tasks(tasks: Sequence[Task], jobs: int | None, scheduler: str | None) -> Generator[Outcome, None, None]:
    """Each task's outcome. On a cluster, the files must be at the same paths for every worker."""
    if scheduler:  # a task may run twice there, and must then not trip over its own output
        tasks = [replace(task, here=Path.cwd(), options=task.options | _repeatable(task)) for task in tasks]
    try:
        with workers(jobs if len(tasks) > 1 else 1, scheduler, processes=True) as mapper:
            yield from mapper(_run, tasks)
    except BaseException:
        if os.name == "nt" and not scheduler:  # where a worker that is ended cannot tidy up
            remove_parts([task.output for task in tasks if task.output])
        raise


def _repeatable(task: Task) -> dict[str, bool]:
    return {"force": True} if task.output and not task.output.exists() else {}
