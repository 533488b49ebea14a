"""The `capture` job."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, counted
from isacrange.core.grid import prefix_warning, spacing_warning
from isacrange.core.parallel import one_blas_thread
from isacrange.emulator.scene import Scene
from isacrange.radio.listener import Listener
from isacrange.radio.options import RadioOptions
from isacrange.radio.plan import Plan, check_room_on_air, describe_plan, layout_of, make_plan
from isacrange.radio.recorder import CaptureReport, Recorder
from isacrange.radio.session import attributes_of_plan, is_emulated, open_listener, open_radio, stop_requests
from isacrange.radio.sounder import NoLock, Sounder
from isacrange.settings import profile as profiles
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.profile import Profile
from isacrange.storage.calibration import read_calibration
from isacrange.storage.campaign import Tags, attributes_of
from isacrange.storage.hdf5 import check_name
from isacrange.storage.paths import check_output, check_room, whole_file

_ON_A_HOP = {"frames": 1, "symbols": 128}
_TRIES_ON_A_HOP = 3  # for a frame that neither clipped nor met an unsettled synthesiser
Observer = Callable[[int, Array, Array], None]


@one_blas_thread
@keeps_inputs
def capture(
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    uri: str | None = None,
    emulate: bool = False,
    scene: str | Path | Scene | None = None,
    payload: str | Path | None = None,
    seed: int | None = None,
    fresh_payload: bool = False,
    keep_raw: bool = False,
    duration_s: float | str | None = None,
    span_hz: str | tuple[float, float] | None = None,
    listen: bool = False,
    decode: bool = False,
    allow_out_of_spec: bool = False,
    force: bool = False,
    observer: Observer | None = None,
    note: str | None = None,
    tags: Tags = None,
    received: str | Path | None = None,
    tx: Any = None,
    **settings: Any,
) -> CaptureReport:
    """Transmit payload frames, and record them as they come back.

    `settings` are profile keys, such as `roi_m`, `frames` and `tx_gain_db`. `payload` is a file to send in packets.
    With `received`, its bytes are written there as they arrived; with `listen` too, they are those of
    another radio's `transmit`. `tx` is a grid of one's own, or a file of one, to send in their place. With two
    `positions_m`, both receivers are recorded. `duration_s` ends the capture after so long, or at `frames` if that is
    given too. `span_hz` steps the carrier across that band, and takes `frames` on each hop. `listen` sends nothing, and
    records the frames of a radio that has the same profile and `seed`; with `decode`, the payload is decided from what
    is received. `note` and `tags`, such as {"room": "hall"}, say what the run was. `observer` is called with each
    stored frame's number, tx and rx. If the capture ends early it raises IsacError, and the file keeps every finished
    frame.
    """
    output = Path(output)
    profile = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, adjusted(settings, duration_s, span_hz))
    profiles.refuse_unused(settings, "a capture", *profiles.OF_A_SIMULATION[1:], *["constellation"] * (tx is not None))
    options = RadioOptions(
        uri=uri,
        emulate=emulate,
        scene=scene,
        allow_out_of_spec=allow_out_of_spec,
        seed=seed,
        payload=payload,
        received=received,
        fresh_payload=fresh_payload,
        tx=tx,
        keep_raw=keep_raw,
        duration_s=duration_s,
        span_hz=span_hz,
        listen=listen,
        decode=decode,
    )
    plan = make_plan(profile, options)
    grid = profiles.grid_of(profile)
    check_name(output)
    check_output(output, force)
    if plan.received:
        check_output(plan.received, force)
    check_room(output, plan.file_bytes, "record fewer --frames, or for a shorter --duration")
    attrs = attributes_of_plan(plan) | {"payload": str(payload or "random")} | attributes_of(note, tags)
    recorder = Recorder(output, plan, force=force)
    try:
        with (
            stop_requests() as stop,
            open_listener(plan) if listen else open_radio(plan.where, receivers=plan.tuning.receivers) as radio,
        ):
            if not is_emulated(radio):
                notes.warn(plan.licence_warning)
            radio.configure(plan.tuning)
            source = (Listener if listen else Sounder)(radio, plan, recorder.tx)
            recorder.start(attrs, radio.read_back, radio.truth)
            notes.warn(prefix_warning(profile.roi_m[1], grid))
            notes.warn(spacing_warning(grid))
            if plan.hops_hz and isinstance(source, Sounder):
                _sweep(plan, source, recorder, stop, observer)
            else:
                _record(plan, source, recorder, stop, observer)
        if recorder.report.broken_frames == recorder.report.frames:
            raise IsacError("samples were lost inside every frame: try another cable or port, or fewer --symbols")
        check_room_on_air(plan, recorder.report.frames)  # a --duration may have held fewer than expected
        if recorder.report.file != str(output):
            raise IsacError(f"{output} appeared while the radio started, and was left as it is")
    except IsacError as error:
        if not recorder.report.frames:
            raise
        raise IsacError(
            f"{error}; {recorder.report.file} holds the {counted(recorder.report.frames, 'finished frame')}"
        ) from None
    finally:
        recorder.close()
        missing = _write_received(plan, recorder, force=force)
    if missing:
        raise IsacError(
            f"{missing}, so {plan.received} is not written: record more --frames, or send a smaller --const"
        )
    _warn_of_trouble(recorder.report, source.dropped)
    if recorder.report.emulated and not emulate and plan.licence_warning:
        notes.warn(f"on a real radio, {plan.licence_warning}")
    return recorder.report


def _write_received(plan: Plan, recorder: Recorder, *, force: bool) -> str | None:
    """Returns what is missing, if it could not."""
    if not (plan.received and (incoming := recorder.incoming)):
        return None
    data = incoming.whole()
    if data is not None:
        with whole_file(plan.received, force) as temporary:
            temporary.write_bytes(data)
        return None
    if incoming.size is None:
        return f"none of the {incoming.heard:,} symbols heard was a whole packet of ours"
    total = layout_of(plan.profile).count(incoming.size)
    lacking = f"{incoming.missing:,} of the {total:,} packets of {incoming.size:,} bytes are missing"
    return lacking if incoming.missing else "the file does not match its checksum"


def adjusted(settings: Mapping[str, Any], duration_s: object, span_hz: object) -> dict[str, Any]:
    """A duration ends the capture in place of a profile's frames. A sweep is quick, so that the scene holds still."""
    if span_hz is not None and settings.get("carrier_hz") is not None:
        raise UsageError("--span and --carrier exclude each other: give one")
    usual = _ON_A_HOP if span_hz is not None else {"frames": limits.FRAMES} if duration_s else {}
    return usual | {key: value for key, value in settings.items() if value is not None}


def as_calibrated(profile: Profile, calibration: str | Path | None) -> Profile:
    """At a calibration's receive gain. One that was made on another carrier is refused before anything is sent."""
    if not calibration:
        return profile
    attrs = read_calibration(Path(calibration))[1]
    carrier_hz = attrs.get("carrier_hz") or profile.carrier_hz
    if not (profile.carrier_stated or "frame_carrier_hz" in attrs or math.isclose(carrier_hz, profile.carrier_hz)):
        raise UsageError(
            f"{calibration} was made at {carrier_hz / 1e9:g} GHz, and the default carrier is "
            f"{profile.carrier_hz / 1e9:g} GHz: calibrate again, or give --carrier {carrier_hz / 1e9:g}GHz"
        )
    return profile if profile.rx_gain_db is not None else replace(profile, rx_gain_db=attrs.get("radio_rx_gain_db"))


def _sweep(plan: Plan, sounder: Sounder, recorder: Recorder, stop: threading.Event, observer: Observer | None) -> None:
    """A hop that gives no frame is skipped, unless it is the first or follows another such."""
    lost = True
    for recorder.carrier_hz in plan.hops_hz:
        sounder.hop(recorder.carrier_hz)
        try:
            for _ in range(_TRIES_ON_A_HOP):
                spoiled = recorder.spoiled
                _record(plan, sounder, recorder, stop, observer)
                if recorder.spoiled - spoiled < plan.profile.frames:
                    break
            lost = False
        except NoLock as error:
            if lost:
                raise
            lost = True
            notes.warn(f"the hop at {recorder.carrier_hz / 1e6:.1f} MHz is skipped: {error}")


def _record(
    plan: Plan, source: Sounder | Listener, recorder: Recorder, stop: threading.Event, observer: Observer | None
) -> None:
    report = recorder.report
    wanted = recorder.report.frames + plan.profile.frames
    end = source.now() + plan.duration_s if plan.duration_s else None
    while report.frames < wanted and (end is None or source.now() < end or not report.frames):
        if stop.is_set():
            raise IsacError("stopped by a signal")
        before = report.frames
        for frame in source.take(wanted - report.frames):
            recorder.store(frame)
            if observer:
                observer(report.frames - 1, frame.tx, frame.rx)
        report.dropped_blocks = source.dropped.total()
        if before < report.frames < (math.inf if plan.hops_hz else wanted) and recorder.advance():
            assert isinstance(source, Sounder)
            source.send(recorder.tx)


def rehearse(profile: Profile, options: RadioOptions) -> dict[str, Any]:
    """What a capture with these options would do. It opens no radio."""
    plan = make_plan(profile, options)
    notes.warn(plan.licence_warning if isinstance(plan.where, str) else None)
    notes.warn(prefix_warning(profile.roi_m[1], profiles.grid_of(profile)))
    notes.warn(spacing_warning(profiles.grid_of(profile)))
    return describe_plan(plan)


def _warn_of_trouble(report: CaptureReport, dropped: dict[str, int]) -> None:
    if report.undecided_frames:
        notes.warn(
            f"the payload of {report.undecided_frames} of {report.frames} frames could not be decided; it matched the "
            "seed's, which is used in its place"
        )
    if report.clipped_frames:
        notes.warn(
            f"the receiver clipped in {report.clipped_frames} of {report.frames} frames: lower --rx-gain or --tx-gain"
        )
    if report.broken_frames:
        notes.warn(f"samples were lost inside {report.broken_frames} of {report.frames} frames, which are flagged")
    for reason, count in dropped.items():
        notes.warn(f"dropped {counted(count, 'block')} ({reason}), and took more to make up for it")
