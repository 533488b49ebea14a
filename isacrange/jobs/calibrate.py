"""The `calibrate` job."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import notes
from isacrange.disk.paths import check_output
from isacrange.errors import IsacError, UsageError
from isacrange.estimation.analysis import analyse
from isacrange.estimation.radio_response import radio_response
from isacrange.estimation.targets import Question
from isacrange.estimation.view import View
from isacrange.filters.corrections import Corrections
from isacrange.filters.sums import Sums, occupied_band
from isacrange.jobs.filter import static_sums
from isacrange.settings import options as o
from isacrange.settings.quantities import bounded
from isacrange.simulation.reflectors import Reflector
from isacrange.storage.calibration import write_calibration
from isacrange.storage.header import SPOILED
from isacrange.storage.recording import open_recording
from isacrange.waveform.numerology import Grid

_OFFSET_SEARCH_BINS = 4
_FRAMES = 30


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
        sums = static_sums(source)
    band, response = occupied_band(sums.p), np.zeros(header.subcarriers, complex)
    b, p = sums.b[0, band], sums.p[0, band]
    if (
        len(p) < 24
        or not b[p > 0].all()
        or (sums.freedom and sums.energy() / len(p) < 100 * sums.scatter / sums.freedom)
    ):
        raise IsacError(f"{recording} is too weak or too narrow to calibrate on: record more frames, at a higher gain")
    response[band] = radio_response(b, p)
    offset = 0.0
    if expected is not None:
        measured = _measured_range(
            Corrections(response).on_sums(sums, 0.0), replace(header.grid, range_offset_m=0.0), expected
        )
        if measured is not None:
            offset = expected - measured
        elif reflector_m is not None:
            raise IsacError(
                f"no echo near {expected:g} m: check --reflector, and place it two bins or more from the radio"
            )
        else:
            notes.warn("the cable is itself the earliest path, so it gives the response but no range offset")
    write_calibration(Path(output), header, response, offset, force=force)
    return CalibrationReport(str(output), offset, float(np.ptp(20 * np.log10(abs(response[response != 0])))))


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
        emulated = replace(emulated, targets=cable, clutter_count=0)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "capture.h5"
        try:
            capture(path, scene=emulated, frames=frames or _FRAMES, fresh_payload=True, seed=0, **options)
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
