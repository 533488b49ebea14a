"""The `calibrate` job."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.chain import Chain
from isacrange.chain.sources.hops import Hops
from isacrange.chain.sources.stored import File, HopsFile, of_recording
from isacrange.channel.corrections import Corrections
from isacrange.core import notes
from isacrange.core.antennas import sine_deviation
from isacrange.core.arrays import Array, divide
from isacrange.core.channel import Channel, occupied_band
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.options import Options
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded
from isacrange.estimation import (
    NEAREST_ECHO_BINS,
    Detection,
    View,
    on_reflector,
    on_sender,
    on_shared_path,
    smoothed,
    still_only,
)
from isacrange.settings import options as o
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.profile import CAPTURE_DEFAULT, resolve
from isacrange.simulation.reflectors import Reflector
from isacrange.storage import hdf5
from isacrange.storage.calibration import write_calibration
from isacrange.storage.header import SPOILED, leakage_db
from isacrange.storage.paths import check_output
from isacrange.storage.recording import open_recording

_OFFSET_SEARCH_BINS = 4
_FRAMES = 30
_FRAMES_ON_A_HOP = 2
_MOST_SYMBOLS = 512


@dataclass(frozen=True)
class CalibrationReport:
    file: str
    range_offset_m: float
    """Added to every range of a file that is filtered with this calibration."""
    ripple_db: float
    """The response's magnitude, from lowest to highest."""
    angle_std_deg: float | None = None
    """For several receivers: the error that this calibration leaves in an angle straight ahead."""


@dataclass(frozen=True)
class _Reference:
    """What the radio was shown."""

    range_m: float | None
    """At which it ought to appear."""
    reflects: bool
    angle_deg: float | None


def _reference(reflector_m: Any, angle_deg: Any, cable_m: Any, velocity_factor: float) -> _Reference:
    angle = None if angle_deg is None else o.ANGLE.checked(angle_deg)
    if reflector_m is not None and cable_m is not None:
        raise UsageError("--reflector and --cable exclude each other: give one")
    if cable_m is not None:  # which is passed once, and more slowly than air
        speed = bounded(velocity_factor, "", "--velocity-factor", 0.01, 1)
        return _Reference(bounded(cable_m, "m", "--cable", 0, 1e5) / (2 * speed), False, angle)
    reflects = reflector_m is not None
    return _Reference(bounded(reflector_m, "m", "--reflector", 0, 1e5) if reflects else None, reflects, angle)


@one_blas_thread
@keeps_inputs
def calibrate(
    recording: str | Path,
    output: str | Path,
    *,
    reflector_m: float | str | None = None,
    cable_m: float | str | None = None,
    velocity_factor: float = o.CABLE_SPEED.default,
    force: bool = False,
    angle_deg: float | str | None = None,
) -> CalibrationReport:
    """Store the radio's own response, from a recording of a cable or of the leakage.

    With a reflector at a known range, or a cable of known length beside the leakage, store a range offset too.
    Several receivers are measured against each other: on the reflector, which stands at `angle_deg`, or else through
    a splitter. In a Wi-Fi log, it is the sender that stands at `angle_deg`.
    """
    reference = _reference(reflector_m, angle_deg, cable_m, velocity_factor)
    check_output(Path(output), force)
    return _calibrate(Path(recording), Path(output), reference, force, parent=Path(recording))


def _calibrate(path: Path, output: Path, reference: _Reference, force: bool, parent: Path | None) -> CalibrationReport:
    with open_recording(path) as source:
        header = source.header
        if (header.quality & SPOILED).all():
            raise IsacError(f"every frame of {path} is clipped or broken: lower the gain, and record it again")
        _check_angle(reference, header.antennas, of_sender=header.grid.relative)
        frames = of_recording(source)
        hops = frames.hops if isinstance(frames, HopsFile) else None
        still = None
        offset_std = 0.0
        if header.grid.relative and header.antennas > 1:
            response, offset, phase_std, still = _of_wifi_card(frames, reference)
        else:
            response, (offset, offset_std), phase_std = _of_radio(frames, hops, reference)
        attrs = hdf5.inherited(header.attrs) | {"leakage_db": leakage_db(source.file, header), "roi_m": None}
        attrs |= {"range_offset_m": offset, "phase_std_rad": phase_std or None, "antennas_calibrated": None}
        attrs["range_offset_std_m"] = offset_std or None
        write_calibration(
            output,
            attrs,
            response,
            force=force,
            parent=parent,
            carriers_hz=hops.carriers_hz if hops else None,
            still=still,
        )
    grid = header.grid
    ripple_db = float(np.ptp(20 * np.log10(abs(response[response != 0]))))
    sine = sine_deviation(phase_std, grid.across_m, grid.carrier_hz) if phase_std and grid.carrier_hz else None
    return CalibrationReport(str(output), offset, ripple_db, sine and math.degrees(sine))


def _check_angle(reference: _Reference, antennas: int, *, of_sender: bool = False) -> None:
    if reference.angle_deg is not None and not (antennas > 1 and (reference.reflects or of_sender)):
        raise UsageError(
            "--angle is a reflector's, for several antennas: add --reflector and --positions, or leave it out"
        )


def _of_wifi_card(source: File, reference: _Reference) -> tuple[Array, float, float, Array]:
    header = source.header
    if header.attrs.get("positions_nominal"):
        raise UsageError(f"{header.path} does not say where its antennas stand: import it again with --positions")
    if reference.range_m is not None:
        raise UsageError(f"{header.path} holds no absolute range: give the sender's --angle alone")
    sums = Chain(source).summed()
    phases, deviation = on_sender(View(sums, None), reference.angle_deg or 0.0)
    return np.outer(phases, np.ones(header.subcarriers)), 0.0, deviation, divide(sums.b, sums.p)[:, 0]


def _of_radio(source: File, hops: Hops | None, reference: _Reference) -> tuple[Array, tuple[float, float], float]:
    """The response, the range offset with its deviation, and the deviation of each receiver's phase."""
    header = source.contents.header
    several = header.antennas > 1
    by_hop = hops.channels if hops else [Chain(source).summed()]
    responses = np.array([_response(channel, header.path) for channel in by_hop])
    phase_std = 0.0
    if several:
        variances = [channel.rss_variance * channel.antennas / (2 * channel.energy()) for channel in by_hop]
        phase_std = math.sqrt(np.mean(variances))
    offset = (0.0, 0.0)
    expected_m = reference.range_m
    if expected_m is not None:
        applied = responses
        if several and reference.reflects:  # the response holds this recording's own noise, and any near echo
            bins = header.grid.fraction(expected_m) * header.subcarriers
            applied = smoothed(responses, bins)
            if bins < NEAREST_ECHO_BINS:
                responses = applied
        channel = replace(hops, responses=applied).joined if hops else Corrections(applied[0]).on_channel(by_hop[0])
        channel = channel.on(source.grid.changed(range_offset_m=0.0))
        offset = _range_offset(channel, expected_m, reflects=reference.reflects)
        if several and reference.reflects:
            carriers_hz = hops.carriers_hz if hops else np.array([header.grid.carrier_hz or 0.0])
            offsets_hz = (np.arange(header.subcarriers) - header.subcarriers // 2) * header.grid.spacing_hz
            echoes = _on_each_antenna(channel, expected_m, offset[0])
            factor, phase_std = on_reflector(
                View(channel, None), echoes, reference.angle_deg or 0.0, carriers_hz[:, None] + offsets_hz
            )
            responses = responses * factor
    if several and not reference.reflects:
        _check_splitter(Corrections(responses[0]).on_channel(by_hop[0]), header.path)
    return responses if hops else responses[0], offset, phase_std


def _range_offset(channel: Channel, expected_m: float, *, reflects: bool) -> tuple[float, float]:
    """With its deviation."""
    echo = _echo_near(channel.of_antenna(0), expected_m, zeroed=True)
    if echo:
        return expected_m - echo.target.range_m, echo.target.range_std_m
    if reflects:
        raise _no_echo(expected_m)
    notes.warn("the cable is itself the earliest path, so it gives the response but no range offset")
    return 0.0, 0.0


def _on_each_antenna(channel: Channel, expected_m: float, offset_m: float) -> list[Detection]:
    echoes = []
    for antenna in range(channel.antennas):
        echo = _echo_near(channel.of_antenna(antenna), expected_m - offset_m)
        if echo is None:
            raise _no_echo(expected_m)
        echoes.append(echo)
    return echoes


def _no_echo(range_m: float) -> IsacError:
    return IsacError(f"no echo near {range_m:g} m: check --reflector, and place it two bins or more from the radio")


def _check_splitter(sums: Channel, path: Path) -> None:
    """Through a splitter, every path reaches all receivers alike. Once their responses are out, so must the sums."""
    if sums.changed(b=sums.b - sums.b[0]).energy() > 100 * sums.rss_variance + 1e-9 * sums.energy():
        raise IsacError(
            f"{path} shows echoes that differ between the receivers, so they are on antennas and not on a splitter: "
            "name a strong echo with --reflector and --angle"
        )


def _response(sums: Channel, path: Path) -> Array:
    band = occupied_band(sums.p)
    response = np.zeros((sums.antennas, sums.p.shape[1]), complex)
    b = sums.b.reshape(sums.antennas, -1)[:, band]
    p = sums.p[0, band]
    weakest = min(sums.of_antenna(antenna).energy() for antenna in range(sums.antennas))
    if len(p) < 24 or not b[:, p > 0].all() or weakest / len(p) < 100 * sums.rss_variance:
        raise IsacError(f"{path} is too weak or too narrow to calibrate on: record more frames, at a higher gain")
    response[:, band] = on_shared_path(b, p)
    return response if sums.antennas > 1 else response[0]


def _echo_near(channel: Channel, expected_m: float, *, zeroed: bool = False) -> Detection | None:
    """One antenna's strongest echo near the expected range, other than the timing reference at 0 m."""
    channel = channel.on(channel.frame_grid.changed(across_m=()))
    bin_m = View(channel, None).bin_m
    reach_m = _OFFSET_SEARCH_BINS * bin_m
    options = Options.of(roi_m=(max(expected_m - reach_m, bin_m), expected_m + reach_m), zeroed=zeroed)
    scene = still_only(View(channel, options.roi_m), options)
    return next((detection for detection in scene.strongest_first() if detection.inside), None)


def calibrate_radio(
    output: Path,
    *,
    reflector_m: float | str | None = None,
    angle_deg: float | str | None = None,
    cable_m: float | str | None = None,
    velocity_factor: float = o.CABLE_SPEED.default,
    force: bool = False,
    scene: str | None = None,
    frames: str | None = None,
    seed: int | None = None,
    **options: Any,
) -> CalibrationReport:
    """`capture` with `options`, and then `calibrate`."""
    from isacrange.emulator.scene import load_scene
    from isacrange.jobs.capture import capture

    reference = _reference(reflector_m, angle_deg, cable_m, velocity_factor)
    profile = resolve(options.get("profile"), CAPTURE_DEFAULT, {"positions_m": options.get("positions_m")})
    _check_angle(reference, len(profile.positions_m))
    check_output(output, force)
    emulated = load_scene(scene, seed=seed) if scene or options.get("emulate") else None
    if emulated and not reference.reflects:
        cable = (Reflector(reference.range_m, level_db=emulated.leakage_db - 10),) if reference.range_m else ()
        emulated = replace(emulated, targets=cable, clutter_count=0, wifi_share=0.0, tone_db=None, splitter=True)
    elif emulated and profile.positions_m and not scene:
        emulated = load_scene(targets_m=[reference.range_m or 0], angles_deg=[reference.angle_deg or 0], seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "capture.h5"
        try:
            usual = _FRAMES if options.get("span_hz") is None else _FRAMES_ON_A_HOP
            length: dict[str, Any] = {"frames": frames or usual, "symbols": min(profile.symbols, _MOST_SYMBOLS)}
            capture(path, scene=emulated, fresh_payload=True, seed=seed or 0, **(options | length))
            return _calibrate(path, output, reference, force, parent=None)
        except IsacError as error:  # the scratch file is no use to the reader
            raise type(error)(str(error).split(f"; {path}")[0].replace(str(path), "the capture")) from None
