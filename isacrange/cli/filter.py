"""`isacrange filter`."""

from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.batch import successes
from isacrange.cli.common.flags import fill_from_profile, takes
from isacrange.cli.common.output import print_path
from isacrange.settings import options as o

_FILTERED = o.OUTPUT.saying(
    "A file or a folder. Default: NAME.filtered.h5 beside each input.", metavar="PATH", kind=str, required=False
)


@takes(
    o.FILES,
    _FILTERED,
    o.FILTER,
    o.ROI_OR_AUTO,
    o.LAMBDA,
    o.KNOWN_SNR,
    *o.CORRECTIONS,
    o.BLOCK,
    o.MAX_SPEED.saying("The fastest target that the blocks must suit. Default: 50, or any faster one that shows."),
    o.KEEP_FLAGGED,
    o.PROFILE,
    *o.BATCH,
)
def command(paths: list[Path], output: str | None, jobs: int | None, scheduler: str | None, **given: Any) -> None:
    """Reduce recordings to the echoes that they hold.

    Compares what was received with what was sent, so that the data drop out and the channel remains. The result is
    a smaller file for `isacrange estimate`. Prints the name of each file written.

    \b
    Example:
      isacrange filter rec.h5 --filter roi-mmf --roi 50:250 -o out.h5
    """
    from isacrange.core.options import Options
    from isacrange.filters import filter_name
    from isacrange.jobs.batch import tasks
    from isacrange.jobs.filter import filter_file
    from isacrange.settings.clashes import check_clashes

    fill_from_profile(given, o.ROI, o.LAMBDA)
    Options(given["roi_m"])  # a fault in it is one for the whole batch
    files = tasks.expand(paths, "recording")
    given |= {"job": filter_file, "method": filter_name(given["method"]), "threads": jobs if len(files) == 1 else 1}
    outputs = tasks.outputs_for(files, output, "filtered", many=files != paths or len(files) > 1)
    check_clashes(outputs, given | {"paths": files})
    work = [tasks.Task(tasks.written_by, *pair, given) for pair in zip(files, outputs, strict=True)]
    failures: list[Any] = []
    for written in successes("filter", work, jobs, scheduler, failures):
        print_path(written)
    if failures:
        raise typer.Exit(1)
