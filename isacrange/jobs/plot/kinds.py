"""The pictures that `plot` can make of recordings and filtered files, and which of them suit a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.chain.filtering import mean_filtered
from isacrange.chain.source import Source
from isacrange.core import notes
from isacrange.core.errors import IsacError, UsageError, unknown
from isacrange.core.options import Options
from isacrange.core.quantities import items
from isacrange.core.result import Result
from isacrange.estimation.pipeline import analyse
from isacrange.filters import FILTERS, MOST_ACCURATE, filter_name
from isacrange.filters.frame import FrameFilter
from isacrange.jobs.motion import motions_in
from isacrange.jobs.plot.subject import Subject, only_frame
from isacrange.jobs.roi import notch_reach
from isacrange.jobs.track import track_frames
from isacrange.report.panels import Panel
from isacrange.report.pictures import (
    angle,
    constellation,
    displacement,
    doppler,
    profile,
    spectrogram,
    tracks,
    waterfall,
)
from isacrange.report.pictures import map as from_above
from isacrange.report.pictures.axis import lags_of, metres
from isacrange.storage.motions import Motion

_MOST_ROWS = 1000


def _filters_differ(subject: Subject) -> bool:
    """They do so in their sidelobes, which takes a payload of several amplitudes, and room beside the echoes."""
    sizes = abs(subject.symbols[0][subject.symbols[0] != 0]) if subject.symbols else np.ones(1)
    return bool(np.ptp(sizes) > 1e-3 * sizes.max() and subject.view.bins > 10)


def profile_panel(subject: Subject, *, as_in_paper: bool = False) -> Panel:
    """Each filtered file's profile, and a recording's through each filter, with the first file's still targets."""
    curves, found, filters = {}, subject.found, subject.filters
    if filters is None and not _filters_differ(subject):
        filters = "mf" if subject.symbols is None else MOST_ACCURATE
    for whole in subject.files:
        frames = whole if subject.frame is None else only_frame(whole, subject.frame)
        prefix = f"{frames.header.path.name}, " if len(subject.files) > 1 else ""
        if not frames.stage:
            curves[f"{prefix}{frames.header.attrs.get('filter')}"] = mean_filtered(
                frames.filtered(None), lined_up=found.aligned
            )
            continue
        for name in FILTERS if filters is None else map(filter_name, items(filters)):
            reach = notch_reach(frames, subject.roi_m, name)
            reach = min(1.1 * reach, 1) if name == MOST_ACCURATE and not as_in_paper else reach  # the margins too
            if name == MOST_ACCURATE and subject.x_limits:
                reach = min(max(reach, 1.1 * frames.header.grid.fraction(max(subject.x_limits))), 1)
            label = prefix + name if filters is subject.filters else prefix[:-2] or "echoes"
            try:
                curves[label] = mean_filtered(frames.filtered(FrameFilter(name, reach)), lined_up=found.aligned)
            except UsageError as error:
                if filters is not None:
                    raise
                notes.warn(f"{name} is left out: {error}")
    if not curves:
        raise unknown("filter", "", FILTERS)
    still = [each for each in found.targets if each not in subject.movers]  # a mover leaves no peak in summed frames
    still.sort(key=lambda target: target.range_m)
    title, scene = subject.title if subject.frame is None else subject.of_one, None if as_in_paper else found.scene
    return profile.panel(
        title,
        curves,
        subject.first.header.grid,
        subject.roi_m,
        still,
        scene,
        as_in_paper=as_in_paper,
        several_files=len(subject.files) > 1,
        shown_m=subject.x_limits,
    )


def _doppler(subject: Subject) -> list[Panel]:
    options = Options(subject.roi_m, remove_static=subject.remove_static)
    scene = analyse(subject.view, options)
    return [
        doppler.panel(
            subject.of_one, scene, subject.roi_m, remove_static=subject.remove_static, shown_m=subject.x_limits
        )
    ]


def _in_order(subject: Subject) -> Source:
    if (np.diff(subject.first.times_s) <= 0).any():
        raise IsacError(f"{subject.first.header.path}: frame_time_s does not rise; put the frames in order")
    return subject.first


def _waterfall(subject: Subject) -> list[Panel]:
    frames, view = _in_order(subject), subject.view
    frames = frames.part(slice(None, None, -(-len(frames.rows) // _MOST_ROWS)))
    lags = lags_of(view, subject.roi_m, subject.found.targets, fine=4, shown_m=subject.x_limits)
    moving = view.has_doppler and (subject.remove_static or bool(subject.movers))
    rows = [waterfall.row(each, lags, remove_static=moving) for _, each in subject.views(frames)]
    return [
        waterfall.panel(subject.title + ", what moves" * moving, frames.times_s, np.array(rows), metres(view, lags))
    ]


def _spectrogram(subject: Subject) -> list[Panel]:
    if subject.view.grid.relative:
        if subject.window_s:
            raise UsageError("a Wi-Fi log's window is its frame: leave out --window, and import it with another --cpi")
        return [spectrogram.by_frame(subject.title, subject.views(_in_order(subject)), subject.first.times_s)]
    lags = lags_of(subject.view, subject.roi_m, subject.found.targets)
    lags = np.arange(np.floor(lags[0]), np.ceil(lags[-1]) + 1)
    fastest = max(
        (np.inf if each.modulation_hz else abs(each.velocity_mps or 0) for each in subject.movers), default=1.0
    )
    return [spectrogram.panel(subject.title, subject.views(_in_order(subject)), lags, fastest, subject.window_s)]


def displacement_panels(title: str, motions: Sequence[Motion]) -> list[Panel]:
    if not motions:
        raise IsacError(f"{title} holds nothing that moves to and fro: choose another --kind")
    return displacement.panels(title, motions)


def _displacement(subject: Subject) -> list[Panel]:
    roi_m = subject.roi_m if subject.roi_m != subject.first.header.roi_m else None
    return displacement_panels(subject.title, motions_in(subject.first, roi_m, None, Options().pfa))


def _tracks(subject: Subject) -> list[Panel]:
    options = Options(subject.roi_m, remove_static=subject.remove_static)
    if panels := tracks.panels(subject.title, track_frames(subject.first, options)):
        return panels
    raise IsacError(f"{subject.first.header.path} has no track to draw: choose another --kind or --roi")


def _angle(subject: Subject) -> list[Panel]:
    scene = analyse(subject.view, Options(subject.roi_m, remove_static=subject.remove_static))
    return [
        angle.panel(subject.of_one, scene, subject.roi_m, remove_static=subject.remove_static, shown_m=subject.x_limits)
    ]


def _map(subject: Subject) -> list[Panel]:
    """Tracks where anything moves. Otherwise the frames are added up, which shows weaker targets."""
    if subject.frame is None and len(subject.first.rows) > 1 and (subject.remove_static or subject.movers):
        results = track_frames(subject.first, Options(subject.roi_m, remove_static=subject.remove_static))
    else:
        results = [
            Result("", None, subject.movers if subject.remove_static else subject.found.targets, None, subject.roi_m)
        ]
    return from_above.panels(subject.title, results, subject.view.grid.widest_deg)


@dataclass(frozen=True)
class Kind:
    draw: Callable[[Subject], list[Panel]]
    suits: Callable[[Subject], bool]
    """Whether it is drawn unasked."""
    able: Callable[[Subject], bool] = lambda _: True
    needs: str = ""


def _has_doppler(subject: Subject) -> bool:
    return subject.view.has_doppler


def _has_places(subject: Subject) -> bool:
    grid = subject.view.grid
    return subject.view.has_angle and (bool(grid.transmitter_m) or not grid.bistatic)


def _shows_limbs(subject: Subject) -> bool:
    return any(abs(each.velocity_mps or 0) < 3 for each in subject.movers) and abs(subject.view.scale.mps) < 1


_TIMED = "carrier_hz, symbol_duration_s and several symbols"
_ANGLED = "several antennas, a carrier and, where their phases are unknown, a --calibration"
KINDS = {
    "profile": Kind(lambda each: [profile_panel(each)], lambda each: len(each.found.targets) > len(each.movers)),
    "doppler": Kind(_doppler, lambda each: bool(each.movers), _has_doppler, _TIMED),
    "waterfall": Kind(
        _waterfall,
        lambda each: len(each.first.rows) > 4 and bool(each.movers) and each.frame is None,
        lambda each: len(each.first.rows) > 1,
        "several frames",
    ),
    "spectrogram": Kind(_spectrogram, _shows_limbs, _has_doppler, _TIMED),
    "displacement": Kind(_displacement, lambda _: False),
    "tracks": Kind(_tracks, lambda _: False),
    "angle": Kind(_angle, lambda _: False, lambda each: each.view.has_angle, _ANGLED),
    "map": Kind(
        _map,
        lambda each: bool(each.found.targets),
        _has_places,
        f"{_ANGLED}; and for a bistatic link, a --transmitter at import",
    ),
    "constellation": Kind(
        lambda each: [constellation.panel(each.of_one, *each.symbols)] if each.symbols else [],
        lambda each: bool(each.symbols and constellation.error_of(*each.symbols) < constellation.READABLE),
        lambda each: each.symbols is not None,
        "a recording of several symbols, from one port",
    ),
}


def panels_of(subject: Subject, kinds: Sequence[str]) -> list[Panel]:
    """The pictures of these kinds or, if none is named, those that mean something for the first file."""
    if not kinds and len(subject.files) == 1 and subject.view.grid.relative and subject.view.has_doppler:
        kinds = ["spectrogram"]  # a Wi-Fi log shows speeds far better than ranges
    elif not kinds and len(subject.files) == 1:
        kinds = [name for name, kind in KINDS.items() if kind.able(subject) and kind.suits(subject)]
        kinds = kinds if subject.found.targets else ["profile", *kinds]
    if subject.window_s and "spectrogram" not in kinds:
        raise UsageError("--window is for --kind spectrogram: give that too")
    for name in kinds:
        if not KINDS[name].able(subject):
            path = subject.first.header.path
            raise IsacError(f"{path} cannot give that picture: --kind {name} needs {KINDS[name].needs}")
    return [panel for name in kinds or ["profile"] for panel in KINDS[name].draw(subject)]
