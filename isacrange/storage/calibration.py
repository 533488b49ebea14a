"""Files of kind `calibration`, and the check that a correction suits a recording."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.antennas import sine_deviation
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.core.grid import Grid
from isacrange.storage import hdf5
from isacrange.storage.header import Header, per_frame, read_grid

# Gains are left out on purpose: a response is relative to the leakage, and a background is scaled to it.
_MUST_MATCH = (
    "subcarriers",
    "subcarrier_spacing_hz",
    "carrier_hz",
    "symbol_duration_s",
    "radio_sample_rate_hz",
    "radio_rx_bandwidth_hz",
    "radio_tx_bandwidth_hz",
    "parameter",
    "reference",
    "emulated",
)
# Allowances, and no measurements: how far the phase between two receivers may move with their gain, and by how much
# their cables may differ in delay, which moves it with the carrier.
_RADIANS_PER_DB = math.radians(0.3)
_CABLES_S = 2e-9
_UNKNOWN_RAD = 0.8


def write_calibration(
    path: Path,
    attrs: Mapping[str, Any],
    response: Array,
    *,
    force: bool,
    parent: Path | None,
    carriers_hz: Array | None,
    still: Array | None = None,
) -> None:
    """`response` has shape ([hops,] [antennas,] N). `still` is the channel that a Wi-Fi card saw."""
    with hdf5.create(path, "calibration", attrs, size=response.nbytes, force=force, parent=parent) as (file, _):
        file["response"] = response
        if still is not None:
            file["still_channel"] = still
        if carriers_hz is not None:
            file["frame_carrier_hz"] = carriers_hz
            hdf5.needs_version(file, hdf5.HOPS_VERSION)


def still_channel(path: Path, shape: tuple[int, ...]) -> Array | None:
    with hdf5.open_ours(path, "calibration") as (file, _):
        source = hdf5.dataset(file, "still_channel") if "still_channel" in file else None
        return np.nan_to_num(hdf5.read(source)) if source is not None and source.shape == shape else None


def antennas_in(attrs: Mapping[str, Any]) -> int:
    return max(len(attrs.get(hdf5.POSITIONS, ())), 1)


def read_calibration(path: Path) -> tuple[Array, dict[str, Any]]:
    """The radio's response, of shape ([hops,] [antennas,] N), and the attributes."""
    with hdf5.open_ours(path, "calibration") as (file, attrs):
        source = hdf5.dataset(file, "response")
        antennas = (antennas_in(attrs),) * (antennas_in(attrs) > 1)
        if source.ndim == 2 + len(antennas):
            attrs["frame_carrier_hz"] = per_frame(file, "frame_carrier_hz", len(source), attrs)
        hops = source.shape[: attrs.get("frame_carrier_hz") is not None]
        sound = source.ndim and source.shape[:-1] == (*hops, *antennas) and source.size <= limits.FRAME_CELLS
        if not sound or not np.isfinite(response := hdf5.read(source).astype(complex)).all():
            raise IsacError(f"{path} holds no usable response: run `isacrange calibrate` again")
        return response, attrs


def for_antennas(path: Path, response: Array, attrs: Mapping[str, Any], header: Header) -> tuple[Array, Grid]:
    """The part of a calibration that serves a recording's antennas, and the recording's grid as it then stands."""
    measured = read_grid(dict(attrs))
    antennas = antennas_in(attrs)
    grid = header.grid.changed(range_offset_m=measured.range_offset_m, offset_std_m=measured.offset_std_m)
    if antennas == 1 or header.antennas == 1:
        return (response if antennas == 1 else response[..., 0, :]), grid
    if antennas != header.antennas:
        raise IsacError(f"{path} is for {antennas} antennas, and {header.path} has {header.antennas}: calibrate again")
    if attrs.get("radio_serial") != header.attrs.get("radio_serial"):
        cure = "give both the same --seed" if attrs.get("emulated") else "calibrate this one"
        raise IsacError(f"{path} is of another radio than {header.path}, and its phases do not carry over: {cure}")
    if attrs.get("radio_model") and not attrs.get("radio_serial"):
        notes.warn(f"this board has no serial number, so it cannot be checked that {path} is of the same radio")
    gain_db, carrier_hz = (
        abs((header.attrs.get(name) or 0) - (attrs.get(name) or 0)) for name in ("radio_rx_gain_db", "carrier_hz")
    )
    moved = math.hypot(_RADIANS_PER_DB * gain_db, 2 * math.pi * _CABLES_S * carrier_hz)
    if moved > 1e-4:
        changes = [f"a receive gain {gain_db:g} dB"] * bool(gain_db) + [f"a carrier {carrier_hz / 1e6:g} MHz"] * (
            carrier_hz > 100
        )
        fate = "the angles' error bars are widened for that" if moved < _UNKNOWN_RAD else "no angle is given"
        notes.warn(
            f"{header.path} has {' and '.join(changes)} away from that of {path}, which moves the receivers' phases; "
            f"{fate}. Calibrate at the same --rx-gain and --carrier"
        )
    phase = math.hypot(float(attrs.get("phase_std_rad", 0)), moved / math.sqrt(2))
    sine_std = sine_deviation(phase, grid.across_m, grid.carrier_hz) if grid.carrier_hz else 0.0
    return response, grid.changed(calibrated=moved < _UNKNOWN_RAD, sine_std=sine_std)


def check_settings(path: Path, attrs: Mapping[str, Any], subcarriers: int, recording: Header) -> None:
    """Refuse a calibration or background made at other settings than the recording."""
    theirs = {**attrs, "subcarriers": subcarriers}
    ours = {**recording.attrs, "subcarriers": recording.subcarriers}
    if attrs["kind"] == "calibration" and min(antennas_in(attrs), recording.antennas) > 1:
        theirs["carrier_hz"] = ours.get("carrier_hz")  # `for_antennas` allows for another
    for name in (*_MUST_MATCH, *[hdf5.POSITIONS, "ports"] * (attrs["kind"] == "recording")):
        left = theirs.get(name) or None
        right = ours.get(name) or None
        numeric = isinstance(left, int | float) and isinstance(right, int | float)
        if not (math.isclose(left or 0, right or 0, rel_tol=1e-6) if numeric else left == right):
            raise IsacError(
                f"{path} was made at other settings: its {name} is {left}, and that of {recording.path} is {right}; "
                "record it again at the same settings"
            )
