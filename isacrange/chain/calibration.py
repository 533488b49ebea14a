"""A calibration for one frame: a file from `calibrate`, or the radio's response as an array."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arguments import numbers
from isacrange.core.arrays import Array, divide
from isacrange.core.channel import Channel
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.grid import Grid
from isacrange.estimation import half_turns
from isacrange.storage.calibration import check_settings, for_antennas, read_calibration, still_channel
from isacrange.storage.header import Header, grid_attributes, header_of

Calibration = str | Path | Array | None
_HALF_TURN_SINE = 0.5  # half a turn on one antenna moves a sine by up to 1


def calibrated(channel: Channel, calibration: Calibration) -> tuple[Array | None, Grid]:
    """The response to take out of a frame's channel, and its grid as it then stands."""
    grid = channel.frame_grid
    if calibration is None:
        return None, grid
    if grid.ports > 1:
        raise UsageError("a calibration has one port, and these data have several: leave out calibration")
    if isinstance(calibration, str | os.PathLike):
        path = Path(calibration)
        header = header_of(grid, channel.p.shape)
        with notes.holding() as warnings:
            response, grid, _ = from_file(path, header)
            if grid.relative and response.ndim > 1:
                response, grid = with_half_turns(path, response, grid, channel.collapsed(), header.path)
        grid.warnings.warn(warnings)
    else:
        response, grid = from_array(calibration, grid, channel.p.shape[1])
    check_cover(response, np.asarray(channel.p.any(axis=0)))
    return response, grid


def from_array(given: Any, grid: Grid, subcarriers: int) -> tuple[Array, Grid]:
    response = numbers(given, "calibration")
    if response.shape not in ((subcarriers,), (len(grid.places_m), subcarriers)):
        raise UsageError(f"calibration has shape {response.shape}: give ([antennas,] subcarriers), as rx has them")
    if len(response) == 1:
        response = response[0]
    return response, grid.changed(calibrated=grid.calibrated or response.ndim > 1)


def check_cover(response: Array, used: Array) -> None:
    if (used & ~np.atleast_2d(response).all(axis=0)).any():
        raise IsacError("the calibration lacks some of the subcarriers in use: record it again at the same settings")


def from_file(path: Path, header: Header) -> tuple[Array, Grid, dict[str, Any]]:
    """The response for frames on one carrier, their grid as it then stands, and the calibration's attributes."""
    response, attrs = read_calibration(path)
    if "frame_carrier_hz" in attrs:
        raise IsacError(f"{path} is for hops, and {header.path} has one carrier: calibrate without --span")
    header = as_if_made_like(header, attrs)
    check_settings(path, attrs, response.shape[-1], header)
    response, grid = for_antennas(path, response, attrs, header)
    return response, grid, attrs


def as_if_made_like(header: Header, attrs: dict[str, Any]) -> Header:
    """A user's arrays say nothing of their radio, so it is taken to be that of a file with these attributes."""
    if header.grid.origin:
        return header
    stated = {name: value for name, value in grid_attributes(header.grid).items() if value is not None}
    return replace(header, attrs=attrs | stated)


def with_half_turns(calibration: Path, response: Array, grid: Grid, channel: Channel, path: Path) -> tuple[Array, Grid]:
    """With the sign that each of a Wi-Fi card's antennas has gained since the calibration, or with that in doubt."""
    now = divide(channel.b, channel.p)[:, 0]
    then = still_channel(calibration, now.shape)
    signs = None if then is None else half_turns(now, then)
    if signs is None:
        notes.warn(
            f"{path}: a card's antennas often turn by half a turn between runs, and a still channel that is not that "
            f"of {calibration} cannot show it. The angles' error bars allow for that: calibrate in this set-up"
        )
        return response, grid.changed(sine_std=_HALF_TURN_SINE)
    usual_sign = 1 if signs.sum() >= 0 else -1
    turned = np.flatnonzero(signs * usual_sign < 0)
    if len(turned):
        notes.warn(
            f"{path}: the still channel is that of {calibration} but for half a turn on antenna "
            f"{' and '.join(map(str, turned))}, which is undone"
        )
    return response * signs[:, None], grid
