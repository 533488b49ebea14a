"""The `watch` job: each frame's tracks as it comes, from a radio, a recording or a pipe."""

import os
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

from isacrange.chain import remarks
from isacrange.chain.calibration import from_file
from isacrange.chain.channel import ChannelStage, block_for
from isacrange.chain.corrections import corrected
from isacrange.chain.detection import Detector
from isacrange.chain.live import from_radio, opening
from isacrange.chain.live.backlog import Arrival
from isacrange.chain.source import open_frames
from isacrange.channel.corrections import Corrections
from isacrange.core import limits, notes
from isacrange.core.arguments import Roi, options_of
from isacrange.core.channel import Sums
from isacrange.core.errors import UsageError, spelt
from isacrange.core.grid import GridSpec, check_roi, prefix_warning
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import whole
from isacrange.core.result import Result
from isacrange.core.target import Target
from isacrange.emulator.scene import Scene
from isacrange.estimation.readout.change import within
from isacrange.jobs.capture import as_calibrated
from isacrange.jobs.roi import is_auto, parse_roi, settle_roi
from isacrange.jobs.track import Reporter, check_trackable
from isacrange.radio.plan import make_plan
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage import hdf5
from isacrange.tracking.sightings import Sightings

_NOT_FOR_SAMPLES = ("tx_gain_db", "rx_gain_db", "min_leakage_db")


@dataclass(frozen=True)
class Moment:
    """One frame's channel, with what the later stages need to know of its source."""

    name: str
    grid: GridSpec
    roi_m: tuple[float, float] | None
    index: int
    time_s: float
    arrived: float
    dropped: int
    sums: Sums
    timed: bool = True


def watch(
    source: str | Path | BinaryIO | None = None,
    profile: str | Path | Profile | None = None,
    *,
    roi_m: Roi = None,
    remove_static: bool = False,
    pfa: float = o.PFA.default,
    patience: int = o.PATIENCE.default,
    max_speed_mps: float | str | None = None,
    calibration: str | Path | None = None,
    frames: int | None = None,
    duration_s: float | str | None = None,
    uri: str | None = None,
    emulate: bool = False,
    scene: str | Path | Scene | None = None,
    listen: bool = False,
    decode: bool = False,
    allow_out_of_spec: bool = False,
    seed: int | None = None,
    tx: str | Path | None = None,
    sample_type: str | None = None,
    shared_clock: bool = False,
    observer: Callable[[Moment, Result], None] | None = None,
    **settings: Any,
) -> Generator[Result, None, None]:
    """A `Result` of `TrackedTarget`s for each frame, as it comes. It uses only the past, and stores no frames.

    `source` is None for the radio, with the options of `capture`; or a recording or a filtered file; or IQ samples: a
    file, a named pipe, "-" for stdin, or an open binary file. Samples need a `sample_type` unless their name gives it,
    and the `profile` and the waveform `tx` that the other radio repeats. Without `tx`, that is the one that
    `write_waveform` gives for this `seed`. `shared_clock` says that one radio both sent and received. `sample_rate_hz`
    is the rate at which it really runs. Speeds need its `carrier_hz`, unless the file or the profile names that.

    It runs until the source ends, or for so many `frames` or `duration_s`. Close the iterator to stop it sooner, which
    turns the transmitter off. A radio and a pipe are never kept waiting: frames that are not taken in time are dropped,
    and counted in `dropped_frames`. `observer` is for the live view. The other options are those of `track_file`.

    >>> import isacrange, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = isacrange.simulate_recording(f"{folder}/rec.h5", frames=2)
    ...     [[round(track.range_m) for track in result.targets] for result in watch(path)]
    [[61, 91], [61, 91]]
    """
    options = options_of(roi=parse_roi(roi_m), pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps)
    patience = whole(patience, spelt("patience"), 0, 10_000)
    most = None if frames is None else whole(frames, spelt("frames"), 1, limits.SEED)
    longest_s = None if duration_s is None else o.DURATION.read(duration_s, spelt("duration_s", "--duration"))
    radio = o.values((*o.CONNECTION, *o.LISTENING), locals())
    stream = {"tx": tx, "sample_type": sample_type, "shared_clock": shared_clock}
    if (
        isinstance(source, str | os.PathLike)
        and str(source) != "-"
        and Path(source).is_file()
        and hdf5.is_ours(Path(source))
    ):
        _refuse(
            radio | stream | settings | {"profile": profile, "seed": seed}, f"{source}, which brings its own settings"
        )
        moments = _of_recording(Path(source), roi_m, calibration, options.max_speed_mps)
        return _results(moments, options, patience, most, longest_s, observer)
    profiles.refuse_unused(settings, "watch", *profiles.OF_A_SIMULATION[1:], "standard")
    if source is None:
        _refuse(stream, "our own radio")
        own = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings | {"roi_m": options.roi_m})
        own = as_calibrated(own, calibration)
        arrivals = from_radio.arrivals(make_plan(replace(own, frames=1), radio | {"seed": seed}))
    else:
        unused = {key: settings.get(key) for key in _NOT_FOR_SAMPLES + ("constellation",) * bool(tx)}
        _refuse(radio | unused | {"seed": seed if tx else None}, "these samples")
        sampled = opening.Sampled(source, seed, tx, sample_type, shared_clock)
        own = profiles.for_another_radio(profile, settings | {"roi_m": options.roi_m})
        own = opening.as_the_file_says(sampled, own, settings)
        arrivals = opening.arrivals_from(sampled, own)
    check_roi(own.roi_m, profiles.grid_of(own))
    notes.warn(None if is_auto(roi_m) else prefix_warning(own.roi_m[1], profiles.grid_of(own)))
    has_carrier = source is None or own.carrier_stated
    if not has_carrier:
        notes.warn(f"the samples name no carrier, so there are no speeds: give {spelt('carrier_hz', '--carrier')}")
    moments = _of_arrivals(arrivals, None if is_auto(roi_m) else own.roi_m, calibration, options.max_speed_mps)
    return _results(moments, options, patience, most, longest_s, observer, has_carrier=has_carrier)


def _refuse(given: Mapping[str, Any], source: str) -> None:
    flags = {each.key: each.flag for each in (*o.IN_PROFILES, o.TX)}
    for key, value in given.items():
        if value is not None and value is not False:
            raise UsageError(f"{spelt(key, flags.get(key))} does not apply to {source}: leave it out")


def _results(
    moments: Generator[Moment, None, None],
    options: Options,
    patience: int,
    most: int | None,
    longest_s: float | None,
    observer: Callable[[Moment, Result], None] | None,
    *,
    has_carrier: bool = True,
) -> Generator[Result, None, None]:
    """Where the carrier is unknown, the default one serves to find the movers, and gives no figure."""
    sightings, said = Sightings(live=True), set[str]()
    with closing(moments):
        for count, moment in enumerate(moments, 1):
            with one_blas_thread:
                if count == 1:
                    options, began_s = replace(options, roi_m=moment.roi_m), moment.time_s
                    detector = Detector(moment.grid, options)
                scene = detector(moment.sums, moment.time_s)
                if count == 1:
                    reporter = Reporter(moment.name, options, patience, scene, timed=moment.timed and has_carrier)
                seen = sightings.add(moment.time_s, scene, scene.targets(options))
                if not has_carrier:
                    seen = replace(seen, sure=_ranges_alone(seen.sure), gathered=_ranges_alone(seen.gathered))
                change_db = within(scene.view.sums, by_packet=moment.grid.relative).db
                result = reporter.result(moment.index, seen, scene, change_db)
                for remark in remarks.about_tracks(scene, result.targets):
                    notes.warn(None if remark in said or len(said) > 20 else f"{moment.name}: {remark}")
                    said |= {remark} if len(said) <= 20 else set()
            result = replace(result, dropped_frames=moment.dropped, latency_s=time.monotonic() - moment.arrived)
            if observer:
                shown = moment.grid if has_carrier else replace(moment.grid, carrier_hz=None)
                observer(replace(moment, grid=shown), result)
            yield result
            if count == most or (longest_s and moment.time_s - began_s >= longest_s):
                break


def _ranges_alone(targets: list[Target]) -> list[Target]:
    return [
        Target(each.range_m, each.range_std_m, each.snr_db, extent_m=each.extent_m, reflection=each.reflection)
        for each in targets
    ]


def _of_recording(
    path: Path, roi_m: Roi, calibration: str | Path | None, fastest_mps: float | None
) -> Generator[Moment, None, None]:
    with open_frames(path, fastest_mps) as stored:
        frames = corrected(stored, calibration, None)
        timed, roi = check_trackable(frames), None if is_auto(roi_m) else settle_roi(frames, roi_m)
        channels = frames.channels()
        for index in frames.indices:
            asked = time.monotonic()
            with one_blas_thread:
                time_s, sums = next(channels)
            yield Moment(str(path), frames.header.grid, roi, int(index), time_s, asked, 0, sums, timed)


def _of_arrivals(
    arrivals: Generator[Arrival, None, None],
    roi_m: tuple[float, float] | None,
    calibration: str | Path | None,
    fastest_mps: float | None,
) -> Generator[Moment, None, None]:
    next_reference = 0
    with closing(arrivals):
        for count, each in enumerate(arrivals):
            if not count:
                response, grid = (
                    from_file(Path(calibration), each.header)[:2] if calibration else (None, each.header.grid)
                )
                stage, corrections = (
                    ChannelStage(grid, block_for(grid, each.tx, None, fastest_mps)),
                    Corrections(response),
                )
            with one_blas_thread:
                sums = stage(each.tx, each.rx, repeats=each.repeats, reference=count == next_reference)
                sums = corrections.on_sums(sums, 0.0)
            if count == next_reference:
                next_reference += 1 + stage.frames_served
            yield Moment(
                str(each.header.path), grid, roi_m, each.index, each.time_s, each.arrived, each.index - count, sums
            )
