"""The `calibrate` job."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import notes
from isacrange.arrays import Array
from isacrange.disk.paths import check_output
from isacrange.errors import IsacError, UsageError
from isacrange.estimation.radio_response import radio_response
from isacrange.estimation.scene import analyse
from isacrange.estimation.targets import Question
from isacrange.estimation.view import View
from isacrange.filters.corrections import Corrections
from isacrange.filters.sums import Sums, occupied_band
from isacrange.settings import options as o
from isacrange.settings.profile import CAPTURE_DEFAULT, resolve
from isacrange.settings.quantities import bounded
from isacrange.simulation.reflectors import Reflector
from isacrange.storage.calibration import write_calibration
from isacrange.storage.corrections import static_sums
from isacrange.storage.frames import of_recording
from isacrange.storage.header import SPOILED, leakage_db
from isacrange.storage.recording import open_recording
from isacrange.waveform.numerology import Grid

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


def known_range(reflector_m: float | str | None, cable_m: float | str | None, velocity_factor: float) -> float | None:
    """The range at which the reference ought to appear. A cable is passed once, and more slowly than air."""
    if reflector_m is not None and cable_m is not None:
        raise UsageError("--reflector and --cable exclude each other: give one")
    if cable_m is not None:
        return bounded(cable_m, "m", "--cable", 0, 1e5) / (
            2 * bounded(velocity_factor, "", "--velocity-factor", 0.01, 1)
        )
    return None if reflector_m is None else bounded(reflector_m, "m", "--reflector", 0, 1e5)


def calibrate(
    recording: str | Path,
    output: str | Path,
    *,
    reflector_m: float | str | None = None,
    cable_m: float | str | None = None,
    velocity_factor: float = o.CABLE_SPEED.default,
    force: bool = False,
) -> CalibrationReport:
    """Store the radio's own response, from a recording of a cable or of the leakage.

    With a reflector at a known range, or a cable of known length beside the leakage, store a range offset too.
    """
    expected = known_range(reflector_m, cable_m, velocity_factor)
    check_output(Path(output), force, recording)
    with open_recording(Path(recording)) as source:
        header = source.header
        if (header.quality & SPOILED).all():
            raise IsacError(f"every frame of {recording} is clipped or broken: lower the gain, and record it again")
        header = replace(header, attrs=header.attrs | {"leakage_db": leakage_db(source.file, header)})
        hops, grid = of_recording(source).hops if source.carriers_hz is not None else None, header.grid
        if hops:
            response = np.array([_response(sums, recording) for sums in hops.sums])
            if expected is not None:
                corrected, grid = replace(hops, responses=response).joined, hops.header.grid
        else:
            response = _response(sums := static_sums(source), recording)
            corrected = Corrections(response).on_sums(sums, 0.0)
    offset = 0.0
    if expected is not None:
        measured = _measured_range(corrected, replace(grid, range_offset_m=0.0), expected)
        if measured is not None:
            offset = expected - measured
        elif reflector_m is not None:
            raise IsacError(
                f"no echo near {expected:g} m: check --reflector, and place it two bins or more from the radio"
            )
        else:
            notes.warn("the cable is itself the earliest path, so it gives the response but no range offset")
    write_calibration(
        Path(output), header, response, offset, force=force, carriers_hz=hops.carriers_hz if hops else None
    )
    return CalibrationReport(str(output), offset, float(np.ptp(20 * np.log10(abs(response[response != 0])))))


def _response(sums: Sums, recording: str | Path) -> Array:
    band, response = occupied_band(sums.p), np.zeros(sums.p.shape[1], complex)
    b, p = sums.b[0, band], sums.p[0, band]
    if len(p) < 24 or not b[p > 0].all() or sums.energy() / len(p) < 100 * sums.scatter_variance:
        raise IsacError(f"{recording} is too weak or too narrow to calibrate on: record more frames, at a higher gain")
    response[band] = radio_response(b, p)
    return response


def calibrate_radio(
    output: Path,
    *,
    reflector_m: float | str | None = None,
    cable_m: float | str | None = None,
    velocity_factor: float = o.CABLE_SPEED.default,
    force: bool = False,
    scene: str | None = None,
    frames: str | None = None,
    **options: Any,
) -> CalibrationReport:
    """`capture` with `options`, and then `calibrate`."""
    from isacrange.emulator.scene import load_scene
    from isacrange.jobs.capture import capture

    expected = known_range(reflector_m, cable_m, velocity_factor)
    check_output(output, force)
    emulated = load_scene(scene) if scene or options.get("emulate") else None
    if emulated and reflector_m is None:
        cable = (Reflector(expected, level_db=emulated.leakage_db - 10),) if expected else ()
        emulated = replace(emulated, targets=cable, clutter_count=0, wifi_share=0.0, tone_db=None)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "capture.h5"
        try:
            usual = _FRAMES if options.get("span_hz") is None else _FRAMES_ON_A_HOP
            symbols = resolve(options.get("profile"), CAPTURE_DEFAULT, {}).symbols
            length: dict[str, Any] = {"frames": frames or usual, "symbols": min(symbols, _MOST_SYMBOLS)}
            capture(path, scene=emulated, fresh_payload=True, seed=0, **(options | length))
            return calibrate(
                path, output, reflector_m=reflector_m, cable_m=cable_m, velocity_factor=velocity_factor, force=force
            )
        except IsacError as error:  # the scratch file is no use to the reader
            raise type(error)(str(error).split(f"; {path}")[0].replace(str(path), "the capture")) from None


def _measured_range(sums: Sums, grid: Grid, expected_m: float) -> float | None:
    """The strongest echo near the expected range, other than the timing reference at 0 m."""
    bin_m = View(sums, grid, None).bin_m
    near, far = max(expected_m - _OFFSET_SEARCH_BINS * bin_m, bin_m), expected_m + _OFFSET_SEARCH_BINS * bin_m
    question = Question((near, far), method="ml")
    targets = analyse(View(sums, grid, question.roi_m), question, moving=False).targets(question)
    return max(targets, key=lambda target: target.snr_db).range_m if targets else None
