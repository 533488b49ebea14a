"""Applying a calibration file, or a recording of the empty scene, to a file's frames."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange.chain.calibration import from_file, with_half_turns
from isacrange.chain.source import Arrays, Source, of_recording
from isacrange.channel.corrections import Corrections
from isacrange.core import notes
from isacrange.core.arrays import Array, divide, wrapped
from isacrange.core.channel import Sums
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.options import Options
from isacrange.estimation.pipeline import analyse
from isacrange.estimation.view import View
from isacrange.storage.calibration import check_settings, for_antennas, read_calibration
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import leakage_db
from isacrange.storage.recording import open_recording
from isacrange.tracking.summing import Aligner

_FIRST_FRAMES = 50
_OTHER_ZERO_DB = 10.0  # more than gains and connectors change from one day to the next


def static_sums(frames: Source) -> Sums:
    """All frames as one block."""
    channels = Aligner().through(frames.channels()) if frames.header.grid.relative else frames.channels()
    pieces = (sums.collapsed() for _, sums in channels)
    return sum(pieces, next(pieces))


def corrected(frames: Source, calibration: str | Path | None, background: str | Path | None) -> Source:
    """The frames with the radio's response and the empty scene taken out."""
    if not (calibration or background):
        return frames
    assert not isinstance(frames.stored, Arrays)
    header, file, response, scene = frames.header, frames.stored.file, None, None
    if header.attrs.get("calibration") or header.attrs.get("background"):
        raise UsageError(f"{header.path} was corrected when it was filtered: leave out --calibration and --background")
    if header.grid.relative and (background or header.antennas == 1):
        raise UsageError(f"{header.path} has another timing in each packet: leave out --calibration and --background")
    if header.grid.ports > 1 and calibration:
        raise UsageError(f"{header.path} has several ports, and a calibration has one: leave out --calibration")
    if header.attrs.get("hops"):
        return _with_calibrated_hops(frames, calibration, background)
    if calibration:
        response, grid, attrs = from_file(Path(calibration), header)
        _check_cover(Path(calibration), abs(np.atleast_2d(response)).min(axis=0) > 0, frames)
        if grid.relative and response.ndim > 1:
            first = static_sums(frames.part(slice(_FIRST_FRAMES)))
            response, grid = with_half_turns(Path(calibration), response, grid, first, header.path)
        header = replace(header, grid=grid)
        then, now = attrs.get("leakage_db"), leakage_db(file, header)
        if then is not None and now is not None and abs(now - then) > _OTHER_ZERO_DB:
            notes.warn(
                f"{header.path}: ranges count from a path at {now:.0f} dB, and in {calibration} that path was at "
                f"{then:.0f} dB. Unless antennas took the place of a cable, a target may have been taken for the zero"
            )
    if background:
        with open_recording(Path(background)) as empty:
            if empty.carriers_hz is not None:
                raise IsacError(f"{background} holds hops, and {header.path} does not: record it without --span")
            check_settings(Path(background), empty.header.attrs, empty.header.subcarriers, header)
            sums = static_sums(of_recording(empty))
        _check_cover(Path(background), sums.p[0] > 0, frames)
        scene = divide(sums.b, sums.p)[..., 0, :]
        if header.grid.from_leakage:  # the leakage goes with the background, so its place is fitted there
            view = View(Corrections(response).on_sums(sums, 0.0), header.grid, None)
            zero_m = float(wrapped(analyse(view, Options()).zero[0], view.n)) * view.bin_m
            grid = replace(header.grid, range_offset_m=header.grid.range_offset_m - zero_m, from_leakage=False)
            header = replace(header, grid=grid)
    corrections = Corrections(response, scene, match_leakage=header.attrs.get("reference") == "leakage")
    return replace(frames, header=header, corrections=corrections)


def _with_calibrated_hops(frames: Source, calibration: str | Path | None, background: str | Path | None) -> Source:
    if background or not calibration:
        raise UsageError(f"{frames.header.path} is joined from hops, which take no --background: leave it out")
    if not frames.hops:
        raise UsageError(f"{frames.header.path} is joined already: give --calibration to `isacrange filter`")
    responses, attrs = read_calibration(Path(calibration))
    recording, tolerance = frames.hops.recording, frames.header.grid.spacing_hz / 50
    gaps = abs(frames.hops.carriers_hz[:, None] - np.atleast_1d(attrs.get("frame_carrier_hz", 0.0)))
    if "frame_carrier_hz" not in attrs or gaps.min(axis=1).max() > tolerance:
        raise IsacError(f"{calibration} lacks hops that {frames.header.path} has: calibrate with the same --span")
    carrier = {"carrier_hz": recording.header.attrs.get("carrier_hz")}
    check_settings(Path(calibration), attrs | carrier, responses.shape[-1], recording.header)
    responses, grid = for_antennas(
        Path(calibration), responses, attrs | {"carrier_hz": frames.header.grid.carrier_hz}, frames.header
    )
    header = replace(frames.header, grid=grid)
    return replace(frames, header=header, hops=replace(frames.hops, responses=responses[gaps.argmin(axis=1)]))


def _check_cover(path: Path, covered: Array, frames: Source) -> None:
    source = frames.stored
    assert not isinstance(source, Arrays)
    used = next(source.frames()).sums.p if isinstance(source, Filtered) else source.used
    if (missing := int((used.any(axis=0) & ~covered).sum())) > 0:
        raise IsacError(
            f"{path} was made at other settings: it lacks {missing} of the subcarriers in use; record it again"
        )
