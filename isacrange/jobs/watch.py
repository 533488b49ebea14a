"""The `watch` job: each frame's tracks as it comes, from a radio, a recording or a pipe."""

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from isacrange.chain.chain import STAGES, Chain
from isacrange.chain.sources import from_radio, opening
from isacrange.chain.sources.stream import Stream
from isacrange.chain.step import Step
from isacrange.core import limits, notes
from isacrange.core.errors import UsageError, spelt
from isacrange.core.frame import Frame
from isacrange.core.grid import check_roi
from isacrange.core.options import USUAL_PATIENCE, USUAL_PFA, Options, Roi
from isacrange.core.quantities import whole
from isacrange.core.result import Result
from isacrange.emulator.scene import Scene
from isacrange.jobs.capture import as_calibrated
from isacrange.radio.options import RadioOptions
from isacrange.radio.plan import make_plan
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.storage import hdf5
from isacrange.storage.paths import require_file

Frames = Generator[Frame, None, None]
_NOT_FOR_SAMPLES = ("tx_gain_db", "rx_gain_db", "min_leakage_db")


def watch(
    source: str | Path | BinaryIO | None = None,
    profile: str | Path | Profile | None = None,
    *,
    roi_m: Roi = None,
    remove_static: bool = False,
    pfa: float = USUAL_PFA,
    patience: int = USUAL_PATIENCE,
    max_speed_mps: float | str | None = None,
    calibration: str | Path | None = None,
    background: str | Path | None = None,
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
    observer: Callable[[Step, Result], None] | None = None,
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
    and counted in `dropped_frames`. `observer` is for the live view. The other options are those of `track_file`,
    and a stage of one's own is given as to a `Chain`.

    >>> import isacrange, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = isacrange.simulate_recording(f"{folder}/rec.h5", frames=2)
    ...     [[round(track.range_m) for track in result.targets] for result in watch(path)]
    [[61, 91], [61, 91]]
    """
    options = Options(roi_m, pfa=pfa, remove_static=remove_static, max_speed_mps=max_speed_mps, patience=patience)
    if frames is not None:
        frames = whole(frames, spelt("frames"), 1, limits.SEED)
    longest_s = None if duration_s is None else o.DURATION.read(duration_s, spelt("duration_s", "--duration"))
    for_the_chain = {name: settings.pop(name, None) for name in STAGES}
    for_the_chain |= {"calibration": calibration, "background": background}
    for path in (calibration, background):  # before anything is sent
        if isinstance(path, str | os.PathLike):
            require_file(Path(path))
    of_the_radio: dict[str, Any] = {"uri": uri, "emulate": emulate, "scene": scene}
    of_the_radio |= {"allow_out_of_spec": allow_out_of_spec, "listen": listen, "decode": decode}
    of_samples = {"tx": tx, "sample_type": sample_type, "shared_clock": shared_clock}

    opened: Path | Frames
    if isinstance(source, str | os.PathLike) and _is_ours(Path(source)):
        unused = of_the_radio | of_samples | settings | {"profile": profile, "seed": seed}
        _refuse(unused, f"{source}, which brings its own settings")
        opened = Path(source)
    else:
        profiles.refuse_unused(settings, "watch", *profiles.OF_A_SIMULATION[1:], "standard")
        settings["roi_m"] = options.roi_m
        if source is None:
            _refuse(of_samples, "our own radio")
            opened = _of_the_radio(profile, settings, RadioOptions(**of_the_radio, seed=seed), calibration)
        else:
            _refuse(of_the_radio, "these samples")
            opened = _of_samples(profile, settings, opening.Sampled(source, seed, tx, sample_type, shared_clock))

    def results() -> Generator[Result, None, None]:
        with ExitStack() as stack:
            frames_source = opened if isinstance(opened, Path) else Stream.of(stack.enter_context(closing(opened)))
            chain = stack.enter_context(Chain(frames_source, options, **for_the_chain))
            for count, (step, result) in enumerate(chain.watched(), 1):
                if count == 1:
                    began_s = step.channel.time_s
                if observer:
                    observer(step, result)
                yield result
                if count == frames or (longest_s and step.channel.time_s - began_s >= longest_s):
                    return

    return results()


def _is_ours(path: Path) -> bool:
    return str(path) != "-" and path.is_file() and hdf5.is_ours(path)


def _of_the_radio(profile: Any, settings: dict[str, Any], radio: RadioOptions, calibration: Any) -> Frames:
    waveform = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings)
    if isinstance(calibration, str | os.PathLike):
        waveform = as_calibrated(waveform, Path(calibration))
    return from_radio.radio_frames(make_plan(replace(waveform, frames=1), radio))


def _of_samples(profile: Any, settings: dict[str, Any], sampled: opening.Sampled) -> Frames:
    unused = {key: settings.get(key) for key in _NOT_FOR_SAMPLES}
    if sampled.tx:
        unused |= {"constellation": settings.get("constellation"), "seed": sampled.seed}
    _refuse(unused, "these samples")
    waveform = opening.as_the_file_says(sampled, profiles.for_another_radio(profile, settings), settings)
    frames = opening.sampled_frames(sampled, waveform)
    check_roi(waveform.roi_m, profiles.grid_of(waveform))
    if not waveform.carrier_stated:
        notes.warn(f"the samples name no carrier, so there are no speeds: give {spelt('carrier_hz', '--carrier')}")
    return frames


def _refuse(given: Mapping[str, Any], source: str) -> None:
    flags = {option.key: option.flag for option in (*o.IN_PROFILES, o.TX)}
    for key, value in given.items():
        if value is not None and value is not False:
            raise UsageError(f"{spelt(key, flags.get(key))} does not apply to {source}: leave it out")
