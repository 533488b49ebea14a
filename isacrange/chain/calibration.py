"""A calibration for the stages: a file from `calibrate`, or the radio's response as an array."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.chain.grid import Grid
from isacrange.core import notes
from isacrange.core.arguments import numbers
from isacrange.core.arrays import Array, divide
from isacrange.core.channel import Sums
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.grid import GridSpec
from isacrange.estimation.instruments.receivers import half_turns
from isacrange.storage.calibration import check_settings, for_antennas, read_calibration, still_channel
from isacrange.storage.header import Header, grid_attributes

Calibration = str | Path | Array | None
_HALF_TURN_SINE = 0.5  # half a turn on one antenna moves a sine by up to 1


def calibrated(grid: Grid, calibration: Calibration, sums: Sums) -> tuple[Array | None, GridSpec]:
    """The response to take out of a frame's channel, and its grid as it then stands."""
    spec, n = grid._spec, sums.p.shape[1]
    if calibration is None:
        return None, spec
    if spec.ports > 1:
        raise UsageError("a calibration has one port, and these data have several: leave out calibration")
    if isinstance(calibration, str | os.PathLike):
        with notes.holding() as said:
            header = replace(grid._header, grid=spec) if grid._header else _like(Path(calibration), spec, n)
            response, spec, _ = from_file(Path(calibration), header)
            if spec.relative and response.ndim > 1:
                response, spec = with_half_turns(Path(calibration), response, spec, sums.collapsed(), header.path)
        grid._say_once(said)
    else:
        response = numbers(calibration, "calibration")
        if response.shape not in ((n,), (len(spec.places_m), n)):
            raise UsageError(f"calibration has shape {response.shape}: give ([antennas,] subcarriers), as rx has them")
        response = response[0] if len(response) == 1 else response
        spec = replace(spec, calibrated=spec.calibrated or response.ndim > 1)
    if (sums.p.any(axis=0) & ~np.atleast_2d(response).all(axis=0)).any():
        raise IsacError("the calibration lacks some of the subcarriers in use: record it again at the same settings")
    return response, spec


def _like(path: Path, spec: GridSpec, subcarriers: int) -> Header:
    """Arrays say nothing of their radio, so it is taken to be that of the calibration."""
    stated: dict[str, Any] = {name: value for name, value in grid_attributes(spec).items() if value is not None}
    return Header(
        Path("the grid"), read_calibration(path)[1] | stated, spec, None, 1, 1, subcarriers, np.zeros(1), np.zeros(1)
    )


def from_file(path: Path, header: Header) -> tuple[Array, GridSpec, dict[str, Any]]:
    """The response for a recording on one carrier, its grid as it then stands, and the calibration's attributes."""
    response, attrs = read_calibration(path)
    if "frame_carrier_hz" in attrs:
        raise IsacError(f"{path} is for hops, and {header.path} has one carrier: calibrate without --span")
    check_settings(path, attrs, response.shape[-1], header)
    return *for_antennas(path, response, attrs, header), attrs


def with_half_turns(
    calibration: Path, response: Array, grid: GridSpec, sums: Sums, path: Path
) -> tuple[Array, GridSpec]:
    """With the sign that each of a Wi-Fi card's antennas has gained since the calibration, or with that in doubt."""
    now = divide(sums.b, sums.p)[:, 0]
    then = still_channel(calibration, now.shape)
    signs = None if then is None else half_turns(now, then)
    if signs is None:
        notes.warn(
            f"{path}: a card's antennas often turn by half a turn between runs, and a still channel that is not that "
            f"of {calibration} cannot show it. The angles' error bars allow for that: calibrate in this set-up"
        )
        return response, replace(grid, sine_std=_HALF_TURN_SINE)
    if len(turned := np.flatnonzero(signs * (1 if signs.sum() >= 0 else -1) < 0)):
        notes.warn(
            f"{path}: the still channel is that of {calibration} but for half a turn on antenna "
            f"{' and '.join(map(str, turned))}, which is undone"
        )
    return response * signs[:, None], grid
