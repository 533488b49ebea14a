"""The `plot` job: the pictures that suit a file."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from isacrange import notes
from isacrange.errors import IsacError, UsageError, unknown
from isacrange.estimation.analysis import analyse
from isacrange.estimation.summing import FrameSum
from isacrange.estimation.targets import Question
from isacrange.estimation.view import View
from isacrange.filters import FILTERS, filter_name
from isacrange.filters.frame import FilteredFrame
from isacrange.jobs.estimate import Roi, estimate_frames, settle_roi
from isacrange.jobs.filter import notch_reach
from isacrange.jobs.track import track_file
from isacrange.report import figures, views
from isacrange.report.panels import Panel
from isacrange.settings.quantities import items
from isacrange.storage import hdf5
from isacrange.storage.calibration import read_calibration
from isacrange.storage.frames import Frames, open_frames
from isacrange.storage.header import read_grid
from isacrange.storage.recording import Recording
from isacrange.storage.results import read_results
from isacrange.waveform.payload import equalise

KINDS = ("profile", "doppler", "tracks", "constellation")


def _summed(frames: Frames) -> FilteredFrame:
    total = FrameSum()
    for _, frame in frames:
        total.add(frame)
    return total.mean()


def _only(frames: Frames, number: int) -> Frames:
    if number not in frames.indices:
        raise UsageError(
            f"{frames.header.path} has no usable frame {number}: choose {frames.indices[0]} to {frames.indices[-1]}"
        )
    row = frames.indices.tolist().index(number)
    return frames.part(slice(row, row + 1))


def profile_of(
    files: Sequence[Frames], roi_m: tuple[float, float] | None, filters: str | Sequence[str] | None, title: str
) -> Panel:
    """Each filtered file's profile, and a recording's through each of `filters`, with the first file's targets."""
    profiles = {}
    for frames in files:
        prefix = f"{frames.header.path.name}, " if len(files) > 1 else ""
        if not frames.chain:
            profiles[f"{prefix}{frames.header.attrs.get('filter')}"] = _summed(frames)
            continue
        for name in FILTERS if filters is None else map(filter_name, items(filters)):
            chain = replace(frames.chain, method=name, reach=notch_reach(frames, roi_m, name))
            try:
                profiles[prefix + name] = _summed(replace(frames, chain=chain))
            except UsageError as error:
                if filters is not None:
                    raise
                notes.warn(f"{name} is left out: {error}")
    if not profiles:
        raise unknown("filter", "", FILTERS)
    targets = estimate_frames(files[0].reaching(roi_m), Question(roi_m, method="ml")).targets
    targets = [target for target in targets if target.time_s is None]  # a mover leaves no peak in summed frames
    return views.profile_panel(
        title, profiles, files[0].header.grid, roi_m, sorted(targets, key=lambda target: target.range_m)
    )


def build_panels(
    paths: Sequence[str | Path],
    kind: str | None = None,
    *,
    roi_m: Roi = None,
    filters: str | Sequence[str] | None = None,
    frame: int | None = None,
    remove_static: bool = False,
) -> list[Panel]:
    """The panels for `plot_file`."""
    wanted = [name.lower() for name in items(kind or [])]
    for name in wanted:
        if name not in KINDS:
            raise unknown("kind of picture", name, KINDS)
    path = Path(paths[0])
    with hdf5.open_ours(path) as (_, attrs):
        title = path.name + (" (emulated)" if attrs.get("emulated") else "")
    if attrs["kind"] not in ("recording", "filtered"):
        if len(paths) > 1 or set(wanted) - {"tracks"}:
            raise UsageError(f"{path} is of kind {attrs['kind']}, which has one picture: plot it alone, without --kind")
        if attrs["kind"] == "calibration":
            return views.response_panels(title, read_calibration(path)[0], read_grid(attrs))
        results = read_results(path)
        return [
            views.targets_panel(title, results[0]) if results[0].frame is None else views.history_panel(title, results)
        ]
    with ExitStack() as stack:
        files = [stack.enter_context(open_frames(each)) for each in paths]
        first, grid = files[0], files[0].header.grid
        if any(other.header.grid.unambiguous_m != grid.unambiguous_m for other in files):
            raise IsacError("these files differ in subcarrier spacing: plot them apart")
        roi = settle_roi(first, roi_m)
        one = _only(first, int(first.indices[0]) if frame is None else frame).reaching(roi)
        ((_, single),) = one
        view, where = View(single.sums, grid, roi), f"{title}, frame {one.indices[0]}"
        able = {
            "doppler": view.has_doppler,
            "constellation": isinstance(first.source, Recording) and first.header.symbols > 1,
        }
        if not wanted:
            wanted = ["profile", *(name for name in able if able[name] and len(files) == 1)]
        panels = []
        for name in wanted:
            if not able.get(name, True):
                need = (
                    "carrier_hz, symbol_duration_s and several symbols"
                    if name == "doppler"
                    else "a recording of several symbols"
                )
                raise IsacError(f"{path} cannot give that picture: --kind {name} needs {need}")
            if name == "profile":
                chosen = files if frame is None else [_only(frames, frame) for frames in files]
                panels.append(profile_of(chosen, roi, filters, title if frame is None else where))
            elif name == "doppler":
                question = Question(roi, method="ml", remove_static=remove_static)
                targets = question.choose(analyse(view, question).targets(question))
                panels.append(views.doppler_panel(where, single.sums, grid, roi, targets, remove_static=remove_static))
            elif name == "tracks":
                panels.append(views.history_panel(title, track_file(path, roi_m=roi_m, remove_static=remove_static)))
            elif isinstance(first.source, Recording):
                tx, rx = first.source.frame(int(one.indices[0]))
                panels.append(views.constellation_panel(where, tx[tx != 0], equalise(tx, rx)))
    return panels


def plot_file(
    path: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    kind: str | None = None,
    roi_m: Roi = None,
    filters: str | Sequence[str] | None = None,
    frame: int | None = None,
    remove_static: bool = False,
    force: bool = False,
) -> Path:
    """Draw one of our files as PNG, SVG or PDF. Several recordings or filtered files give overlaid profiles.

    `kind` lists any of "profile", "doppler", "tracks" and "constellation"; None draws what suits the file.
    """
    figures.check_picture_path(Path(output), force)
    paths = [path] if isinstance(path, str | Path) else path
    figures.save(
        build_panels(paths, kind, roi_m=roi_m, filters=filters, frame=frame, remove_static=remove_static),
        Path(output),
        force=force,
    )
    return Path(output)
