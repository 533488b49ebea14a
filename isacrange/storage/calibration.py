"""Files of kind `calibration`, and the check that a correction suits a recording."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import IsacError
from isacrange.storage import hdf5
from isacrange.storage.header import Header, per_frame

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


def write_calibration(
    path: Path, source: Header, response: Array, offset_m: float, *, force: bool, carriers_hz: Array | None = None
) -> None:
    attrs = {**hdf5.inherited(source.attrs), "range_offset_m": offset_m, "roi_m": None}
    with hdf5.create(path, "calibration", attrs, size=response.nbytes, force=force, parent=source.path) as file:
        file["response"] = response
        if carriers_hz is not None:
            file["frame_carrier_hz"], file.attrs["format_version"] = carriers_hz, hdf5.HOPS_VERSION


def read_calibration(path: Path) -> tuple[Array, dict[str, Any]]:
    """The radio's response on each subcarrier, and the attributes. For hops there is a row for each carrier."""
    with hdf5.open_ours(path, "calibration") as (file, attrs):
        source = hdf5.dataset(file, "response")
        if source.ndim == 2:
            attrs["frame_carrier_hz"] = per_frame(file, "frame_carrier_hz", len(source), attrs)
        sound = source.ndim == 1 + (attrs.get("frame_carrier_hz") is not None) and source.size <= limits.FRAME_CELLS
        if not sound or not np.isfinite(response := hdf5.read(source).astype(complex)).all():
            raise IsacError(f"{path} holds no usable response: run `isacrange calibrate` again")
        return response, attrs


def check_settings(path: Path, attrs: Mapping[str, Any], subcarriers: int, recording: Header) -> None:
    """Refuse a calibration or background made at other settings than the recording."""
    theirs = {**attrs, "subcarriers": subcarriers}
    ours = {**recording.attrs, "subcarriers": recording.subcarriers}
    for name in _MUST_MATCH:
        left, right = theirs.get(name) or None, ours.get(name) or None
        numeric = isinstance(left, int | float) and isinstance(right, int | float)
        if not (math.isclose(left or 0, right or 0, rel_tol=1e-6) if numeric else left == right):
            raise IsacError(
                f"{path} was made at other settings: its {name} is {left}, and that of {recording.path} is {right}; "
                "record it again at the same settings"
            )
