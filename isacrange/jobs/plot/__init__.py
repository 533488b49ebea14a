"""The `plot` job."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from isacrange.chain.chain import Chain
from isacrange.chain.roi import settled_roi
from isacrange.core import notes
from isacrange.core.errors import IsacError, UsageError, unknown
from isacrange.core.options import Options, Roi
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import items
from isacrange.core.result import Result
from isacrange.jobs.plot.kinds import KINDS, displacement_panels, panels_of
from isacrange.jobs.plot.subject import Subject
from isacrange.report import figures
from isacrange.report.panels import Look, Panel, arrays_of, rows_of
from isacrange.report.pictures import curves, response, tracks
from isacrange.report.pictures import map as from_above
from isacrange.settings import options as o
from isacrange.settings.clashes import keeps_inputs
from isacrange.storage import hdf5
from isacrange.storage.calibration import read_calibration
from isacrange.storage.header import read_grid
from isacrange.storage.motions import read_motions
from isacrange.storage.paths import whole_file
from isacrange.storage.records import STYLE_OF_SUFFIX, csv_writer
from isacrange.storage.result_tables import read_records, read_simulation
from isacrange.storage.results import read_results
from isacrange.storage.text import spreadsheet_cell

_MOST_PIXELS = 1e8


def look_of(**given: Any) -> Look:
    """From the values of LOOK."""
    stated = [option for option in o.LOOK if given.get(option.key) is not None]
    look = Look(**{option.key: option.checked(given[option.key]) for option in stated})
    width, height = look.size_in or (12, 12)
    if width * height * look.dpi**2 > _MOST_PIXELS:
        raise UsageError("the picture would have over 100 million pixels: lower --size or --dpi")
    return look


def _of_results(title: str, results: Sequence[Result], kinds: list[str], widest_deg: float) -> list[Panel]:
    if len({result.file for result in results}) > 1:
        raise IsacError(f"{title} holds the results of several recordings: store and plot them one at a time")
    if not any(result.targets for result in results):
        raise IsacError(f"{title} holds no target to draw: plot the recording itself")
    angled = any(target.x_m is not None for result in results for target in result.targets)
    if "map" in kinds and not angled:
        raise IsacError(
            f"{title} holds no x and y, which --kind map needs: use several antennas, with their "
            "--calibration or --transmitter"
        )
    above = from_above.panels(title, results, widest_deg) if "map" in kinds or (angled and not kinds) else []
    if kinds and "tracks" not in kinds:
        return above
    return above + (
        [tracks.targets_panel(title, results[0])] if results[0].frame is None else tracks.panels(title, results)
    )


@one_blas_thread
def build_panels(
    paths: Sequence[str | Path],
    kind: str | None = None,
    look: Look = Look(),  # noqa: B008 (frozen)
    **choices: Any,
) -> list[Panel]:
    """The panels of these kinds, under the user's labels. Unless several are named, as many as there is room for."""
    panels = _panels(paths, kind, look, **choices)
    room = None if len(items(kind or [])) > 1 else figures.room_for(look)
    if room and len(panels) > room and (len(panels) > 2 or len({(each.title, each.x_label) for each in panels}) > 1):
        notes.warn(
            f"this --size has room for {room} of the {len(panels)} pictures: make it larger, or choose with --kind"
        )
        panels = panels[:room]
    names = list(dict.fromkeys(each.label for panel in panels for each in panel.series if each.label))
    if len(look.labels) > len(names):
        raise UsageError(
            f"--labels has {len(look.labels)} entries, and the legend {len(names)}: give at most that many"
        )
    labels = dict(zip(names, look.labels, strict=False))
    return [
        replace(panel, series=[replace(each, label=labels.get(each.label, each.label)) for each in panel.series])
        for panel in panels
    ]


def _panels(
    paths: Sequence[str | Path],
    kind: str | None,
    look: Look,
    *,
    roi_m: Roi = None,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    **choices: Any,
) -> list[Panel]:
    kinds = [name.lower().replace("micro-doppler", "spectrogram") for name in items(kind or [])]
    for name in kinds:
        if name not in KINDS:
            raise unknown("kind of picture", name, KINDS)
    path = Path(paths[0])
    attrs = {"kind": "results"}
    as_text = path.suffix.lower() in (*STYLE_OF_SUFFIX, ".tsv", ".txt")
    if not as_text:
        with hdf5.open_ours(path) as (_, attrs):
            pass
    elif (rows := read_simulation(path)) is not None:
        return curves.panels(rows + [row for other in paths[1:] for row in _same_table(Path(other), rows)])
    title = path.name + (" (emulated)" if attrs.get("emulated") else "")
    if attrs["kind"] == "motions" and len(paths) == 1 and set(kinds) <= {"displacement"}:
        return displacement_panels(title, read_motions(path))
    if choices.get("window_s") is not None:
        choices["window_s"] = o.WINDOW_LENGTH.read(choices["window_s"], o.WINDOW_LENGTH.flag)
    if attrs["kind"] not in ("recording", "filtered"):
        if len(paths) > 1 or set(kinds) - {"tracks", "map"}:
            raise UsageError(f"{path} holds {attrs['kind']}, which has its own pictures: plot it alone, without --kind")
        if attrs["kind"] == "calibration":
            return response.panels(title, read_calibration(path)[0], read_grid(attrs))
        widest_deg = read_grid(attrs).widest_deg if "subcarrier_spacing_hz" in attrs else 90.0
        return _of_results(title, read_records(path) if as_text else read_results(path), kinds, widest_deg)
    options = Options(roi_m)
    with ExitStack() as stack:
        chains = [
            stack.enter_context(Chain(file, options, calibration=calibration, background=background)) for file in paths
        ]
        if len({chain.source.grid.unambiguous_m for chain in chains}) > 1:
            raise IsacError("these files differ in subcarrier spacing: plot them apart")
        return panels_of(Subject(chains, settled_roi(chains[0]), title, kinds, **choices, x_limits=look.x_limits))


def _same_table(path: Path, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    found = read_simulation(path)
    if found is None or ("detector" in found[0]) != ("detector" in rows[0]):
        raise UsageError(f"{path} is no table of the first file's kind: plot them apart")
    return found


def plot(path: str | Path | Sequence[str | Path], **options: Any) -> tuple[Any, list[dict[str, Any]]]:
    """As `plot_file`, without a file: Matplotlib's Figure, and what is drawn in it.

    Each curve is a dict of its `panel`, its name `curve`, and the arrays `x` and `y`. An image has `level_db` too,
    with a row for each of `y`.
    """
    look = look_of(**{each.key: options.pop(each.key, None) for each in o.LOOK})
    panels = build_panels([path] if isinstance(path, str | Path) else path, look=look, **options)
    return figures.figure_of(panels, look), list(arrays_of(panels))


@keeps_inputs
def plot_file(
    path: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    kind: str | None = None,
    roi_m: Roi = None,
    filters: str | Sequence[str] | None = None,
    frame: int | None = None,
    remove_static: bool = False,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
    size_in: str | tuple[float, float] | None = None,
    dpi: int | None = None,
    title: str | None = None,
    x_limits: str | tuple[float, float] | None = None,
    y_limits: str | tuple[float, float] | None = None,
    force: bool = False,
    labels: str | Sequence[str] | None = None,
    font_size: float | None = None,
    window_s: float | str | None = None,
) -> Path:
    """Draw one of our files as PNG, SVG or PDF, or write the drawn points as CSV. Several files are overlaid.

    `kind` lists any of "profile", "doppler", "waterfall", "spectrogram", "tracks", "angle", "map", "constellation" and
    "displacement"; None draws what suits the file. `size_in` is the width and the height in inches. `window_s` is the
    length of a spectrogram's window. A table from `simulate` gives curves.
    """
    output = Path(output)
    look = look_of(
        size_in=size_in, dpi=dpi, title=title, x_limits=x_limits, y_limits=y_limits, labels=labels, font_size=font_size
    )
    paths = [path] if isinstance(path, str | Path) else path
    figures.check_picture_path(output, force, ".csv")
    choices: dict[str, Any] = {"filters": filters, "frame": frame, "remove_static": remove_static, "window_s": window_s}
    panels = build_panels(paths, kind, look, roi_m=roi_m, calibration=calibration, background=background, **choices)
    if output.suffix.lower() != ".csv":
        figures.save(panels, output, force=force, look=look)
        return output
    with whole_file(output, force) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        csv_writer(stream).writerows([*map(spreadsheet_cell, row[:2]), *row[2:]] for row in rows_of(panels))
    return output
