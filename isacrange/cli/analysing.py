"""The commands that turn recordings into ranges and pictures."""

from pathlib import Path
from typing import Any

import typer

from isacrange.cli.batch import report_results, successes
from isacrange.cli.building import fill_from_profile, split_off, takes
from isacrange.cli.output import print_path
from isacrange.settings import options as o

_FILTERED = o.OUTPUT.saying(
    "A file or a folder. Default: NAME.filtered.h5 beside each input.", metavar="PATH", kind=str, required=False
)
_PICTURE = o.OUTPUT.saying(
    "A .png, .svg or .pdf file, or .csv for the drawn points. Default: draw in the terminal.", required=False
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
    o.KEEP_FLAGGED,
    o.PROFILE,
    *o.BATCH,
)
def filter_(paths: list[Path], output: str | None, jobs: int | None, scheduler: str | None, **given: Any) -> None:
    """Reduce recordings to the echoes that they hold.

    Compares what was received with what was sent, so that the data drop out and the channel remains. The result is
    a smaller file for `isacrange estimate`. Prints the name of each file written.

    \b
    Example:
      isacrange filter rec.h5 --method roi-mmf --roi 50:250 -o out.h5
    """
    from isacrange.batch import tasks
    from isacrange.filters import filter_name
    from isacrange.jobs.estimate import parse_roi
    from isacrange.jobs.filter import filter_file

    fill_from_profile(given, o.ROI, o.LAMBDA)
    parse_roi(given["roi_m"])
    files = tasks.expand(paths, "recording")
    given |= {"job": filter_file, "method": filter_name(given["method"]), "threads": jobs if len(files) == 1 else 1}
    outputs = tasks.outputs_for(files, output, "filtered", many=files != paths or len(files) > 1)
    work = [tasks.Task(tasks.written_by, *pair, given) for pair in zip(files, outputs, strict=True)]
    failures: list[Any] = []
    for written in successes("filter", work, jobs, scheduler, failures):
        print_path(written)
    if failures:
        raise typer.Exit(1)


@takes(
    o.FILES,
    o.ROI_OR_AUTO,
    o.COUNT,
    o.PER_FRAME,
    o.REMOVE_STATIC,
    o.PFA,
    o.MAX_SPEED,
    o.ESTIMATOR,
    o.RESPONSE_ONLY,
    *o.CORRECTIONS,
    o.PROFILE,
    *o.RESULTS,
)
def estimate(paths: list[Path], **given: Any) -> None:
    """Find the targets' ranges and speeds.

    Takes recordings or filtered files, and gives the same answer for both. Each figure comes with its standard
    deviation. SNR is for one subcarrier of one symbol, so a clear target can have a negative one.

    \b
    Example:
      isacrange estimate out.h5 --roi 50:250 --json
    """
    from isacrange.estimation.targets import Question
    from isacrange.jobs.estimate import estimate_file, parse_roi

    fill_from_profile(given, o.ROI)
    Question(
        parse_roi(given["roi_m"]),
        given["count"],
        given["pfa"],
        given["method"].lower(),
        given["remove_static"],
        given["response_only"],
    )
    results = split_off(given, *o.RESULTS)
    report_results(estimate_file, "estimates", paths, given, **results)


@takes(o.FILES, o.ROI_OR_AUTO, o.REMOVE_STATIC, o.PFA, o.MAX_SPEED, o.PATIENCE, *o.CORRECTIONS, o.PROFILE, *o.RESULTS)
def track(paths: list[Path], **given: Any) -> None:
    """Follow targets from frame to frame.

    It also finds movers that are too weak for any single frame. With --roi auto, the region of interest follows the
    tracks, and opens to the whole range whenever one is missed.

    \b
    Example:
      isacrange track rec.h5 --roi auto -o tracks.csv
    """
    from isacrange.estimation.targets import Question
    from isacrange.jobs.estimate import parse_roi
    from isacrange.jobs.track import track_file

    fill_from_profile(given, o.ROI)
    Question(parse_roi(given["roi_m"]), pfa=given["pfa"])
    results = split_off(given, *o.RESULTS)
    report_results(track_file, "tracks", paths, given, **results)


@takes(
    o.FILES.saying("Several files are drawn over one another."),
    _PICTURE,
    o.KIND,
    o.FILTERS,
    o.FRAME,
    o.ROI_OR_AUTO,
    o.REMOVE_STATIC,
    *o.CORRECTIONS,
    *o.LOOK,
    o.FORCE,
)
def plot(paths: list[Path], output: Path | None, force: bool, **given: Any) -> None:
    """Draw echoes against range, speed or time.

    \b
    Examples:
      isacrange plot rec.h5 -o rec.png
      isacrange plot rec.h5 --kind profile --filter mf,roi-mmf
      isacrange plot rec.h5 --kind waterfall --size 3.5x2.5 -o column.pdf
    """
    from isacrange.jobs.plot import build_panels, look_of, plot_file
    from isacrange.report.terminal import drawn

    if output:
        print_path(plot_file(paths, output, force=force, **given))
    else:
        look = look_of(**split_off(given, *o.LOOK))
        print(drawn(build_panels(paths, **given), look), end="")
