"""Taking the radio's own response, and a recording of the empty scene, out of a source's frames."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange.chain.calibration import (
    Calibration,
    as_if_made_like,
    check_cover,
    from_array,
    from_file,
    with_half_turns,
)
from isacrange.chain.sources.base import Source
from isacrange.chain.sources.stored import HopsFile, of_recording
from isacrange.channel.corrections import Corrections
from isacrange.core import notes
from isacrange.core.arrays import Array, divide, wrapped
from isacrange.core.channel import Channel
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.grid import Grid
from isacrange.core.options import Options
from isacrange.estimation import View, analyse
from isacrange.storage.calibration import check_settings, for_antennas, read_calibration
from isacrange.storage.recording import open_recording

Summer = Callable[[Source], Channel]
"""Gives all of a source's frames as one block."""

_FIRST_FRAMES = 50
_OTHER_ZERO_DB = 10.0  # more than gains and connectors change from one day to the next


def corrected(
    source: Source, calibration: Calibration, background: str | Path | None, summed: Summer
) -> tuple[Source, Corrections]:
    """The source on the grid that the corrections give it, and the corrections."""
    if calibration is None and background is None:
        return source, Corrections()
    _check_allowed(source, calibrates=calibration is not None, subtracts=background is not None)
    if source.header.attrs.get("hops"):
        return _with_calibrated_hops(source, calibration, background), Corrections()
    response = None
    grid = source.grid
    if isinstance(calibration, str | os.PathLike):
        response, grid = _response_in(Path(calibration), source, summed)
    elif calibration is not None:
        response, grid = from_array(calibration, grid, source.header.subcarriers)
        check_cover(response, source.used)
    empty_scene = None
    if background is not None:
        empty = _empty_scene(Path(background), source, summed)
        empty_scene = divide(empty.b, empty.p)[..., 0, :]
        if grid.from_leakage:
            grid = _from_fitted_zero(Corrections(response).on_channel(empty).on(grid))
    matches_leakage = source.grid.from_leakage and not source.grid.relative
    return source.on(grid), Corrections(response, empty_scene, match_leakage=matches_leakage)


def _check_allowed(source: Source, *, calibrates: bool, subtracts: bool) -> None:
    header = source.header
    if header.attrs.get("calibration") or header.attrs.get("background"):
        raise UsageError(f"{header.path} was corrected when it was filtered: leave out --calibration and --background")
    if header.grid.relative and (subtracts or header.antennas == 1):
        raise UsageError(f"{header.path} has another timing in each packet: leave out --calibration and --background")
    if header.grid.ports > 1 and calibrates:
        raise UsageError(f"{header.path} has several ports, and a calibration has one: leave out --calibration")


def _response_in(path: Path, source: Source, summed: Summer) -> tuple[Array, Grid]:
    response, grid, attrs = from_file(path, source.header)
    _check_cover(path, abs(np.atleast_2d(response)).min(axis=0) > 0, source)
    if grid.relative and response.ndim > 1:
        response, grid = with_half_turns(
            path, response, grid, summed(source.beginning(_FIRST_FRAMES)), source.header.path
        )
    then_db = attrs.get("leakage_db")
    now_db = source.leakage_db
    if then_db is not None and now_db is not None and abs(now_db - then_db) > _OTHER_ZERO_DB:
        notes.warn(
            f"{source.header.path}: ranges count from a path at {now_db:.0f} dB, and in {path} that path was at "
            f"{then_db:.0f} dB. Unless antennas took the place of a cable, a target may have been taken for the zero"
        )
    return response, grid


def _empty_scene(path: Path, source: Source, summed: Summer) -> Channel:
    with open_recording(path) as recording:
        if recording.carriers_hz is not None:
            raise IsacError(f"{path} holds hops, and {source.header.path} does not: record it without --span")
        attrs = recording.header.attrs
        check_settings(path, attrs, recording.header.subcarriers, as_if_made_like(source.header, attrs))
        empty = summed(of_recording(recording))
    _check_cover(path, empty.p[0] > 0, source)
    return empty


def _from_fitted_zero(empty: Channel) -> Grid:
    """The leakage goes with the background, so its place is fitted there."""
    grid = empty.frame_grid
    view = View(empty, None)
    zero_m = float(wrapped(analyse(view, Options()).zero[0], view.n)) * view.bin_m
    return grid.changed(range_offset_m=grid.range_offset_m - zero_m, from_leakage=False)


def _with_calibrated_hops(source: Source, calibration: Calibration, background: str | Path | None) -> Source:
    name = source.header.path
    if background is not None:
        raise UsageError(f"{name} is joined from hops, which take no --background: leave it out")
    if not isinstance(source, HopsFile):
        raise UsageError(f"{name} is joined already: give --calibration to `isacrange filter`")
    if not isinstance(calibration, str | os.PathLike):
        raise UsageError(f"{name} holds hops: give the calibration as a file from `isacrange calibrate --span`")
    path = Path(calibration)
    responses, attrs = read_calibration(path)
    gaps_hz = abs(source.hops.carriers_hz[:, None] - np.atleast_1d(attrs.get("frame_carrier_hz", 0.0)))
    if "frame_carrier_hz" not in attrs or gaps_hz.min(axis=1).max() > source.grid.spacing_hz / 50:
        raise IsacError(f"{path} lacks hops that {name} has: calibrate with the same --span")
    of_a_hop = source.hops.recording.header
    check_settings(path, attrs | {"carrier_hz": of_a_hop.attrs.get("carrier_hz")}, responses.shape[-1], of_a_hop)
    responses, grid = for_antennas(path, responses, attrs | {"carrier_hz": source.grid.carrier_hz}, source.header)
    hops = replace(source.hops, responses=responses[gaps_hz.argmin(axis=1)])
    return replace(source.on(grid), hops=hops)


def _check_cover(path: Path, covered: Array, source: Source) -> None:
    missing = int((source.used & ~covered).sum())
    if missing:
        raise IsacError(
            f"{path} was made at other settings: it lacks {missing} of the subcarriers in use; record it again"
        )
