"""The pictures that `plot` can make of recordings and filtered files, and which of them suit a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.images.axis import lags_of, metres
from isacrange.chain.images.maps import angle_image, doppler_image
from isacrange.chain.images.profiles import fine_profiles, profiles_as_in_paper
from isacrange.chain.images.sight import Sight
from isacrange.chain.images.signals import amplitude_spectrum, data_points
from isacrange.chain.images.spectrogram import spectrogram as spectrogram_of
from isacrange.chain.images.spectrogram import spectrogram_by_frame
from isacrange.chain.motion import motions_in
from isacrange.core import notes
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.image import Image
from isacrange.core.options import Options
from isacrange.core.result import Result
from isacrange.jobs.plot.subject import Subject
from isacrange.report.panels import Panel, Series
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
from isacrange.storage.motions import Motion


def profile_panel(subject: Subject) -> Panel:
    """Each filtered file's profile, and a recording's through each filter, with the first file's still targets."""
    responses = subject.responses()
    movers = subject.movers  # which leave no peak in summed frames
    still = [target for target in subject.found.targets if target not in movers]
    still.sort(key=lambda target: target.range_m)
    title = subject.title if subject.frame is None else subject.title_of_one
    if subject.as_in_paper and subject.roi_m:
        curves = profiles_as_in_paper(responses, subject.roi_m, still)
        return profile.panel(title, curves, subject.roi_m, still, as_in_paper=True)
    several_files = len(subject.chains) > 1
    sight = Sight.of(subject.found.scene)
    profiles = fine_profiles(responses, still, sight, keep_direct_path=several_files, shown_m=subject.x_limits)
    if profiles.without_direct_path:
        title += ", direct path removed"
    return profile.panel(title, profiles.curves, subject.roi_m, still, profiles.threshold_db)


def _doppler(subject: Subject) -> list[Panel]:
    sight = Sight.of(subject.scene, remove_static=subject.remove_static)
    return [doppler.panel(subject.title_of_one, doppler_image(sight, subject.x_limits), sight.movers)]


def _in_order(subject: Subject) -> Chain:
    if not subject.first.stored.in_order:
        raise IsacError(f"{subject.first.source.name}: frame_time_s does not rise; put the frames in order")
    return subject.first


def _waterfall(subject: Subject) -> list[Panel]:
    _in_order(subject)
    only_movers = subject.view.has_doppler and (subject.remove_static or bool(subject.movers))
    times_s, lags, rows = subject.waterfall(only_movers=only_movers)
    return [waterfall.panel(subject.title, Image(rows, metres(subject.view, lags), times_s, only_movers))]


def _spectrogram(subject: Subject) -> list[Panel]:
    chain = _in_order(subject)
    if subject.view.grid.relative:
        if subject.window_s:
            raise UsageError(
                "a Wi-Fi log's window is its frame: leave out --window-length, and import it with another --cpi"
            )
        image = spectrogram_by_frame(subject.views(chain), chain.stored.times_s)
        return [spectrogram.by_frame(subject.title, image, subject.view.wavelength_m)]
    shown = lags_of(subject.view, subject.roi_m, subject.found.targets)
    lags = np.arange(np.floor(shown[0]), np.ceil(shown[-1]) + 1)
    speeds_mps = [np.inf if mover.modulation_hz else abs(mover.velocity_mps or 0) for mover in subject.movers]
    image, without_gaps = spectrogram_of(subject.views(chain), lags, max(speeds_mps, default=1.0), subject.window_s)
    return [spectrogram.panel(subject.title, image, without_gaps=without_gaps)]


def displacement_panels(title: str, motions: Sequence[Motion]) -> list[Panel]:
    """In millimetres, unless one of them has no amplitude."""
    if not motions:
        raise IsacError(f"{title} holds nothing that moves to and fro: choose another --kind")
    in_mm = all(motion.amplitude_mm for motion in motions)
    highest_hz = 4 * max(motion.rate_hz for motion in motions)
    in_time = []
    in_rate = []
    for motion in motions:
        values = motion.displacement if in_mm else motion.displacement / (motion.amplitude_mm or 1)
        label = f"{motion.range_m:.3g} m, {motion.rate_per_minute:.1f} a minute"
        in_time.append(Series(motion.times_s, values, label))
        in_rate.append(Series(*amplitude_spectrum(motion.times_s, values, highest_hz), label))
    return displacement.panels(title, in_time, in_rate, in_mm=in_mm)


def _displacement(subject: Subject) -> list[Panel]:
    roi_m = subject.roi_m if subject.roi_m != subject.first.source.header.roi_m else None
    return displacement_panels(subject.title, motions_in(subject.first, Options.of(roi_m=roi_m), None))


def _tracked(subject: Subject) -> list[Result]:
    with notes.holding():  # its remarks are about numbers that a picture does not give
        return subject.first.with_options(subject.options.changed(finds_roi=not subject.roi_m)).track()


def _tracks(subject: Subject) -> list[Panel]:
    panels = tracks.panels(subject.title, _tracked(subject))
    if not panels:
        raise IsacError(f"{subject.first.source.name} has no track to draw: choose another --kind or --roi")
    return panels


def _angle(subject: Subject) -> list[Panel]:
    targets = [target for target in subject.scene.targets(subject.options) if target.angle_deg is not None]
    image = angle_image(
        subject.scene, targets, subject.roi_m, remove_static=subject.remove_static, shown_m=subject.x_limits
    )
    return [angle.panel(subject.title_of_one, image, targets)]


def _map(subject: Subject) -> list[Panel]:
    """Tracks where anything moves. Otherwise the frames are added up, which shows weaker targets."""
    shows_several_frames = subject.frame is None and len(subject.first.stored.rows) > 1
    if shows_several_frames and (subject.remove_static or subject.movers):
        results = _tracked(subject)
    else:
        targets = subject.movers if subject.remove_static else subject.found.targets
        results = [Result("", None, targets, None, subject.roi_m)]
    return from_above.panels(subject.title, results, subject.view.grid.widest_deg)


def _constellation(subject: Subject) -> list[Panel]:
    assert subject.symbols
    return [constellation.panel(subject.title_of_one, *data_points(*subject.symbols))]


def _always(subject: Subject) -> bool:
    return True


def _never(subject: Subject) -> bool:
    return False


@dataclass(frozen=True)
class Kind:
    draw: Callable[[Subject], list[Panel]]
    suits: Callable[[Subject], bool] = _never
    """Whether it is drawn unasked."""
    able: Callable[[Subject], bool] = _always
    needs: str = ""


def _has_doppler(subject: Subject) -> bool:
    return subject.view.has_doppler


def _has_places(subject: Subject) -> bool:
    grid = subject.view.grid
    return subject.view.has_angle and (bool(grid.transmitter_m) or not grid.bistatic)


def _has_frames(subject: Subject) -> bool:
    return len(subject.first.stored.rows) > 1


def _shows_still_targets(subject: Subject) -> bool:
    return len(subject.found.targets) > len(subject.movers) or not subject.found.targets


def _shows_travel(subject: Subject) -> bool:
    return len(subject.first.stored.rows) > 4 and bool(subject.movers) and subject.frame is None


def _shows_limbs(subject: Subject) -> bool:
    return any(abs(mover.velocity_mps or 0) < 3 for mover in subject.movers) and abs(subject.view.scale.mps) < 1


def _shows_data(subject: Subject) -> bool:
    return subject.symbols is not None and data_points(*subject.symbols)[1] < constellation.READABLE


_TIMED = "carrier_hz, symbol_duration_s and several symbols"
_ANGLED = "several antennas, a carrier and, where their phases are unknown, a --calibration"
_PLACED = f"{_ANGLED}; and for a bistatic link, a --transmitter at import"
KINDS = {
    "profile": Kind(lambda subject: [profile_panel(subject)], _shows_still_targets),
    "doppler": Kind(_doppler, lambda subject: bool(subject.movers), _has_doppler, _TIMED),
    "waterfall": Kind(_waterfall, _shows_travel, _has_frames, "several frames"),
    "spectrogram": Kind(_spectrogram, _shows_limbs, _has_doppler, _TIMED),
    "displacement": Kind(_displacement),
    "tracks": Kind(_tracks),
    "angle": Kind(_angle, _never, lambda subject: subject.view.has_angle, _ANGLED),
    "map": Kind(_map, lambda subject: bool(subject.found.targets), _has_places, _PLACED),
    "constellation": Kind(
        _constellation,
        _shows_data,
        lambda subject: subject.symbols is not None,
        "a recording of several symbols, from one port",
    ),
}


def panels_of(subject: Subject) -> list[Panel]:
    """The pictures that were asked for or, if none was, those that mean something for the first file."""
    if not subject.kinds and len(subject.chains) > 1:
        subject.kinds = ["profile"]
    elif not subject.kinds and subject.view.grid.relative and subject.view.has_doppler:
        subject.kinds = ["spectrogram"]  # a Wi-Fi log shows speeds far better than ranges
    names = subject.kinds or [name for name, kind in KINDS.items() if kind.able(subject) and kind.suits(subject)]
    if subject.window_s and "spectrogram" not in names:
        raise UsageError("--window-length is for --kind spectrogram: give that too")
    for name in names:
        if not KINDS[name].able(subject):
            path = subject.first.source.name
            raise IsacError(f"{path} cannot give that picture: --kind {name} needs {KINDS[name].needs}")
    return [panel for name in names or ["profile"] for panel in KINDS[name].draw(subject)]
